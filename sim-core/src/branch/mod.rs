//! Branch prediction: a direction predictor of choice, and the predictors of targets.

mod delayed;
mod gshare;
mod pentium_m;
mod tage;
mod targets;

use crate::machine::BranchConfig;
use dunlin_trace::{Batch, BranchHistory, BranchKind, BranchOutcome, GuestAddr};
use serde::{Deserialize, Serialize};
use targets::Targets;

/// Predicts whether conditional branches are taken.
trait Predictor {
    /// Returns the prediction for the branch at `address`, and then learns the outcome.
    fn predict(&mut self, address: GuestAddr, taken: bool) -> bool;

    /// The prediction if the branches `ahead`, oldest first, are in the history but have not been learnt.
    fn foresee(&self, address: GuestAddr, taken: bool, ahead: impl Iterator<Item = (GuestAddr, bool)>) -> bool;
}

type Constructor = fn(&BranchConfig) -> Box<dyn Branches>;

/// The values of `branch.predictor`.
pub const PREDICTORS: &[(&str, Constructor)] = &[
    ("pentium-m", |config| unit(pentium_m::PentiumM::new(config.entries), config)),
    ("gshare", |config| unit(gshare::Gshare::new(config.entries), config)),
    ("tage", |config| unit(tage::Tage::new(config.entries), config)),
    ("perfect", |config| unit(Perfect, config)),
];

/// Knows every direction. Targets are still predicted.
struct Perfect;

impl Predictor for Perfect {
    fn predict(&mut self, _: GuestAddr, taken: bool) -> bool {
        taken
    }

    fn foresee(&self, _: GuestAddr, taken: bool, _: impl Iterator<Item = (GuestAddr, bool)>) -> bool {
        taken
    }
}

/// What the end of a block means for the front end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Verdict {
    FallsThrough,
    Taken,
    /// Taken, to a target that is known only once the branch is decoded.
    Resteered,
    Mispredicted,
}

/// One core's predictors.
pub trait Branches {
    /// Gives a verdict for each block of the batch, and returns how many were mispredicted.
    fn judge(&mut self, batch: &Batch<'_>, verdicts: &mut Vec<Verdict>) -> u64;
    fn replay(&mut self, history: &BranchHistory);
    /// The same predictors, learning each direction so many instructions after they predicted it.
    fn delayed(self: Box<Self>, instructions: u32) -> Box<dyn Branches>;
}

struct Unit<P> {
    directions: P,
    targets: Targets,
}

fn unit(directions: impl Predictor + 'static, config: &BranchConfig) -> Box<dyn Branches> {
    Box::new(Unit { directions, targets: Targets::new(config) })
}

pub fn build(config: &BranchConfig) -> Box<dyn Branches> {
    let (_, construct) =
        PREDICTORS.iter().find(|(name, _)| *name == config.predictor).expect("the machine was checked");
    construct(config)
}

impl<P: Predictor> Unit<P> {
    #[inline]
    fn resolve(&mut self, outcome: &BranchOutcome) -> Verdict {
        if outcome.branch.kind != BranchKind::Conditional {
            return self.targets.resolve(outcome);
        }
        let taken = outcome.taken();
        let right = self.directions.predict(outcome.branch.address, taken) == taken;
        let verdict = if taken { self.targets.resolve_direct(outcome) } else { Verdict::FallsThrough };
        if right { verdict } else { Verdict::Mispredicted }
    }
}

impl<P: Predictor + 'static> Branches for Unit<P> {
    fn judge(&mut self, batch: &Batch<'_>, verdicts: &mut Vec<Verdict>) -> u64 {
        verdicts.clear();
        let nexts = batch.blocks.iter().skip(1).map(|id| batch.code[id.index()].start).chain([batch.next]);
        let mut mispredictions = 0;
        for (id, next) in batch.blocks.iter().zip(nexts) {
            let verdict =
                batch.code[id.index()].outcome(next).map_or(Verdict::FallsThrough, |outcome| self.resolve(&outcome));
            mispredictions += u64::from(verdict == Verdict::Mispredicted);
            verdicts.push(verdict);
        }
        mispredictions
    }

    fn replay(&mut self, history: &BranchHistory) {
        history.outcomes().for_each(|outcome| _ = self.resolve(outcome));
    }

    fn delayed(self: Box<Self>, instructions: u32) -> Box<dyn Branches> {
        Box::new(delayed::Delayed::new(*self, instructions))
    }
}

/// A two-bit saturating counter.
#[derive(Clone, Copy)]
struct Counter(u8);

impl Counter {
    fn weakly(taken: bool) -> Self {
        Self(1 + u8::from(taken))
    }

    #[inline]
    fn taken(self) -> bool {
        self.0 >= 2
    }

    #[inline]
    fn learn(&mut self, taken: bool) {
        self.0 = if taken { (self.0 + 1).min(3) } else { self.0.saturating_sub(1) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};

    /// The share of wrong predictions in the second half of the outcomes.
    fn miss_rate(mut predictor: impl Predictor, outcomes: &[(u64, bool)]) -> f64 {
        let wrong: Vec<bool> =
            outcomes.iter().map(|&(pc, taken)| predictor.predict(GuestAddr(pc), taken) != taken).collect();
        wrong[wrong.len() / 2..].iter().filter(|&&wrong| wrong).count() as f64 / (wrong.len() / 2) as f64
    }

    fn miss_rates(outcomes: &[(u64, bool)]) -> [f64; 3] {
        [
            miss_rate(pentium_m::PentiumM::new(4096), outcomes),
            miss_rate(gshare::Gshare::new(4096), outcomes),
            miss_rate(tage::Tage::new(4096), outcomes),
        ]
    }

    fn loop_of(trips: usize) -> Vec<(u64, bool)> {
        (1..=trips * 400).map(|trip| (0x4010, trip % trips != 0)).collect()
    }

    #[test]
    fn every_predictor_learns_a_short_loop() {
        assert_eq!(miss_rates(&loop_of(5)), [0.0; 3]);
    }

    #[test]
    fn only_a_loop_predictor_or_a_long_history_sees_the_end_of_a_long_loop() {
        assert_eq!(miss_rates(&loop_of(40)), [0.0, 1.0 / 40.0, 0.0]);
    }

    #[test]
    fn a_branch_that_repeats_a_coin_toss_costs_nothing_more_than_the_toss() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let tosses = (0..200_000).map(|_| random.r#gen::<bool>());
        let outcomes: Vec<(u64, bool)> = tosses.flat_map(|toss| [(0x4010, toss), (0x4234, toss)]).collect();
        for rate in miss_rates(&outcomes) {
            assert!((0.24..0.32).contains(&rate), "{rate}");
        }
    }
}
