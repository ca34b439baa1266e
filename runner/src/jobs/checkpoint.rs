//! Repeats the profiled run, and saves the guest with its warm-up record at the chosen cuts.

use super::checkpoint_sites::{CheckpointSite, sites};
use super::{Failure, Profile, Task, Worker};
use crate::store::{PageReader, PageWriter, Pages, Shelf, Stored, failed_to};
use blake3::Hash;
use dunlin_analyze::{Tally, WarmupRecorder};
use dunlin_engine::{Engine, Mode, Snapshot};
use dunlin_sample::Origin;
use dunlin_sim_core::{Machine, Simulator};
use dunlin_trace::{Batch, Bytes, FunctionalRun, Source, SourceError, Turn, WarmupRecord};
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Serialize, Deserialize)]
pub struct CheckpointJob {
    pub profile: Hash,
    /// The cut of each checkpoint, in ascending order, up to the cut that its simulation runs to.
    /// Cut `n` is the end of the profile's first `n` segments.
    pub spans: Vec<Range<usize>>,
    /// Of each thread's warm-up record.
    pub capacity: Bytes,
}

#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    snapshot: Snapshot,
    run: FunctionalRun,
    warmup: WarmupRecord,
    origin: Origin,
}

impl Stored for Checkpoint {
    const KIND: &str = "checkpoint";
}

#[derive(Serialize, Deserialize)]
pub struct Checkpoints {
    /// By cut.
    pub starts: Vec<Start>,
    /// Whether some thread had used more memory than its record holds.
    pub truncated: bool,
    pack: Hash,
}

impl Stored for Checkpoints {
    const KIND: &str = "checkpoints";

    fn parts(&self) -> Vec<Hash> {
        self.starts
            .iter()
            .map(|start| start.checkpoint)
            .chain(self.starts.first().map(|start| start.pages))
            .chain([self.pack])
            .collect()
    }
}

/// All that is needed to go on from a checkpoint.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Start {
    profile: Hash,
    checkpoint: Hash,
    pages: Hash,
}

/// A restored guest, which reports its progress as it runs.
pub struct Resumed<'a> {
    engine: Engine,
    instructions: u64,
    progress: &'a mut dyn FnMut(u64),
}

impl Source for Resumed<'_> {
    fn run(&mut self, turn: Turn) -> Result<Batch<'_>, SourceError> {
        let batch = self.engine.run(turn)?;
        self.instructions += batch.instructions;
        (self.progress)(self.instructions);
        Ok(batch)
    }
}

impl Start {
    fn load(&self, worker: &Worker<'_>, mode: Mode) -> Result<(Engine, Checkpoint), Failure> {
        let store = worker.store;
        let (profile, checkpoint) =
            (store.load_blob::<Profile>(self.profile)?, store.load_blob::<Checkpoint>(self.checkpoint)?);
        let pages = PageReader::open(store, store.load_blob::<Pages>(self.pages)?, worker.damage.clone())?;
        Ok((Engine::restore(&checkpoint.snapshot, Box::new(pages), profile.inputs(store)?, mode)?, checkpoint))
    }

    /// Brings the guest back with the profiled run's schedule.
    pub fn replay(&self, worker: &Worker<'_>) -> Result<(Engine, FunctionalRun), Failure> {
        self.load(worker, Mode::Record).map(|(engine, checkpoint)| (engine, checkpoint.run))
    }

    /// Brings the guest back on a machine, with warm caches and predictors if asked.
    pub fn resume<'a>(
        &self,
        worker: &'a mut Worker<'_>,
        machine: &Machine,
        warm: bool,
    ) -> Result<(Resumed<'a>, Simulator, Origin), Failure> {
        let (engine, checkpoint) = self.load(worker, Mode::Time)?;
        worker.registry.check_machine(machine).map_err(Failure::Fatal)?;
        let mut simulator = Simulator::new(machine, worker.registry, checkpoint.run.scheduler());
        if warm {
            simulator.warm(&checkpoint.warmup);
        }
        Ok((Resumed { engine, instructions: 0, progress: worker.progress }, simulator, checkpoint.origin))
    }
}

impl Task for CheckpointJob {
    type Output = Checkpoints;

    fn run(&self, worker: &mut Worker<'_>) -> Result<Checkpoints, Failure> {
        let store = worker.store;
        let profile: Profile = store.load_blob(self.profile)?;
        let mut engine = profile.guest.start(profile.inputs(store)?, Mode::Count)?;
        let (mut run, mut recorder) =
            (FunctionalRun::new(profile.guest.cores), WarmupRecorder::new(self.capacity, profile.guest.cores));
        let (mut pages, mut checkpoints, mut truncated) = (PageWriter::new(store)?, Vec::new(), false);
        for CheckpointSite { at: Tally { step, instructions, .. }, window, origin } in
            sites(store, &profile, &self.spans, self.capacity)?
        {
            while run.steps() < step {
                engine.set_mode(if run.steps() < window { Mode::Count } else { Mode::Record });
                let Some(batch) = run.step(&mut engine)? else { break };
                recorder.observe(&batch);
                (worker.progress)(run.instructions());
            }
            if (run.steps(), run.instructions()) != (step, instructions) {
                return Err(Failure::Fatal(format!(
                    "the program did not repeat its profiled run ({} instructions where the profile has {instructions}); \
                     it may use instructions whose results differ between processors, such as rsqrtps, \
                     so profile and checkpoint on the same kind of host",
                    run.instructions()
                )));
            }
            let snapshot = engine.snapshot(&mut pages).map_err(failed_to("write in", &store.shelf(Shelf::Blobs)))?;
            let warmup = recorder.record();
            truncated |= warmup.truncated;
            checkpoints.push(store.save_blob(&Checkpoint { snapshot, run: run.clone(), warmup, origin })?);
        }
        let pages = pages.finish()?;
        let (pack, pages) = (pages.pack(), store.save_blob(&pages)?);
        let starts =
            checkpoints.into_iter().map(|checkpoint| Start { profile: self.profile, checkpoint, pages }).collect();
        Ok(Checkpoints { starts, truncated, pack })
    }
}
