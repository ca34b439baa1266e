//! The description of a machine.
//!
//! [`keys`] declares the keys, and [`Machine::from_settings`] reads their values into a [`Config`].
//! What was read, in one spelling, is the machine's *identity*. It is all that is stored of a machine
//! or sent to a worker, and machines with the same identity share their stored results.

mod config;
#[cfg(test)]
pub mod example;
mod key;
mod keys;
pub mod quantity;
mod reader;
mod settings;

pub use config::{
    BranchConfig, CacheConfig, Channel, Choice, CoherenceConfig, Config, CoreConfig, CoreKind, Level, OpTiming,
    Protocol, TlbConfig, TlbSize,
};
pub use key::{Key, KeySpec, KeyValue};
pub use keys::{KeyInfo, keys_beside};
pub use reader::{MachineError, Settings};

use crate::component::Registry;
use dunlin_trace::Frequency;
use reader::Reader;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub const MAX_CORES: u32 = 256;

/// A [`Config`] that has been checked, and that cannot change without its identity.
#[derive(Clone, Debug, PartialEq)]
pub struct Machine {
    config: Config,
    /// Lines of `key=value`. A sweep holds thousands of machines, and a map would take five times the memory.
    identity: Box<str>,
}

impl std::ops::Deref for Machine {
    type Target = Config;
    fn deref(&self) -> &Config {
        &self.config
    }
}

impl Machine {
    pub fn from_settings(settings: &Settings, registry: &Registry) -> Result<Self, MachineError> {
        Self::read(settings, Some(registry))
    }

    fn read(settings: &Settings, registry: Option<&Registry>) -> Result<Self, MachineError> {
        let mut reader = Reader { settings, registry, frequency: Frequency(0), identity: Settings::new() };
        let config = reader.config()?;
        let lines = reader.identity.iter().flat_map(|(key, value)| [key, "=", value, "\n"]);
        Ok(Self { config, identity: lines.collect::<String>().into() })
    }

    /// Its settings by name, without those that have no effect, and its components' fingerprints.
    pub fn identity(&self) -> impl Iterator<Item = (&str, &str)> {
        self.identity.lines().filter_map(|line| line.split_once('='))
    }

    /// The same machine with other values for some keys that do not name a component.
    pub fn changed<K: ToString, V: ToString>(
        &self,
        changes: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Self, MachineError> {
        let mut settings: Settings = self.identity().map(|(key, value)| (key.into(), value.into())).collect();
        settings.extend(changes.into_iter().map(|(key, value)| (key.to_string(), value.to_string())));
        Self::read(&settings, None)
    }
}

impl Serialize for Machine {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.identity.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Machine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let identity = String::deserialize(deserializer)?;
        let pairs = identity.lines().filter_map(|line| line.split_once('='));
        let settings: Settings = pairs.map(|(key, value)| (key.into(), value.into())).collect();
        Self::read(&settings, None).map_err(serde::de::Error::custom)
    }
}
