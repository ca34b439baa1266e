//! Carries a study out: plans, runs the missing jobs, and plans again until nothing is missing.

use crate::executor::{Executor, Local, Observer, Progress};
use crate::jobs::{Stage, log_paths};
use crate::plan::{Blocked, Group, Ledger, Planned};
use crate::recipe::Recipe;
use crate::results::{FORMAT, Failure, Overview, Results, Run};
use crate::store::{Store, write_whole};
use crate::timeline::Timelines;
use std::path::{Path, PathBuf};

pub struct Study<'a> {
    recipe: &'a Recipe,
    out: PathBuf,
    jobs: usize,
    ledger: Ledger,
    groups: Vec<Group<'a>>,
}

/// An error here ends the whole study. A workload's own failure is part of the results.
pub type Outcome<T> = Result<Results<T>, String>;

fn groups(recipe: &Recipe) -> Vec<Group<'_>> {
    let mut shapes: Vec<Vec<&crate::recipe::Variant>> = Vec::new();
    for variant in &recipe.variants {
        match shapes.iter_mut().find(|shape| shape[0].options == variant.options) {
            Some(shape) => shape.push(variant),
            None => shapes.push(vec![variant]),
        }
    }
    let pairs =
        recipe.workloads.iter().flat_map(|workload| recipe.threads.iter().map(move |&threads| (workload, threads)));
    let of_pair = |(workload, threads)| {
        shapes.iter().map(move |shape| Group { workload, threads, options: &shape[0].options, variants: shape.clone() })
    };
    pairs.flat_map(of_pair).collect()
}

/// A workload's name as part of a file name.
fn file_stem(name: &str) -> String {
    let plain = |c: char| c.is_alphanumeric() || "-_+".contains(c);
    let stem: String =
        name.chars().take(48).enumerate().map(|(at, c)| if plain(c) || c == '.' && at > 0 { c } else { '_' }).collect();
    if stem == name { stem } else { format!("{stem}-{}", &blake3::hash(name.as_bytes()).to_hex()[..6]) }
}

impl<'a> Study<'a> {
    /// `jobs` says how many workers run at a time on this host.
    pub fn new(recipe: &'a Recipe, out: &Path, jobs: usize) -> Self {
        Self {
            recipe,
            out: out.into(),
            jobs,
            ledger: Ledger::new(Store::at(&out.join("store"))),
            groups: groups(recipe),
        }
    }

    /// Runs the whole study, and writes `results.json`.
    pub fn run(&mut self, observer: &mut dyn Observer) -> Outcome<Run> {
        let outcomes = self.complete(observer, Group::runs)?;
        let mut results = self.results(&outcomes);
        let mut runs: Vec<((usize, usize), Planned)> = Vec::new();
        let groups_per_pair = self.groups.len() / (self.recipe.workloads.len() * self.recipe.threads.len());
        for (index, (group, outcome)) in self.groups.iter().zip(outcomes).enumerate() {
            let order = group.variants.iter().map(|variant| (index / groups_per_pair, variant.position));
            runs.extend(order.zip(outcome.unwrap_or_default()));
        }
        runs.sort_by_key(|&(order, _)| order);
        let mut timelines = Timelines { format: FORMAT, runs: Vec::new() };
        for (_, Planned { mut run, jobs, timeline }) in runs {
            timelines.runs.extend((!timeline.is_empty()).then_some((results.runs.len(), timeline)));
            jobs.into_iter().for_each(|(stage, key)| run.host_seconds.add(stage, self.ledger.bill(key)));
            results.runs.push(run);
        }
        // A study that failed outright leaves an earlier study's results as they are.
        if !results.runs.is_empty() {
            self.write("timelines.json", &serde_json::to_vec(&timelines).expect("timelines are plain data"))?;
            self.write("results.json", results.to_json().as_bytes())?;
        }
        Ok(results)
    }

    /// Stops after a stage before the simulation.
    pub fn run_until(&mut self, stage: Stage, observer: &mut dyn Observer) -> Outcome<Overview> {
        let outcomes = self.complete(observer, |group, ledger| group.overview(ledger, stage))?;
        let results = self.results(&outcomes);
        Ok(Results { runs: outcomes.into_iter().flatten().collect(), ..results })
    }

    /// Writes a whole file in the output folder.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<(), String> {
        write_whole(&self.out.join(name), bytes).map_err(|error| error.to_string())
    }

    fn complete<T>(
        &mut self,
        observer: &mut dyn Observer,
        plan: impl Fn(&Group<'a>, &mut Ledger) -> Result<T, Blocked>,
    ) -> Result<Vec<Result<T, String>>, String> {
        self.ledger.store.prepare().map_err(|error| error.to_string())?;
        let mut executor = Local::new(self.ledger.store.clone(), self.jobs);
        let mut outcomes: Vec<Result<T, Blocked>> = self.groups.iter().map(|_| Err(Blocked::Pending)).collect();
        loop {
            for (group, outcome) in
                self.groups.iter().zip(&mut outcomes).filter(|(_, outcome)| matches!(outcome, Err(Blocked::Pending)))
            {
                *outcome = plan(group, &mut self.ledger);
            }
            self.ledger.notes.drain(..).for_each(|note| observer.observe(Progress::Note(&note)));
            if !outcomes.iter().any(|outcome| matches!(outcome, Err(Blocked::Pending))) {
                break;
            }
            let ready = self.ledger.take_ready();
            ready.iter().for_each(|job| self.ledger.clear(job.key));
            observer.observe(Progress::Planned { jobs: ready.len() });
            executor.submit(ready)?;
            executor.wait(observer)?.into_iter().for_each(|ended| self.ledger.note_end(ended));
        }
        self.keep_logs()?;
        let settle = |outcome: Result<T, Blocked>| {
            outcome.map_err(|blocked| if let Blocked::Failed(message) = blocked { message } else { String::new() })
        };
        Ok(outcomes.into_iter().map(settle).collect())
    }

    /// Puts each guest's output where a user would look for it.
    fn keep_logs(&self) -> Result<(), String> {
        let folder = self.out.join("output");
        for group in &self.groups {
            for log in log_paths(&self.ledger.store, group.profile_key()).iter().filter(|log| log.exists()) {
                let stream = log.extension().unwrap_or_default().display();
                let path = folder.join(format!("{}-{}.{stream}", file_stem(&group.workload.name), group.threads));
                std::fs::remove_file(&path).ok();
                let kept = std::fs::create_dir_all(&folder)
                    .and_then(|()| std::fs::hard_link(log, &path).or_else(|_| std::fs::copy(log, &path).map(drop)));
                kept.map_err(|error| crate::store::failed_to("write", &path)(error).to_string())?;
            }
        }
        Ok(())
    }

    /// Results with the failures, and no runs yet.
    fn results<T, R>(&self, outcomes: &[Result<T, String>]) -> Results<R> {
        let failure = |(group, outcome): (&Group<'_>, &Result<T, String>)| {
            Some(Failure {
                workload: group.workload.name.clone(),
                threads: group.threads,
                message: outcome.as_ref().err()?.clone(),
            })
        };
        let mut failures: Vec<Failure> = self.groups.iter().zip(outcomes).filter_map(failure).collect();
        failures.dedup();
        let (version, name) = (env!("CARGO_PKG_VERSION").into(), self.recipe.name.clone());
        Results { format: FORMAT, version, name, runs: Vec::new(), failures, recipe: self.recipe.resolved() }
    }
}
