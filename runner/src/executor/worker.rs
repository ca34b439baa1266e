//! The process that a job runs in, so that a guest's crash ends nothing else.

use crate::jobs::{Failure, Job, Worker, key_of};
use crate::store::{Shelf, Store};
use blake3::Hash;
use std::io::Write;
use std::path::Path;

const INSTRUCTIONS_PER_REPORT: u64 = 5_000_000;

/// Under which key, among the jobs, a worker leaves why a job failed.
pub fn failure_key(job: Hash) -> Hash {
    key_of(&("failure", job))
}

/// Runs a stored job, printing its progress. Fails only if it cannot even store why the job failed.
pub fn work(store: &Path, key: &str) -> Result<(), String> {
    // A worker must not outlive a study that is killed.
    rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL)).ok();
    let (store, key) = (Store::at(store), key.parse::<Hash>().map_err(|error| format!("bad job key: {error}"))?);
    let mut next_report = 0;
    let mut progress = |instructions: u64| {
        if instructions >= next_report {
            next_report = instructions + INSTRUCTIONS_PER_REPORT;
            // Nobody listens, so the study ended before the line above took effect.
            if writeln!(std::io::stdout(), "{instructions}")
                .is_err_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
            {
                std::process::exit(1);
            }
        }
    };
    let job = store.load::<Job>(Shelf::Jobs, key).map_err(Failure::from);
    job.and_then(|job| job.run(&mut Worker { store: &store, key, progress: &mut progress })).or_else(|failure| {
        store.save(Shelf::Jobs, failure_key(key), &failure).map_err(|_| match failure {
            Failure::Damaged(message) | Failure::Fatal(message) => message,
        })
    })
}
