//! Finds a workload's profile, and decides whether a stored one still holds.

use super::ledger::{Blocked, Ledger, Output, Purpose};
use crate::jobs::{Job, Profile, ProfileJob, Profiled, RegionsJob, Stage, key_of};
use crate::recipe::{Options, Workload};
use crate::store::Shelf;
use blake3::Hash;
use dunlin_sample::Regions;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// A workload at one thread count, profiled and cut into regions.
pub struct Subject {
    /// The key of the job that profiled it.
    pub job: Hash,
    pub profile: Rc<Profile>,
    pub bins: Hash,
    pub regions_job: RegionsJob,
    pub regions: Output<Regions>,
    pub warnings: Vec<String>,
}

impl Subject {
    /// How a simulation left the profile's course, if it did. `work` is that of the whole region of interest.
    pub fn departure(&self, work: Option<u64>, missed_boundaries: u64) -> Option<String> {
        /// Locks and dynamic schedules change the work by less than this factor.
        const SAME_WORK: f64 = 1.25;
        let ratio = work.map_or(1.0, |work| work as f64 / self.regions.work() as f64);
        if !(1.0 / SAME_WORK..=SAME_WORK).contains(&ratio) {
            Some(format!("the program did {:.0}% of the work that it did in its profile", 100.0 * ratio))
        } else {
            (missed_boundaries > 0)
                .then(|| format!("the program missed {missed_boundaries} of its profile's boundaries"))
        }
    }
}

pub fn profile_job(workload: &Workload, threads: u32, options: &Options) -> ProfileJob {
    ProfileJob {
        guest: workload.guest(threads),
        ldv: options.barrierpoint.ldv,
        max_instructions: workload.max_instructions,
    }
}

/// The folder that lists the profiles of a command, wherever its program lay.
fn command_folder(ledger: &Ledger, job: &ProfileJob) -> PathBuf {
    let guest = &job.guest;
    let name = |path| Path::new(path).file_name();
    let environment: Vec<(&String, &String)> =
        guest.environment.iter().filter(|(name, _)| *name != "LD_LIBRARY_PATH").collect();
    let command = (
        name(&guest.program),
        &guest.arguments[1..],
        environment,
        guest.stdin.as_ref().map(name),
        guest.cores,
        guest.cpu,
        job.ldv,
    );
    ledger.store.path(Shelf::Commands, key_of("command", &command))
}

/// The job that profiled a command whose program is gone, if there is just one.
fn stand_in(folder: &Path) -> Option<Hash> {
    let jobs: Vec<Hash> =
        folder.read_dir().ok()?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()).collect();
    if let [only] = jobs[..] { Some(only) } else { None }
}

fn need_profile(
    ledger: &mut Ledger,
    task: ProfileJob,
    label: &str,
) -> Result<(Output<Profiled>, Rc<Profile>), Blocked> {
    let (purpose, folder) =
        (Purpose { stage: Stage::Profile, label, instructions: None }, command_folder(ledger, &task));
    let (missing, job) = (task.guest.is_missing(), Job::from(task));
    let key = job.key();
    for key in [Some(key), missing.then(|| stand_in(&folder)).flatten()].into_iter().flatten() {
        let Some(output) = ledger.find::<Profiled>(key, purpose)? else { continue };
        let Some(profile) = ledger.blob::<Profile>(output.profile)? else { continue };
        if !ledger.checked.contains(&key) {
            if ledger.has_run(key) {
                // Only a convenience for later, so a failure does not matter.
                std::fs::create_dir_all(&folder).and_then(|()| std::fs::write(folder.join(key.to_string()), "")).ok();
            } else if !missing
                && let Some(path) = profile.guest.inputs(&ledger.store, profile.manifest.clone()).first_change()
            {
                ledger.notes.push(format!("{label}: {} has changed since it was profiled", path.display()));
                ledger.reused.pop();
                continue;
            } else if let Err(error) = profile.verify_large_inputs(&ledger.store) {
                ledger.notes.push(format!("{error}; making it again"));
                ledger.reused.pop();
                continue;
            }
            ledger.checked.insert(key);
        }
        return Ok((output, profile));
    }
    Err(ledger.schedule(key, job, purpose))
}

pub fn need_subject(
    ledger: &mut Ledger,
    workload: &Workload,
    threads: u32,
    options: &Options,
) -> Result<Subject, Blocked> {
    let (label, task) = (workload.label(threads), profile_job(workload, threads, options));
    let missing = task.guest.is_missing().then(|| {
        format!("{} does not exist, so the stored profile of it was used", Path::new(&task.guest.program).display())
    });
    let (profiled, profile) = need_profile(ledger, task, &label)?;
    let regions_job = RegionsJob {
        profile: profiled.profile,
        roi: workload.roi,
        mode: options.region_mode(),
        slices: options.barrierpoint.slices,
    };
    let regions =
        ledger.need(regions_job.clone(), Purpose { stage: Stage::Select, label: &label, instructions: None })?;
    let mut warnings: Vec<String> = missing.into_iter().chain(profile.warnings.iter().cloned()).collect();
    if threads > 1 && profile.thread_instructions.len() == 1 {
        warnings.push(format!(
            "the program ran one thread on {threads} cores; it may need an argument that sets its thread count"
        ));
    }
    Ok(Subject { job: profiled.key, profile, bins: profiled.bins, regions_job, regions, warnings })
}
