//! Compares the simulator with things outside itself.
//!
//! - `cargo bench --bench validation -- cachegrind PROGRAM...` compares instructions and first-level
//!   data misses, with one thread.
//! - `cargo bench --bench validation -- native PROGRAM...` calibrates a machine, and compares its
//!   runtimes with the host's own at 1 and 2 threads. The host should be idle until simulation starts.

use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;

const DUNLIN: &str = env!("CARGO_BIN_EXE_dunlin");
const MODELS: [&str; 3] = ["one-ipc", "interval", "window"];
const THREADS: [usize; 2] = [1, 2];
const NATIVE_RUNS: usize = 7;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

fn output(command: &mut Command, threads: usize) -> Outcome<String> {
    command.envs([
        ("OMP_NUM_THREADS", &threads.to_string()[..]),
        ("OMP_WAIT_POLICY", "passive"),
        ("GOMP_SPINCOUNT", "0"),
    ]);
    let output = command.stdin(Stdio::null()).output().map_err(|error| format!("cannot run {command:?}: {error}"))?;
    if !output.status.success() {
        return Err(format!("{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// Runs a recipe, to which the programs are added, and returns each run's estimate.
fn study(folder: &Path, programs: &[PathBuf], mut recipe: Value) -> Outcome<Vec<Value>> {
    recipe["workloads"] = programs.iter().map(|program| json!({"command": [program]})).collect();
    std::fs::write(folder.join("recipe.yaml"), recipe.to_string())?;
    let results: Value = serde_json::from_str(&output(
        Command::new(DUNLIN).args(["run", "--json", "recipe.yaml"]).current_dir(folder),
        1,
    )?)?;
    Ok(results["runs"].as_array().into_iter().flatten().map(|run| run["estimate"].clone()).collect())
}

fn error_percent(simulated: &Value, reference: f64) -> f64 {
    100.0 * (simulated.as_f64().unwrap_or(f64::NAN) / reference - 1.0)
}

fn summarise(name: &str, errors: impl Iterator<Item = f64>) {
    let errors: Vec<f64> = errors.map(f64::abs).collect();
    let (mean, worst) = (errors.iter().sum::<f64>() / errors.len() as f64, errors.iter().copied().fold(0.0, f64::max));
    println!("{name}: mean {mean:.2}%, worst {worst:.2}%");
}

fn against_cachegrind(folder: &Path, programs: &[PathBuf]) -> Outcome<()> {
    // Without a prefetcher, what misses does not depend on the core, so the quickest will do.
    let recipe = json!({"threads": 1, "method": "full", "machines": {"core.model": "one-ipc"}});
    let estimates = study(folder, programs, recipe)?;
    println!(
        "| Program | Instructions | Difference | L1 data misses | Difference |\n| --- | ---: | ---: | ---: | ---: |"
    );
    let mut errors = Vec::new();
    for (program, estimate) in programs.iter().zip(estimates) {
        let flags = ["--tool=cachegrind", "--cache-sim=yes", "--D1=32768,8,64", "--cachegrind-out-file=counts"];
        output(Command::new("valgrind").args(flags).arg(program).current_dir(folder), 1)?;
        let counts = std::fs::read_to_string(folder.join("counts"))?;
        let words = |prefix: &str| {
            counts.lines().find_map(|line| line.strip_prefix(prefix)).unwrap_or_default().split_whitespace()
        };
        let total = |events: &[&str]| {
            let wanted = words("events:").zip(words("summary:")).filter(|(event, _)| events.contains(event));
            wanted.map(|(_, count)| count.parse::<f64>()).sum::<Result<f64, _>>()
        };
        let (instructions, misses) = (total(&["Ir"])?, total(&["D1mr", "D1mw"])?);
        let error = [
            error_percent(&estimate["instructions"], instructions),
            error_percent(&estimate["caches"]["l1d"]["misses"], misses),
        ];
        println!(
            "| {} | {instructions} | {:+.2}% | {misses} | {:+.2}% |",
            program.file_name().unwrap_or_default().display(),
            error[0],
            error[1]
        );
        errors.push(error);
    }
    summarise("\ninstructions", errors.iter().map(|error| error[0]));
    summarise("L1 data misses", errors.iter().map(|error| error[1]));
    Ok(())
}

fn against_native(folder: &Path, programs: &[PathBuf]) -> Outcome<()> {
    let cases: Vec<(&PathBuf, usize)> =
        programs.iter().flat_map(|program| THREADS.map(|threads| (program, threads))).collect();
    // Rounds over all cases, before and after the calibration, let all meet the same busy spells of the host.
    let (mut seconds, mut machine) = (vec![Vec::new(); cases.len()], String::new());
    for round in 0..NATIVE_RUNS {
        if round == NATIVE_RUNS / 2 {
            machine = output(Command::new(DUNLIN).arg("calibrate"), 1)?;
        }
        for (&(program, threads), seconds) in cases.iter().zip(&mut seconds) {
            let started = Instant::now();
            output(Command::new(program).current_dir(folder), threads)?;
            seconds.push(started.elapsed().as_secs_f64());
        }
    }
    eprintln!("{machine}\nsimulating");
    std::fs::write(folder.join("host.yaml"), &machine)?;
    let recipe = json!({"threads": THREADS, "machines": "host.yaml", "sweep": {"core.model": MODELS}});
    let estimates = study(folder, programs, recipe)?;
    println!(
        "| Program | Threads | Native, ms | Median is slower by | {} |\n| --- |{}",
        MODELS.join(" | "),
        " ---: |".repeat(6)
    );
    let mut errors = Vec::new();
    for (((program, threads), mut seconds), estimates) in
        cases.into_iter().zip(seconds).zip(estimates.chunks(MODELS.len()))
    {
        seconds.sort_by(f64::total_cmp);
        let (best, median) = (seconds[0], seconds[NATIVE_RUNS / 2]);
        let against = |native: f64| -> Vec<f64> {
            estimates.iter().map(|estimate| error_percent(&estimate["runtime_ns"], 1e9 * native)).collect()
        };
        let (name, noise) = (program.file_name().unwrap_or_default().display(), 100.0 * (median / best - 1.0));
        let cells: String = against(best).iter().map(|error| format!(" {error:+.0}% |")).collect();
        println!("| {name} | {threads} | {:.0} | {noise:.0}% |{cells}", 1000.0 * best);
        errors.push((noise, against(best), against(median)));
    }
    summarise("\nhost noise", errors.iter().map(|(noise, ..)| *noise));
    for (index, model) in MODELS.iter().enumerate() {
        summarise(model, errors.iter().map(|(_, best, _)| best[index]));
        summarise("  against the median run", errors.iter().map(|(.., median)| median[index]));
    }
    Ok(())
}

fn compare() -> Outcome<()> {
    let mut words = std::env::args().skip(1).filter(|word| !word.starts_with("--"));
    let (reference, folder) = (words.next(), tempfile::tempdir()?);
    let programs = words.map(std::path::absolute).collect::<Result<Vec<PathBuf>, _>>()?;
    match reference.as_deref() {
        Some("cachegrind") if !programs.is_empty() => against_cachegrind(folder.path(), &programs),
        Some("native") if !programs.is_empty() => against_native(folder.path(), &programs),
        _ => Err("usage: cargo bench --bench validation -- cachegrind|native PROGRAM...".into()),
    }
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
