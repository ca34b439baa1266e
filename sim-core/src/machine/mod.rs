//! The description of a machine.

#[cfg(test)]
pub mod example;
pub mod quantity;
mod settings;

pub use settings::{MachineError, Settings};

use dunlin_trace::{Bytes, Cycles, Frequency, OpClass, OsCosts};
use serde::{Deserialize, Serialize};

pub const MAX_CORES: u32 = 256;

/// Built, and checked, by [`Machine::from_settings`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Machine {
    pub core: CoreConfig,
    /// By [`OpClass`].
    pub ops: Vec<OpTiming>,
    pub branch: BranchConfig,
    /// By [`Level`]. The second and third may be absent.
    pub caches: [Option<CacheConfig>; 4],
    pub tlb: TlbConfig,
    pub coherence: CoherenceConfig,
    pub socket_cores: u32,
    pub link: Channel,
    pub dram: Channel,
    pub os: OsCosts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CoreKind {
    OneIpc,
    Interval,
    Window,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CoreConfig {
    pub model: CoreKind,
    pub frequency: Frequency,
    pub width: u32,
    pub rob: u32,
    /// The micro-ops that can wait for a port or their operands; 0 for no limit.
    pub scheduler: u32,
    pub load_queue: u32,
    pub store_queue: u32,
    pub store_forwarding: Cycles,
    pub issue_contention: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpTiming {
    /// A bit for each port that can issue it; none if it needs no port.
    pub ports: u16,
    pub latency: Cycles,
    /// How long it keeps an unpipelined unit busy.
    pub occupancy: Cycles,
    pub uops: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BranchConfig {
    pub predictor: String,
    pub entries: u32,
    pub penalty: Cycles,
    /// The cost of a taken direct branch that the target buffer lacks.
    pub resteer: Cycles,
    pub targets: u32,
    pub indirect_targets: u32,
    pub return_stack: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Level {
    L1i,
    L1d,
    L2,
    L3,
}

impl Level {
    pub const ALL: [Self; 4] = [Self::L1i, Self::L1d, Self::L2, Self::L3];

    pub fn name(self) -> &'static str {
        ["l1i", "l1d", "l2", "l3"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Replacement {
    Lru,
    Random,
    Srrip,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CacheConfig {
    pub size: Bytes,
    pub ways: u32,
    pub latency: Cycles,
    pub shared_by: u32,
    pub replacement: Replacement,
    /// High address bits help to choose the set, standing in for scattered physical pages.
    pub hashed: bool,
    /// 0 for no limit.
    pub outstanding_misses: u32,
    pub prefetcher: String,
    pub prefetch_degree: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TlbSize {
    /// 0 for a TLB that never misses, or, for the second level, none.
    pub entries: u32,
    pub ways: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TlbConfig {
    pub page_size: Bytes,
    pub instruction: TlbSize,
    pub data: TlbSize,
    pub second: TlbSize,
    pub second_latency: Cycles,
    pub walk_latency: Cycles,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Protocol {
    Msi,
    Mesi,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CoherenceConfig {
    pub protocol: Protocol,
    /// Added whenever another cache must give up or share a line.
    pub latency: Cycles,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Channel {
    pub latency: Cycles,
    pub bytes_per_second: f64,
}

impl Machine {
    pub fn cache(&self, level: Level) -> Option<&CacheConfig> {
        self.caches[level as usize].as_ref()
    }

    pub fn timing(&self, class: OpClass) -> OpTiming {
        self.ops[class as usize]
    }

    /// The most that one thread can keep in the caches.
    pub fn largest_cache(&self) -> Bytes {
        self.caches.iter().flatten().map(|cache| cache.size).max().unwrap_or_default()
    }
}
