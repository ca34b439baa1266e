//! What a run adds to its results if it is of a fast method, or has been confirmed.

use super::{Metrics, Speedup};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Replay {
    /// In the whole trace.
    pub misses: u64,
    /// With those that only warm the caches.
    pub replayed: u64,
    pub thinned: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Synthetic {
    /// Of the flow graphs of all phases.
    pub nodes: u64,
    pub instructions: u64,
}

/// BarrierPoint's answer for a machine that the screening singled out.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Confirmation {
    /// Of `best`, `pareto` and `random`.
    pub reasons: Vec<String>,
    pub estimate: Metrics,
    pub interval_ns: Option<[f64; 2]>,
    pub error_percent: Option<f64>,
    pub speedup: Speedup,
}
