//! Runs one command on a program, and takes its time and memory.

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use tempfile::TempDir;

const TRIES: usize = 3;
/// A try this long evens out the host's noise by itself.
const LONG_SECONDS: f64 = 30.0;

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

#[derive(Clone, Copy)]
pub struct Usage {
    /// Of the processor, which a busy host disturbs less than elapsed time.
    pub seconds: f64,
    pub elapsed: f64,
    pub mebibytes: f64,
}

/// A program, and an empty folder to run it in.
pub struct Trial<'a> {
    pub program: &'a Path,
    pub folder: TempDir,
}

fn first_cpu() -> Outcome<String> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let cpu = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")?.trim().split([',', '-']).next());
    Ok(cpu.unwrap_or("0").into())
}

impl<'a> Trial<'a> {
    pub fn new(program: &'a Path) -> Outcome<Self> {
        Ok(Self { program, folder: tempfile::tempdir()? })
    }

    /// Runs `words` followed by `last`, with 8 threads, and on one host core unless `pinned` is false.
    pub fn run(&self, words: &str, last: &Path, pinned: bool) -> Outcome<Usage> {
        let (report, mut command) = (self.folder.path().join("usage"), Command::new("/usr/bin/time"));
        command.args(["-f", "%U %S %e %M", "-o"]).arg(&report);
        if pinned {
            command.args(["taskset", "-c", &first_cpu()?]);
        }
        let tool = |word: &str| match word {
            "dunlin" => env!("CARGO_BIN_EXE_dunlin").into(),
            "champsim" => std::env::var_os("CHAMPSIM").map_or_else(|| word.into(), PathBuf::from),
            _ => PathBuf::from(word),
        };
        let mut parts = words.split_whitespace();
        command.args(parts.next().map(tool)).args(parts).arg(last);
        command.envs([("OMP_NUM_THREADS", "8"), ("OMP_WAIT_POLICY", "passive"), ("GOMP_SPINCOUNT", "0")]);
        let output = command.current_dir(self.folder.path()).stdin(Stdio::null()).output();
        let output = output.map_err(|error| format!("this needs GNU time: {error}"))?;
        if !output.status.success() {
            return Err(format!("`{words}` failed:\n{}", String::from_utf8_lossy(&output.stderr)).into());
        }
        let text = std::fs::read_to_string(report)?;
        let fields = text.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        Ok(Usage { seconds: (fields[0] + fields[1]).max(0.01), elapsed: fields[2], mebibytes: fields[3] / 1024.0 })
    }

    /// Runs `words` on the program, on one host core.
    pub fn time(&self, words: &str) -> Outcome<Usage> {
        self.run(words, self.program, true)
    }

    /// The profile is made beforehand, and not timed. Gives millions of instructions a second.
    pub fn detailed_mips(&self, threads: u32) -> Outcome<f64> {
        let options = format!("--method full --jobs 1 --threads {threads} --");
        self.time(&format!("dunlin profile {options}"))?;
        let usage = self.time(&format!("dunlin run {options}"))?;
        Ok(self.number("/instructions")? / usage.seconds / 1e6)
    }

    /// Of a chain through the whole run with one point, which is nearly all untimed.
    pub fn untimed_mips(&self) -> Outcome<f64> {
        let options = "--set barrierpoint.coverage=all --set barrierpoint.max_points=1 --jobs 1 --";
        self.time(&format!("dunlin checkpoint {options}"))?;
        let usage = self.time(&format!("dunlin run {options}"))?;
        Ok(self.number("/instructions")? / usage.seconds / 1e6)
    }

    /// A field of the latest study's first run.
    pub fn number(&self, pointer: &str) -> Outcome<f64> {
        let results: Value =
            serde_json::from_slice(&std::fs::read(self.folder.path().join("dunlin-out/results.json"))?)?;
        Ok(results["runs"][0].pointer(pointer).and_then(Value::as_f64).ok_or(format!("the results lack {pointer}"))?)
    }
}

/// Up to three tries of each measurement, in turns, and the best of each by `better`.
pub fn best_of_tries<const N: usize>(
    program: &Path,
    better: fn(f64, f64) -> f64,
    measure: impl Fn(&Trial<'_>) -> Outcome<[f64; N]>,
) -> Outcome<[f64; N]> {
    let started = std::time::Instant::now();
    let mut best = measure(&Trial::new(program)?)?;
    let tries = if started.elapsed().as_secs_f64() > LONG_SECONDS * N as f64 { 1 } else { TRIES };
    for _ in 1..tries {
        let next = measure(&Trial::new(program)?)?;
        best = std::array::from_fn(|index| better(best[index], next[index]));
    }
    Ok(best)
}
