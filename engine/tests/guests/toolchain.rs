//! Builds a test program as the comments at its top say.
//!
//! | Comment | Meaning |
//! | --- | --- |
//! | `build: COMPILER FLAGS` | one way to build it; there may be several |
//! | `library: COMPILER FLAGS` | also build it as `PROGRAM.so` |
//! | `env: NAME=value …` | added to its environment |
//! | `status: N` | its exit status, or 128 plus its fatal signal, if not 0 |

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const TESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests");
const PROJECT_HEADERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../include");

#[derive(Clone)]
pub struct Program {
    /// The source and the build line, for messages.
    pub title: String,
    pub path: PathBuf,
    pub arguments: Vec<String>,
    pub environment: Vec<String>,
    pub status: i32,
}

impl Program {
    pub fn at(path: &Path) -> Self {
        let environment = "PATH=/usr/bin:/bin OMP_NUM_THREADS=4 OMP_WAIT_POLICY=passive KMP_BLOCKTIME=0";
        let environment = environment.split(' ').map(String::from).collect();
        Self { title: path.display().to_string(), path: path.into(), arguments: Vec::new(), environment, status: 0 }
    }

    pub fn with_argument(&self, argument: &str) -> Self {
        Self { title: format!("{} {argument}", self.title), arguments: vec![argument.into()], ..self.clone() }
    }
}

/// A folder that is kept between test runs.
pub fn cache(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("engine").join(name);
    fs::create_dir_all(&folder).unwrap();
    folder.canonicalize().unwrap()
}

fn compile(line: &str, source: &Path, output: &Path) -> Result<(), String> {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.arg(source).arg("-o").arg(output).args(words).env("CPATH", format!("{PROJECT_HEADERS}:{TESTS}"));
    let result = command.output().map_err(|error| error.to_string())?;
    if result.status.success() { Ok(()) } else { Err(String::from_utf8_lossy(&result.stderr).into()) }
}

/// Whether a build line fails even on an empty program.
fn lacks_tool(line: &str, source: &Path) -> bool {
    let (folder, extension) = (tempfile::tempdir().unwrap(), source.extension().unwrap());
    let text = match extension.to_str() {
        Some("f90") => "end\n",
        Some("rs") => "fn main() {}\n",
        _ => "#ifdef _OPENMP\n#include <omp.h>\n#endif\nint main(void) { return 0; }\n",
    };
    let empty = folder.path().join("empty").with_extension(extension);
    fs::write(&empty, text).unwrap();
    compile(line, &empty, &folder.path().join("empty")).is_err()
}

/// Every build of a source under `tests/` for which the tools are installed.
pub fn builds(source: impl AsRef<Path>) -> Vec<Program> {
    let source = Path::new(TESTS).join(source);
    let text = fs::read_to_string(&source).unwrap();
    let values = |key: &'static str| {
        text.lines().filter_map(move |line| line.strip_prefix("// ").or(line.strip_prefix("! "))?.strip_prefix(key))
    };
    let headers = [format!("{TESTS}/show.h"), format!("{PROJECT_HEADERS}/dunlin.h")].map(fs::read_to_string);
    let headers = headers.map(Result::unwrap).concat();
    assert!(values("build: ").count() > 0, "{} has no build line", source.display());
    let build = |line: &str| {
        let title = format!("{} ({line})", source.file_name().unwrap().display());
        let folder = cache("programs").join(&blake3::hash([&text, line, &headers].concat().as_bytes()).to_hex()[..16]);
        let name = Path::new(source.file_stem().unwrap());
        if !folder.exists() {
            let partial = tempfile::tempdir_in(cache("programs")).unwrap();
            let libraries = values("library: ").map(|line| (line, name.with_extension("so")));
            for (line, output) in libraries.chain([(line, name.into())]) {
                if let Err(error) = compile(line, &source, &partial.path().join(output)) {
                    let required = line.starts_with("cc ") || std::env::var_os("DUNLIN_ALL_TOOLS").is_some();
                    assert!(!required && lacks_tool(line, &source), "cannot build {title}: {error}");
                    // The test runner would swallow `eprintln!`.
                    writeln!(std::io::stderr(), "note: skipped {title}, whose tools are not installed").ok();
                    return None;
                }
            }
            // Another test may have built the same meanwhile.
            fs::rename(partial.path(), &folder).ok();
        }
        let mut program = Program { title, ..Program::at(&folder.join(name)) };
        program.environment.extend(values("env: ").flat_map(str::split_whitespace).map(String::from));
        program.status = values("status: ").next().map_or(0, |status| status.parse().unwrap());
        Some(program)
    };
    values("build: ").filter_map(build).collect()
}

/// The first build of a source that needs only `cc`.
pub fn build(source: impl AsRef<Path>) -> Program {
    builds(source).remove(0)
}
