//! One core's TLBs and first-level caches, with nothing below them.

use super::prefetch::Trigger;
use super::{Memory, cache::Line, cache::Usage};
use dunlin_trace::{LineAddr, LineUse};

pub struct FirstLevels<'a>(&'a mut Memory);

/// What an access found.
#[derive(Clone, Copy)]
pub struct Lookup {
    /// Where the line now is in its cache.
    pub slot: usize,
    /// The cycles that the TLBs add.
    pub translation: u64,
    pub missed: bool,
    /// The first write to a line that was present.
    pub dirtied: bool,
    /// A prefetcher learns from it.
    pub triggers: bool,
}

impl<'a> FirstLevels<'a> {
    pub fn new(memory: &'a mut Memory) -> Self {
        Self(memory)
    }

    #[inline(always)]
    pub fn look_up(&mut self, line: LineAddr, kind: LineUse) -> Lookup {
        let (is_data, write) = (kind != LineUse::Fetch, kind == LineUse::Write);
        let translation = self.0.tlbs[0].translate(line, is_data);
        let cache = &mut self.0.caches[self.0.first_levels[0][usize::from(is_data)]];
        let (slot, hit) = cache.tags.find_or_insert(line.0);
        let state = &mut cache.lines[slot];
        let (dirtied, triggers) = (hit && write && !state.dirty, !hit || state.usage == Usage::Prefetched);
        (state.dirty, state.usage) = (write || hit && state.dirty, Usage::Plain);
        cache.accesses += 1;
        cache.misses += u64::from(!hit);
        Lookup { slot, translation, missed: !hit, dirtied, triggers }
    }

    /// Tells the cache's prefetcher of an access, and `fetched` of each line that it brings in, with its slot.
    pub fn prefetch(
        &mut self,
        line: LineAddr,
        kind: LineUse,
        instruction: u16,
        mut fetched: impl FnMut(LineAddr, usize),
    ) {
        let Memory { caches, first_levels, wanted, .. } = &mut *self.0;
        let cache = &mut caches[first_levels[0][usize::from(kind != LineUse::Fetch)]];
        let Some(prefetcher) = &mut cache.prefetcher else { return };
        prefetcher.observe(Trigger { line, instruction }, wanted);
        for line in wanted.drain(..) {
            if cache.tags.peek(line.0).is_none() {
                let (slot, _) = cache.tags.insert(line.0);
                cache.lines[slot] = Line { usage: Usage::Prefetched, ..Line::default() };
                fetched(line, slot);
            }
        }
    }
}
