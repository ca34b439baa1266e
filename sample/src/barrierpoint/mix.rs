//! Corrects a slice for the mix of threads in it.
//!
//! In a slice, threads in a fast phase get more done than the profile has for them, and those in a
//! slow phase less. Over a whole region each does its share, so the plain pace is too fast.

use dunlin_sim_core::{Cause, Counters, Stack};
use dunlin_trace::ThreadId;

/// A thread that ran less than this share of the mean says nothing about its pace.
const LEAST_SHARE: f64 = 1.0 / 64.0;

/// Waiting for memory is left out, because what one thread does not use of it goes to the others.
const OWN: [Cause; 6] = [Cause::Base, Cause::Branch, Cause::Icache, Cause::Tlb, Cause::L2, Cause::L3];

fn own_cycles(stack: &Stack) -> f64 {
    OWN.iter().map(|&component| stack[component]).sum()
}

/// The threads' mean cycles for an instruction, weighted by their work.
fn pace(counters: &Counters, work: &[(ThreadId, u64)]) -> Option<f64> {
    let least = LEAST_SHARE * counters.instructions / counters.threads.len() as f64;
    let (mut cycles, mut total) = (0.0, 0.0);
    for &(thread, work) in work {
        if let Some(own) = counters.threads.get(thread.index()).filter(|own| own.instructions > least) {
            (cycles, total) = (cycles + work as f64 * own_cycles(&own.stack) / own.instructions, total + work as f64);
        }
    }
    (cycles > 0.0).then(|| cycles / total)
}

/// Stretches the times to what the same work would take in the profile's mix.
pub fn correct(counters: &mut Counters, simulated: &[(ThreadId, u64)], profiled: &[(ThreadId, u64)]) {
    let Some((simulated, profiled)) = pace(counters, simulated).zip(pace(counters, profiled)) else { return };
    let (factor, stack) = (profiled / simulated, counters.stack);
    let running = stack.total() - stack[Cause::Sync];
    let overall = 1.0 + (factor - 1.0) * own_cycles(&stack) / running;
    counters.cycles *= overall;
    for stack in counters.threads.iter_mut().map(|thread| &mut thread.stack).chain([&mut counters.stack]) {
        OWN.into_iter().for_each(|component| stack[component] *= factor);
        stack[Cause::Sync] *= overall;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use dunlin_sim_core::ThreadCounters;

    #[test]
    fn a_fast_and_a_slow_thread_with_equal_work_take_the_mean_of_their_times() {
        let mut counters = Counters::default();
        (counters.cycles, counters.instructions) = (3000.0, 4000.0);
        for instructions in [3000.0, 1000.0] {
            let mut thread = ThreadCounters { instructions, ..ThreadCounters::default() };
            thread.stack[Cause::Base] = 3000.0;
            counters.stack.add_scaled(&thread.stack, 1.0);
            counters.threads.push(thread);
        }
        let work = |first, second| [(ThreadId(0), first), (ThreadId(1), second)];
        correct(&mut counters, &work(3000, 1000), &work(2000, 2000));
        // 2000 instructions take one of them 2000 cycles, and the other 6000.
        assert!((counters.cycles - 4000.0).abs() < 1e-9);
    }
}
