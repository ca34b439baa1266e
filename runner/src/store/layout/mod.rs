//! The layout of a stored type, as data: its fields and variants in order, with their names.
//!
//! Postcard writes neither names nor types, so its bytes mean something only beside a layout.
//! Layouts outlive the Rust types that they were taken from.

#[cfg(test)]
mod examples;
#[cfg(test)]
mod extension;
#[cfg(test)]
mod leaves;
#[cfg(test)]
mod lost;
#[cfg(test)]
mod tracer;

#[cfg(test)]
pub use tracer::Tracer;

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Layout {
    Unit,
    Bool,
    U8,
    U16,
    U32,
    U64,
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
    Text,
    Bytes,
    /// Bytes that are the encoding of another value.
    Embedded(Box<Layout>),
    Option(Box<Layout>),
    List(Box<Layout>),
    Map(Box<Layout>, Box<Layout>),
    Array(usize, Box<Layout>),
    Tuple(Vec<Layout>),
    Struct(Vec<(String, Layout)>),
    Enum(Vec<(String, Layout)>),
    /// One of [`Layouts::types`].
    #[serde(untagged)]
    Named(String),
}

#[derive(Default, Deserialize)]
pub struct Layouts {
    /// By the kind that a file's first line names.
    pub kinds: BTreeMap<String, Layout>,
    /// The structs and enums that the kinds are made of.
    pub types: BTreeMap<String, Layout>,
}

impl Layouts {
    /// What a name stands for. Any other layout stands for itself.
    pub fn resolve<'a>(&'a self, layout: &'a Layout) -> &'a Layout {
        match layout {
            Layout::Named(name) => &self.types[name],
            other => other,
        }
    }
}
