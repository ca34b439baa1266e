//! The vocabulary of an execution: decoded blocks, micro-ops, batches and events, the [`Source`]
//! that yields them, and the scheduler that decides which thread a source runs next.

mod block;
mod boundary;
mod functional;
mod hash;
mod instruction;
mod scheduler;
pub mod script;
mod source;
mod units;
mod uop;
mod warmup;

pub use block::{Access, AccessKind, Block, BlockId, Branch, BranchKind, BranchOutcome};
pub use boundary::{Boundary, BoundaryKind, Site};
pub use functional::FunctionalRun;
pub use hash::scramble;
pub use instruction::Instruction;
pub use scheduler::{OsCosts, Scheduler, Slot};
pub use source::{Batch, Event, Source, SourceError, Stop, Turn};
pub use units::{Bytes, CoreId, Cycles, Frequency, GuestAddr, LineAddr, RegionId, ThreadId, Time};
pub use uop::{MicroOp, OpClass, Reg, RegSet};
pub use warmup::{BranchHistory, LineUse, Touch, Touches, WarmupRecord};
