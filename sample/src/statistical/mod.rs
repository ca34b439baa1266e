//! Statistical simulation (Eeckhout et al., "Control Flow Modeling in Statistical Simulation for
//! Accurate and Efficient Processor Design Studies"): profiles a statistical flow graph, and times a
//! short synthetic trace that is drawn from it.

mod graph;
mod links;
mod outcomes;
mod profiler;
mod synthesis;
mod tally;
#[cfg(test)]
mod tests;
mod timing;
mod walk;

pub use graph::FlowProfile;
pub use outcomes::OutcomeProbe;
pub use profiler::profile;
pub use synthesis::{Dependences, Phase, synthesise};
pub use timing::{Tallies, time};

use serde::{Deserialize, Serialize};

pub const MAX_ORDER: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProfileOptions {
    /// The k of the graph: how many blocks of history a node has.
    pub order: u32,
    /// Instructions between a branch's prediction and the predictor's update.
    pub update_delay: u32,
}
