//! Turns recipes into studies, and studies into jobs whose outputs are kept in a store.

mod calibrate;
mod cluster;
mod exec;
mod executor;
mod jobs;
mod plan;
mod recipe;
pub mod results;
mod store;
mod study;
pub mod timeline;

pub use calibrate::calibrate;
pub use cluster::{ClusterOptions, Clustered, Clusters};
pub use exec::{Executed, exec};
pub use executor::{Observer, Progress, StageCount, State, Status, Submission, check_none_queued, work, work_task};
pub use jobs::Stage;
pub use recipe::{Bundle, Recipe, Request, UsageError, choices};
pub use store::{Inventory, Item, Prune, reword};
pub use study::{DryRun, Outcome, PlannedJob, Study};
