//! Has the host fetch the simulated state that a batch's misses will need.
//!
//! That state is far larger than the host's own caches. One miss reads a set's prints, then its slots, then
//! a line, and then the victim's entry in the cache below, and each address depends on the read before. Taken
//! a step at a time for all misses of a batch, these reads overlap. Nothing here changes any result.

use super::cache::Cache;
use dunlin_trace::LineAddr;
use safe_arch::prefetch_t0;

/// With fewer misses there is too little to overlap.
const LEAST_MISSES: usize = 3;

#[derive(Default)]
pub struct Lookahead {
    /// The lines that may miss, at first in the first level.
    pub lines: Vec<LineAddr>,
    /// By level, the sets that will take a line in, and then the slots of their victims.
    fills: [Vec<usize>; 3],
}

impl Lookahead {
    /// `path` has a core's data caches, from the first level down.
    pub fn preload(&mut self, path: [Option<&Cache>; 3]) {
        if self.lines.len() < LEAST_MISSES {
            return;
        }
        let caches = || path.into_iter().flatten();
        for cache in caches().skip(1) {
            self.lines.iter().for_each(|line| cache.tags.preload_prints(cache.tags.set(line.0)));
        }
        for (cache, sets) in caches().zip(&mut self.fills) {
            sets.clear();
            self.lines.retain(|line| {
                let set = cache.tags.set(line.0);
                let slot = cache.tags.likely_slot(set, line.0);
                if let Some(slot) = slot {
                    cache.tags.preload_slot(slot);
                    prefetch_t0(&cache.lines[slot]);
                } else {
                    cache.tags.preload_set(set);
                    sets.push(set);
                }
                slot.is_none()
            });
        }
        for (cache, fills) in caches().zip(&mut self.fills) {
            for fill in fills {
                *fill = cache.tags.victim(*fill);
                prefetch_t0(&cache.lines[*fill]);
            }
        }
        for ((cache, below), victims) in caches().zip(caches().skip(1)).zip(&self.fills) {
            victims.iter().filter_map(|&slot| below.lines.get(cache.lines[slot].below as usize)).for_each(prefetch_t0);
        }
    }
}
