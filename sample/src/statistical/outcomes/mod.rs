//! What became of each access and branch, apart from its timing: measured by [`OutcomeProbe`], and
//! given back to a core model by [`ScriptedCore`].

mod probe;
mod scripted;

pub use probe::{OutcomeProbe, Outcomes};
pub use scripted::{Passage, PlannedAccess, ScriptedCore};

use serde::{Deserialize, Serialize};

/// How far an access had to go. The default is a hit in the first-level cache and TLB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Outcome {
    /// Where the line, or the right to write it, came from: 0 for the first level, 1 for the L2, 2 for
    /// the L3 and 3 for DRAM.
    pub depth: u8,
    /// 0 for a hit in the first TLB, 1 for one in the second, and 2 for a page walk.
    pub translation: u8,
    /// The write-backs and prefetches to and from DRAM that it set off.
    pub transfers: u8,
}

const DRAM_DEPTH: u8 = 3;
