//! What the keys and counters in a study's results mean. Any build can then report on any component.

use super::Run;
use dunlin_sim_core::{KeyInfo, Registry, counter_meanings};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Legend {
    pub meaning: String,
    /// What a key's bare number counts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
}

impl Legend {
    pub(crate) fn all(keys: &[KeyInfo], registry: &Registry) -> BTreeMap<String, Self> {
        let keys = keys.iter().map(|key| (key.name.clone(), key.meaning, key.unit));
        let counters = counter_meanings(registry).into_iter().map(|counter| (counter.name, counter.meaning, None));
        let entry = |(name, meaning, unit): (String, &str, Option<&str>)| {
            (name, Self { meaning: meaning.into(), unit: unit.map(String::from) })
        };
        keys.chain(counters).map(entry).collect()
    }

    /// The entries that some run has a use for.
    pub(crate) fn of(runs: &[Run], all: &BTreeMap<String, Self>) -> BTreeMap<String, Self> {
        let used: BTreeSet<&String> =
            runs.iter().flat_map(|run| run.sweep.keys().chain(run.estimate.counters.keys())).collect();
        used.into_iter().filter_map(|name| Some((name.clone(), all.get(name)?.clone()))).collect()
    }
}
