//! Fingerprints the source of the built-in components, so that an edit to one is never answered with
//! the stored results of the code before it.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};

fn hash_folder(folder: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<PathBuf>>>()?;
    paths.sort();
    for path in paths {
        if path.is_dir() {
            hash_folder(&path, hasher)?;
        } else if path.extension().is_some_and(|ending| ending == "rs") && !path.ends_with("tests.rs") {
            fs::read(path)?.hash(hasher);
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    for (variable, folder) in [
        ("REPLACEMENT_CODE", "src/memory/replacement"),
        ("PREFETCHER_CODE", "src/memory/prefetch"),
        ("PREDICTOR_CODE", "src/branch/predictors"),
    ] {
        let mut hasher = DefaultHasher::new();
        hash_folder(Path::new(folder), &mut hasher)?;
        println!("cargo::rerun-if-changed={folder}");
        println!("cargo::rustc-env={variable}={:016x}", hasher.finish());
    }
    Ok(())
}
