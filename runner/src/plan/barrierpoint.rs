//! Plans the BarrierPoint method: a selection, its checkpoints, and a job for each point and machine.

pub mod export;

use super::group::{Full, Group, Planned};
use super::ledger::{Blocked, Ledger, Output, Purpose, all};
use super::profile::{Subject, need_subject};
use crate::jobs::{Checkpoints, PointJob, SelectJob, Stage};
use crate::recipe::{Variant, Warmup};
use crate::results::{Overview, PointResult, Ratio, Run, Speedup};
use crate::store::{Shelf, Stored};
use crate::timeline;
use blake3::Hash;
use dunlin_sample::barrierpoint::{
    Measurement, Point, PointPlan, Selection, Strata, Transferred, reconstruct, transfer,
};
use dunlin_sample::{FullRun, Regions};
use dunlin_trace::RegionId;
use std::collections::BTreeMap;
use std::ops::Range;

/// Each round of draws costs one more pass over the program.
const MAX_ROUNDS: usize = 6;
/// A selection is doubtful if its clusters' costs alone could put the runtime this far out.
const DOUBTFUL_SPREAD: f64 = 0.05;
/// A study says so if reused points stand for less of the work than this.
const MOSTLY_REUSED: f64 = 0.9;

struct Choice {
    selection: Selection,
    /// The thread count at which it was made.
    threads: u32,
    jobs: Vec<(Stage, Hash)>,
    warnings: Vec<String>,
}

/// The points measured on one machine so far.
#[derive(Default)]
struct Measured {
    points: BTreeMap<RegionId, Measurement>,
    jobs: Vec<(Stage, Hash)>,
}

impl Measured {
    /// A point's cycles, for the region as it was profiled.
    fn cycles(&self, regions: &Regions, region: RegionId) -> f64 {
        let measurement = &self.points[&region];
        measurement.counters.cycles * measurement.scale(regions.get(region), regions)
    }
}

fn need_selection(group: &Group<'_>, ledger: &mut Ledger, subject: &Subject) -> Result<Output<Selection>, Blocked> {
    let job = SelectJob { regions: subject.regions_job.clone(), options: group.options.select() };
    ledger.need(
        job,
        Purpose { stage: Stage::Select, label: &group.workload.label(subject.profile.guest.cores), instructions: None },
    )
}

fn choose(group: &Group<'_>, ledger: &mut Ledger, subject: &Subject) -> Result<Choice, Blocked> {
    let other = group.options.select_on.filter(|&threads| threads != group.threads).map(|threads| {
        let source = need_subject(ledger, group.workload, threads, group.options)?;
        Ok::<_, Blocked>((need_selection(group, ledger, &source)?, source))
    });
    let own = need_selection(group, ledger, subject)?;
    let mut choice = Choice {
        selection: Selection::clone(&own),
        threads: subject.profile.guest.cores,
        jobs: vec![(Stage::Select, own.key)],
        warnings: Vec::new(),
    };
    let Some((selection, source)) = other.transpose()? else { return Ok(choice) };
    let threads = source.profile.guest.cores;
    choice.jobs.extend([
        (Stage::Profile, source.job),
        (Stage::Select, source.regions.key),
        (Stage::Select, selection.key),
    ]);
    match transfer(&selection, &source.regions, &own, &subject.regions) {
        Ok(Transferred { selection, reused }) => {
            (choice.selection, choice.threads) = (selection, threads);
            choice.warnings.extend((reused < MOSTLY_REUSED).then(|| {
                format!(
                    "the points from {threads} threads stand for {:.0}% of the work; the rest is cut into other \
                     regions here, so its points were selected anew",
                    100.0 * reused
                )
            }));
        }
        Err(difference) => choice.warnings.push(format!(
            "the barriers differ from those at {threads} threads ({difference}), so the points were selected anew"
        )),
    }
    Ok(choice)
}

impl Choice {
    fn describe(&self, subject: &Subject, points: &[Point]) -> Vec<PointResult> {
        let (blocks, work) = (&subject.profile.blocks, self.selection.work(&subject.regions).iter().sum());
        let describe = |point: &Point| {
            PointResult::new(
                point,
                &subject.regions,
                work,
                &blocks[self.selection.hottest[point.region.index()] as usize].site,
            )
        };
        points.iter().map(describe).collect()
    }

    fn timeline(&self, regions: &Regions, points: &[PointResult]) -> Vec<timeline::Step> {
        let work = self.selection.work(regions);
        let mut pace = vec![0.0; work.len()];
        for point in points {
            let cluster = point.cluster as usize;
            pace[cluster] += point.multiplier * point.runtime_ns.unwrap_or(0.0) / work[cluster] as f64;
        }
        timeline::reconstructed(regions, &self.selection, &pace)
    }

    fn doubt(&self) -> Option<String> {
        let spread = self
            .selection
            .clusters
            .iter()
            .map(|cluster| (cluster.cost_share * cluster.cost_spread).powi(2))
            .sum::<f64>()
            .sqrt();
        (spread > DOUBTFUL_SPREAD).then(|| {
            "the selection is doubtful: regions in one cluster differ widely; raise `barrierpoint.max_clusters`, or use --target-error".into()
        })
    }
}

/// A point's plan, and the position of its checkpoint among those that were taken.
type Placed = (PointPlan, usize);

fn need_checkpoints(
    group: &Group<'_>,
    ledger: &mut Ledger,
    subject: &Subject,
    regions: &[RegionId],
) -> Result<(Output<Checkpoints>, Vec<Placed>), Blocked> {
    let plans: Vec<PointPlan> =
        regions.iter().map(|&region| PointPlan::new(&subject.regions, region, group.options.lead_in())).collect();
    let ends = regions.iter().map(|&region| subject.regions.get(region).cuts.end);
    // Points that share a checkpoint follow each other, so the last one's end stands.
    let spans: BTreeMap<usize, usize> = plans.iter().map(|plan| plan.checkpoint).zip(ends).collect();
    let spans: Vec<Range<usize>> = spans.into_iter().map(|(start, end)| start..end).collect();
    let placed = plans.into_iter().map(|plan| {
        let position = spans.partition_point(|span| span.start < plan.checkpoint);
        (plan, position)
    });
    let placed = placed.collect();
    Ok((group.need_checkpoints(ledger, subject, spans)?, placed))
}

/// Measures those of the points that have not been, on every machine. Returns their checkpoints.
fn measure(
    group: &Group<'_>,
    ledger: &mut Ledger,
    subject: &Subject,
    points: &[Point],
    machines: &mut [Measured],
) -> Result<Option<Output<Checkpoints>>, Blocked> {
    let regions: Vec<RegionId> =
        points.iter().map(|point| point.region).filter(|id| !machines[0].points.contains_key(id)).collect();
    if regions.is_empty() {
        return Ok(None);
    }
    if group.options.warmup == Warmup::Perfect {
        let runs =
            all(group.variants.iter().map(|variant| group.need_full(ledger, subject, variant, regions.clone())))?;
        for (measured, full) in machines.iter_mut().zip(runs) {
            measured.points.extend(regions.iter().copied().zip(full.run.kept.iter().cloned()));
            measured.jobs.extend([(Stage::Checkpoint, full.checkpoints.key), (Stage::Simulate, full.run.key)]);
        }
        return Ok(None);
    }
    let (checkpoints, plans) = need_checkpoints(group, ledger, subject, &regions)?;
    let warm = group.options.warmup == Warmup::Mru;
    let on_machine = |variant: &&Variant| {
        all(regions.iter().zip(&plans).map(|(&region, (plan, position))| {
            let job = PointJob {
                start: checkpoints.starts[*position],
                machine: variant.machine.clone(),
                warm,
                plan: plan.clone(),
            };
            let (label, instructions) = (
                format!("{}, region {region}", group.label_on(variant)),
                Some(subject.regions.get(region).instructions),
            );
            ledger.need(job, Purpose { stage: Stage::Simulate, label: &label, instructions })
        }))
    };
    for (measured, outputs) in machines.iter_mut().zip(all(group.variants.iter().map(on_machine))?) {
        measured.jobs.push((Stage::Checkpoint, checkpoints.key));
        measured.jobs.extend(outputs.iter().map(|output| (Stage::Simulate, output.key)));
        measured.points.extend(regions.iter().copied().zip(outputs.iter().map(|output| Measurement::clone(output))));
    }
    Ok(Some(checkpoints).filter(|_| warm))
}

pub fn estimate(group: &Group<'_>, ledger: &mut Ledger, subject: &Subject) -> Result<Vec<Planned>, Blocked> {
    let (choice, regions, options) = (choose(group, ledger, subject)?, &*subject.regions, group.options);
    let mut strata = options.target_error.map(|_| Strata::new(regions, &choice.selection, options.seed));
    let mut machines: Vec<Measured> = group.variants.iter().map(|_| Measured::default()).collect();
    let (mut checkpoints, mut points) = (Vec::new(), Vec::new());
    for round in 1..=MAX_ROUNDS {
        points = strata.as_ref().map_or_else(|| choice.selection.points(regions), Strata::points);
        checkpoints.extend(measure(group, ledger, subject, &points, &mut machines)?);
        let Some((strata, target)) = strata.as_mut().zip(options.target_error).filter(|_| round < MAX_ROUNDS) else {
            break;
        };
        let times: Vec<_> = machines.iter().map(|measured| |region| measured.cycles(regions, region)).collect();
        let times: Vec<&dyn Fn(RegionId) -> f64> = times.iter().map(|time| time as _).collect();
        if !strata.extend(&times, target / 100.0, options.barrierpoint.max_points as usize) {
            break;
        }
    }
    let described = choice.describe(subject, &points);
    let assemble = |(variant, measured): (&&Variant, &Measured)| {
        let total = reconstruct(regions, points.iter().map(|point| (point, &measured.points[&point.region])));
        let mut planned = group.new_run(subject, variant, &total, speedup(group, regions, measured));
        planned.jobs.extend(choice.jobs.iter().chain(&measured.jobs));
        let (run, gigahertz) = (&mut planned.run, variant.machine.core.frequency.gigahertz());
        let timed = |(point, result): (&Point, &PointResult)| PointResult {
            runtime_ns: Some(measured.cycles(regions, point.region) / gigahertz),
            ..result.clone()
        };
        run.points = points.iter().zip(&described).map(timed).collect();
        if group.variants.iter().take(timeline::MAX_MACHINES).any(|drawn| drawn.position == variant.position) {
            planned.timeline = choice.timeline(regions, &run.points);
        }
        run.selected_on = Some(choice.threads);
        run.warnings.extend(choice.warnings.iter().cloned());
        checkpoints.iter().for_each(|checkpoints| group.check_capacity(checkpoints, variant, run));
        let strayed = measured.points.values().filter(|measurement| measurement.strayed).count();
        if strayed > 0 {
            run.warnings.push(format!(
                "{strayed} points did not meet their boundaries as profiled, so the program's course depends on timing"
            ));
        }
        match &strata {
            Some(strata) => add_intervals(group, strata, regions, (variant, measured), &machines[0], run),
            None => run.warnings.extend(choice.doubt()),
        }
        planned
    };
    Ok(group.variants.iter().zip(&machines).map(assemble).collect())
}

fn speedup(group: &Group<'_>, regions: &Regions, measured: &Measured) -> Speedup {
    let simulated = || measured.points.values().map(|measurement| measurement.simulated);
    let longest = simulated().max().unwrap_or(1);
    // Perfect warm-up simulates everything up to the last point, once.
    let all = if group.options.warmup == Warmup::Perfect { longest } else { simulated().sum() };
    Speedup::new(regions.instructions(), all, longest)
}

fn add_intervals(
    group: &Group<'_>,
    strata: &Strata<'_>,
    regions: &Regions,
    own: (&Variant, &Measured),
    baseline: &Measured,
    run: &mut Run,
) {
    let nanoseconds = |(variant, measured): (&Variant, &Measured), region: RegionId| {
        measured.cycles(regions, region) / variant.machine.core.frequency.gigahertz()
    };
    let runtime = strata.runtime(&|region| nanoseconds(own, region));
    run.interval_ns = Some([runtime.value - runtime.margin, runtime.value + runtime.margin]);
    if !std::ptr::eq(own.1, baseline) {
        let ratio = strata
            .ratio(&|region| nanoseconds(own, region), &|region| nanoseconds((group.variants[0], baseline), region));
        let interval = [ratio.value - ratio.margin, ratio.value + ratio.margin];
        run.ratio = Some(Ratio { baseline: group.variants[0].name.clone(), value: ratio.value, interval });
    }
    let width = 100.0 * runtime.margin / runtime.value;
    if let Some(target) = group.options.target_error.filter(|&target| width > target) {
        let (points, bias) = (run.points.len(), 100.0 * strata.bias());
        let advice = if bias < target {
            "raise `barrierpoint.max_points` or the target".into()
        } else {
            format!("raise the target, since ±{bias:.2}% allows for warm-up and thread skew")
        };
        run.warnings.push(format!(
            "the budget was spent at {points} points with an interval of ±{width:.2}%, short of ±{target}%; {advice}"
        ));
    }
}

/// The error that the points would give if each took the time that it takes in the full run.
fn selection_error(points: &[PointResult], regions: &Regions, full: &FullRun) -> Option<f64> {
    let cycles = |point: &PointResult| Some(point.multiplier * full.cycles_of(RegionId(point.region), regions)?);
    let estimate: f64 = points.iter().map(cycles).sum::<Option<f64>>().filter(|_| !points.is_empty())?;
    Some(100.0 * (estimate / full.total.cycles - 1.0))
}

/// Adds what the full run says about each point.
pub fn compare(Planned { run, timeline, .. }: &mut Planned, subject: &Subject, full: &FullRun, variant: &Variant) {
    timeline::add_full_run(timeline, full, variant.machine.core.frequency.gigahertz());
    run.selection_error_percent = selection_error(&run.points, &subject.regions, full);
    for point in &mut run.points {
        let cycles = full.cycles_of(RegionId(point.region), &subject.regions);
        point.full_runtime_ns = cycles.map(|cycles| cycles / variant.machine.core.frequency.gigahertz());
    }
}

/// Adds the selection, and its checkpoints if the stage includes them, to an overview.
pub fn describe(
    group: &Group<'_>,
    ledger: &mut Ledger,
    subject: &Subject,
    stage: Stage,
    full: Option<Result<Full, Blocked>>,
    overview: &mut Overview,
) -> Result<(), Blocked> {
    let choice = choose(group, ledger, subject)?;
    let points = choice.selection.points(&subject.regions);
    overview.points = choice.describe(subject, &points);
    overview.warnings.extend(choice.warnings.iter().cloned().chain(choice.doubt()));
    if stage == Stage::Checkpoint {
        let regions: Vec<RegionId> = points.iter().map(|point| point.region).collect();
        let (checkpoints, _) = need_checkpoints(group, ledger, subject, &regions)?;
        let size = |part: Hash| ledger.store.path(Shelf::Blobs, part).metadata().map_or(0, |metadata| metadata.len());
        overview.checkpoint_bytes = Some(checkpoints.parts().into_iter().map(size).sum());
    }
    overview.selection_error_percent =
        full.transpose()?.and_then(|full| selection_error(&overview.points, &subject.regions, &full.run));
    Ok(())
}
