//! The built-in prefetchers.

mod best_offset;
mod next_line;
mod stride;
#[cfg(test)]
mod tests;

pub use crate::component::{Prefetcher, Trigger};

use crate::component::Registry;
use crate::machine::CacheConfig;

type Constructor = fn(&CacheConfig) -> Option<Box<dyn Prefetcher>>;

/// Prefetchers with no keys or counters need only a row here, and the registry takes them in.
#[rustfmt::skip]
pub const PREFETCHERS: &[(&str, Constructor)] = &[
    ("none", |_| None),
];

pub fn register_prefetchers(registry: Registry) -> Registry {
    registry
        .with_prefetcher::<next_line::NextLine>()
        .with_prefetcher::<stride::Stride>()
        .with_prefetcher::<best_offset::BestOffset>()
}
