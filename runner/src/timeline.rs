//! A run's course over time, in few enough steps to draw. It is kept in `timelines.json`.

use dunlin_sample::barrierpoint::Selection;
use dunlin_sample::{FullRun, Regions};
use serde::{Deserialize, Serialize};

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

/// `pace` gives each cluster's nanoseconds for an instruction of work.
pub(crate) fn reconstructed(regions: &Regions, selection: &Selection, pace: &[f64]) -> Vec<Step> {
    let size = regions.regions.len().div_ceil(MAX_STEPS);
    let step = |(index, (members, labels)): (usize, (&[dunlin_sample::Region], &[u32]))| {
        let mut times = vec![0.0; pace.len()];
        members
            .iter()
            .zip(labels)
            .for_each(|(region, &label)| times[label as usize] += region.work as f64 * pace[label as usize]);
        Step {
            first_region: (index * size) as u32,
            regions: members.len() as u32,
            instructions: members.iter().map(|region| region.instructions).sum(),
            estimate_ns: (0..)
                .zip(times)
                .filter(|&(_, time)| time > 0.0)
                .map(|(cluster, time)| (cluster, time as f32))
                .collect(),
            full_ns: None,
        }
    };
    regions.regions.chunks(size).zip(selection.labels.chunks(size)).enumerate().map(step).collect()
}

pub(crate) fn add_full_run(steps: &mut [Step], full: &FullRun, gigahertz: f64) {
    for step in steps {
        let laps = &full.laps[step.first_region as usize..][..step.regions as usize];
        step.full_ns = Some((laps.iter().map(|lap| lap.cycles).sum::<u64>() as f64 / gigahertz) as f32);
    }
}
