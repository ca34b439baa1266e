//! Runs real programs in the engine, and compares them with their native runs and with hand counts.

mod boundaries;
mod differential;
mod machine;
mod messages;
mod programs;
mod robustness;
mod run;
mod runtimes;
mod sequences;
mod toolchain;
