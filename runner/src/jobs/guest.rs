//! A study's guest, and how it is started.

use super::{Bundled, Failure};
use crate::store::{Shelf, Store};
use dunlin_engine::{CpuLevel, Engine, Files, Inputs, Launch, Manifest, Mode};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// Threads that wait sleep, unless the user says otherwise.
pub const PASSIVE_WAITING: [(&str, &str); 3] =
    [("OMP_WAIT_POLICY", "passive"), ("GOMP_SPINCOUNT", "0"), ("KMP_BLOCKTIME", "0")];
const LIBRARY_PATH: &str = "LD_LIBRARY_PATH";

/// Everything that decides what a guest does, apart from the files that it reads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guest {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub environment: BTreeMap<String, String>,
    pub directory: OsString,
    pub stdin: Option<OsString>,
    pub cores: u32,
    pub cpu: CpuLevel,
    pub bundled: Option<Bundled>,
    #[serde(default)]
    pub roi_function: Option<String>,
}

impl Guest {
    /// The host's files, as far as `manifest` does not stand in for them.
    pub fn inputs(&self, store: &Store, manifest: Manifest) -> Inputs {
        let mut inputs = Inputs::new(manifest, store.shelf(Shelf::Blobs));
        inputs.mount = self.bundled.as_ref().map(|bundled| (Bundled::DIRECTORY.into(), bundled.folder(store)));
        inputs.hidden = store.root().parent().and_then(|out| out.canonicalize().ok()).unwrap_or_default();
        // It is no part of a job's key. Like a file, it counts only as far as the profile turns out to use it.
        if self.bundled.is_none() && !self.environment.contains_key(LIBRARY_PATH) {
            inputs.library_path = std::env::var_os(LIBRARY_PATH).unwrap_or_default();
        }
        inputs
    }

    pub fn start(&self, inputs: Inputs, mode: Mode) -> Result<Engine, Failure> {
        let launch = Launch {
            program: self.program.clone().into(),
            arguments: self.arguments.clone(),
            environment: self.environment.iter().map(|(name, value)| format!("{name}={value}").into()).collect(),
            directory: self.directory.clone().into(),
            cores: self.cores,
            cpu: self.cpu,
            roi_function: self.roi_function.clone(),
        };
        Ok(Engine::start(&launch, Files::Private { inputs, stdin: self.stdin.clone().map(PathBuf::from) }, mode)?)
    }

    fn program_on_host(&self, store: &Store) -> PathBuf {
        let own = || Path::new(&self.directory).join(&self.program);
        self.bundled.as_ref().map_or_else(own, |bundled| bundled.folder(store).join(&bundled.name))
    }

    pub fn program_hash(&self, store: &Store) -> Option<blake3::Hash> {
        Some(
            blake3::Hasher::new()
                .update_reader(std::fs::File::open(self.program_on_host(store)).ok()?)
                .ok()?
                .finalize(),
        )
    }

    /// Whether the host lacks the program, so that only a stored profile can stand in for it.
    pub fn is_missing(&self) -> bool {
        self.bundled.is_none() && Path::new(&self.directory).join(&self.program).symlink_metadata().is_err()
    }
}
