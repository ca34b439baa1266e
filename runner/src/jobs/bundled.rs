//! A program that comes with dunlin as source, and how it is compiled.

use super::{Failure, key_of};
use crate::store::{Shelf, Store, failed_to};
use blake3::Hash;
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const COMPILER_FLAGS: [&str; 3] = ["-O2", "-g", "-fopenmp"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundled {
    pub name: String,
    pub source: String,
    pub compiler: String,
}

impl Bundled {
    /// Where the guest finds the program, whatever the output folder is.
    pub const DIRECTORY: &str = "/dunlin";

    pub(super) fn folder(&self, store: &Store) -> PathBuf {
        let Self { name, source, compiler } = self;
        store.path(Shelf::Programs, key_of("program", &(name, source, compiler, COMPILER_FLAGS)))
    }

    /// Of what the compiler makes of it now, if it can. The same name may stand for another compiler than before.
    pub fn fresh_hash(&self) -> Option<Hash> {
        let build = tempfile::tempdir().ok()?;
        self.build_in(build.path()).ok()?;
        Some(blake3::hash(&std::fs::read(build.path().join(&self.name)).ok()?))
    }

    pub fn compile(&self, store: &Store) -> Result<(), Failure> {
        let (folder, shelf) = (self.folder(store), store.shelf(Shelf::Programs));
        let build =
            tempfile::Builder::new().prefix(".partial-").tempdir_in(&shelf).map_err(failed_to("write in", &shelf))?;
        self.build_in(build.path())?;
        let (built, installed) = (build.path().join(&self.name), folder.join(&self.name));
        let moved = std::fs::create_dir_all(&folder).and_then(|()| std::fs::rename(built, installed));
        Ok(moved.map_err(failed_to("write in", &folder))?)
    }

    fn build_in(&self, build: &Path) -> Result<(), Failure> {
        let Self { name, compiler, .. } = self;
        let (source, mut words) = (format!("{name}.c"), compiler.split_whitespace());
        std::fs::write(build.join(&source), &self.source).map_err(failed_to("write in", build))?;
        let mut command = Command::new(words.next().unwrap_or("cc"));
        // The build folder's name must not get into the program.
        let mut anonymous = OsString::from("-ffile-prefix-map=");
        anonymous.extend([build.canonicalize().map_err(failed_to("read", build))?.as_os_str(), "=.".as_ref()]);
        command.args(words).args(COMPILER_FLAGS).arg(anonymous).args([&source, "-o", name, "-lm"]);
        let output = command.current_dir(build).env_remove("PWD").stdin(Stdio::null()).output().map_err(|error| {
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
        Ok(())
    }
}
