//! Simulates one central point by itself, from its checkpoint, and adds the points up.

use super::{Point, mix};
use crate::follow::{Follower, Origin};
use crate::{Region, Regions};
use dunlin_analyze::CutName;
use dunlin_sim_core::{Counters, Simulator};
use dunlin_trace::{RegionId, Source, SourceError};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Work by which a run may overshoot a boundary's expected place before it is given up.
const SLACK: u64 = 200_000;
/// In a region of fewer ideal cycles it matters which thread came last to the barrier before it,
/// so its lead-in is the whole region before.
const SHORT_REGION: u64 = 200_000;

/// A cut to run to, and the work that the profile has up to it from the cut before.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Leg {
    #[serde(rename = "cut")]
    name: CutName,
    work: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PointPlan {
    /// The cut at which to take the checkpoint.
    pub checkpoint: usize,
    /// The region's start, if the checkpoint lies before it.
    start: Option<Leg>,
    end: Leg,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    pub counters: Counters,
    /// The instructions outside spin loops that the counters cover.
    pub work: u64,
    /// Every instruction that was simulated in detail to get it.
    pub simulated: u64,
    /// A boundary did not come where the profile has it.
    pub strayed: bool,
}

/// The cut from which a region is simulated.
fn checkpoint_for(regions: &Regions, region: RegionId, lead_in: u64) -> usize {
    let (cuts, own, first_of_run) = (&regions.cuts, &regions.get(region).cuts, regions.regions[0].cuts.start);
    let early_enough = |&index: &usize| cuts[own.start].time - cuts[index].time >= lead_in;
    let latest = (first_of_run..=own.start).rev().find(early_enough).unwrap_or(first_of_run);
    let is_short = |range: &Range<usize>| cuts[range.end].time - cuts[range.start].time < SHORT_REGION;
    let follows_barrier = lead_in > 0 && is_short(own) && !matches!(cuts[own.start].name, CutName::Loop(_));
    let before = regions.regions[..region.index()].last().map(|before| &before.cuts);
    before.filter(|before| follows_barrier && is_short(before)).map_or(latest, |before| before.start.min(latest))
}

impl PointPlan {
    /// `lead_in` is the least time, in ideal cycles, to simulate before the region. It lets queues
    /// fill and threads fall out of step as they would have.
    pub fn new(regions: &Regions, region: RegionId, lead_in: u64) -> Self {
        let (cuts, range) = (&regions.cuts, &regions.get(region).cuts);
        let checkpoint = checkpoint_for(regions, region, lead_in);
        let leg = |from: usize, to: usize| Leg { name: cuts[to].name.clone(), work: cuts[to].work - cuts[from].work };
        let start = (cuts[checkpoint].step < cuts[range.start].step).then(|| leg(checkpoint, range.start));
        Self { checkpoint, start, end: leg(range.start, range.end) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Arrival {
    AtCut,
    Strayed,
    AtEnd,
}

fn run_to(
    leg: &Leg,
    end: &CutName,
    follower: &mut Follower,
    simulator: &mut Simulator,
    source: &mut dyn Source,
) -> Result<Arrival, SourceError> {
    let before = follower.work;
    while let Some(step) = simulator.step(source)? {
        follower.observe(&step.batch, simulator.executed());
        let (work, reached) = (follower.work - before, follower.has_reached(&leg.name, &step.batch));
        match leg.name {
            _ if !matches!(end, CutName::Loop(_)) && follower.has_reached(end, &step.batch) => {
                return Ok(Arrival::AtEnd);
            }
            // The thread that runs the loop may be well ahead of the others, or behind them.
            CutName::Loop(_) if reached && work >= leg.work * 3 / 4 || work >= leg.work * 5 / 4 => {
                return Ok(Arrival::AtCut);
            }
            CutName::Loop(_) => {}
            _ if reached => return Ok(Arrival::AtCut),
            _ if work > 3 * leg.work + SLACK => return Ok(Arrival::Strayed),
            _ => {}
        }
    }
    Ok(Arrival::AtEnd)
}

pub fn simulate_point(
    simulator: &mut Simulator,
    source: &mut dyn Source,
    origin: &Origin,
    plan: &PointPlan,
) -> Result<Measurement, SourceError> {
    let (mut follower, mut before, mut work_before) = (Follower::new(origin), Counters::default(), 0);
    let started =
        plan.start.as_ref().map(|start| run_to(start, &plan.end.name, &mut follower, simulator, source)).transpose()?;
    // If the end comes before the start, the lead-in is all there is to measure.
    let mut strayed = started.is_some_and(|arrival| arrival != Arrival::AtCut);
    if started != Some(Arrival::AtEnd) {
        (before, work_before) = (simulator.counters(), follower.work);
        strayed |= run_to(&plan.end, &plan.end.name, &mut follower, simulator, source)? == Arrival::Strayed;
    }
    let mut counters = simulator.counters().since(&before);
    if matches!(plan.end.name, CutName::Loop(_)) {
        mix::correct(&mut counters, &follower.work_by_thread(), &origin.ahead);
    }
    Ok(Measurement { counters, work: follower.work - work_before, simulated: follower.instructions, strayed })
}

impl Measurement {
    /// What to multiply the counters by to get the region as profiled. Between two boundaries the
    /// region is the same whatever it executed, but a loop's cut moves with the threads' skew.
    pub fn scale(&self, region: &Region, regions: &Regions) -> f64 {
        if regions.is_slice(region) || self.strayed { region.work as f64 / self.work.max(1) as f64 } else { 1.0 }
    }
}

/// The counters of the whole region of interest.
pub fn reconstruct<'a>(regions: &Regions, points: impl Iterator<Item = (&'a Point, &'a Measurement)>) -> Counters {
    let mut total = Counters::default();
    for (point, measurement) in points {
        total.add_scaled(
            &measurement.counters,
            point.multiplier * measurement.scale(regions.get(point.region), regions),
        );
    }
    total
}
