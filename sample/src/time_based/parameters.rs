//! Chooses D and F clear of a program's periods, by equation 4.1 of Carlson's thesis.

use dunlin_trace::{Frequency, Time};
use serde::{Deserialize, Serialize};

/// D runs through 1, 2 and 5 times each power of ten from the shortest to the longest.
const SHORTEST: Time = Time(10_000);
const LONGEST: Time = Time(1_000_000_000);
const MICROSECOND: u64 = 1_000;
/// The values of F / D that the thesis chooses from.
const RATIOS: [u64; 2] = [5, 10];

/// The lengths of a detailed and of a fast-forward interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Intervals {
    pub detailed: Time,
    pub fast_forward: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Constraints {
    /// The fewest periods in a detailed interval that spans them.
    pub alpha: f64,
    /// The fewest intervals in a period that spans them.
    pub beta: f64,
    /// The fewest intervals in the run.
    pub gamma: f64,
    /// The range in which a thread's long-term IPC is taken to lie.
    pub ipc_range: [f64; 2],
}

impl Default for Constraints {
    fn default() -> Self {
        Self { alpha: 2.0, beta: 25.0, gamma: 10.0, ipc_range: [0.5, 2.0] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Goal {
    /// The highest F / D.
    Fastest,
    /// The furthest from any period and from the run's length.
    MostAccurate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Placement {
    /// Many intervals lie in the longest period.
    Inside,
    /// A detailed interval spans every period.
    Outside,
}

impl Placement {
    pub fn name(self) -> &'static str {
        if self == Self::Inside { "inside" } else { "outside" }
    }
}

/// A program's periods and length, in instructions of one thread, on a machine.
pub struct Solver<'a> {
    pub periods: &'a [u64],
    pub length: u64,
    pub frequency: Frequency,
    pub constraints: Constraints,
}

impl Intervals {
    fn nanoseconds(self) -> (f64, f64) {
        (self.detailed.0 as f64, (self.detailed + self.fast_forward).0 as f64)
    }

    fn ratio(self) -> f64 {
        self.fast_forward.0 as f64 / self.detailed.0 as f64
    }
}

impl Solver<'_> {
    /// The least and the most nanoseconds that so many instructions may take.
    fn duration(&self, instructions: u64) -> (f64, f64) {
        let at_one_ipc = instructions as f64 / self.frequency.gigahertz();
        let [slowest, fastest] = self.constraints.ipc_range;
        (at_one_ipc / fastest, at_one_ipc / slowest)
    }

    /// Every pair that is considered, by ascending D.
    pub fn candidates() -> impl Iterator<Item = Intervals> {
        let decades = std::iter::successors(Some(SHORTEST.0), |decade| Some(10 * decade));
        let lengths = decades.flat_map(|decade| [decade, 2 * decade, 5 * decade]).take_while(|&d| d <= LONGEST.0);
        lengths.flat_map(|d| RATIOS.map(|ratio| Intervals { detailed: Time(d), fast_forward: Time(ratio * d) }))
    }

    /// Where a pair lies, or which constraint it breaks.
    pub fn judge(&self, intervals: Intervals) -> Result<Placement, String> {
        let ((detailed, both), Constraints { alpha, beta, gamma, .. }) = (intervals.nanoseconds(), self.constraints);
        if both * gamma >= self.duration(self.length).0 {
            return Err(format!("a run of {} instructions may hold fewer than {gamma} intervals", self.length));
        }
        let mut placement = Placement::Outside;
        for &period in self.periods {
            match self.duration(period) {
                (_, most) if detailed > alpha * most => {}
                (least, _) if both * beta < least => placement = Placement::Inside,
                _ => return Err(format!("they may alias with the period of {period} instructions")),
            }
        }
        Ok(placement)
    }

    /// The factor between a pair and the nearest period, or the run's length.
    fn distance(&self, intervals: Intervals) -> f64 {
        let (detailed, both) = intervals.nanoseconds();
        let periods = self.periods.iter().map(|&period| self.duration(period));
        periods
            .map(|(least, most)| (detailed / most).max(least / both))
            .fold(self.duration(self.length).0 / both, f64::min)
    }

    /// The best valid pair, or why there is none. Unless `wanted` says otherwise it lies outside the
    /// periods if it can, since each IPC is then a mean over whole periods.
    pub fn choose(&self, goal: Goal, wanted: Option<Placement>) -> Result<Intervals, String> {
        let rank = |pair: Intervals| (if goal == Goal::Fastest { pair.ratio() } else { 0.0 }, self.distance(pair));
        let best = |placement: Placement| {
            let valid = Self::candidates().filter(|&pair| self.judge(pair) == Ok(placement));
            valid.reduce(|best, pair| if rank(pair) > rank(best) { pair } else { best })
        };
        let (outside, inside) = (best(Placement::Outside), best(Placement::Inside));
        match (wanted, outside.or(inside)) {
            (_, None) => Err(self.obstacle()),
            (None, Some(pair)) => Ok(pair),
            (Some(placement), _) => if placement == Placement::Inside { inside } else { outside }
                .ok_or_else(|| format!("no valid pair lies {} the periods", placement.name())),
        }
    }

    /// Names the first period with which the shorter ones leave no pair.
    fn obstacle(&self) -> String {
        let leaves_none = |&count: &usize| {
            let fewer = Solver { periods: &self.periods[..count], ..*self };
            Self::candidates().all(|pair| fewer.judge(pair).is_err())
        };
        let (length, gamma) = (self.length, self.constraints.gamma);
        match (0..=self.periods.len()).find(leaves_none).unwrap_or(0) {
            0 => format!("a run of {length} instructions is too short for {gamma} intervals"),
            count => format!(
                "the period of {} instructions is too short to sample inside{}, and too long to sample outside in a run of {length}",
                self.periods[count - 1],
                if count > 1 { " without meeting a shorter one" } else { "" },
            ),
        }
    }

    /// What to use where nothing is valid: short intervals follow the IPC best. They are shorter than
    /// any candidate only in a run that would otherwise hold too few.
    pub fn safest(&self) -> Intervals {
        let fitting = self.duration(self.length).0 / (self.constraints.gamma * (1 + RATIOS[0]) as f64);
        let detailed = (fitting as u64 / MICROSECOND * MICROSECOND).clamp(MICROSECOND, SHORTEST.0);
        Intervals { detailed: Time(detailed), fast_forward: Time(RATIOS[0] * detailed) }
    }
}

#[cfg(test)]
mod tests {
    use super::Placement::{Inside, Outside};
    use super::*;

    const K: u64 = 1_000;
    const M: u64 = 1_000_000;
    /// The legible rows of the thesis's Table 4.2: bt, ep, is, ft, cg and mg.
    const TABLE: [(&[u64], u64); 6] = [
        (&[140 * K, 180 * M, 241 * M], 52_700 * M),
        (&[420 * K, 14_200 * K], 7_040 * M),
        (&[25 * M], 333 * M),
        (&[550 * K, 1_140 * K, 449 * M], 3_110 * M),
        (&[2_200 * K, 56_800 * K], 860 * M),
        (&[95 * K, 146 * M, 292 * M], 1_260 * M),
    ];

    fn solver((periods, length): (&[u64], u64), gamma: f64) -> Solver<'_> {
        let constraints = Constraints { gamma, ..Constraints::default() };
        Solver { periods, length, frequency: Frequency(2_660_000_000), constraints }
    }

    /// The placement, D in microseconds, and F / D.
    fn verdict(solver: &Solver<'_>, goal: Goal, wanted: Option<Placement>) -> Option<(Placement, u64, f64)> {
        let pair = solver.choose(goal, wanted).ok()?;
        Some((solver.judge(pair).unwrap(), pair.detailed.0 / 1000, pair.ratio()))
    }

    #[test]
    fn table_4_2_has_the_published_verdicts_if_two_intervals_are_enough() {
        let verdicts = TABLE.map(|row| verdict(&solver(row, 2.0), Goal::MostAccurate, None));
        let placements = verdicts.map(|verdict| verdict.map(|(placement, ..)| placement));
        assert_eq!(placements, [Some(Outside), Some(Outside), Some(Inside), None, None, None]);
        assert_eq!([verdicts[0], verdicts[2]], [Some((Outside, 500_000, 5.0)), Some((Inside, 10, 5.0))]);
        // For ep the thesis takes 100 ms, 2.2 times from the end. By hand, 50 ms is 4.4 times from everything.
        let published = Intervals { detailed: Time(100 * M), fast_forward: Time(500 * M) };
        assert_eq!(solver(TABLE[1], 2.0).judge(published), Ok(Outside));
        assert_eq!(verdicts[1], Some((Outside, 50_000, 5.0)));
    }

    #[test]
    fn with_the_stated_gamma_the_published_choices_for_bt_and_ep_are_too_long() {
        // bt: 10 (D + F) is 30 s, in a run of at least 9.9 s. ep: 6 s in 1.3 s.
        let verdicts = TABLE.map(|row| verdict(&solver(row, 10.0), Goal::MostAccurate, None));
        assert_eq!(verdicts, [None, None, Some((Inside, 10, 5.0)), None, None, None]);
    }

    #[test]
    fn the_goal_and_the_wanted_placement_pick_among_the_valid_pairs() {
        // The period takes 1.9 to 7.5 ms and the run at least 1.88 s, so 20 ms with F = 5 D is the one pair outside.
        let tight = solver((&[10 * M], 10_000 * M), 10.0);
        assert_eq!(verdict(&tight, Goal::Fastest, None), Some((Outside, 20_000, 5.0)));
        assert_eq!(verdict(&tight, Goal::Fastest, Some(Inside)), Some((Inside, 10, 5.0)));
        let free = solver((&[], 10_000 * M), 10.0);
        assert_eq!(verdict(&free, Goal::Fastest, None), Some((Outside, 10, 10.0)));
        assert_eq!(verdict(&free, Goal::MostAccurate, None), Some((Outside, 10, 5.0)));
        assert!(free.choose(Goal::Fastest, Some(Inside)).unwrap_err().contains("inside"));
    }

    #[test]
    fn a_refusal_names_the_period_or_the_length_that_is_in_the_way() {
        let reason = |row| solver(row, 10.0).choose(Goal::MostAccurate, None).unwrap_err();
        assert!(reason(TABLE[3]).contains("period of 449000000"));
        assert!(reason((&[], M)).contains("too short for 10 intervals"));
    }
}
