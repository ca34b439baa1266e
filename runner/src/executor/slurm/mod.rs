//! Runs jobs as Slurm job arrays.
//!
//! Which jobs a stage has is known only when the stage before it has ended. A study that nobody
//! watches therefore leaves a planner in the queue: a job that waits for the arrays, plans again,
//! and submits the next arrays and the next planner.

mod arrival;
mod client;
mod journal;
mod submission;
mod task;
mod watch;

pub use arrival::Arrival;
pub use submission::{StageCount, State, Status, Submission};
pub use task::work_task;
#[cfg(test)]
pub use {journal::Journal as StoredJournal, task::Verdicts as StoredVerdicts};

use super::{Ended, Executor, History, Observer, Progress, Ready};
use crate::jobs::Stage;
use crate::recipe::SlurmOptions;
use crate::store::{Store, StoreError, failed_to, write_value};
use blake3::Hash;
use client::Order;
use journal::{Array, Folder, Journal, Task};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs::{self, File};
use std::time::{Duration, Instant};

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// The controller serves everyone, so it is asked less often than the files are read.
const QUEUE_PAUSE: Duration = Duration::from_secs(2);
const CANCELLED: &str = "the study was cancelled; the command that submitted it goes on from what is finished";

pub struct Slurm {
    store: Store,
    folder: Folder,
    options: SlurmOptions,
    journal: Journal,
    _lock: Option<File>,
    /// Not submitted yet.
    held: BTreeMap<Stage, VecDeque<Ready>>,
    array_size: usize,
    /// When each task was first seen to have ended with its files still missing.
    late: BTreeMap<(usize, usize), Instant>,
    obstacles: BTreeSet<String>,
    last_submission: Instant,
    last_question: Instant,
    /// When `squeue` began to fail.
    outage: Option<Instant>,
}

fn text(error: StoreError) -> String {
    error.to_string()
}

/// Sleeps the longer, the longer nothing has happened. Fails as soon as the study is cancelled.
fn pause(folder: &Folder, since: Instant, least: Duration) -> Result<(), String> {
    let end = Instant::now() + (since.elapsed() / 8).clamp(least, LONGEST_PAUSE);
    while !folder.cancellation().exists() {
        match end.checked_duration_since(Instant::now()) {
            Some(rest) => std::thread::sleep(rest.min(Duration::from_secs(1))),
            None => return Ok(()),
        }
    }
    Err(CANCELLED.into())
}

impl Slurm {
    fn open_tasks(&self) -> impl Iterator<Item = &[Hash]> {
        let tasks = self.journal.arrays.iter().flat_map(|array| &array.tasks);
        tasks.map(Task::open_jobs).filter(|jobs| !jobs.is_empty())
    }

    pub fn history(&self) -> History {
        History {
            ended: self.journal.ended.iter().map(|(_, ended)| ended.clone()).collect(),
            outstanding: self.open_tasks().flatten().copied().collect(),
            checked: self.journal.checked.clone(),
        }
    }

    /// Submits as many of the held jobs as there is room for, earlier stages first.
    fn release(&mut self, observer: &mut dyn Observer) -> Result<(), String> {
        let mut room = (self.options.max_tasks as usize).saturating_sub(self.open_tasks().count());
        while room > 0
            && let Some((stage, mut jobs)) = self.held.pop_first()
        {
            if self.array_size == 0 {
                self.array_size = client::array_size()?;
            }
            let mut tasks: Vec<Vec<Ready>> = Vec::new();
            while !jobs.is_empty() && tasks.len() < room.min(self.array_size) {
                tasks.push(jobs.drain(..task::packed(jobs.iter().map(task::cost), self.options.pack)).collect());
            }
            room -= tasks.len();
            self.held.extend((!jobs.is_empty()).then_some((stage, jobs)));
            self.submit_array(stage, tasks, observer)?;
        }
        Ok(())
    }

    fn submit_array(
        &mut self,
        stage: Stage,
        tasks: Vec<Vec<Ready>>,
        observer: &mut dyn Observer,
    ) -> Result<(), String> {
        if self.folder.cancellation().exists() {
            return Err(CANCELLED.into());
        }
        let (number, jobs, count) = (self.journal.arrays.len(), tasks.iter().map(Vec::len).sum(), tasks.len());
        let (folder, mut array) = (self.folder.array(number), Array { stage, id: None, tasks: Vec::new() });
        fs::create_dir_all(&folder).map_err(failed_to("create", &folder)).map_err(text)?;
        for (index, jobs) in tasks.into_iter().enumerate() {
            array.tasks.push(Task { jobs: jobs.iter().map(|job| job.key).collect(), settled: 0 });
            let orders = task::Orders(jobs.into_iter().map(|ready| (ready.job, stage, ready.label)).collect());
            write_value(&task::file(&folder, index, "orders"), &orders).map_err(text)?;
        }
        // The journal comes first, so that no job is ever in the queue unknown.
        self.journal.arrays.push(array);
        self.folder.save(&self.journal)?;
        let order = Order {
            name: &self.journal.array_name(number),
            folder: &self.folder.0,
            log: &format!("{number}/%a.log"),
            // Slurm would requeue without a bound.
            options: vec![format!("--array=0-{}", count - 1), "--no-requeue".into()],
            arguments: vec!["task".into(), self.store.root().into(), folder.into()],
        };
        let id = client::submit(&order, &self.options)?;
        self.journal.arrays[number].id = Some(id);
        self.last_submission = Instant::now();
        observer.observe(Progress::Submitted { id, stage, jobs, tasks: count });
        self.folder.save(&self.journal)
    }

    /// Submits the held jobs, and a planner that goes on when the arrays have ended.
    pub fn hand_over(&mut self, checked: Vec<Hash>, observer: &mut dyn Observer) -> Result<(), String> {
        self.release(observer)?;
        (self.journal.checked, self.journal.planners) = (checked, self.journal.planners + 1);
        self.folder.save(&self.journal)?;
        let ids: String =
            self.journal.open_arrays().filter_map(|(_, array)| array.id).map(|id| format!(":{id}")).collect();
        let order = Order {
            name: &self.journal.planner_name(),
            folder: &self.folder.0,
            log: &format!("plan-{}.log", self.journal.planners),
            options: (!ids.is_empty()).then(|| format!("--dependency=afterany{ids}")).into_iter().collect(),
            arguments: vec![
                "collect".into(),
                "--detach".into(),
                self.folder.0.parent().unwrap_or(&self.folder.0).into(),
            ],
        };
        client::submit(&order, &self.options).map(drop)
    }

    /// Notes that nothing more will be submitted.
    pub fn conclude(&mut self, checked: Vec<Hash>, failures: Vec<String>) -> Result<(), String> {
        // Jobs of a workload that has failed would only spend the user's allocation.
        let ids: Vec<u64> = self.journal.open_arrays().filter_map(|(_, array)| array.id).collect();
        if !ids.is_empty() {
            client::cancel(ids.into_iter()).ok();
        }
        let tasks = self.journal.arrays.iter_mut().flat_map(|array| &mut array.tasks);
        tasks.for_each(|task| task.settled = task.jobs.len());
        (self.journal.checked, self.journal.failures) = (checked, Some(failures));
        self.folder.save(&self.journal)
    }
}

impl Executor for Slurm {
    fn submit(&mut self, jobs: Vec<Ready>) -> Result<(), String> {
        self.journal.failures = None;
        jobs.into_iter().for_each(|job| self.held.entry(job.stage).or_default().push_back(job));
        Ok(())
    }

    fn wait(&mut self, observer: &mut dyn Observer) -> Result<Vec<Ended>, String> {
        self.release(observer)?;
        while self.open_tasks().next().is_some() {
            pause(&self.folder, self.last_submission, SHORTEST_PAUSE)?;
            let queue = self.ask(observer)?;
            let ended = self.settle(queue.as_deref())?;
            if !ended.is_empty() {
                ended.iter().for_each(|_| observer.observe(Progress::Ended { job: 0 }));
                return Ok(ended);
            }
        }
        Ok(Vec::new())
    }
}
