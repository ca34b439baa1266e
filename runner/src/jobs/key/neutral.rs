//! Finds the fields of a job that are at their `#[serde(default)]`.
//!
//! Serde does not tell a field's default, so it is found by trial: the job is encoded without the
//! field and decoded again. If that works, the field now holds its default. Each field of each type
//! is tried once, and the answer is remembered.

use super::describe::{Audience, describe};
use super::tree::Node;
use rustc_hash::FxHashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::cell::RefCell;

/// By type, struct or variant, and field. None for a field that must be present.
type Defaults = FxHashMap<[&'static str; 3], Option<Node>>;

thread_local! {
    static DEFAULTS: RefCell<Defaults> = RefCell::default();
}

/// Sets `is_neutral` in the tree of `job`.
pub fn mark<T: Serialize + DeserializeOwned>(tree: &mut Node, job: &T) {
    let try_without = |path: &[usize], field: &str| default_of(job, path, field);
    DEFAULTS.with_borrow_mut(|defaults| mark_below(tree, &mut Vec::new(), defaults, &try_without));
}

fn mark_below(
    node: &mut Node,
    path: &mut Vec<usize>,
    defaults: &mut Defaults,
    try_without: &impl Fn(&[usize], &str) -> Option<Node>,
) {
    if let Node::Struct(record) = node {
        for field in &mut record.fields {
            let known = defaults.entry([record.rust_type, record.name, field.name]);
            field.is_neutral = known.or_insert_with(|| try_without(path, field.name)).as_ref() == Some(&field.value);
        }
    }
    for (index, child) in node.children().into_iter().enumerate() {
        path.push(index);
        mark_below(child, path, defaults, try_without);
        path.pop();
    }
}

/// What the field of the struct at `path` becomes when it is absent.
fn default_of<T: Serialize + DeserializeOwned>(job: &T, path: &[usize], name: &str) -> Option<Node> {
    let mut without = describe(job, Audience::Worker);
    without.record_at(path)?.fields.retain(|field| field.name != name);
    let filled: T = rmp_serde::from_slice(&rmp_serde::to_vec(&without).ok()?).ok()?;
    let mut filled = describe(&filled, Audience::Key);
    filled.record_at(path)?.fields.iter().find(|field| field.name == name).map(|field| field.value.clone())
}
