//! Makes up values of a layout, to try on a type that may have changed since.

use super::{Layout, Layouts};

fn varint(number: usize) -> Vec<u8> {
    postcard::to_stdvec(&number).unwrap()
}

fn after(prefix: &[u8], examples: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    examples.into_iter().map(|example| [prefix, &example].concat()).collect()
}

/// Members side by side, in just enough values for each member's examples to appear.
fn side_by_side(members: Vec<Vec<Vec<u8>>>) -> Vec<Vec<u8>> {
    if members.iter().any(Vec::is_empty) {
        return Vec::new();
    }
    let count = members.iter().map(Vec::len).max().unwrap_or(1);
    (0..count).map(|turn| members.iter().flat_map(|member| member[turn % member.len()].clone()).collect()).collect()
}

impl Layouts {
    /// Values in postcard encoding, among which is every variant of every enum.
    pub fn examples(&self, layout: &Layout) -> Vec<Vec<u8>> {
        self.examples_within(layout, &[])
    }

    /// There are none of a type that is `open`, so that one which contains itself ends.
    fn examples_within(&self, layout: &Layout, open: &[&str]) -> Vec<Vec<u8>> {
        let of = |layout: &Layout| self.examples_within(layout, open);
        let one_or_none = |examples| [after(&[1], examples), vec![vec![0]]].concat();
        match layout {
            Layout::Unit => vec![Vec::new()],
            Layout::Bool | Layout::U8 | Layout::U16 | Layout::U32 | Layout::U64 => vec![vec![1]],
            // Minus one, so that a type that has lost its sign is found out.
            Layout::I8 => vec![vec![0xff]],
            Layout::I16 | Layout::I32 | Layout::I64 => vec![vec![1]],
            Layout::F32 => vec![0.5f32.to_le_bytes().into()],
            Layout::F64 => vec![0.5f64.to_le_bytes().into()],
            Layout::Text | Layout::Bytes => vec![b"\x01a".into()],
            Layout::Embedded(inner) => {
                of(inner).into_iter().map(|bytes| [varint(bytes.len()), bytes].concat()).collect()
            }
            Layout::Option(inner) | Layout::List(inner) => one_or_none(of(inner)),
            Layout::Map(key, value) => one_or_none(side_by_side(vec![of(key), of(value)])),
            Layout::Array(length, member) => side_by_side(vec![of(member); *length]),
            Layout::Tuple(members) => side_by_side(members.iter().map(of).collect()),
            Layout::Struct(fields) => side_by_side(fields.iter().map(|(_, field)| of(field)).collect()),
            Layout::Enum(variants) => variants
                .iter()
                .enumerate()
                .flat_map(|(index, (_, payload))| after(&varint(index), of(payload)))
                .collect(),
            Layout::Named(name) if open.contains(&&name[..]) => Vec::new(),
            Layout::Named(name) => self.examples_within(&self.types[name], &[open, &[name]].concat()),
        }
    }
}
