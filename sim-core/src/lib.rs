//! How long a [`dunlin_trace::Source`] takes on a machine: cores, predictors, caches, coherence
//! and DRAM.

mod branch;
mod core;
mod counters;
mod ledger;
mod machine;
mod memory;
mod simulator;
#[cfg(test)]
mod tests;

pub use counters::{Component, Count, Counters, Stack, ThreadCounters};
pub use machine::{Level, MAX_CORES, Machine, MachineError, Settings, quantity};
pub use simulator::{Simulator, Step};
