//! Reads what a study left in its output folder.

use dunlin_runner::results::{FORMAT, Overview, Results, Run};
use dunlin_runner::timeline::Step;
use serde::de::{DeserializeOwned, DeserializeSeed, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use std::collections::BTreeMap;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::Path;

#[derive(Deserialize)]
struct Header {
    format: u64,
}

/// Files are streamed, because their text is as large as all that is read from them.
fn open(path: &Path) -> serde_json::Result<BufReader<File>> {
    let open = || match fs::metadata(path)?.is_file() {
        true => File::open(path),
        false => Err(io::Error::other("it is not a regular file")),
    };
    Ok(BufReader::with_capacity(1 << 16, open().map_err(serde_json::Error::io)?))
}

fn read<T: DeserializeOwned>(path: &Path) -> serde_json::Result<T> {
    serde_json::from_reader(open(path)?)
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

/// None if `dunlin analyze` has not written to the folder.
pub fn analysis(dir: &Path) -> Result<Option<Results<Overview>>, String> {
    match read::<Results<Overview>>(&dir.join("analysis.json")) {
        Ok(results) if results.format > FORMAT => Err(format!("it has format {}", results.format)),
        Ok(results) => Ok(Some(results)),
        Err(error) if error.io_error_kind() == Some(io::ErrorKind::NotFound) => Ok(None),
        Err(error) => Err(error.to_string()),
    }
}

/// Keeps the timelines of the wanted runs, and skips the others unparsed.
struct Sieve<'a> {
    wanted: &'a [usize],
    kept: BTreeMap<usize, Vec<Step>>,
    in_entry: bool,
}

impl<'de> DeserializeSeed<'de> for &mut Sieve<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Sieve<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("timelines")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            match &key[..] {
                "runs" => map.next_value_seed(&mut *self)?,
                "format" => match map.next_value()? {
                    FORMAT => {}
                    other => return Err(Error::custom(format!("it has format {other}"))),
                },
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        if !std::mem::replace(&mut self.in_entry, true) {
            while list.next_element_seed(&mut *self)?.is_some() {}
            return Ok(());
        }
        match list.next_element::<usize>()?.filter(|index| self.wanted.contains(index)) {
            Some(index) => self.kept.extend(list.next_element()?.map(|steps| (index, steps))),
            None => drop(list.next_element::<IgnoredAny>()?),
        }
        Ok(())
    }
}

/// A timeline that an earlier study left does not add up to this run.
fn belongs(steps: &[Step], run: &Run) -> bool {
    let close = |a: f64, b: f64| (a - b).abs() <= 1e-5 * b.abs();
    let end = steps.iter().try_fold(0, |next, step| {
        (u64::from(step.first_region) == next && step.regions > 0).then(|| next + u64::from(step.regions))
    });
    let of_points = run.points.iter().map(|point| point.multiplier * point.runtime_ns.unwrap_or(0.0)).sum();
    end == Some(run.regions)
        && !steps.is_empty()
        && close(steps.iter().map(|step| step.instructions as f64).sum(), run.instructions as f64)
        && close(steps.iter().map(Step::duration_ns).sum(), of_points)
        && steps.iter().all(|step| step.full_ns.is_some() == run.full.is_some())
}

/// The timelines of those runs that have one. An error says why there are none.
pub fn timelines(dir: &Path, runs: &[Run], wanted: &[usize]) -> Result<BTreeMap<usize, Vec<Step>>, String> {
    let mut sieve = Sieve { wanted, kept: BTreeMap::new(), in_entry: false };
    let file = open(&dir.join("timelines.json"));
    match file.and_then(|file| (&mut sieve).deserialize(&mut serde_json::Deserializer::from_reader(file))) {
        Err(error) if error.io_error_kind() == Some(io::ErrorKind::NotFound) => Err("timelines.json is missing".into()),
        Err(error) => Err(format!("timelines.json cannot be read: {error}")),
        Ok(()) if sieve.kept.iter().all(|(&index, steps)| belongs(steps, &runs[index])) => Ok(sieve.kept),
        Ok(()) => Err("timelines.json belongs to other results".into()),
    }
}
