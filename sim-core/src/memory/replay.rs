//! Warms the caches from a record of the most recently used lines.

use super::Memory;
use dunlin_trace::{CoreId, LineAddr, LineUse, ThreadId, Touch};
use rustc_hash::FxHashMap;

/// What a last-level cache has seen after some moment.
#[derive(Clone, Default)]
struct Later {
    /// By line, the age of its next use.
    uses: FxHashMap<LineAddr, u32>,
    /// How long the program takes to use as many lines as the cache holds.
    lifetime: Option<u32>,
}

impl Memory {
    fn root_of(&self, core: CoreId) -> usize {
        let [_, first] = self.first_levels[core.index()];
        std::iter::successors(Some(first), |&cache| self.caches[cache].parent).last().unwrap_or(first)
    }

    pub fn replay(&mut self, touches: &[Touch], core_of: impl Fn(ThreadId) -> CoreId) {
        let (mut later, mut survivors) = (vec![Later::default(); self.caches.len()], Vec::new());
        for touch in touches.iter().rev() {
            let core = core_of(touch.thread);
            let root = self.root_of(core);
            let (later, capacity) = (&mut later[root], self.caches[root].lines.len());
            if later.uses.len() >= capacity {
                later.lifetime.get_or_insert(touch.age);
            }
            // Sets fill unevenly, so some lines outlast more than the cache's capacity.
            if later.uses.len() >= capacity * 3 / 2 {
                continue;
            }
            for line in (touch.first.0..touch.first.0 + u64::from(touch.count)).rev().map(LineAddr) {
                // Lines that were used again have left the record between a write and the next use,
                // so the replay alone would not push the written line out.
                let idle = later.uses.insert(line, touch.age).map_or(0, |next| touch.age - next);
                if touch.kind != LineUse::Write || later.lifetime.is_none_or(|lifetime| idle <= lifetime) {
                    survivors.push((core, line, touch.kind));
                }
            }
        }
        survivors.into_iter().rev().for_each(|(core, line, kind)| self.untimed_port(core).warm(line, kind));
        self.forget_counts();
    }
}
