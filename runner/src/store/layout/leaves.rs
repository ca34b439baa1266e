//! Spells a layout out without the names of its types, which no file holds.

use super::{Layout, Layouts};

impl Layouts {
    /// A line such as `.threads[].instructions: F64` for each number, text and bare variant, in order.
    pub fn leaves(&self, layout: &Layout) -> Vec<String> {
        self.leaves_at(String::new(), layout, &[])
    }

    fn leaves_at(&self, path: String, layout: &Layout, open: &[&str]) -> Vec<String> {
        let below = |step: &str, inner: &Layout| self.leaves_at(format!("{path}{step}"), inner, open);
        let named = |separator: &str, members: &[(String, Layout)]| {
            members.iter().flat_map(|(name, member)| below(&format!("{separator}{name}"), member)).collect()
        };
        match layout {
            Layout::Option(inner) => below("?", inner),
            Layout::List(member) => below("[]", member),
            Layout::Array(length, member) => below(&format!("[{length}]"), member),
            Layout::Map(key, value) => [below("{key}", key), below("{value}", value)].concat(),
            Layout::Tuple(members) => {
                members.iter().enumerate().flat_map(|(index, member)| below(&format!(".{index}"), member)).collect()
            }
            Layout::Struct(fields) => named(".", fields),
            Layout::Enum(variants) => named("::", variants),
            Layout::Named(name) if open.contains(&&name[..]) => vec![format!("{path}: itself")],
            Layout::Named(name) => self.leaves_at(path, &self.types[name], &[open, &[name]].concat()),
            leaf => vec![format!("{path}: {leaf:?}")],
        }
    }
}
