//! A study's guest: how it is started, and how a bundled one is compiled.

use super::{Failure, key_of};
use crate::store::{Shelf, Store, failed_to};
use dunlin_engine::{CpuLevel, Engine, Files, Inputs, Launch, Manifest, Mode};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Threads that wait sleep, unless the user says otherwise.
pub const PASSIVE_WAITING: [(&str, &str); 3] =
    [("OMP_WAIT_POLICY", "passive"), ("GOMP_SPINCOUNT", "0"), ("KMP_BLOCKTIME", "0")];
const COMPILER_FLAGS: [&str; 3] = ["-O2", "-g", "-fopenmp"];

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
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundled {
    pub name: String,
    pub source: String,
    pub compiler: String,
}

impl Bundled {
    /// Where the guest finds the program, whatever the output folder is.
    pub const DIRECTORY: &str = "/dunlin";

    fn folder(&self, store: &Store) -> PathBuf {
        let Self { name, source, compiler } = self;
        store.path(Shelf::Programs, key_of("program", &(name, source, compiler, COMPILER_FLAGS)))
    }

    pub fn compile(&self, store: &Store) -> Result<(), Failure> {
        let (Self { name, compiler, .. }, folder, shelf) = (self, self.folder(store), store.shelf(Shelf::Programs));
        let build =
            tempfile::Builder::new().prefix(".partial-").tempdir_in(&shelf).map_err(failed_to("write in", &shelf))?;
        let (source, mut words) = (format!("{name}.c"), compiler.split_whitespace());
        std::fs::write(build.path().join(&source), &self.source).map_err(failed_to("write in", &shelf))?;
        let mut command = Command::new(words.next().unwrap_or("cc"));
        // The build folder's name must not get into the program.
        let mut anonymous = OsString::from("-ffile-prefix-map=");
        anonymous.extend([build.path().canonicalize().map_err(failed_to("read", &shelf))?.as_os_str(), "=.".as_ref()]);
        command.args(words).args(COMPILER_FLAGS).arg(anonymous).args([&source, "-o", name, "-lm"]);
        let output =
            command.current_dir(build.path()).env_remove("PWD").stdin(Stdio::null()).output().map_err(|error| {
                let cause = if error.kind() == ErrorKind::NotFound {
                    "was not found".into()
                } else {
                    format!("cannot run: {error}")
                };
                Failure::Fatal(format!(
                    "the bundled workload `{name}` needs a C compiler with OpenMP, and `{compiler}` {cause}; \
                 install gcc, or name another compiler in the variable CC"
                ))
            })?;
        if !output.status.success() {
            let complaint = String::from_utf8_lossy(&output.stderr);
            let complaint = complaint.lines().take(10).collect::<Vec<&str>>().join("\n  ");
            return Err(Failure::Fatal(format!(
                "`{compiler}` cannot compile the bundled workload `{name}` with -fopenmp:\n  {complaint}"
            )));
        }
        let installed =
            std::fs::create_dir_all(&folder).and_then(|()| std::fs::rename(build.path().join(name), folder.join(name)));
        Ok(installed.map_err(failed_to("write in", &folder))?)
    }
}

impl Guest {
    /// The host's files, as far as `manifest` does not stand in for them.
    pub fn inputs(&self, store: &Store, manifest: Manifest) -> Inputs {
        let mount = self.bundled.as_ref().map(|bundled| (Bundled::DIRECTORY.into(), bundled.folder(store)));
        let hidden = store.root().parent().and_then(|out| out.canonicalize().ok()).unwrap_or_default();
        Inputs { manifest, copies: store.shelf(Shelf::Blobs), mount, hidden, failure: None }
    }

    pub fn start(&self, inputs: Inputs, mode: Mode) -> Result<Engine, Failure> {
        let launch = Launch {
            program: self.program.clone().into(),
            arguments: self.arguments.clone(),
            environment: self.environment.iter().map(|(name, value)| format!("{name}={value}").into()).collect(),
            directory: self.directory.clone().into(),
            cores: self.cores,
            cpu: self.cpu,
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
