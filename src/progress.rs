//! Shows a study's progress on standard error: bars on a terminal, and a few lines elsewhere.

use dunlin_runner::{Observer, Progress, Stage};
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use std::collections::BTreeMap;
use std::time::Duration;

/// Further jobs run without a bar of their own.
const MAX_BARS: usize = 8;

pub struct Display {
    bars: MultiProgress,
    total: ProgressBar,
    jobs: BTreeMap<u64, ProgressBar>,
    last_stage: Option<Stage>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are valid").progress_chars("=> ")
}

impl Display {
    pub fn new() -> Self {
        let bars = MultiProgress::new();
        let total = bars.add(ProgressBar::new(0).with_style(style("{elapsed:>10} [{bar:24}] {pos}/{len} jobs")));
        total.enable_steady_tick(Duration::from_millis(250));
        Self { bars, total, jobs: BTreeMap::new(), last_stage: None }
    }
}

impl Observer for Display {
    fn observe(&mut self, progress: Progress<'_>) {
        match progress {
            Progress::Planned { jobs } => self.total.inc_length(jobs as u64),
            Progress::Started { stage, label, .. } if self.bars.is_hidden() => {
                // A line for each point would drown a log.
                if self.last_stage.replace(stage) != Some(stage) || !matches!(stage, Stage::Simulate | Stage::Traces) {
                    crate::say(&format!("{}: {}", stage.name(), label.split(", region ").next().unwrap_or(label)));
                }
            }
            Progress::Started { job, stage, label, instructions } if self.jobs.len() < MAX_BARS => {
                let bar = match instructions {
                    Some(instructions) => {
                        ProgressBar::new(instructions).with_style(style("{prefix:>10} [{bar:24}] {wide_msg}"))
                    }
                    None => ProgressBar::no_length().with_style(style("{prefix:>10} {human_pos:>26} {wide_msg}")),
                };
                self.jobs.insert(
                    job,
                    self.bars.add(bar.with_prefix(stage.name()).with_message(label.replace(char::is_control, " "))),
                );
            }
            Progress::Started { .. } => {}
            Progress::Submitted { id, stage, jobs, tasks } => {
                let (jobs, tasks) = (crate::counted(jobs, "job"), crate::counted(tasks, "task"));
                self.bars.suspend(|| crate::say(&format!("{}: {jobs} in {tasks}, as Slurm job {id}", stage.name())))
            }
            Progress::Ran { job, instructions } => {
                self.jobs.get(&job).into_iter().for_each(|bar| bar.set_position(instructions))
            }
            Progress::Ended { job } => {
                self.total.inc(1);
                self.jobs.remove(&job).into_iter().for_each(|bar| bar.finish_and_clear());
            }
            Progress::Note(note) => self.bars.suspend(|| crate::say(&format!("note: {note}"))),
        }
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        self.jobs.values().chain([&self.total]).for_each(ProgressBar::finish_and_clear);
    }
}
