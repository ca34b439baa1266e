//! Plans the jobs that put a selection into other tools' formats.

use super::central::need_checkpoints;
use super::{choose, first_draws};
use crate::jobs::{Job, Stage, Task, TracesJob, VectorsJob};
use crate::plan::group::Group;
use crate::plan::ledger::{Blocked, Ledger, Output, Purpose, all};
use crate::plan::profile::{Subject, need_subject};
use crate::results::{Export, ExportedPoint, ExportedTrace};
use crate::store::{StoreError, Stored};
use blake3::Hash;
use dunlin_formats::simpoint;
use dunlin_sample::barrierpoint::{PointPlan, Selection};
use dunlin_trace::RegionId;

/// The share of clipped instructions from which an export gets a warning.
const NOTABLE_CLIPPING: f64 = 0.01;

pub enum Contents {
    Blob(Hash),
    Text(String),
}

/// An export, and its files by name. A name that is only an ending goes after the folder's.
pub struct PlannedExport {
    pub export: Export,
    pub files: Vec<(String, Contents)>,
}

/// The outputs of jobs whose blobs leave the store, after which nothing would notice damage.
fn need_intact<T: Task>(ledger: &mut Ledger, jobs: &[(T, Purpose<'_>)]) -> Result<Vec<Output<T::Output>>, Blocked> {
    let outputs = all(jobs.iter().map(|(job, purpose)| ledger.need(job.clone(), *purpose)))?;
    all(outputs.into_iter().zip(jobs).map(|(output, (job, purpose))| {
        match output.parts().into_iter().try_for_each(|blob| ledger.store.verify_blob(blob)) {
            Ok(()) => Ok(output),
            Err(error @ StoreError::Damaged(_)) => {
                ledger.notes.push(format!("{error}; making it again"));
                Err(ledger.schedule(output.key, Into::<Job>::into(job.clone()), *purpose))
            }
            Err(error) => Err(Blocked::Failed(error.to_string())),
        }
    }))
}

impl PlannedExport {
    fn add_vectors(
        &mut self,
        group: &Group<'_>,
        ledger: &mut Ledger,
        subject: &Subject,
        selection: Selection,
    ) -> Result<(), Blocked> {
        let options = group.options.select(None);
        let (regions, labels) = (subject.regions_job.clone(), selection.labels);
        let job = VectorsJob { regions, labels, dimensions: options.dimensions, seed: options.seed };
        let purpose = Purpose { stage: Stage::Vectors, label: &group.label(), instructions: None };
        let vectors = need_intact(ledger, &[(job, purpose)])?.remove(0);
        self.files.extend(vectors.files.iter().map(|(ending, blob)| (ending.clone(), Contents::Blob(*blob))));
        let mut points: Vec<&ExportedPoint> = self.export.points.iter().collect();
        points.sort_by_key(|point| point.cluster);
        self.files.extend([
            (".simpoints".into(), Contents::Text(simpoint::by_cluster(points.iter().map(|point| point.region)))),
            (".weights".into(), Contents::Text(simpoint::by_cluster(points.iter().map(|point| point.weight)))),
        ]);
        if vectors.longest_line >= simpoint::LINE_LIMIT {
            self.export.warnings.push("a line of the .bb file is longer than the 1 MiB that SimPoint 3.2 reads".into());
        }
        Ok(())
    }

    fn add_traces(&mut self, group: &Group<'_>, ledger: &mut Ledger, subject: &Subject) -> Result<(), Blocked> {
        let ids: Vec<RegionId> = self.export.points.iter().map(|point| RegionId(point.region)).collect();
        let (checkpoints, plans) = need_checkpoints(group, ledger, subject, &ids)?;
        let labels: Vec<String> = ids.iter().map(|id| format!("{}, region {id}", group.label())).collect();
        let job = |(index, (plan, position)): (usize, &(PointPlan, usize))| {
            let (cuts, range) = (&subject.regions.cuts, &subject.regions.get(ids[index]).cuts);
            let (steps, instructions) = (cuts[range.start].step..cuts[range.end].step, cuts[range.end].instructions);
            let length = Some(instructions - cuts[plan.checkpoint].instructions);
            let purpose = Purpose { stage: Stage::Traces, label: &labels[index], instructions: length };
            (TracesJob { start: checkpoints.starts[*position], steps, instructions }, purpose)
        };
        let outputs = need_intact(ledger, &plans.iter().enumerate().map(job).collect::<Vec<_>>())?;
        let (mut clipped, mut instructions) = (0.0, 0.0);
        for (point, traces) in self.export.points.iter_mut().zip(outputs) {
            for trace in &traces.0 {
                let (thread, counts) = (trace.thread.0, trace.counts);
                let file = format!("region-{}-thread-{thread}.champsimtrace.gz", point.region);
                self.files.push((file.clone(), Contents::Blob(trace.blob)));
                point.traces.push(ExportedTrace { file, thread, warmup_instructions: trace.warmup, counts });
                clipped += point.multiplier * counts.clipped as f64;
                instructions += point.multiplier * counts.instructions as f64;
            }
        }
        self.files.push(("weights.csv".into(), Contents::Text(self.export.trace_table())));
        if clipped >= NOTABLE_CLIPPING * instructions {
            self.export.warnings.push(format!(
                "{:.1}% of the instructions have more registers or addresses than a ChampSim record holds",
                100.0 * clipped / instructions
            ));
        }
        Ok(())
    }
}

impl Group<'_> {
    /// `stage` is [`Stage::Vectors`] or [`Stage::Traces`].
    pub fn export(&self, ledger: &mut Ledger, stage: Stage) -> Result<PlannedExport, Blocked> {
        let subject = need_subject(ledger, self.workload, self.threads, self.options)?;
        let draws = first_draws(self, &subject).map(|(draws, _)| draws);
        let (choice, regions) = (choose(self, ledger, &subject, draws)?, &*subject.regions);
        let work = choice.selection.work(regions);
        let total = work.iter().sum::<u64>() as f64;
        let points = choice.selection.points(regions).into_iter().map(|point| ExportedPoint {
            region: point.region.0,
            cluster: point.cluster,
            weight: work[point.cluster as usize] as f64 / total,
            multiplier: point.multiplier,
            instructions: regions.get(point.region).instructions,
            traces: Vec::new(),
        });
        let unused_target = "`target_error` adds points by simulating, so the export has only those of the first round";
        let warnings = subject.warnings.iter().chain(&choice.warnings).cloned();
        let export = Export {
            workload: self.workload.name.clone(),
            threads: self.threads,
            regions: regions.regions.len(),
            folder: String::new(),
            files: Vec::new(),
            points: points.collect(),
            warnings: warnings.chain(self.options.target_error.map(|_| unused_target.into())).collect(),
        };
        let mut planned = PlannedExport { export, files: Vec::new() };
        match stage {
            Stage::Vectors => planned.add_vectors(self, ledger, &subject, choice.selection)?,
            _ => planned.add_traces(self, ledger, &subject)?,
        }
        Ok(planned)
    }
}
