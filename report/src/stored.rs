//! Reads what a study left in its output folder.

use dunlin_runner::results::{FORMAT, Results};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::Path;

#[derive(Deserialize)]
struct Header {
    format: u64,
}

/// Streams the file, whose text can be as large as all that is read from it.
fn read<T: DeserializeOwned>(path: &Path) -> serde_json::Result<T> {
    let open = || match fs::metadata(path)?.is_file() {
        true => File::open(path),
        false => Err(io::Error::other("it is not a regular file")),
    };
    serde_json::from_reader(BufReader::with_capacity(1 << 16, open().map_err(serde_json::Error::io)?))
}

pub fn results(dir: &Path) -> Result<Results, String> {
    let path = dir.join("results.json");
    let shown = path.display();
    let newer = |format: u64| {
        format!("{shown} has format {format}, and this dunlin reads format {FORMAT}\nhelp: use a newer dunlin")
    };
    let error = match read::<Results>(&path) {
        Ok(results) if results.format > FORMAT => return Err(newer(results.format.into())),
        Ok(results) => return Ok(results),
        Err(error) => error,
    };
    Err(match (error.io_error_kind(), read::<Header>(&path)) {
        (Some(io::ErrorKind::NotFound | io::ErrorKind::NotADirectory), _) => {
            format!("{shown} does not exist\nhelp: name the folder that `dunlin run --out` wrote")
        }
        (Some(_), _) => format!("cannot read {shown}: {error}"),
        (None, Ok(Header { format })) if format > FORMAT.into() => newer(format),
        (None, _) => format!("{shown} is damaged: {error}\nhelp: run the study again; it reuses what is stored"),
    })
}
