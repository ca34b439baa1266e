//! How long a [`dunlin_trace::Source`] takes on a machine: cores, predictors, caches, coherence
//! and DRAM.

mod branch;
mod core;
mod counters;
mod ledger;
mod machine;
mod memory;
mod misses;
mod outcomes;
mod simulator;
#[cfg(test)]
mod tests;

pub use branch::Verdict;
pub use counters::{Component, Count, Counters, Stack, ThreadCounters};
pub use machine::{CoreKind, Level, MAX_CORES, Machine, MachineError, Settings, quantity};
pub use memory::{Reply, Uncore};
pub use misses::{Miss, MissKind, MissTracer};
pub use outcomes::{Outcome, OutcomeProbe, Outcomes, Passage, PlannedAccess, ScriptedCore};
pub use simulator::{Simulator, Step};
