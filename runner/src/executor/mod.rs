//! Runs jobs. An executor only starts workers; what came of a job is read from the store.

mod local;
mod worker;

pub use local::Local;
pub use worker::{failure_key, work};

use crate::jobs::{Job, Stage};
use blake3::Hash;

/// A job whose inputs are all stored.
#[derive(Clone)]
pub struct Ready {
    pub key: Hash,
    pub job: Job,
    pub stage: Stage,
    /// What it is for, in a few words.
    pub label: String,
    /// How many instructions it will run, if that is known.
    pub instructions: Option<u64>,
}

/// A job that an executor has done with.
pub struct Ended {
    pub key: Hash,
    /// How its worker was lost, for the case that it left neither an output nor a failure.
    pub fate: String,
}

pub trait Executor {
    fn submit(&mut self, jobs: Vec<Ready>) -> Result<(), String>;

    /// Waits until some jobs have ended and there is room for others than those submitted.
    fn wait(&mut self, observer: &mut dyn Observer) -> Result<Vec<Ended>, String>;
}

/// What a study is doing. Jobs are told apart by a number of no other meaning.
pub enum Progress<'a> {
    Planned { jobs: usize },
    Started { job: u64, stage: Stage, label: &'a str, instructions: Option<u64> },
    Ran { job: u64, instructions: u64 },
    Ended { job: u64 },
    Note(&'a str),
}

pub trait Observer {
    fn observe(&mut self, progress: Progress<'_>);
}
