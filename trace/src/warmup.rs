//! The record from which any machine's caches and predictors can be warmed.

use crate::{BranchOutcome, Bytes, LineAddr, ThreadId};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WarmupRecord {
    /// The most memory that the record covers for one thread.
    pub capacity: Bytes,
    /// Whether some thread had used more than that.
    pub truncated: bool,
    /// Each thread's last use and last write of its most recent lines, oldest first.
    pub touches: Vec<Touch>,
    pub branches: Vec<BranchHistory>,
}

/// Consecutive lines that a thread last used at about the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Touch {
    pub thread: ThreadId,
    pub first: LineAddr,
    pub count: u32,
    pub kind: LineUse,
    /// How long ago, in a unit of the record's own.
    pub age: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum LineUse {
    Write,
    Read,
    Fetch,
}

/// One thread's latest executions of each branch, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BranchHistory {
    pub thread: ThreadId,
    pub distinct: Vec<BranchOutcome>,
    /// Indexes into `distinct`.
    pub sequence: Vec<u32>,
}

impl BranchHistory {
    pub fn outcomes(&self) -> impl Iterator<Item = &BranchOutcome> {
        self.sequence.iter().map(|&index| &self.distinct[index as usize])
    }
}
