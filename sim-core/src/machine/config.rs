//! A machine's settings, typed, as the models read them.

use crate::component::{self, Kind};
use dunlin_trace::{Bytes, Cycles, Frequency, OpClass, OsCosts};

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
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

/// A component that a machine names.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    pub name: String,
    /// Each of its own keys, with its value.
    pub keys: Vec<(String, String)>,
    /// The fingerprint of its code.
    pub code: String,
}

impl Choice {
    pub(crate) fn key_name(&self) -> String {
        component::key_name(&self.name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CoreKind {
    OneIpc,
    Interval,
    Window,
}

#[derive(Clone, Debug, PartialEq)]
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OpTiming {
    /// A bit for each port that can issue it; none if it needs no port.
    pub ports: u16,
    pub latency: Cycles,
    /// How long it keeps an unpipelined unit busy.
    pub occupancy: Cycles,
    pub uops: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BranchConfig {
    pub predictor: Choice,
    pub entries: u32,
    pub penalty: Cycles,
    /// The cost of a taken direct branch that the target buffer lacks.
    pub resteer: Cycles,
    pub targets: u32,
    pub indirect_targets: u32,
    pub return_stack: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    L1i,
    L1d,
    L2,
    L3,
}

impl Level {
    pub const ALL: [Self; 4] = [Self::L1i, Self::L1d, Self::L2, Self::L3];

    /// 1 for both first-level caches.
    pub fn depth(self) -> u8 {
        (self as u8).max(1)
    }

    pub fn name(self) -> &'static str {
        ["l1i", "l1d", "l2", "l3"][self as usize]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct CacheConfig {
    pub size: Bytes,
    pub ways: u32,
    pub latency: Cycles,
    pub shared_by: u32,
    pub replacement: Choice,
    /// High address bits help to choose the set, standing in for scattered physical pages.
    pub hashed: bool,
    /// 0 for no limit.
    pub mshrs: u32,
    pub prefetcher: Choice,
    pub prefetch_degree: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TlbSize {
    /// 0 for a TLB that never misses, or, for the second level, none.
    pub entries: u32,
    pub ways: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TlbConfig {
    pub page_size: Bytes,
    pub instruction: TlbSize,
    pub data: TlbSize,
    pub second: TlbSize,
    pub second_latency: Cycles,
    pub walk_latency: Cycles,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Msi,
    Mesi,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CoherenceConfig {
    pub protocol: Protocol,
    /// Added whenever another cache must give up or share a line.
    pub latency: Cycles,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    pub latency: Cycles,
    pub bytes_per_second: f64,
}

impl Config {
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

    /// The components that it names.
    pub(crate) fn choices(&self) -> impl Iterator<Item = (Kind, &Choice)> {
        let of_caches = self.caches.iter().flatten();
        let of_caches = of_caches
            .flat_map(|cache| [(Kind::Replacement, &cache.replacement), (Kind::Prefetcher, &cache.prefetcher)]);
        of_caches.chain([(Kind::Predictor, &self.branch.predictor)])
    }
}
