//! Results as text for a terminal.

pub mod analysis;
mod numbers;
mod table;
pub mod text;
