//! One cache: its lines, its place in the hierarchy and its outstanding misses.

use super::TagArray;
use super::outstanding::Outstanding;
use super::prefetch::{self, Prefetcher};
use crate::counters::Component;
use crate::machine::{CacheConfig, Level};

/// The state of a line that is present.
#[derive(Clone, Copy, Default)]
pub struct Line {
    /// When its data arrives.
    pub ready: u64,
    /// The caches above that may hold it, by their position modulo 64.
    pub sharers: u64,
    /// Its slot in the cache below.
    pub below: u32,
    /// How long its fill took.
    pub fill_time: u32,
    pub source: Component,
    /// Held exclusively: no cache outside this one's subtree has it.
    pub writable: bool,
    pub dirty: bool,
    pub usage: Usage,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Usage {
    #[default]
    Plain,
    /// No access has used it yet.
    Prefetched,
    /// A cache above holds it exclusively.
    Lent,
}

impl Line {
    /// When a request at `now` can have the data. Requests come a little out of order, and one
    /// from before the fill began would have started that fill itself.
    #[inline]
    pub fn available(&self, now: u64) -> u64 {
        self.ready.min(now + u64::from(self.fill_time))
    }
}

pub struct Cache {
    pub tags: TagArray,
    pub lines: Box<[Line]>,
    pub latency: u64,
    pub accesses: u64,
    pub misses: u64,
    pub level: Level,
    pub parent: Option<usize>,
    pub children: Vec<usize>,
    /// Its bit among its parent's sharers.
    pub bit: u64,
    pub socket: usize,
    pub outstanding: Outstanding,
    pub prefetcher: Option<Box<dyn Prefetcher>>,
}

impl Cache {
    pub fn new(level: Level, config: &CacheConfig, socket: usize) -> Self {
        Self {
            tags: TagArray::new(config.size.lines(), config.ways, config.replacement, config.hashed),
            lines: vec![Line::default(); config.size.lines() as usize].into(),
            latency: config.latency.0,
            accesses: 0,
            misses: 0,
            level,
            parent: None,
            children: Vec::new(),
            bit: 0,
            socket,
            outstanding: Outstanding::new(config.outstanding_misses),
            prefetcher: prefetch::build(config),
        }
    }

    /// What waiting for a hit in this cache counts as.
    pub fn component(&self) -> Component {
        match self.level {
            Level::L1i | Level::L1d => Component::Base,
            Level::L2 => Component::L2,
            Level::L3 => Component::L3,
        }
    }

    /// Whether each of a line's sharer bits stands for one cache only.
    pub fn knows_sharers(&self) -> bool {
        self.children.len() <= 64
    }
}
