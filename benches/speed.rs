//! Prints dunlin's speed beside valgrind's `exp-bbv` and `cachegrind`, on the same binaries.
//!
//! `cargo bench --bench speed [-- PROGRAM...]` runs each with 8 threads on one host core, best of
//! three. Without a program it takes some bundled workloads.

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

const BUNDLED: [&str; 4] = ["stencil", "sparse", "graph", "serial"];
const TRIES: usize = 3;
const THREADS: &str = "8";

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// CPU seconds, which a busy host disturbs less than elapsed time, and the peak memory.
#[derive(Clone, Copy)]
struct Usage {
    seconds: f64,
    mebibytes: f64,
}

fn measure(folder: &Path, words: &[&str], program: &Path) -> Outcome<Usage> {
    let (report, mut command) = (folder.join("usage"), Command::new("taskset"));
    let allowed = std::fs::read_to_string("/proc/self/status")?;
    let cpu = allowed.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")?.trim().split([',', '-']).next());
    command
        .args(["-c", cpu.unwrap_or("0"), "/usr/bin/time", "-f", "%U %S %M", "-o"])
        .arg(&report)
        .args(words)
        .arg(program);
    command.envs([("OMP_NUM_THREADS", THREADS), ("OMP_WAIT_POLICY", "passive"), ("GOMP_SPINCOUNT", "0")]);
    let output = command.current_dir(folder).stdin(Stdio::null()).output()?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        return Err(format!("`{}` failed; this needs valgrind and GNU time\n{complaint}", words.join(" ")).into());
    }
    let fields =
        std::fs::read_to_string(report)?.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    Ok(Usage { seconds: (fields[0] + fields[1]).max(0.01), mebibytes: fields[2] / 1024.0 })
}

/// Native, `exp-bbv`, the profile, `cachegrind` and the full simulation, and the program's instructions.
fn one_round(program: &Path) -> Outcome<([Usage; 5], f64)> {
    let folder = tempfile::tempdir()?;
    let time = |words: &[&str]| measure(folder.path(), words, program);
    let dunlin = |command: &str| {
        time(&[env!("CARGO_BIN_EXE_dunlin"), command, "--method", "full", "--jobs", "1", "--threads", THREADS, "--"])
    };
    let usages = [
        time(&[])?,
        time(&["valgrind", "--tool=exp-bbv"])?,
        dunlin("profile")?,
        time(&["valgrind", "--tool=cachegrind", "--cache-sim=yes"])?,
        // The profile is in the store by now.
        dunlin("run")?,
    ];
    let results: Value = serde_json::from_slice(&std::fs::read(folder.path().join("dunlin-out/results.json"))?)?;
    Ok((usages, results["runs"][0]["instructions"].as_f64().ok_or("the results lack `instructions`")?))
}

fn compile(name: &str, folder: &Path) -> Outcome<PathBuf> {
    let (source, program) = (format!("{}/datasets/{name}.c", env!("CARGO_MANIFEST_DIR")), folder.join(name));
    let compiled = Command::new("cc").args(["-O2", "-fopenmp", &source, "-lm", "-o"]).arg(&program).status()?;
    if compiled.success() { Ok(program) } else { Err(format!("cannot compile {source}").into()) }
}

fn compare() -> Outcome<()> {
    let folder = tempfile::tempdir()?;
    let given =
        std::env::args().skip(1).filter(|word| !word.starts_with("--")).map(|path| Ok(std::path::absolute(path)?));
    let mut programs = given.collect::<Outcome<Vec<PathBuf>>>()?;
    if programs.is_empty() {
        programs = BUNDLED.iter().map(|name| compile(name, folder.path())).collect::<Outcome<_>>()?;
    }
    println!(
        "| Program | exp-bbv, MIPS | profile, MIPS | ratio | cachegrind, MIPS | detailed, MIPS | ratio | memory over native, MiB |"
    );
    println!("| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |");
    let mut ratios: [Vec<f64>; 2] = Default::default();
    for program in &programs {
        let rounds = (0..TRIES).map(|_| one_round(program)).collect::<Outcome<Vec<_>>>()?;
        let mips = |tool: usize| {
            rounds.iter().map(|(usages, instructions)| instructions / usages[tool].seconds / 1e6).fold(0.0, f64::max)
        };
        let [bbv, profile, cachegrind, detailed] = [1, 2, 3, 4].map(mips);
        let (name, memory) =
            (program.file_name().unwrap_or_default().display(), rounds[0].0[2].mebibytes - rounds[0].0[0].mebibytes);
        let [profiling, simulating] = [profile / bbv, detailed / cachegrind];
        println!(
            "| {name} | {bbv:.0} | {profile:.0} | {profiling:.1} | {cachegrind:.0} | {detailed:.0} | {simulating:.2} | {memory:.0} |"
        );
        ratios.iter_mut().zip([profiling, simulating]).for_each(|(ratios, ratio)| ratios.push(ratio));
    }
    for (name, ratios) in ["profile against exp-bbv", "detailed simulation against cachegrind"].iter().zip(ratios) {
        let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
        println!(
            "\n{name}: geometric mean {mean:.2}, worst {:.2}",
            ratios.iter().copied().fold(f64::INFINITY, f64::min)
        );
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
