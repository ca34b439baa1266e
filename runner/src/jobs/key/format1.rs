//! The keys of format 1: the hash of the revision 1 and the value, both in postcard.
//!
//! The order of fields and variants comes from the recorded layouts, not from today's types.

use super::tree::Node;
use super::{Kind, kind_of};
use crate::store::format1::LAYOUTS;
use crate::store::layout::Layout;
use blake3::Hash;
use serde::Serialize;

const REVISION: u32 = 1;

/// None for what format 1 could not say: a later revision, kind or variant, a later field that is
/// not at its default, or a machine by its identity.
pub fn key(subject: &str, tree: &Node, kinds: &[Kind]) -> Option<Hash> {
    let mut bytes = Vec::new();
    put(&REVISION, &mut bytes)?;
    encode(tree, LAYOUTS.kinds.get(subject)?, kinds, &mut bytes)?;
    Some(blake3::hash(&bytes))
}

fn put(value: &impl Serialize, out: &mut Vec<u8>) -> Option<()> {
    postcard::to_io(value, out).ok().map(drop)
}

fn encode(node: &Node, layout: &Layout, kinds: &[Kind], out: &mut Vec<u8>) -> Option<()> {
    match (node, LAYOUTS.resolve(layout)) {
        (Node::Unit, Layout::Unit) => Some(()),
        (Node::Bool(value), Layout::Bool) => put(value, out),
        (&Node::Integer(value), Layout::U8) => put(&u8::try_from(value).ok()?, out),
        (&Node::Integer(value), Layout::U16 | Layout::U32 | Layout::U64) => put(&u64::try_from(value).ok()?, out),
        (&Node::Float(bits), Layout::F64) => put(&f64::from_bits(bits), out),
        (Node::Text(text), Layout::Text) => put(text, out),
        (Node::Option(inner), Layout::Option(layout)) => {
            put(&inner.is_some(), out)?;
            inner.iter().try_for_each(|inner| encode(inner, layout, kinds, out))
        }
        (Node::List(members), Layout::List(layout)) => {
            put(&members.len(), out)?;
            members.iter().try_for_each(|member| encode(member, layout, kinds, out))
        }
        (Node::Tuple(members), Layout::Array(length, layout)) if members.len() == *length => {
            members.iter().try_for_each(|member| encode(member, layout, kinds, out))
        }
        (Node::Tuple(members), Layout::Tuple(layouts)) if members.len() == layouts.len() => {
            members.iter().zip(layouts).try_for_each(|(member, layout)| encode(member, layout, kinds, out))
        }
        (Node::Map(entries), Layout::Map(key_layout, value_layout)) => {
            put(&entries.len(), out)?;
            entries.iter().try_for_each(|(key, value)| {
                encode(key, key_layout, kinds, out)?;
                encode(value, value_layout, kinds, out)
            })
        }
        (Node::Struct(record), Layout::Struct(known)) => {
            let is_revised = kind_of(node, kinds).is_some_and(|kind| kind.revision != REVISION);
            let mut later = record.fields.iter().filter(|field| known.iter().all(|(name, _)| name != field.name));
            if is_revised || later.any(|field| !field.is_neutral) {
                return None;
            }
            known.iter().try_for_each(|(name, layout)| {
                let field = record.fields.iter().find(|field| field.name == name)?;
                encode(&field.value, layout, kinds, out)
            })
        }
        (Node::Variant(name, payload), Layout::Enum(variants)) => {
            let index = variants.iter().position(|(known, _)| known == name)?;
            put(&index, out)?;
            encode(payload, &variants[index].1, kinds, out)
        }
        _ => None,
    }
}
