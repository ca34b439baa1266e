//! What a region would cost on a few caricatures of a machine, from its profile alone.
//!
//! The costs only tell regions apart and weigh them. They never enter an estimate.

use dunlin_analyze::{DISTANCE_BUCKETS, Segment, ThreadProfile};

const CYCLES_PER_INSTRUCTION: f64 = 0.5;
/// Each caricature has one cache for each thread: the first distance bucket that misses it, and
/// the cycles that a miss costs once it has overlapped with others. The last misses only first uses.
const CACHES: [(u8, f64); Costs::MACHINES] =
    [(9, 3.0), (12, 8.0), (14, 30.0), (16, 30.0), (DISTANCE_BUCKETS as u8 - 1, 30.0)];

#[derive(Clone, Copy, Debug, Default)]
pub struct Costs([f64; Self::MACHINES]);

impl Costs {
    pub const MACHINES: usize = 5;

    /// A segment takes as long as on the ideal machine, waiting included, plus its slowest thread's misses.
    pub fn add(&mut self, segment: &Segment) {
        for (cost, (first_miss, penalty)) in self.0.iter_mut().zip(CACHES) {
            let misses = |thread: &ThreadProfile| {
                thread
                    .distances
                    .iter()
                    .filter(|&&(bucket, _)| bucket >= first_miss)
                    .map(|&(_, accesses)| accesses)
                    .sum::<u64>()
            };
            let most = segment.threads.iter().map(misses).max().unwrap_or(0);
            *cost += CYCLES_PER_INSTRUCTION * segment.duration.0 as f64 + penalty * most as f64;
        }
    }

    /// Never zero.
    pub fn each(&self) -> [f64; Self::MACHINES] {
        self.0.map(|cost| cost.max(1.0))
    }

    pub fn typical(&self) -> f64 {
        self.each().iter().sum::<f64>() / Self::MACHINES as f64
    }
}
