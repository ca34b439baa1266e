//! Delayed update (Eeckhout et al., ISCA 2004): a branch is predicted as it enters a queue of
//! fetched instructions, and the tables learn its direction only as it leaves.

use super::{Branches, Predictor, Unit, Verdict};
use dunlin_trace::{Batch, BranchHistory, BranchKind, BranchOutcome, GuestAddr};
use std::collections::VecDeque;

pub struct Delayed<P> {
    unit: Unit<P>,
    /// The queue's length, and the instructions that have entered it.
    length: u64,
    fetched: u64,
    /// Each conditional branch in the queue with its direction, and when it entered.
    queue: VecDeque<((GuestAddr, bool), u64)>,
}

impl<P: Predictor> Delayed<P> {
    pub(super) fn new(unit: Unit<P>, length: u32) -> Self {
        Self { unit, length: length.into(), fetched: 0, queue: VecDeque::new() }
    }

    fn resolve(&mut self, outcome: &BranchOutcome) -> Verdict {
        if outcome.branch.kind != BranchKind::Conditional {
            return self.unit.resolve(outcome);
        }
        while let Some(((address, taken), _)) =
            self.queue.pop_front_if(|&mut (_, entered)| entered + self.length <= self.fetched)
        {
            self.unit.directions.predict(address, taken);
        }
        let (address, taken) = (outcome.branch.address, outcome.taken());
        let right = self.unit.directions.foresee(address, taken, self.queue.iter().map(|&(branch, _)| branch)) == taken;
        self.queue.push_back(((address, taken), self.fetched));
        let verdict = if taken { self.unit.targets.resolve_direct(outcome) } else { Verdict::FallsThrough };
        if right { verdict } else { Verdict::Mispredicted }
    }
}

impl<P: Predictor + 'static> Branches for Delayed<P> {
    fn judge(&mut self, batch: &Batch<'_>, verdicts: &mut Vec<Verdict>) -> u64 {
        verdicts.clear();
        for (block, _, next) in batch.executions() {
            self.fetched += u64::from(block.instructions);
            let verdict = block.outcome(next).map_or(Verdict::FallsThrough, |outcome| self.resolve(&outcome));
            if verdict == Verdict::Mispredicted {
                // What follows is squashed, and is fetched again once this branch has left the queue.
                self.fetched += self.length;
            }
            verdicts.push(verdict);
        }
        verdicts.iter().filter(|&&verdict| verdict == Verdict::Mispredicted).count() as u64
    }

    fn replay(&mut self, history: &BranchHistory) {
        self.unit.replay(history);
    }

    fn delayed(self: Box<Self>, instructions: u32) -> Box<dyn Branches> {
        Box::new(Self { length: instructions.into(), ..*self })
    }
}

#[cfg(test)]
mod tests {
    use crate::machine::example::machine;
    use crate::{Count, Simulator};
    use dunlin_trace::script::Script;
    use dunlin_trace::{BranchKind, MicroOp, OpClass, ThreadId};
    use rand::{Rng, SeedableRng};

    /// Of one branch that jumps back to itself or falls through.
    fn mispredictions(predictor: &str, delay: Option<u32>, taken: &[bool]) -> f64 {
        let (mut script, uops) = (Script::default(), [MicroOp::new(OpClass::Branch, &[], &[])]);
        let (branch, after) = (script.block(&uops, Some(BranchKind::Conditional)), script.block(&uops, None));
        for &taken in taken {
            script.execute(ThreadId(0), branch, &[]);
            if !taken {
                script.execute(ThreadId(0), after, &[]);
            }
        }
        let mut simulator = Simulator::at_start(&machine(&format!("branch.predictor={predictor}")), 1);
        delay.inspect(|&delay| simulator.delay_updates(delay));
        while simulator.step(&mut script).unwrap().is_some() {}
        simulator.counters()[Count::Mispredictions]
    }

    #[test]
    fn without_a_delay_every_predictor_does_as_with_immediate_update() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let taken: Vec<bool> = (0..20_000).map(|trip| trip % 7 != 0 && random.gen_bool(0.95)).collect();
        for predictor in ["pentium-m", "gshare", "tage", "perfect"] {
            assert_eq!(mispredictions(predictor, Some(0), &taken), mispredictions(predictor, None, &taken));
        }
    }

    #[test]
    fn a_short_loop_is_still_learnt_when_several_trips_are_in_the_queue() {
        let taken: Vec<bool> = (1..=5000).map(|trip| trip % 5 != 0).collect();
        for predictor in ["pentium-m", "gshare", "tage"] {
            assert_eq!(
                mispredictions(predictor, Some(32), &taken),
                mispredictions(predictor, Some(32), &taken[..2500])
            );
        }
    }
}
