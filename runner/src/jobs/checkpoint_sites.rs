//! Reads from a profile what the checkpoint pass needs to know about each place where it stops.

use super::{Failure, Profile};
use crate::store::{SegmentReader, Store};
use dunlin_analyze::{BlockRole, ReuseHistory, Segment, Tally};
use dunlin_sample::Origin;
use dunlin_trace::{Bytes, GuestAddr, ThreadId};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub struct CheckpointSite {
    pub at: Tally,
    /// The instructions of its span.
    pub length: u64,
    /// The step from which its warm-up must be recorded.
    pub window: u64,
    pub origin: Origin,
}

/// The profiled run's totals so far.
#[derive(Default)]
struct Totals {
    /// By block.
    executions: Vec<u64>,
    work: BTreeMap<ThreadId, u64>,
    history: ReuseHistory,
}

impl Totals {
    fn add(&mut self, segment: &Segment, profile: &Profile) {
        let mut instructions = 0;
        for thread in &segment.threads {
            let work = self.work.entry(thread.thread).or_default();
            for &(index, times) in &thread.blocks {
                let block = &profile.blocks[index as usize];
                self.executions[index as usize] += times;
                instructions += times * u64::from(block.instructions);
                *work += if block.role == BlockRole::Spin { 0 } else { times * u64::from(block.instructions) };
            }
        }
        self.history.add(segment, instructions);
    }

    fn executions_by_address(&self, profile: &Profile) -> Vec<(GuestAddr, u64)> {
        let mut executions = BTreeMap::<GuestAddr, u64>::new();
        for (block, &times) in profile.blocks.iter().zip(&self.executions).filter(|&(_, &times)| times > 0) {
            *executions.entry(block.address).or_default() += times;
        }
        executions.into_iter().collect()
    }
}

/// One site for the start of each span of cuts.
pub fn sites(
    store: &Store,
    profile: &Profile,
    spans: &[Range<usize>],
    capacity: Bytes,
) -> Result<Vec<CheckpointSite>, Failure> {
    let (mut segments, mut read) = (SegmentReader::open(store, profile.segments)?, 0);
    let mut totals = Totals { executions: vec![0; profile.blocks.len()], ..Totals::default() };
    let (mut at_cuts, mut executions) = (BTreeMap::new(), Vec::new());
    for cut in spans.iter().flat_map(|span| [span.start, span.end]).collect::<BTreeSet<usize>>() {
        let count = cut - std::mem::replace(&mut read, cut);
        segments.by_ref().take(count).for_each(|segment| totals.add(&segment, profile));
        at_cuts.insert(cut, (totals.history.latest(), totals.work.clone()));
        if spans.get(executions.len()).is_some_and(|span| span.start == cut) {
            executions.push(totals.executions_by_address(profile));
        }
    }
    segments.finish()?;
    let spin = profile.spin_blocks();
    let site = |(span, executions): (&Range<usize>, Vec<(GuestAddr, u64)>)| {
        let ((at, before), (end, after)) = (&at_cuts[&span.start], &at_cuts[&span.end]);
        let ahead = after.iter().map(|(&thread, work)| (thread, work - before.get(&thread).unwrap_or(&0)));
        let ahead = ahead.filter(|&(_, work)| work > 0).collect();
        let window = totals.history.window(at, end, capacity, profile.guest.cores);
        let length = end.instructions - at.instructions;
        CheckpointSite { at: *at, length, window, origin: Origin { executions, spin: spin.clone(), ahead } }
    };
    let mut sites: Vec<CheckpointSite> = spans.iter().zip(executions).map(site).collect();
    // A later checkpoint's window may begin before this one's.
    sites.iter_mut().rev().fold(u64::MAX, |later, site| {
        site.window = site.window.min(later);
        site.window
    });
    Ok(sites)
}
