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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Touch {
    pub thread: ThreadId,
    pub line: LineAddr,
    pub kind: LineUse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LineUse {
    Fetch,
    Read,
    Write,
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
