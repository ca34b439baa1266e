//! Warms the caches from a record of the most recently used lines.

use super::Memory;
use dunlin_trace::{CoreId, ThreadId, Touch};
use rustc_hash::FxHashSet;

impl Memory {
    fn root_of(&self, core: CoreId) -> usize {
        let [_, first] = self.first_levels[core.index()];
        std::iter::successors(Some(first), |&cache| self.caches[cache].parent).last().unwrap_or(first)
    }

    pub fn replay(&mut self, touches: &[Touch], core_of: impl Fn(ThreadId) -> CoreId) {
        // Lines that half as many again as a last-level cache holds have followed would not survive.
        let mut newer = vec![FxHashSet::default(); self.caches.len()];
        let survives = |touch: &&Touch| {
            let root = self.root_of(core_of(touch.thread));
            let has_room = newer[root].len() < self.caches[root].lines.len() * 3 / 2;
            if has_room {
                newer[root].extend(touch.lines());
            }
            has_room
        };
        let surviving: Vec<&Touch> = touches.iter().rev().filter(survives).collect();
        for touch in surviving.into_iter().rev() {
            let mut port = self.untimed_port(core_of(touch.thread));
            touch.lines().for_each(|line| port.warm(line, touch.kind));
        }
        self.forget_counts();
    }
}
