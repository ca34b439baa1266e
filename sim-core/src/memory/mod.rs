//! The memory system: trees of inclusive caches, kept coherent with each other, over the sockets'
//! DRAM controllers.
//!
//! ```text
//!   core 0        core 1
//!  TLBs L1i L1d  TLBs L1i L1d    a private side for each core
//!        L2            L2
//!  ---- requests and releases down, recalls up ----
//!               L3               the shared side
//!          links, DRAM
//! ```
//!
//! An access changes all state at once and returns when its data would arrive. Nothing is ever in a
//! transient state: a line that is on its way is present, with the time of its arrival.

mod bandwidth;
mod cache;
mod coherence;
mod contention;
mod counts;
mod first_levels;
mod lookahead;
mod mshrs;
mod port;
mod prefetch;
mod private;
mod replacement;
mod replay;
mod request;
mod shared;
mod sockets;
mod tags;
#[cfg(test)]
mod tests;
mod tlb;
mod uncore;
mod untimed;

pub use bandwidth::Bandwidth;
pub use counts::{CACHE_COUNTERS, DRAM_COUNTERS};
pub use first_levels::{FirstLevelLookup, FirstLevels};
pub use port::Port;
pub use prefetch::{PREFETCHERS, register_prefetchers};
pub use replacement::register_policies;
pub use request::{Reply, Timing};
pub use tags::TagArray;
pub use tlb::TLB_COUNTERS;
pub use uncore::{FirstLevelMiss, Uncore};
pub use untimed::Untimed;

use crate::component::{CacheSite, Registry};
use crate::counters::{Activity, Cause, Events, Stack};
use crate::machine::{Level, Machine};
use cache::{Cache, CacheId};
use coherence::Side;
use dunlin_trace::{CoreId, Cycles};
use private::PrivateSide;
use shared::{Root, SharedSide};
use sockets::Sockets;
use tlb::Tlbs;

/// An instruction miss stalls for all its latency, wherever it is served. So it is one event for each so many cycles.
const FETCH_EVENT_CYCLES: u64 = 16;

/// By [`Level`], the caches that one core uses.
type Path = [Option<CacheId>; 4];

pub struct Memory {
    private: Vec<PrivateSide>,
    shared: SharedSide,
    /// By core.
    paths: Vec<Path>,
    cores_per_side: usize,
}

/// The level on the shared side, if the machine has more than first levels.
fn last_level(machine: &Machine) -> Option<Level> {
    [Level::L3, Level::L2].into_iter().find(|&level| machine.cache(level).is_some())
}

/// The fewest cores that share no private cache with others.
fn cores_per_side(machine: &Machine) -> u32 {
    let private = Level::ALL.into_iter().filter(|&level| Some(level) != last_level(machine));
    let sharing: Vec<u32> = private.filter_map(|level| Some(machine.cache(level)?.shared_by)).collect();
    (1..).find(|cores: &u32| sharing.iter().all(|&by| cores.is_multiple_of(by))).expect("their product will do")
}

impl Memory {
    pub fn new(machine: &Machine, registry: &Registry, cores: u32) -> Self {
        // A cache never spans sockets.
        let socket_cores =
            machine.caches.iter().flatten().map(|cache| cache.shared_by).fold(machine.socket_cores, u32::max);
        let cores_per_side = cores_per_side(machine);
        let side = |first: u32| PrivateSide {
            caches: Side::new(&machine.coherence),
            tlbs: (first..cores.min(first + cores_per_side)).map(|_| Tlbs::new(&machine.tlb)).collect(),
        };
        let mut memory = Self {
            private: (0..cores).step_by(cores_per_side as usize).map(side).collect(),
            shared: SharedSide {
                caches: Side::new(&machine.coherence),
                sockets: Sockets::new(machine, cores.div_ceil(socket_cores) as usize, cores),
                roots: Vec::new(),
            },
            paths: vec![Path::default(); cores as usize],
            cores_per_side: cores_per_side as usize,
        };
        for level in Level::ALL.into_iter().rev() {
            let Some(config) = machine.cache(level) else { continue };
            for first in (0..cores).step_by(config.shared_by as usize) {
                let site = CacheSite {
                    level,
                    sets: (config.size.lines() / u64::from(config.ways)) as usize,
                    ways: config.ways as usize,
                    first_core: CoreId(first),
                    cores: config.shared_by.min(cores - first) as usize,
                    prefetch_degree: config.prefetch_degree,
                };
                let side = (Some(level) != last_level(machine)).then_some((first / cores_per_side) as usize);
                let id = CacheId { side, index: memory.side_mut(side).caches.len() };
                memory.attach(Cache::new(id, site, config, registry, (first / socket_cores) as usize));
            }
        }
        memory
    }

    /// Puts a cache on top of those that its cores have so far.
    fn attach(&mut self, mut cache: Cache) {
        let CacheSite { level, first_core, cores, .. } = cache.site;
        let lower = Level::ALL.into_iter().filter(|lower| lower.depth() > level.depth());
        cache.parent = lower.filter_map(|lower| self.paths[first_core.index()][lower as usize]).next();
        match cache.parent {
            Some(parent) => {
                let side = self.side_mut(parent.side);
                let parent = &mut side.caches[parent.index];
                cache.bit = 1 << (parent.children.len() % 64);
                parent.children.push(cache.id);
                parent.forward_latency = parent.forward_latency.max(cache.latency + side.snoop_latency);
            }
            None => self.shared.roots.push(Root { id: cache.id, socket: cache.socket, cause: cache.cause() }),
        }
        self.paths[first_core.index()..][..cores].iter_mut().for_each(|path| path[level as usize] = Some(cache.id));
        self.side_mut(cache.id.side).caches.push(cache);
    }

    fn side_mut(&mut self, side: Option<usize>) -> &mut Side {
        side.map_or(&mut self.shared.caches, |side| &mut self.private[side].caches)
    }

    fn cache(&self, id: CacheId) -> &Cache {
        &id.side.map_or(&self.shared.caches, |side| &self.private[side].caches).caches[id.index]
    }

    fn caches(&self) -> impl Iterator<Item = &Cache> + Clone {
        self.private.iter().map(|side| &side.caches).chain([&self.shared.caches]).flat_map(|side| &side.caches)
    }

    /// A core's caches, from its first-level data cache down.
    fn data_path(&self, core: CoreId) -> impl Iterator<Item = CacheId> + use<> {
        self.paths[core.index()].into_iter().skip(Level::L1d as usize).flatten()
    }

    pub fn port(&mut self, core: CoreId, timing: Timing) -> Port<'_> {
        Port::new(self, core, timing)
    }

    /// All of a core's activity so far, apart from its branches.
    #[inline]
    pub fn activity(&self, core: CoreId) -> Activity {
        let mut activity = Activity::default();
        for cache in self.paths[core.index()].into_iter().flatten().map(|id| self.cache(id)) {
            let counts = cache.counts_of(core);
            activity.events[Cause::Coherence as usize] += counts.recalls;
            activity.contended += counts.contended_recalls;
            match cache.site.level {
                Level::L1i => activity.events[Cause::Icache as usize] = counts.miss_cycles / FETCH_EVENT_CYCLES,
                Level::L1d => {}
                Level::L2 | Level::L3 => activity.events[cache.cause() as usize] = counts.requests,
            }
        }
        let dram = self.shared.sockets.counts[core.index()];
        activity.events[Cause::Dram as usize] = dram.reads + dram.writes;
        activity.dram_reads = dram.reads;
        activity.dram_queueing = dram.queue_cycles;
        let tlbs = &self.private[core.index() / self.cores_per_side].tlbs[core.index() % self.cores_per_side];
        activity.events[Cause::Tlb as usize] = tlbs.refills + tlbs.walks;
        activity
    }

    /// By cause, the share of a load's latency that it would have even if it hit the first level.
    pub fn hit_shares(&self) -> Stack {
        let mut path = self.data_path(CoreId(0)).map(|id| self.cache(id));
        let hit = path.next().map_or(0, |cache| cache.latency) as f64;
        let (mut shares, mut latency) = (Stack::default(), hit + f64::EPSILON);
        for cache in path {
            latency += cache.latency as f64;
            shares[cache.cause()] = hit / latency;
        }
        shares[Cause::Coherence] = hit / (latency + self.shared.caches.snoop_latency as f64);
        shares[Cause::Dram] = hit / (latency + self.idle_dram().1.0 as f64);
        shares
    }

    /// All DRAM controllers as one that is idle, and its latency.
    pub fn idle_dram(&self) -> (Bandwidth, Cycles) {
        self.shared.sockets.idle_dram()
    }

    pub fn count(&self, events: &mut Events) {
        for level in Level::ALL.into_iter().filter(|&level| self.paths[0][level as usize].is_some()) {
            let caches = self.caches().filter(move |cache| cache.site.level == level);
            events.add_all(level.name(), CACHE_COUNTERS, caches.flat_map(Cache::counts_by_core));
        }
        self.caches().for_each(|cache| cache.count_components(events));
        events.add_all("dram", DRAM_COUNTERS, self.shared.sockets.counts.iter());
        events.add_all("tlb", TLB_COUNTERS, self.private.iter().flat_map(|side| &side.tlbs));
    }
}
