//! Whether postcard that was written with one layout means the same under another.

use super::{Layout, Layouts};

impl Layouts {
    /// Postcard goes by position. So `new` must be `old`, but for further variants at the end of an enum.
    pub fn extends(&self, new: &Layout, then: &Self, old: &Layout) -> bool {
        let same = |new: &Layout, old: &Layout| self.extends(new, then, old);
        let members = |new: &[(String, Layout)], old: &[(String, Layout)]| {
            new.iter().zip(old).all(|((name, new), (known, old))| name == known && same(new, old))
        };
        match (self.resolve(new), then.resolve(old)) {
            (Layout::Option(new), Layout::Option(old)) | (Layout::List(new), Layout::List(old)) => same(new, old),
            (Layout::Array(length, new), Layout::Array(known, old)) => length == known && same(new, old),
            (Layout::Map(key, value), Layout::Map(old_key, old_value)) => same(key, old_key) && same(value, old_value),
            (Layout::Tuple(new), Layout::Tuple(old)) => {
                new.len() == old.len() && new.iter().zip(old).all(|(new, old)| same(new, old))
            }
            (Layout::Struct(new), Layout::Struct(old)) => new.len() == old.len() && members(new, old),
            (Layout::Enum(new), Layout::Enum(old)) => new.len() >= old.len() && members(new, old),
            (new, old) => new == old,
        }
    }
}
