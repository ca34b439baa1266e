//! Picks the long regions that are better left whole.
//!
//! Threads that compete for a cache fall behind each other as a region goes on, which no slice of
//! it shows. A region that comes again and again is cheap to simulate whole, for all it stands for.

use super::Mark;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// About a second of detailed simulation.
const MAX_WORK: u64 = 20_000_000;
const MIN_REPEATS: usize = 8;
/// Repeats differ in their work by at most one part in this many.
const SAME_SIZE: u64 = 50;
/// Threads with fewer than one far access in this many instructions hardly compete.
const RARE: u64 = 1000;
/// One of each kind that is left whole may hold, together, one instruction in this many.
const LEAST_GAIN: u64 = 20;

/// The first marks of those `long` regions that are to stay whole, in a run of so much `work`.
pub fn uncut(marks: &[Mark], long: impl Iterator<Item = Range<usize>>, work: u64) -> BTreeSet<usize> {
    let size = |region: &Range<usize>| marks[region.end].work - marks[region.start].work;
    let competes = |region: &Range<usize>| (marks[region.end].far - marks[region.start].far) * RARE > size(region);
    let mut kinds = BTreeMap::<_, Vec<Range<usize>>>::new();
    for region in long.filter(|region| (1..=MAX_WORK).contains(&size(region)) && competes(region)) {
        kinds
            .entry((marks[region.start].site(), marks[region.end].site(), size(&region).ilog2()))
            .or_default()
            .push(region);
    }
    let repeats = |kind: &Vec<Range<usize>>| {
        let typical = size(&kind[kind.len() / 2]);
        kind.len() >= MIN_REPEATS && kind.iter().all(|region| size(region).abs_diff(typical) <= typical / SAME_SIZE)
    };
    let mut kinds: Vec<Vec<Range<usize>>> = kinds.into_values().filter(repeats).collect();
    kinds.sort_by_key(|kind| std::cmp::Reverse(kind.len()));
    let mut budget = work / LEAST_GAIN;
    let affordable = |kind: &Vec<Range<usize>>| budget.checked_sub(size(&kind[0])).map(|left| budget = left).is_some();
    kinds.into_iter().filter(affordable).flatten().map(|region| region.start).collect()
}
