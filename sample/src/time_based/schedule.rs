//! Which stretches of simulated time run in detail.

use super::Intervals;
use dunlin_trace::{Cycles, Frequency, Time};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    pub intervals: Intervals,
    /// Simulated in detail before each detailed interval, and not measured. It is taken out of F.
    pub warmup: Time,
    /// Seeds the place of each detailed interval within its D + F. Without it, they come first.
    pub random: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Warming,
    Measuring,
    FastForward,
}

impl Schedule {
    pub const ALL_IN_DETAIL: Self = Self {
        intervals: Intervals { detailed: Time(1_000_000_000), fast_forward: Time(0) },
        warmup: Time(0),
        random: None,
    };

    /// The phase at `now`, and when it ends.
    pub(super) fn at(&self, now: Cycles, frequency: Frequency) -> (Phase, Cycles) {
        let [detailed, skipped, warmup] =
            [self.intervals.detailed, self.intervals.fast_forward, self.warmup].map(|time| frequency.cycles(time));
        let (length, warmup) = ((detailed + skipped).0.max(1), warmup.min(skipped));
        let (round, start) = (now.0 / length, Cycles(now.0 - now.0 % length));
        // The first round begins in detail, since no IPC is known before.
        let delay = self.random.filter(|_| round > 0).map_or(0, |seed| {
            SplitMix64::seed_from_u64(seed.rotate_left(32) ^ round).gen_range(0..=(skipped - warmup).0)
        });
        let begin = start + Cycles(delay);
        let phases = [
            (Phase::FastForward, begin),
            (Phase::Warming, begin + warmup),
            (Phase::Measuring, begin + warmup + detailed),
        ];
        phases.into_iter().find(|&(_, end)| now < end).unwrap_or((Phase::FastForward, start + Cycles(length)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One letter for each cycle of D = 2 and F = 6 with a warm-up of 1.
    fn letters(random: Option<u64>, rounds: u64) -> String {
        let intervals = Intervals { detailed: Time(2), fast_forward: Time(6) };
        let schedule = Schedule { intervals, warmup: Time(1), random };
        (0..8 * rounds)
            .map(|now| ['w', 'D', '.'][schedule.at(Cycles(now), Frequency(1_000_000_000)).0 as usize])
            .collect()
    }

    #[test]
    fn warm_up_comes_before_each_detailed_interval_and_out_of_the_fast_forward() {
        assert_eq!(letters(None, 2), "wDD.....wDD.....");
    }

    #[test]
    fn random_placement_puts_one_whole_interval_anywhere_in_each_round() {
        let text = letters(Some(7), 100);
        let rounds = || (0..100).map(|round| &text[8 * round..][..8]);
        assert!(rounds().all(|round| round.trim_matches('.') == "wDD"));
        assert_eq!(rounds().collect::<std::collections::BTreeSet<&str>>().len(), 6);
        assert_ne!(text, letters(Some(8), 100));
    }
}
