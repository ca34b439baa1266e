//! Finds the fields of an old layout that a type no longer reads. Serde would skip them in silence.

use super::{Layout, Layouts, Tracer};

struct Comparison<'a> {
    then: &'a Layouts,
    now: &'a Tracer,
    /// The old types that are being compared, and the name of today's innermost.
    open: Vec<&'a str>,
    owner: &'a str,
    lost: Vec<String>,
}

impl Tracer {
    /// The paths, such as `.output.counters.stack`, of the fields that `old` has and `new` lacks.
    pub fn lost_fields(&self, new: &Layout, then: &Layouts, old: &Layout) -> Vec<String> {
        let mut comparison = Comparison { then, now: self, open: Vec::new(), owner: "", lost: Vec::new() };
        comparison.compare("", old, new);
        comparison.lost
    }
}

fn member<'a>(members: &'a [(String, Layout)], name: &str) -> Option<&'a Layout> {
    members.iter().find(|(own, _)| own == name).map(|(_, layout)| layout)
}

impl<'a> Comparison<'a> {
    /// Layouts of different shapes are passed over, since decoding reports those.
    fn compare(&mut self, path: &str, old: &'a Layout, new: &'a Layout) {
        use Layout::{Array, Enum, List, Map, Named, Option, Struct, Tuple};
        match (old, new) {
            (Named(name), _) if self.open.contains(&&name[..]) => {}
            (Named(name), _) => {
                self.open.push(name);
                self.compare(path, &self.then.types[name], new);
                self.open.pop();
            }
            (_, Named(name)) => {
                let outer = std::mem::replace(&mut self.owner, name);
                self.compare(path, old, &self.now.types[name]);
                self.owner = outer;
            }
            (Option(old), Option(new))
            | (List(old) | Array(_, old), List(new) | Array(_, new))
            | (Map(_, old), Map(_, new)) => self.compare(path, old, new),
            (_, Option(new)) => self.compare(path, old, new),
            (Tuple(old), Tuple(new)) => old.iter().zip(new).for_each(|(old, new)| self.compare(path, old, new)),
            (Enum(old), Enum(new)) => {
                for (name, old) in old {
                    if let Some(new) = member(new, name) {
                        self.compare(&format!("{path}::{name}"), old, new);
                    }
                }
            }
            (Struct(old), Struct(new)) => {
                for (name, old) in old {
                    let todays = self.now.aliases.get(&(self.owner.into(), name.clone())).unwrap_or(name);
                    match member(new, todays) {
                        Some(new) => self.compare(&format!("{path}.{name}"), old, new),
                        None => self.lost.push(format!("{path}.{name}")),
                    }
                }
            }
            _ => {}
        }
    }
}
