//! What to simulate and how to add it up, with one module for each method.

pub mod barrierpoint;
mod follow;
mod full;
mod regions;
mod roi;
pub mod time_based;

pub use follow::Origin;
pub use full::{FullRun, Lap, simulate_fully};
pub use regions::{Mark, Region, RegionMode, Regions};
pub use roi::Roi;
