//! Time-based sampling (Carlson et al., ISPASS 2013): alternates detailed and fast-forward
//! intervals of simulated time, and so needs no barriers.

mod pace;
mod parameters;
mod sampler;
mod schedule;

pub use pace::{Pace, Rate};
pub use parameters::{Constraints, Goal, Intervals, Placement, Solver};
pub use sampler::{SampledRun, simulate_sampled, stretches};
pub use schedule::Schedule;
