//! What a key is worth once all its assignments have applied.
//!
//! Sniper keeps for each key one common value and some exceptions, by core. A single value replaces
//! the common one and removes the exceptions. A list adds exceptions and leaves the common value to
//! the cores that it skips or does not reach.

use super::syntax::Assignment;
use crate::recipe::yaml::Place;
use std::collections::BTreeMap;

pub struct Setting {
    common: Option<String>,
    /// By core. An empty one is no exception.
    exceptions: Vec<String>,
    /// Of the last assignment.
    pub place: Place,
    /// That assignment's position among all.
    pub position: usize,
    /// What it says.
    pub written: String,
}

/// Why a key has no one value.
pub enum Uneven {
    Missing,
    Different,
    /// The list agrees with itself, and other cores keep this common value.
    SomeCores(String),
}

fn same(a: &str, b: &str) -> bool {
    let is_number_too = || a.parse::<f64>().is_ok_and(|number| b.parse() == Ok(number));
    a.eq_ignore_ascii_case(b) || is_number_too() || truth(a).is_some() && truth(a) == truth(b)
}

/// The spellings that Sniper takes for a truth value.
pub fn truth(text: &str) -> Option<bool> {
    match &text.to_ascii_lowercase()[..] {
        "true" | "yes" | "1" => Some(true),
        "false" | "no" | "0" => Some(false),
        _ => None,
    }
}

impl Setting {
    /// The value that each of so many `cores` has.
    pub fn for_all(&self, cores: usize) -> Result<&str, Uneven> {
        let exceptions = &self.exceptions[..self.exceptions.len().min(cores)];
        let common = self.common.as_deref().filter(|common| !common.is_empty());
        let mut given = exceptions.iter().filter(|value| !value.is_empty());
        let Some(first) = given.next() else { return common.ok_or(Uneven::Missing) };
        let has_gaps = exceptions.iter().any(String::is_empty);
        if given.any(|other| !same(first, other)) || has_gaps && common.is_none() {
            return Err(Uneven::Different);
        }
        match common {
            Some(common) if (has_gaps || exceptions.len() < cores) && !same(first, common) => {
                Err(Uneven::SomeCores(common.into()))
            }
            _ => Ok(first),
        }
    }
}

pub fn apply(assignments: Vec<Assignment>) -> BTreeMap<String, Setting> {
    let mut settings = BTreeMap::<String, Setting>::new();
    for (position, Assignment { key, mut values, place }) in assignments.into_iter().enumerate() {
        let mut setting = Setting { common: None, exceptions: Vec::new(), place, position, written: values.join(",") };
        if values.len() == 1 {
            setting.common = values.pop();
        } else if let Some(earlier) = settings.remove(&key) {
            setting.common = earlier.common;
            setting.exceptions = earlier.exceptions;
        }
        setting.exceptions.resize(setting.exceptions.len().max(values.len()), String::new());
        for (core, value) in values.into_iter().enumerate().filter(|(_, value)| !value.is_empty()) {
            setting.exceptions[core] = value;
        }
        settings.insert(key, setting);
    }
    settings
}
