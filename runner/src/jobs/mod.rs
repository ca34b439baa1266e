//! Jobs: each is a function from stored inputs to one stored output, and runs in a worker process.

mod analyze;
mod checkpoint;
mod guest;
mod profile;
mod reduced_trace;
mod select;
mod simulate;
mod statistical;
mod stops;
mod time_based;
mod traces;
mod vectors;

pub use analyze::{AnalyzeJob, Structure};
pub use checkpoint::{CheckpointJob, Checkpoints, Start};
pub use guest::{Bundled, Guest, PASSIVE_WAITING};
pub use profile::{Profile, ProfileJob, Profiled, log_paths};
pub use reduced_trace::{Excerpt, MissTraceJob, ReplayJob, ThinJob};
pub use select::{RegionsJob, SelectJob};
pub use simulate::{FullJob, PointJob};
pub use statistical::{FlowJob, SynthesisJob, SyntheticRunJob};
pub use time_based::TimeBasedJob;
pub use traces::TracesJob;
pub use vectors::VectorsJob;

use crate::store::{Damage, Shelf, Store, StoreError, Stored};
use blake3::Hash;
use dunlin_trace::SourceError;
use serde::{Deserialize, Serialize};
use std::time::Instant;

/// Part of every key. Raise it when a job gives another output for the same inputs.
const REVISION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Profile,
    Select,
    Checkpoint,
    Simulate,
    Full,
    /// Periods, loops and sampling parameters. It follows the profile.
    Analyze,
    /// The export for SimPoint.
    Vectors,
    /// The export for ChampSim.
    Traces,
}

impl Stage {
    pub fn name(self) -> &'static str {
        ["profile", "select", "checkpoint", "simulate", "full", "analyze", "vectors", "traces"][self as usize]
    }

    pub fn is_export(self) -> bool {
        matches!(self, Self::Vectors | Self::Traces)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Failure {
    /// An input was damaged and has been removed. Making it again will help.
    Damaged(String),
    Fatal(String),
}

impl Stored for Failure {
    const KIND: &str = "failure";
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        if matches!(error, StoreError::Damaged(_)) {
            Self::Damaged(error.to_string())
        } else {
            Self::Fatal(error.to_string())
        }
    }
}

impl From<SourceError> for Failure {
    fn from(error: SourceError) -> Self {
        Self::Fatal(error.0)
    }
}

/// What a running job has at hand.
pub struct Worker<'a> {
    pub store: &'a Store,
    /// Of the job.
    pub key: Hash,
    /// Takes the instructions that the job has run so far.
    pub progress: &'a mut dyn FnMut(u64),
    pub damage: Damage,
}

impl Worker<'_> {
    /// The output of a job that this one depends on.
    fn output_of<T: Task>(&self, task: &T) -> Result<T::Output, StoreError> {
        Ok(self.store.load::<Finished<T::Output>>(Shelf::Outputs, task.clone().into().key())?.output)
    }
}

pub trait Task: Clone + Into<Job> {
    type Output: Stored + 'static;

    fn run(&self, worker: &mut Worker<'_>) -> Result<Self::Output, Failure>;
}

#[derive(Serialize, Deserialize)]
pub struct Finished<T> {
    pub seconds: f64,
    pub parts: Vec<Hash>,
    pub output: T,
}

impl<T: Stored> Stored for Finished<T> {
    const KIND: &str = T::KIND;

    fn parts(&self) -> Vec<Hash> {
        self.parts.clone()
    }
}

fn run_and_save<T: Task>(task: &T, worker: &mut Worker<'_>) -> Result<(), Failure> {
    let started = Instant::now();
    let output = task.run(worker);
    // Whatever a guest did with a damaged page, that page is the cause.
    let output = worker.damage.take().map_or(output, |damage| Err(damage.into()))?;
    let finished = Finished { seconds: started.elapsed().as_secs_f64(), parts: output.parts(), output };
    Ok(worker.store.save(Shelf::Outputs, worker.key, &finished)?)
}

/// New kinds go at the end, since a job's place in this list is part of its key.
macro_rules! jobs {
    ($($kind:ident($task:ty),)*) => {
        #[derive(Clone, Serialize, Deserialize)]
        pub enum Job {
            $($kind(Box<$task>),)*
        }

        $(impl From<$task> for Job {
            fn from(task: $task) -> Self {
                Self::$kind(Box::new(task))
            }
        })*

        impl Job {
            pub fn run(&self, worker: &mut Worker<'_>) -> Result<(), Failure> {
                match self {
                    $(Self::$kind(task) => run_and_save(&**task, worker),)*
                }
            }
        }
    };
}

jobs! {
    Profile(ProfileJob),
    Regions(RegionsJob),
    Select(SelectJob),
    Checkpoint(CheckpointJob),
    Point(PointJob),
    Full(FullJob),
    Analyze(AnalyzeJob),
    TimeBased(TimeBasedJob),
    Vectors(VectorsJob),
    Traces(TracesJob),
    MissTrace(MissTraceJob),
    Thin(ThinJob),
    Replay(ReplayJob),
    Flow(FlowJob),
    Synthesis(SynthesisJob),
    SyntheticRun(SyntheticRunJob),
}

impl Stored for Job {
    const KIND: &str = "job";
}

pub fn key_of(value: &impl Serialize) -> Hash {
    blake3::hash(&postcard::to_stdvec(&(REVISION, value)).expect("keys are plain data"))
}

impl Job {
    pub fn key(&self) -> Hash {
        key_of(self)
    }
}
