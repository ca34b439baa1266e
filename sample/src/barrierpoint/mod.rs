//! BarrierPoint (Carlson et al., ISPASS 2014): clusters a run's regions by their signatures,
//! simulates a few of them in detail, and reconstructs the whole.
//!
//! By default the clusters are strata. A [`Design`] says how many points to [`draw`] from them, [`chain`]s
//! run through the points, and the [`estimator`] gives the runtime and its interval. As published, each
//! cluster's central region is simulated by itself, in [`point`].

mod chain;
mod cost;
mod design;
mod draw;
mod estimator;
mod kmeans;
mod mix;
mod point;
mod regression;
mod select;
mod signature;
mod transfer;

pub use chain::{ChainRun, Coverage, Route, Routes, run_chain};
pub use design::{Design, Wishes};
pub use draw::Draws;
pub use estimator::{Estimate, Margin, Measured, Sample};
pub use kmeans::{Clustering, Vectors, cluster};
pub use point::{Measurement, PointPlan, reconstruct, simulate_point};
pub use select::{Cluster, Point, Selection, select};
pub use transfer::{Transferred, transfer};

use crate::RegionMode;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Signature {
    #[serde(rename = "bbv")]
    Bbv,
    #[serde(rename = "ldv")]
    Ldv,
    #[serde(rename = "bbv+ldv")]
    Both,
}

/// What a region counts for when clusters are formed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Weighting {
    /// As published.
    Instructions,
    /// A machine-independent guess at its time, from its slowest thread, misses and waiting.
    Cost,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SelectOptions {
    pub signature: Signature,
    /// The `v` of the weight 2^(n/v) for distances near 2^n; 0 for no weights.
    pub ldv_weight: f64,
    pub dimensions: u32,
    pub max_clusters: u32,
    /// The smallest number of clusters is taken whose BIC reaches this share of the range of scores.
    pub bic_threshold: f64,
    pub weighting: Weighting,
    pub seed: u64,
    /// None for each cluster's central region.
    #[serde(default)]
    pub draws: Option<Draws>,
}

pub const DEFAULT_SLICES: u32 = 4000;

/// The settings that go with a way of forming regions, unless the user chooses others.
pub struct Defaults {
    pub ldv_weight: f64,
    pub max_clusters: u32,
    pub bic_threshold: f64,
    pub weighting: Weighting,
    /// See [`PointPlan::new`].
    pub lead_in: u64,
}

impl RegionMode {
    pub fn defaults(self) -> Defaults {
        match self {
            Self::Barriers => Defaults {
                ldv_weight: 0.0,
                max_clusters: 20,
                bic_threshold: 0.9,
                weighting: Weighting::Instructions,
                lead_in: 0,
            },
            Self::Auto | Self::Fine => Defaults {
                ldv_weight: 0.0,
                max_clusters: 30,
                bic_threshold: 1.0,
                weighting: Weighting::Cost,
                lead_in: 4000,
            },
        }
    }
}

#[cfg(test)]
mod tests;
