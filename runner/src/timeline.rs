//! A run's course over time, in few enough steps to draw. It is kept in `timelines.json`.

use dunlin_sample::{FullRun, Regions};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;

const MAX_STEPS: usize = 400;
/// Of a sweep, only the first machines get a timeline.
pub(crate) const MAX_MACHINES: usize = 8;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timelines {
    pub format: u32,
    /// Each with the index of its run in the results.
    pub runs: Vec<(usize, Vec<Step>)>,
}

/// Consecutive regions.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    pub first_region: u32,
    pub regions: u32,
    pub instructions: u64,
    /// Each cluster that occurs, with its part of the reconstructed time.
    pub estimate_ns: Vec<(u32, f32)>,
    pub full_ns: Option<f32>,
}

impl Step {
    /// As reconstructed.
    pub fn duration_ns(&self) -> f64 {
        self.estimate_ns.iter().map(|&(_, time)| f64::from(time)).sum()
    }
}

/// Groups regions by the slot of time that their middle falls in, so a long region stays a step of its own
/// among a million short ones.
fn spans(times: &[f64]) -> Vec<Range<usize>> {
    let (total, mut now) = (times.iter().sum::<f64>(), 0.0);
    let (mut spans, mut last) = (Vec::<Range<usize>>::new(), None);
    for (index, time) in times.iter().enumerate() {
        let by_time = (((now + time / 2.0) / total * MAX_STEPS as f64) as usize).min(MAX_STEPS - 1);
        let slot = if times.len() <= MAX_STEPS { index } else { by_time };
        match spans.last_mut().filter(|_| last == Some(slot)) {
            Some(span) => span.end += 1,
            None => spans.push(index..index + 1),
        }
        (now, last) = (now + time, Some(slot));
    }
    spans
}

/// `times` are by region.
pub(crate) fn steps(regions: &Regions, times: &[f64], cluster_of: impl Fn(usize) -> u32) -> Vec<Step> {
    let step = |span: Range<usize>| {
        let mut by_cluster = BTreeMap::<u32, f64>::new();
        span.clone().for_each(|region| *by_cluster.entry(cluster_of(region)).or_default() += times[region]);
        let parts = by_cluster.into_iter().filter(|&(_, time)| time > 0.0);
        Step {
            first_region: span.start as u32,
            regions: span.len() as u32,
            instructions: regions.regions[span].iter().map(|region| region.instructions).sum(),
            estimate_ns: parts.map(|(cluster, time)| (cluster, time as f32)).collect(),
            full_ns: None,
        }
    };
    spans(times).into_iter().map(step).collect()
}

/// Of a run that was simulated whole, as one cluster.
pub(crate) fn exact(regions: &Regions, laps: &[u64], runtime_ns: f64) -> Vec<Step> {
    let cycles = laps.iter().sum::<u64>().max(1) as f64;
    steps(regions, &laps.iter().map(|&lap| lap as f64 / cycles * runtime_ns).collect::<Vec<f64>>(), |_| 0)
}

pub(crate) fn add_full_run(steps: &mut [Step], full: &FullRun, gigahertz: f64) {
    for step in steps {
        let laps = &full.laps[step.first_region as usize..][..step.regions as usize];
        step.full_ns = Some((laps.iter().map(|lap| lap.cycles).sum::<u64>() as f64 / gigahertz) as f32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_region_among_a_million_short_ones_is_a_step_of_its_own() {
        let mut times = vec![1.0; 1_000_000];
        times[123_456] = 50_000.0;
        let spans = spans(&times);
        assert!(spans.len() <= 400 && spans.contains(&(123_456..123_457)));
        assert!(spans.into_iter().flatten().eq(0..1_000_000));
    }

    #[test]
    fn few_regions_are_never_merged() {
        assert_eq!(spans(&[1e9, 1.0, 0.0]), [0..1, 1..2, 2..3]);
    }
}
