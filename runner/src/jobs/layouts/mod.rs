//! Ties the layout of each stored kind to its revision.
//!
//! `recorded.json` holds every kind's layout, and the revision at which it was recorded. A change
//! to a stored type is safe if what was stored before still opens whole, or if the revision has
//! risen so that nothing looks for it. These tests say which is needed.

mod growth;
mod kinds;
mod rules;

pub use rules::StoredKind;

use crate::store::format1;
use crate::store::layout::{Layouts, Tracer};
use kinds::stored_kinds;
use rules::{Version, changes, judge};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const RECORD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/jobs/layouts/recorded.json");
const COMMAND: &str = "DUNLIN_RECORD_LAYOUTS=1 cargo test -p dunlin-runner --lib layouts";

#[derive(Default, Deserialize)]
struct Record {
    versions: BTreeMap<String, Version>,
    #[serde(flatten)]
    layouts: Layouts,
}

impl Record {
    fn of_today() -> Self {
        let (mut record, mut tracer) = (Self::default(), Tracer::default());
        for kind in stored_kinds() {
            record.versions.insert(kind.name.into(), kind.version);
            record.layouts.kinds.insert(kind.name.into(), (kind.trace)(&mut tracer));
        }
        record.layouts.types = tracer.types;
        record
    }

    /// One entry to a line, so that a diff shows what changed.
    fn to_json(&self) -> String {
        fn section<T: Serialize>(name: &str, entries: &BTreeMap<String, T>) -> String {
            let line = |(name, entry)| format!("    {name:?}: {}", serde_json::to_string(entry).unwrap());
            format!("  {name:?}: {{\n{}\n  }}", entries.iter().map(line).collect::<Vec<_>>().join(",\n"))
        }
        let sections = [
            section("versions", &self.versions),
            section("kinds", &self.layouts.kinds),
            section("types", &self.layouts.types),
        ];
        format!("{{\n{}\n}}\n", sections.join(",\n"))
    }

    fn leaves(&self, kind: &str) -> Vec<String> {
        self.layouts.kinds.get(kind).map(|layout| self.layouts.leaves(layout)).unwrap_or_default()
    }
}

#[test]
fn a_layout_changes_only_with_its_revision_or_so_that_old_values_open() {
    let recorded: Record = serde_json::from_str(&std::fs::read_to_string(RECORD).unwrap()).unwrap();
    let today = Record::of_today();
    let (mut faults, mut unrecorded) = (String::new(), String::new());
    for kind in stored_kinds() {
        let (then, now) = (recorded.leaves(kind.name), today.leaves(kind.name));
        let version = recorded.versions.get(kind.name).copied();
        if version == Some(kind.version) && then == now {
            continue;
        }
        let change = format!("`{}` has changed:\n{}", kind.name, changes(&then, &now));
        match version.map_or(Ok(()), |version| judge(&kind, &recorded.layouts, version)) {
            Ok(()) => unrecorded += &change,
            Err(advice) => faults += &format!("{change}{advice}\n\n"),
        }
    }
    assert!(faults.is_empty(), "\n{faults}Then run: {COMMAND}\n");
    if std::env::var_os("DUNLIN_RECORD_LAYOUTS").is_some() {
        return std::fs::write(RECORD, today.to_json()).unwrap();
    }
    assert!(unrecorded.is_empty(), "\n{unrecorded}This is safe. To record it, run: {COMMAND}\n");
}

#[test]
fn every_value_of_the_first_release_opens_whole_until_its_revision_rises() {
    for kind in stored_kinds().iter().filter(|kind| format1::LAYOUTS.kinds.contains_key(kind.name)) {
        let released = Version { revision: 1, frames: kind.version.frames.map(|_| 1) };
        if let Err(advice) = judge(kind, &format1::LAYOUTS, released) {
            panic!("\n`{}` differs from that of dunlin 0.1.0.\n{advice}\n", kind.name);
        }
    }
}

#[test]
fn the_layouts_of_format_1_never_change() {
    let layouts = include_bytes!("../../store/format1/layouts.json");
    assert_eq!(blake3::hash(layouts).to_string(), "7abe9bca948135b4bfebfbc982d328e9f8ab46a979d60ae31467008cdce55845");
}
