//! Simulates the whole region of interest in detail.

use crate::Regions;
use crate::barrierpoint::Measurement;
use crate::follow::{Follower, Origin};
use dunlin_analyze::Cut;
use dunlin_sim_core::{Counters, Simulator};
use dunlin_trace::{Boundary, RegionId, Source, SourceError};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// One region's share of a full run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lap {
    pub cycles: u64,
    pub instructions: u64,
    pub work: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FullRun {
    pub total: Counters,
    /// By region.
    pub laps: Vec<Lap>,
    /// Of the regions that were asked for, in order.
    pub kept: Vec<Measurement>,
    /// Boundaries of the profile that this run did not pass, because its course depends on timing.
    pub missed_boundaries: u64,
}

/// Runs from the first region's start. `keep`, in ascending order, names regions to measure in full;
/// if there are any, the run ends after the last of them.
pub fn simulate_fully(
    simulator: &mut Simulator,
    source: &mut impl Source,
    origin: &Origin,
    regions: &Regions,
    keep: &[RegionId],
) -> Result<FullRun, SourceError> {
    let boundaries = regions.marks.iter().enumerate().filter_map(|(index, mark)| match &mark.cut {
        Cut::Boundary(boundary) => Some((boundary, index)),
        _ => None,
    });
    let boundaries: FxHashMap<&Boundary, usize> = boundaries.collect();
    let (mut follower, mut run, mut passed) =
        (Follower::new(origin), FullRun::default(), regions.regions[0].marks.start);
    let mut run_to = |mark: usize, simulator: &mut Simulator, missed: &mut u64| {
        let cut = &regions.marks[mark].cut;
        while passed < mark {
            let Some(step) = simulator.step(source)? else { break };
            follower.observe(&step.batch);
            // Threads start and end in no fixed order, so only other boundaries prove progress.
            let later =
                step.batch.boundaries().filter(|(_, global)| *global).filter_map(|(b, _)| boundaries.get(b)).max();
            if follower.has_reached(cut, &step.batch) {
                passed = mark;
            }
            passed = passed.max(later.copied().unwrap_or(0));
            let met = |wanted: &Boundary| step.batch.boundaries().any(|(boundary, _)| boundary == wanted);
            *missed += u64::from(passed >= mark && matches!(cut, Cut::Boundary(wanted) if !met(wanted)));
        }
        Ok(Lap { cycles: simulator.now().0, instructions: follower.instructions, work: follower.work })
    };
    let (count, mut stretch_start) = (keep.last().map_or(regions.regions.len(), |last| last.index() + 1), None);
    for (index, region) in regions.regions[..count].iter().enumerate() {
        let start = run_to(region.marks.start, simulator, &mut run.missed_boundaries)?;
        let stretch = stretch_start.get_or_insert_with(|| simulator.counters());
        let before = keep.binary_search(&RegionId(index as u32)).is_ok().then(|| simulator.counters());
        let end = run_to(region.marks.end, simulator, &mut run.missed_boundaries)?;
        let lap = Lap {
            cycles: end.cycles.saturating_sub(start.cycles),
            instructions: end.instructions - start.instructions,
            work: end.work - start.work,
        };
        let measure = |before: Counters| Measurement {
            counters: simulator.counters().since(&before),
            work: lap.work,
            simulated: end.instructions,
            strayed: false,
        };
        run.kept.extend(before.map(measure));
        run.laps.push(lap);
        if regions.regions[..count].get(index + 1).is_none_or(|next| next.marks.start != region.marks.end) {
            run.total.add_scaled(&simulator.counters().since(stretch), 1.0);
            stretch_start = None;
        }
    }
    Ok(run)
}
