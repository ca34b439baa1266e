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
