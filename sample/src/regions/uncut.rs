//! Picks the long regions that are better left whole.
//!
//! Threads that compete for a cache fall behind each other as a region goes on, which no slice of
//! it shows. A region that comes again and again is cheap to simulate whole, for all it stands for.
//! And where misses come in bursts, a slice's time depends on whether the threads' bursts coincide,
//! which the profile cannot know. A long region averages that out, and a brief one does not.

use super::Cut;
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
/// In ideal cycles.
const BRIEF: u64 = 3_000_000;
/// Fewer busy threads than this do not fill a memory controller's queue.
const CROWD: u64 = 4;
/// Far accesses are counted on one line in this many, which alone makes their rate vary.
const SAMPLING: f64 = 64.0;
/// Misses come in bursts if their rate's variance is this much of its squared mean.
const BURSTY: f64 = 0.5;

/// Whether the region that these cuts span is brief, crowded, and has its misses in bursts.
fn is_bursty(cuts: &[Cut]) -> bool {
    let (first, last) = (&cuts[0], &cuts[cuts.len() - 1]);
    let (time, work, far) = (last.time - first.time, last.work - first.work, (last.far - first.far) as f64);
    let segments = || {
        cuts.windows(2).map(|pair| {
            let even = far * (pair[1].work - pair[0].work) as f64 / work as f64;
            (even, (pair[1].far - pair[0].far) as f64)
        })
    };
    let variance = segments().map(|(even, actual)| (actual - even).powi(2)).sum::<f64>() - SAMPLING * far;
    time < BRIEF && work >= CROWD * time && variance > BURSTY * segments().map(|(even, _)| even * even).sum::<f64>()
}

/// The first cuts of those `long` regions that are to stay whole, in a run of so much `work`.
pub fn uncut(cuts: &[Cut], long: impl Iterator<Item = Range<usize>>, work: u64) -> BTreeSet<usize> {
    let size = |region: &Range<usize>| cuts[region.end].work - cuts[region.start].work;
    let competes = |region: &Range<usize>| (cuts[region.end].far - cuts[region.start].far) * RARE > size(region);
    let (bursty, steady): (Vec<Range<usize>>, Vec<Range<usize>>) =
        long.filter(competes).partition(|region| is_bursty(&cuts[region.start..=region.end]));
    let mut kinds = BTreeMap::<_, Vec<Range<usize>>>::new();
    for region in steady.into_iter().filter(|region| (1..=MAX_WORK).contains(&size(region))) {
        kinds
            .entry((cuts[region.start].site(), cuts[region.end].site(), size(&region).ilog2()))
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
    kinds.into_iter().filter(affordable).flatten().chain(bursty).map(|region| region.start).collect()
}
