//! Hardware prefetchers.

mod next_line;
mod stride;

use crate::machine::CacheConfig;
use dunlin_trace::LineAddr;

/// An access that missed, or that was the first to use a prefetched line.
#[derive(Clone, Copy)]
pub struct Trigger {
    pub line: LineAddr,
    /// Tells the program's loads and stores apart, as an instruction pointer would.
    pub instruction: u16,
}

pub trait Prefetcher {
    /// Adds the lines that are worth fetching. The cache drops those that it has or has no room for.
    fn observe(&mut self, trigger: Trigger, wanted: &mut Vec<LineAddr>);
}

type Constructor = fn(&CacheConfig) -> Option<Box<dyn Prefetcher>>;

/// The values of a cache's `prefetcher` key.
pub const PREFETCHERS: &[(&str, Constructor)] = &[
    ("none", |_| None),
    ("next-line", |cache| Some(Box::new(next_line::NextLine { degree: cache.prefetch_degree }))),
    ("stride", |cache| Some(Box::new(stride::Stride::new(cache.prefetch_degree)))),
];

pub fn build(cache: &CacheConfig) -> Option<Box<dyn Prefetcher>> {
    PREFETCHERS.iter().find(|(name, _)| *name == cache.prefetcher).and_then(|(_, construct)| construct(cache))
}
