//! The memory system: trees of inclusive caches, kept coherent with each other, over the sockets'
//! DRAM controllers.
//!
//! An access changes all state at once and returns when its data would arrive.

mod bandwidth;
mod cache;
mod coherence;
mod first_levels;
mod outstanding;
mod port;
mod prefetch;
mod replay;
mod sockets;
mod tags;
mod tlb;
mod uncore;

pub use bandwidth::Bandwidth;
pub use first_levels::FirstLevels;
pub use port::Port;
pub use prefetch::PREFETCHERS;
pub use tags::TagArray;
pub use uncore::Uncore;

use crate::counters::{Component, Count, Counters};
use crate::machine::{Level, Machine, Protocol};
use cache::Cache;
use dunlin_trace::{CoreId, LineAddr};
use sockets::Sockets;
use tlb::Tlbs;

/// When an access has its data, and what it waited for.
#[derive(Clone, Copy, Debug)]
pub struct Reply {
    pub ready: u64,
    pub source: Component,
}

pub struct Memory {
    caches: Vec<Cache>,
    /// The caches that have none below them.
    roots: Vec<usize>,
    /// By core, its first-level caches for instructions and data.
    first_levels: Vec<[usize; 2]>,
    tlbs: Vec<Tlbs>,
    sockets: Sockets,
    grants_exclusive: bool,
    snoop_latency: u64,
    /// Off while warming, when accesses take no time and use no bandwidth.
    timed: bool,
    /// Prefetches to make once the current access is done: the cache, the line, its trigger and the time.
    prefetches: Vec<(usize, LineAddr, u16, u64)>,
    wanted: Vec<LineAddr>,
}

impl Memory {
    pub fn new(machine: &Machine, cores: u32) -> Self {
        // A cache never spans sockets.
        let socket_cores =
            machine.caches.iter().flatten().map(|cache| cache.shared_by).fold(machine.socket_cores, u32::max);
        let mut caches: Vec<Cache> = Vec::new();
        // By level, the cache that each core uses.
        let mut used: [Vec<usize>; 4] = Default::default();
        for level in Level::ALL.into_iter().rev() {
            let Some(config) = machine.cache(level) else { continue };
            let below = [Level::L2, Level::L3]
                .into_iter()
                .find(|&lower| lower as usize > level as usize && machine.cache(lower).is_some());
            for core in 0..cores {
                if core % config.shared_by == 0 {
                    let (index, mut cache) = (caches.len(), Cache::new(level, config, (core / socket_cores) as usize));
                    cache.parent = below.map(|below| used[below as usize][core as usize]);
                    if let Some(parent) = cache.parent {
                        cache.bit = 1 << (caches[parent].children.len() % 64);
                        caches[parent].children.push(index);
                    }
                    caches.push(cache);
                }
                used[level as usize].push(caches.len() - 1);
            }
        }
        Self {
            roots: (0..caches.len()).filter(|&index| caches[index].parent.is_none()).collect(),
            first_levels: (0..cores as usize)
                .map(|core| [Level::L1i, Level::L1d].map(|level| used[level as usize][core]))
                .collect(),
            caches,
            tlbs: (0..cores).map(|_| Tlbs::new(&machine.tlb)).collect(),
            sockets: Sockets::new(machine, cores.div_ceil(socket_cores) as usize),
            grants_exclusive: machine.coherence.protocol == Protocol::Mesi,
            snoop_latency: machine.coherence.latency.0,
            timed: true,
            prefetches: Vec::new(),
            wanted: Vec::new(),
        }
    }

    pub fn port(&mut self, core: CoreId) -> Port<'_> {
        self.timed = true;
        Port::new(self, core)
    }

    pub fn untimed_port(&mut self, core: CoreId) -> Port<'_> {
        self.timed = false;
        Port::new(self, core)
    }

    pub fn count(&self, counters: &mut Counters) {
        for cache in &self.caches {
            counters[Count::Accesses(cache.level)] += cache.accesses as f64;
            counters[Count::Misses(cache.level)] += cache.misses as f64;
        }
        counters[Count::DramAccesses] += self.sockets.dram_accesses as f64;
        counters[Count::PageWalks] += self.tlbs.iter().map(|tlbs| tlbs.walks).sum::<u64>() as f64;
    }

    fn forget_counts(&mut self) {
        self.caches.iter_mut().for_each(|cache| (cache.accesses, cache.misses) = (0, 0));
        self.tlbs.iter_mut().for_each(|tlbs| tlbs.walks = 0);
        self.sockets.dram_accesses = 0;
    }
}

#[cfg(test)]
mod tests;
