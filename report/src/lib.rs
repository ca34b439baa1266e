//! Results as text for a terminal.

mod numbers;
mod table;
pub mod text;
