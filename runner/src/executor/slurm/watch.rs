//! Finds out how the submitted jobs have ended. A job is judged by the files that it left, since
//! Slurm forgets jobs and may have no accounting.

use super::patience::exhausted;
use super::queued::Queued;
use super::{QUEUE_PAUSE, Slurm, task};
use crate::executor::{Ended, Observer, Progress, Verdict};
use crate::store::Shelf;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::time::{Duration, Instant};

const LOG_LINES: usize = 5;

/// Tells the user of each reason for which jobs do not run, unless it is among those `told` before.
pub fn note_obstacles(queue: &[Queued], told: &mut BTreeSet<String>, observer: &mut dyn Observer) {
    for job in queue {
        if let Some(obstacle) = job.obstacle().filter(|&obstacle| told.insert(obstacle.into())) {
            let remedy = format!("; they wait until they are released, as by `scontrol release {}`", job.id);
            let remedy = if job.is_held() { &remedy[..] } else { "" };
            observer.observe(Progress::Note(&format!("Slurm holds jobs back: {obstacle}{remedy}")));
        }
    }
}

impl Slurm {
    /// Why a task ended before its jobs did, with the end of its log.
    fn fate(&self, (array, task): (usize, usize), state: Option<&str>) -> String {
        let mut fate = String::from(match state {
            Some("TIMEOUT" | "DEADLINE") => "its task ran out of time; raise `slurm.time`",
            Some("OUT_OF_MEMORY") => "its task ran out of memory; raise `slurm.memory`",
            Some("CANCELLED") => "its task was cancelled",
            Some("PREEMPTED") => "its task was pre-empted",
            Some("NODE_FAIL" | "BOOT_FAIL") => "its node failed",
            Some("FAILED") => "its task failed",
            _ => "its task left the queue without a result",
        });
        let path = task::file(&self.folder.array(array), task, "log");
        match fs::read(&path) {
            Ok(log) => {
                let log = String::from_utf8_lossy(&log);
                let lines: Vec<&str> = log.lines().collect();
                fate += &format!("\n  its log is {}", path.display());
                for line in &lines[lines.len().saturating_sub(LOG_LINES)..] {
                    fate += &format!("\n  | {}", line.chars().take(300).collect::<String>());
                }
            }
            Err(_) if matches!(state, Some("FAILED" | "COMPLETED")) => {
                fate += "\n  it left no log; the output folder must be on a file system that the nodes share"
            }
            Err(_) => {}
        }
        fate
    }

    /// Reads the tasks' verdicts. Given the queue as it was just before, it also finds lost jobs.
    pub(super) fn settle(&mut self, queue: Option<&[Queued]>) -> Result<Vec<Ended>, String> {
        let known: BTreeMap<_, _> = queue.into_iter().flatten().map(|job| ((&job.name, job.task), job)).collect();
        let (mut all, delay) = (Vec::new(), Duration::from_secs(self.options.file_delay));
        for number in 0..self.journal.arrays.len() {
            let name = self.journal.array_name(number);
            if self.journal.arrays[number].id.is_none() {
                // `sbatch` made the array and never said so. A planner needs the id to wait for it.
                let made = queue.into_iter().flatten().find(|job| job.name == name);
                self.journal.arrays[number].id = made.map(|job| job.id);
            }
            for index in 0..self.journal.arrays[number].tasks.len() {
                let (array, place) = (&self.journal.arrays[number], (number, index));
                let (task, stage) = (&array.tasks[index], array.stage);
                if task.open_jobs().is_empty() {
                    continue;
                }
                // A shared file system may show a verdict before the output that it speaks of.
                let is_visible = |Ended { key, verdict }: &Ended| {
                    !matches!(verdict, Verdict::Done) || self.store.path(Shelf::Outputs, *key).exists()
                };
                let verdicts = task.jobs.iter().zip(self.folder.verdicts(number, index)).skip(task.settled);
                let mut ended: Vec<Ended> =
                    verdicts.map(|(&key, verdict)| Ended { key, verdict }).take_while(is_visible).collect();
                // Slurm forgets the indices of the tasks that it cancels before they start.
                let job = known.get(&(&name, Some(index))).or_else(|| known.get(&(&name, None)));
                let missing = &task.open_jobs()[ended.len()..];
                if queue.is_some() && !missing.is_empty() && !job.is_some_and(|job| job.is_alive()) {
                    let state = job.map(|job| &job.state[..]);
                    let may_be_late = state.map_or(array.id.is_some(), |state| state == "COMPLETED");
                    if !may_be_late || self.late.entry(place).or_insert_with(Instant::now).elapsed() >= delay {
                        let verdict = Verdict::Lost(self.fate(place, state));
                        ended.extend(missing.iter().map(|&key| Ended { key, verdict: verdict.clone() }));
                    }
                }
                if ended.len() == task.open_jobs().len() {
                    self.late.remove(&place);
                }
                self.journal.arrays[number].tasks[index].settled += ended.len();
                self.journal.ended.extend(ended.iter().map(|ended| (stage, ended.clone())));
                all.extend(ended);
            }
        }
        if !all.is_empty() {
            self.folder.save(&self.journal)?;
        }
        Ok(all)
    }

    /// The queue, if it is time to ask and Slurm answers. No answer says nothing about the jobs.
    pub(super) fn ask(&mut self, observer: &mut dyn Observer) -> Result<Option<Vec<Queued>>, String> {
        if self.last_question.elapsed() < QUEUE_PAUSE {
            return Ok(None);
        }
        let answer = self.journal.queue();
        self.last_question = Instant::now();
        match (answer, self.outage) {
            (Ok(queue), _) => {
                self.outage = None;
                note_obstacles(&queue, &mut self.obstacles, observer);
                return Ok(Some(queue));
            }
            (Err(error), None) => {
                observer.observe(Progress::Note(&format!("{error}; still waiting")));
                self.outage = Some(self.last_question);
            }
            (Err(error), Some(since)) if since.elapsed() >= Duration::from_secs(self.options.outage) => {
                return Err(exhausted(&error));
            }
            (Err(_), Some(_)) => {}
        }
        Ok(None)
    }
}
