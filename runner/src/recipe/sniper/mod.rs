//! Sniper's configuration files, read as machines.

mod files;
mod keys;
mod syntax;

use super::yaml::Entry;
use super::{Sources, UsageError};
use dunlin_sim_core::Settings;
use std::path::Path;

/// How many keys without a counterpart a study's warning names.
const NAMED: usize = 3;

pub struct Configuration {
    /// Machine keys, each at the place of the value that it came from.
    pub entries: Vec<Entry>,
    /// The files' names, in the order in which they apply.
    pub files: Vec<String>,
    /// Each as `key = value`, those of the last file first.
    pub unmatched: Vec<String>,
}

pub fn is_configuration(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("cfg"))
}

/// `usual` holds the values of the machine keys that the files leave open.
pub fn read(path: &Path, usual: &Settings, sources: &Sources) -> Result<Configuration, UsageError> {
    let (assignments, files) = files::read(path, sources)?;
    let (entries, unmatched) = keys::translate(assignments, usual)?;
    if entries.is_empty() {
        return Err(UsageError::new(format!("{} sets none of Sniper's keys that describe a machine", path.display()))
            .help("they stand in sections such as [perf_model/core] and [perf_model/l2_cache]"));
    }
    Ok(Configuration { entries, files, unmatched })
}

/// For the results of a machine with such keys.
pub fn warning(machine: &str, unmatched: &[String]) -> Option<String> {
    let named = unmatched.iter().take(NAMED).map(|key| format!("`{key}`")).collect::<Vec<String>>().join(", ");
    let rest = match unmatched.len().saturating_sub(NAMED) {
        0 => String::new(),
        more => format!(" and {more} more; `dunlin machines FILE` lists them"),
    };
    (!unmatched.is_empty()).then(|| format!("Sniper keys of `{machine}` have no counterpart: {named}{rest}"))
}

#[cfg(test)]
mod tests;
