//! Runs a program once more with a faster clock, to see whether its work depends on that.
//!
//! Points that start from checkpoints take the profile's course for granted, and could never notice.

use super::{Failure, Profile, Task, Worker};
use crate::store::Stored;
use blake3::Hash;
use dunlin_engine::Mode;
use dunlin_trace::FunctionalRun;
use serde::{Deserialize, Serialize};

/// Waiting for a timer changes the instructions by less than this factor.
const SAME_INSTRUCTIONS: f64 = 1.05;

#[derive(Clone, Serialize, Deserialize)]
pub struct ClockTrialJob {
    pub profile: Hash,
}

#[derive(Serialize, Deserialize)]
pub struct ClockTrial {
    pub follows_clock: bool,
}

impl Stored for ClockTrial {
    const KIND: &str = "clock-trial";
}

impl Task for ClockTrialJob {
    type Output = ClockTrial;

    fn run(&self, worker: &mut Worker<'_>) -> Result<ClockTrial, Failure> {
        let profile: Profile = worker.store.load_blob(self.profile)?;
        let mut engine = profile.guest.start(profile.inputs(worker.store)?, Mode::Count)?;
        let mut run = FunctionalRun::with_fast_clock(profile.guest.cores);
        let ratio = |run: &FunctionalRun| run.instructions() as f64 / profile.instructions as f64;
        // A program that fails only now depends on its clock too, and its simulation will say how.
        while ratio(&run) < SAME_INSTRUCTIONS && run.step(&mut engine).is_ok_and(|batch| batch.is_some()) {
            (worker.progress)(run.instructions());
        }
        Ok(ClockTrial { follows_clock: !(1.0 / SAME_INSTRUCTIONS..SAME_INSTRUCTIONS).contains(&ratio(&run)) })
    }
}
