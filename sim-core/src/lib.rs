//! How long a [`dunlin_trace::Source`] takes on a machine: cores, predictors, caches, coherence
//! and DRAM.

mod accounts;
mod branch;
pub mod component;
mod core;
mod counters;
mod executed;
mod machine;
mod memory;
#[cfg(test)]
mod monotonicity;
mod simulator;
#[cfg(test)]
mod tests;

pub use component::Registry;
pub use counters::{
    Activity, Cause, CounterInfo, Counters, Events, MEAN_MISS_LATENCY, Stack, ThreadCounters, counter_meanings,
};
pub use machine::{CoreKind, KeyInfo, Level, MAX_CORES, Machine, MachineError, Settings, quantity};
pub use simulator::{OpenTurn, Simulator, Step};

/// The simulator's parts, for a method that runs a core without the memory system, or the reverse.
pub mod parts {
    pub use crate::branch::Steering;
    pub use crate::core::{
        AnyCore, BatchContext, CoreModel, MemorySide, Op, OpKind, PipelineObserver, TimedCode, Unobserved, Window,
    };
    pub use crate::machine::Channel;
    pub use crate::memory::{
        Bandwidth, FirstLevelLookup, FirstLevelMiss, FirstLevels, Memory, Port, Reply, Timing, Uncore,
    };
}
