//! Prints dunlin's speed beside its peers', on the same binaries.
//!
//! `cargo bench --bench speed [-- TABLE... PROGRAM...]` prints the named tables, or all of them.
//! Without programs it takes NAS programs from `NPB_BIN` if that is set, or else bundled workloads.

mod measure;
mod table;
mod tables;

use measure::Outcome;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

const BUNDLED: &str = "stencil sparse graph serial";

type Print = fn(&[PathBuf]) -> Outcome<()>;

/// Each table with its NAS programs. With 8 threads on one host core, lu spins for minutes under the peers.
const TABLES: [(&str, Print, &str); 5] = [
    ("passes", tables::passes, "bt.S cg.W ep.S ft.W is.W mg.W sp.S ua.S"),
    ("untimed", tables::untimed, "cg.W is.W mg.W sp.S"),
    ("detailed", tables::detailed, "cg.W is.W mg.W sp.S"),
    ("champsim", tables::champsim, "lu.S sp.S"),
    ("studies", tables::studies, "cg.A ft.A is.A mg.A"),
];

fn compile(name: &str, folder: &Path) -> Outcome<PathBuf> {
    let (source, program) = (format!("{}/datasets/{name}.c", env!("CARGO_MANIFEST_DIR")), folder.join(name));
    let compiled = Command::new("cc").args(["-O2", "-fopenmp", &source, "-lm", "-o"]).arg(&program).status()?;
    if compiled.success() { Ok(program) } else { Err(format!("cannot compile {source}").into()) }
}

fn compare() -> Outcome<()> {
    let words = std::env::args().skip(1).filter(|word| !word.starts_with("--"));
    let (wanted, given): (Vec<String>, Vec<String>) =
        words.partition(|word| TABLES.iter().any(|(name, ..)| name == word));
    let folder = tempfile::tempdir()?;
    for (_, print, nas) in TABLES.iter().filter(|(name, ..)| wanted.is_empty() || wanted.contains(&name.to_string())) {
        let programs: Outcome<Vec<PathBuf>> = match std::env::var_os("NPB_BIN").map(std::path::absolute) {
            _ if !given.is_empty() => given.iter().map(|path| Ok(std::path::absolute(path)?)).collect(),
            Some(Ok(bin)) => nas.split(' ').map(|name| Ok(bin.join(format!("{name}.x")))).collect(),
            _ => BUNDLED.split(' ').map(|name| compile(name, folder.path())).collect(),
        };
        print(&programs?)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    compare().map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
