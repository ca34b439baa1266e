//! Finds the periods of one series, shortest first.
//!
//! Windows vote for the first lag at which they resemble themselves. A period that wins is then
//! averaged out of the series, which erases its multiples too; whatever still repeats is a longer
//! period around it. When no lag wins, the series is halved and the same window sees twice as far.

use super::correlation::{Correlator, Differences, Vector};

const WINDOW: usize = 128;
/// Dips are sought in the first three quarters of these, so a window holds four repetitions.
const WINDOW_LAGS: usize = 44;
const MIN_SAMPLES: usize = 20;
/// Variation below this share of the vectors' squared length is not a change of behaviour.
const MIN_VARIANCE: f64 = 0.003;
/// The share of the windows that must agree.
const MIN_COVERAGE: f64 = 0.1;
/// Lags within this factor of each other are the same period.
pub(super) const TOLERANCE: f64 = 1.08;
/// How much longer a period must be than the one that was last averaged out.
const SEPARATION: f64 = 1.3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Vote {
    pub period: f64,
    pub weight: f64,
}

/// The heaviest group of votes for about the same period, as its median with the group's weight,
/// and its place among the votes, which are left sorted.
pub(super) fn consensus(votes: &mut [Vote]) -> Option<(Vote, std::ops::Range<usize>)> {
    votes.sort_by(|a, b| a.period.total_cmp(&b.period));
    let (mut best, mut group, mut weight) = ((0..0, 0.0), 0..0, 0.0);
    for vote in votes.iter() {
        (group.end, weight) = (group.end + 1, weight + vote.weight);
        while votes[group.start].period * TOLERANCE < vote.period {
            (group.start, weight) = (group.start + 1, weight - votes[group.start].weight);
        }
        if weight > best.1 {
            best = (group.clone(), weight);
        }
    }
    let ((group, weight), mut below) = (best, 0.0);
    let median = votes[group.clone()].iter().find(|vote| {
        below += vote.weight;
        below >= weight / 2.0
    })?;
    Some((Vote { period: median.period, weight }, group))
}

/// The first lag at which the distance dips well below its mean over a period's width around it.
/// A drift or a longer period makes the distance grow with the lag, which cancels out of that.
fn first_dip(Differences { by_lag, variance, power }: &Differences, samples: usize) -> Option<f64> {
    let is_dip = |&lag: &usize| {
        let (here, around) = (by_lag[lag], &by_lag[lag.div_ceil(2)..by_lag.len().min(lag + lag / 2 + 1)]);
        // Chance alone gives shallow dips, and deeper ones the fewer repetitions there are.
        let depth = (0.9 - 1.2 * lag as f64 / samples as f64).min(0.7);
        here < by_lag[lag - 1]
            && by_lag[lag + 1..].iter().take(lag / 4 + 1).all(|&later| here <= later)
            && here * (around.len() as f64) < depth * around.iter().sum::<f64>()
    };
    let lag = (2..by_lag.len() * 3 / 4).filter(|_| *variance >= MIN_VARIANCE * power).find(is_dip)?;
    let [before, here, after] = [by_lag[lag - 1], by_lag[lag], by_lag[lag + 1]];
    Some(lag as f64 + 0.5 * (before - after) / (before - 2.0 * here + after))
}

/// The period in samples that most windows agree on, with their share as its weight.
fn elect(series: &[Vector], shortest: f64, correlator: &mut Correlator) -> Option<Vote> {
    let (window, lags) =
        if series.len() > WINDOW { (WINDOW, WINDOW_LAGS) } else { (series.len(), series.len() * 4 / 5) };
    // Windows overlap only where they would otherwise be too few to vote.
    let stride = if series.len() > 16 * WINDOW { window } else { window / 2 };
    let starts = (0..series.len() - window + 1).step_by(stride);
    let weight = 1.0 / starts.len() as f64;
    let dips = starts.filter_map(|start| first_dip(&correlator.differences(&series[start..][..window], lags), window));
    let mut votes: Vec<Vote> =
        dips.filter(|&period| period >= shortest).map(|period| Vote { period, weight }).collect();
    consensus(&mut votes).map(|(winner, _)| winner).filter(|winner| winner.weight >= MIN_COVERAGE)
}

/// The moving average over exactly one period.
fn average_out(series: &[Vector], period: f64) -> Vec<Vector> {
    let (whole, part) = (period as usize, period.fract() as f32);
    let mean = |span: &[Vector]| {
        let mut sum = span[whole].map(|value| value * part);
        span[..whole].iter().for_each(|vector| sum = std::array::from_fn(|at| sum[at] + vector[at]));
        sum.map(|value| value / period as f32)
    };
    series.windows(whole + 1).map(mean).collect()
}

/// Every other sample, filtered first so that short periods do not fold into long ones.
fn halve(series: &[Vector]) -> Vec<Vector> {
    let filtered = |s: &[Vector]| std::array::from_fn(|at| (s[0][at] + 3.0 * (s[1][at] + s[2][at]) + s[3][at]) / 8.0);
    series.windows(4).step_by(2).map(filtered).collect()
}

/// Periods in samples, each weighted by the samples in which it was seen.
pub(super) fn search(mut series: Vec<Vector>, correlator: &mut Correlator) -> Vec<Vote> {
    let (samples, mut found, mut scale, mut shortest) = (series.len() as f64, Vec::new(), 1.0, 0.0);
    while series.len() >= MIN_SAMPLES {
        if let Some(Vote { period, weight }) = elect(&series, shortest / scale, correlator) {
            found.push(Vote { period: period * scale, weight: weight * samples });
            (series, shortest) = (average_out(&series, period), SEPARATION * period * scale);
        } else if series.len() > WINDOW {
            (series, scale) = (halve(&series), 2.0 * scale);
        } else {
            break;
        }
    }
    found.retain(|vote| vote.period <= TOLERANCE * samples / 2.0);
    found
}
