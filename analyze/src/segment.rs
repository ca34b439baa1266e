//! The pieces that a profile consists of. Regions are later put together from them.

use dunlin_trace::{Boundary, Cycles, GuestAddr, Site, ThreadId};
use serde::{Deserialize, Serialize};
use std::fmt;

/// The `count`-th execution of a loop's header, by all threads together.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LoopCount {
    pub header: GuestAddr,
    pub site: Site,
    pub count: u64,
}

/// What a moment of the run is called. The name means the same moment on every machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CutName {
    Start,
    Boundary(Boundary),
    Loop(LoopCount),
    End,
}

impl fmt::Display for CutName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start => f.write_str("program start"),
            Self::Boundary(boundary) => boundary.fmt(f),
            Self::Loop(LoopCount { site, count, .. }) => write!(f, "loop {site} #{count}"),
            Self::End => f.write_str("program end"),
        }
    }
}

/// What happened between two cuts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub end: CutName,
    /// The profiled run's step at the end.
    pub end_step: u64,
    /// How long it took on the ideal machine of the profiled run.
    pub duration: Cycles,
    /// The threads that ran, in order.
    pub threads: Vec<ThreadProfile>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ThreadProfile {
    pub thread: ThreadId,
    /// The basic-block vector: indexes into the profile's blocks, each with its executions.
    pub blocks: Vec<(u32, u64)>,
    /// The stack-distance vector: buckets, each with its accesses. See [`crate::DISTANCE_BUCKETS`].
    pub distances: Vec<(u8, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BlockRole {
    Work,
    /// Part of a threading runtime.
    Runtime,
    /// Part of a loop that waits for another thread.
    Spin,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockInfo {
    pub address: GuestAddr,
    pub site: Site,
    pub instructions: u32,
    pub role: BlockRole,
}
