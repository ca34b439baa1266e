//! Format 1, in which values and keys were bare postcard.
//!
//! `layouts.json` records what the types were in dunlin 0.1.0, and must never change. An old value
//! is read through its layout into MessagePack with field names, and from there on is like a new one.

mod transcode;

pub use transcode::transcode;

use super::layout::Layouts;
use std::sync::LazyLock;

pub static LAYOUTS: LazyLock<Layouts> =
    LazyLock::new(|| serde_json::from_str(include_str!("layouts.json")).expect("the tests read these layouts"));

/// A value or frame of format 1, as format 2 would encode it.
pub fn upgrade(kind: &str, postcard: &[u8]) -> Result<Vec<u8>, String> {
    let layout = LAYOUTS.kinds.get(kind).ok_or_else(|| format!("format 1 had no `{kind}`"))?;
    transcode(&LAYOUTS, layout, postcard)
}
