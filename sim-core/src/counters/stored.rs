//! Counters as any format of the store has them.

use super::{Events, Stack, ThreadCounters};
use dunlin_trace::CoreId;
use serde::Deserialize;

/// Format 1 has a list of totals: the cycles, the instructions, and then these.
const LISTED: [&str; 12] = [
    "core.uops.fallback",
    "branch.mispredictions",
    "dram.accesses",
    "tlb.page_walks",
    "l1i.accesses",
    "l1i.misses",
    "l1d.accesses",
    "l1d.misses",
    "l2.accesses",
    "l2.misses",
    "l3.accesses",
    "l3.misses",
];

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Counters {
    cycles: f64,
    instructions: f64,
    stack: Stack,
    threads: Vec<ThreadCounters>,
    events: Events,
    counts: Vec<f64>,
}

impl From<Counters> for super::Counters {
    fn from(Counters { cycles, instructions, stack, threads, events, counts }: Counters) -> Self {
        let mut counters = Self { cycles, instructions, stack, threads, events };
        if let [cycles, instructions, listed @ ..] = &counts[..] {
            counters.cycles = *cycles;
            counters.instructions = *instructions;
            LISTED.iter().zip(listed).for_each(|(name, &count)| counters.events.add(name, CoreId(0), count));
        }
        counters
    }
}
