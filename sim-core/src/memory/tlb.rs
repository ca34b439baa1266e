//! One core's TLBs. A page walk takes a fixed time and does not touch the caches.

use super::TagArray;
use crate::component::Counter;
use crate::machine::{TlbConfig, TlbSize};
use dunlin_trace::LineAddr;

pub struct Tlbs {
    /// For instructions and for data.
    first: [Option<TagArray>; 2],
    second: Option<TagArray>,
    /// From a line to its page.
    shift: u32,
    second_latency: u64,
    walk_latency: u64,
    /// Misses in the first level.
    pub refills: u64,
    pub walks: u64,
}

pub const TLB_COUNTERS: &[Counter<Tlbs>] =
    &[Counter::new("page_walks", "Demand only: accesses that miss in every TLB.", |of| of.walks)];

impl Tlbs {
    pub fn new(config: &TlbConfig) -> Self {
        let array = |size: TlbSize| (size.entries > 0).then(|| TagArray::new(size.entries.into(), size.ways, false));
        Self {
            first: [array(config.instruction), array(config.data)],
            second: array(config.second),
            shift: config.page_size.lines().trailing_zeros(),
            second_latency: config.second_latency.0,
            walk_latency: config.walk_latency.0,
            refills: 0,
            walks: 0,
        }
    }

    /// The cycles that translation adds to an access.
    #[inline]
    pub fn translate(&mut self, line: LineAddr, is_data: bool) -> u64 {
        let page = line.0 >> self.shift;
        if self.first[usize::from(is_data)].as_mut().is_none_or(|tlb| tlb.find_or_insert(page).1) {
            0
        } else {
            self.refill(page)
        }
    }

    #[inline(never)]
    fn refill(&mut self, page: u64) -> u64 {
        let (latency, hit) =
            self.second.as_mut().map_or((0, false), |tlb| (self.second_latency, tlb.find_or_insert(page).1));
        self.refills += 1;
        self.walks += u64::from(!hit);
        latency + if hit { 0 } else { self.walk_latency }
    }
}
