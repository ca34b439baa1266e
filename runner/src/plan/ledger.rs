//! What is known of each job: its output, its failure, or that it is still to run.

use crate::executor::{Ended, Ready, failure_key};
use crate::jobs::{Failure, Finished, Job, Stage, Task};
use crate::store::{Shelf, Store, StoreError, Stored};
use blake3::Hash;
use rustc_hash::{FxHashMap, FxHashSet};
use std::any::Any;
use std::rc::Rc;

/// How often a job may end without an output that lasts.
const MAX_ATTEMPTS: u32 = 4;

/// Why a result cannot be had now.
#[derive(Clone, Debug)]
pub enum Blocked {
    Pending,
    Failed(String),
}

/// An output, and the job that made it.
pub struct Output<T> {
    pub key: Hash,
    finished: Rc<Finished<T>>,
}

impl<T> std::ops::Deref for Output<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.finished.output
    }
}

/// What a job is for.
#[derive(Clone, Copy)]
pub struct Purpose<'a> {
    pub stage: Stage,
    pub label: &'a str,
    pub instructions: Option<u64>,
}

pub struct Ledger {
    pub store: Store,
    loaded: FxHashMap<Hash, Rc<dyn Any>>,
    failures: FxHashMap<Hash, String>,
    attempts: FxHashMap<Hash, u32>,
    /// Handed out, and not ended.
    outstanding: FxHashSet<Hash>,
    ready: Vec<Ready>,
    /// Jobs that were found finished, for a dry run to list.
    pub reused: Vec<(Stage, String)>,
    /// The seconds of the jobs that ran for this study, until a run is charged with them.
    unbilled: FxHashMap<Hash, f64>,
    /// Profiles whose inputs have been compared with the host's files.
    pub(super) checked: FxHashSet<Hash>,
    pub notes: Vec<String>,
}

impl Ledger {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            loaded: FxHashMap::default(),
            failures: FxHashMap::default(),
            attempts: FxHashMap::default(),
            outstanding: FxHashSet::default(),
            ready: Vec::new(),
            reused: Vec::new(),
            unbilled: FxHashMap::default(),
            checked: FxHashSet::default(),
            notes: Vec::new(),
        }
    }

    fn load<T: Stored + 'static>(&mut self, shelf: Shelf, key: Hash) -> Result<Option<Rc<T>>, Blocked> {
        if let Some(known) = self.loaded.get(&key) {
            return Ok(known.clone().downcast().ok());
        }
        let existed = self.store.path(shelf, key).exists();
        match self.store.load::<T>(shelf, key) {
            Ok(value) => {
                let value = Rc::new(value);
                self.loaded.insert(key, value.clone());
                Ok(Some(value))
            }
            Err(error @ StoreError::Damaged(_)) => {
                self.notes.extend(existed.then(|| format!("{error}; making it again")));
                Ok(None)
            }
            Err(error) => Err(Blocked::Failed(error.to_string())),
        }
    }

    /// A blob that an output named, unless it is damaged.
    pub fn blob<T: Stored + 'static>(&mut self, hash: Hash) -> Result<Option<Rc<T>>, Blocked> {
        self.load(Shelf::Blobs, hash)
    }

    /// A job's output, if it is stored with all its parts.
    pub fn find<T: Stored + 'static>(&mut self, key: Hash, purpose: Purpose<'_>) -> Result<Option<Output<T>>, Blocked> {
        if self.outstanding.contains(&key) {
            return Err(Blocked::Pending);
        }
        if let Some(failure) = self.failures.get(&key) {
            return Err(Blocked::Failed(failure.clone()));
        }
        let is_new = !self.loaded.contains_key(&key);
        let Some(finished) = self.load::<Finished<T>>(Shelf::Outputs, key)? else { return Ok(None) };
        if is_new {
            if !finished.parts.iter().all(|&part| self.store.path(Shelf::Blobs, part).exists()) {
                self.loaded.remove(&key);
                return Ok(None);
            }
            if self.has_run(key) {
                self.unbilled.insert(key, finished.seconds);
            } else {
                self.reused.push((purpose.stage, purpose.label.into()));
            }
        }
        Ok(Some(Output { key, finished }))
    }

    /// A job's output. If there is none yet, the job is noted as ready to run.
    pub fn need<T: Task>(&mut self, task: T, purpose: Purpose<'_>) -> Result<Output<T::Output>, Blocked> {
        let job: Job = task.into();
        let key = job.key();
        self.find(key, purpose)?.ok_or_else(|| self.schedule(key, job, purpose))
    }

    /// Has a job run, whatever is stored for it.
    pub fn schedule(&mut self, key: Hash, job: Job, Purpose { stage, label, instructions }: Purpose<'_>) -> Blocked {
        self.loaded.remove(&key);
        if self.attempts.get(&key) >= Some(&MAX_ATTEMPTS) {
            return Blocked::Failed(format!(
                "the {} job's files are damaged again and again; check the disk",
                stage.name()
            ));
        }
        self.outstanding.insert(key);
        self.ready.push(Ready { key, job, stage, label: label.into(), instructions });
        Blocked::Pending
    }

    /// The jobs that have become ready since the last call.
    pub fn take_ready(&mut self) -> Vec<Ready> {
        std::mem::take(&mut self.ready)
    }

    /// Clears what earlier attempts left of a job that is about to run.
    pub fn clear(&self, key: Hash) {
        for path in [self.store.path(Shelf::Outputs, key), self.store.path(Shelf::Jobs, failure_key(key))] {
            std::fs::remove_file(path).ok();
        }
    }

    pub fn has_run(&self, key: Hash) -> bool {
        self.attempts.contains_key(&key)
    }

    pub fn note_end(&mut self, Ended { key, fate }: Ended) {
        self.outstanding.remove(&key);
        *self.attempts.entry(key).or_default() += 1;
        if self.store.path(Shelf::Outputs, key).exists() {
            return;
        }
        match self.store.load(Shelf::Jobs, failure_key(key)).unwrap_or(Failure::Fatal(fate)) {
            Failure::Damaged(message) => {
                let note = format!("{message}; making it again");
                if !self.notes.contains(&note) {
                    self.notes.push(note);
                }
                self.loaded.clear();
            }
            Failure::Fatal(message) => drop(self.failures.insert(key, message)),
        }
    }

    /// The host seconds of a job that ran for this study, the first time that they are asked for.
    pub fn bill(&mut self, key: Hash) -> f64 {
        self.unbilled.remove(&key).unwrap_or(0.0)
    }
}

/// Lets every one of several needs be noted before the first missing one stops the plan.
pub fn all<T>(needs: impl Iterator<Item = Result<T, Blocked>>) -> Result<Vec<T>, Blocked> {
    let needs: Vec<Result<T, Blocked>> = needs.collect();
    let failure = needs
        .iter()
        .find_map(|need| need.as_ref().err().filter(|blocked| matches!(blocked, Blocked::Failed(_))).cloned());
    failure.map_or_else(|| needs.into_iter().collect(), Err)
}
