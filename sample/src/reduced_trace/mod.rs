//! Reduced traces (Lee and Cho, "Accurately modeling superscalar processor performance with reduced
//! trace"): one detailed run leaves a trace of first-level misses, and the pairwise dependent cache
//! miss model replays it against any L2, L3 and memory.

mod frames;
mod misses;
mod record;
mod replay;
#[cfg(test)]
mod tests;
mod thin;

pub use misses::{Miss, MissTracer};
pub use record::{Traced, record};
pub use replay::{Span, replay};
pub use thin::{MAX_DENSITY, thin};
