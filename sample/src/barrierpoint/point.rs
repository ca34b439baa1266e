//! Simulates one point from its checkpoint, and adds the points up.

use super::{Point, mix};
use crate::follow::{Follower, Origin};
use crate::{Region, Regions};
use dunlin_analyze::Cut;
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
struct Goal {
    cut: Cut,
    work: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PointPlan {
    /// The mark at which to take the checkpoint.
    pub checkpoint: usize,
    /// The region's start, if the checkpoint lies before it.
    start: Option<Goal>,
    end: Goal,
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

/// The mark from which a region is simulated.
pub(super) fn checkpoint_for(regions: &Regions, region: RegionId, lead_in: u64) -> usize {
    let (marks, own, first_of_run) = (&regions.marks, &regions.get(region).marks, regions.regions[0].marks.start);
    let early_enough = |&index: &usize| marks[own.start].time - marks[index].time >= lead_in;
    let latest = (first_of_run..=own.start).rev().find(early_enough).unwrap_or(first_of_run);
    let is_short = |range: &Range<usize>| marks[range.end].time - marks[range.start].time < SHORT_REGION;
    let follows_barrier = lead_in > 0 && is_short(own) && !matches!(marks[own.start].cut, Cut::Loop(_));
    let before = regions.regions[..region.index()].last().map(|before| &before.marks);
    before.filter(|before| follows_barrier && is_short(before)).map_or(latest, |before| before.start.min(latest))
}

impl PointPlan {
    /// `lead_in` is the least time, in ideal cycles, to simulate before the region. It lets queues
    /// fill and threads fall out of step as they would have.
    pub fn new(regions: &Regions, region: RegionId, lead_in: u64) -> Self {
        let (marks, range) = (&regions.marks, &regions.get(region).marks);
        let checkpoint = checkpoint_for(regions, region, lead_in);
        let goal =
            |from: usize, to: usize| Goal { cut: marks[to].cut.clone(), work: marks[to].work - marks[from].work };
        let start = (marks[checkpoint].step < marks[range.start].step).then(|| goal(checkpoint, range.start));
        Self { checkpoint, start, end: goal(range.start, range.end) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Arrival {
    AtGoal,
    Strayed,
    AtEnd,
}

fn run_to(
    goal: &Goal,
    end: &Cut,
    follower: &mut Follower,
    simulator: &mut Simulator,
    source: &mut impl Source,
) -> Result<Arrival, SourceError> {
    let before = follower.work;
    while let Some(step) = simulator.step(source)? {
        follower.observe(&step.batch);
        let (work, reached) = (follower.work - before, follower.has_reached(&goal.cut, &step.batch));
        match goal.cut {
            _ if !matches!(end, Cut::Loop(_)) && follower.has_reached(end, &step.batch) => return Ok(Arrival::AtEnd),
            // The thread that runs the loop may be well ahead of the others, or behind them.
            Cut::Loop(_) if reached && work >= goal.work * 3 / 4 || work >= goal.work * 5 / 4 => {
                return Ok(Arrival::AtGoal);
            }
            Cut::Loop(_) => {}
            _ if reached => return Ok(Arrival::AtGoal),
            _ if work > 3 * goal.work + SLACK => return Ok(Arrival::Strayed),
            _ => {}
        }
    }
    Ok(Arrival::AtEnd)
}

pub fn simulate_point(
    simulator: &mut Simulator,
    source: &mut impl Source,
    origin: &Origin,
    plan: &PointPlan,
) -> Result<Measurement, SourceError> {
    let (mut follower, mut before, mut work_before) = (Follower::new(origin), Counters::default(), 0);
    let started =
        plan.start.as_ref().map(|start| run_to(start, &plan.end.cut, &mut follower, simulator, source)).transpose()?;
    // If the end comes before the start, the lead-in is all there is to measure.
    let mut strayed = started.is_some_and(|arrival| arrival != Arrival::AtGoal);
    if started != Some(Arrival::AtEnd) {
        (before, work_before) = (simulator.counters(), follower.work);
        strayed |= run_to(&plan.end, &plan.end.cut, &mut follower, simulator, source)? == Arrival::Strayed;
    }
    let mut counters = simulator.counters().since(&before);
    if matches!(plan.end.cut, Cut::Loop(_)) {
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
