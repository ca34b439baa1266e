//! What each table measures.

use crate::measure::{Outcome, Trial, best_of_tries};
use crate::table::Column::{High, Low, Plain};
use crate::table::print;
use std::path::{Path, PathBuf};

/// The passes that run the whole program. `exec` is what the checkpoint pass does between its windows.
pub fn passes(programs: &[PathBuf]) -> Outcome<()> {
    let columns = [
        Plain("Native, s"),
        Low("Running ahead over native"),
        Plain("Profile, s"),
        Low("Profile over native"),
        High("`exp-bbv` over profile"),
        Plain("Profile's extra memory, MiB"),
    ];
    print(programs, columns, |program| {
        let [native, ahead, profile, peer, memory] = best_of_tries(program, f64::min, |trial| {
            let (native, profile) = (trial.time("")?, trial.time("dunlin profile --jobs 1 --")?);
            let [ahead, peer] = [trial.time("dunlin exec --")?, trial.time("valgrind --tool=exp-bbv")?];
            Ok([native.seconds, ahead.seconds, profile.seconds, peer.seconds, profile.mebibytes - native.mebibytes])
        })?;
        Ok([native, ahead / native, profile, profile / native, peer / profile, memory])
    })
}

pub fn detailed(programs: &[PathBuf]) -> Outcome<()> {
    let columns = [
        Plain("`cachegrind`, MIPS"),
        Plain("8 cores, MIPS"),
        High("8 cores over `cachegrind`"),
        Plain("64 cores, MIPS"),
        High("64 over 8"),
    ];
    print(programs, columns, |program| {
        let [peer, eight, many] = best_of_tries(program, f64::max, |trial| {
            let (eight, peer) = (trial.detailed_mips(8)?, trial.time("valgrind --tool=cachegrind --cache-sim=yes")?);
            Ok([trial.number("/instructions")? / peer.seconds / 1e6, eight, trial.detailed_mips(64)?])
        })?;
        Ok([peer, eight, eight / peer, many, many / eight])
    })
}

pub fn untimed(programs: &[PathBuf]) -> Outcome<()> {
    print(programs, [Plain("`cachegrind`, MIPS"), Plain("Untimed, MIPS"), High("Ratio")], |program| {
        let [peer, own] = best_of_tries(program, f64::max, |trial| {
            let own = trial.untimed_mips()?;
            let peer = trial.time("valgrind --tool=cachegrind --cache-sim=yes --branch-sim=yes")?;
            Ok([trial.number("/instructions")? / peer.seconds / 1e6, own])
        })?;
        Ok([peer, own, own / peer])
    })
}

/// ChampSim's speed on the longest trace that a small selection gives.
fn champsim_mips(trial: &Trial<'_>) -> Outcome<f64> {
    trial.time(
        "dunlin export champsim --threads 1 --set barrierpoint.max_clusters=4 --set barrierpoint.slices=100 --",
    )?;
    let folder =
        trial.folder.path().join("dunlin-out/champsim").read_dir()?.next().ok_or("nothing was exported")??.path();
    let weights = std::fs::read_to_string(folder.join("weights.csv"))?;
    let rows: Vec<Vec<&str>> = weights.lines().map(|line| line.split(',').collect()).collect();
    let column = |name: &str| rows[0].iter().position(|&known| known == name).ok_or("weights.csv lacks a column");
    let (file, instructions) = (column("file")?, column("instructions")?);
    let traces = rows[1..].iter().filter_map(|row| Some((row[instructions].parse::<u64>().ok()?, row[file])));
    let (count, name) = traces.max().ok_or("there is no trace")?;
    let words = format!("champsim --warmup-instructions 0 --simulation-instructions {count}");
    Ok(count as f64 / trial.run(&words, &folder.join(name), true)?.seconds / 1e6)
}

pub fn champsim(programs: &[PathBuf]) -> Outcome<()> {
    if std::env::var_os("CHAMPSIM").is_none() {
        eprintln!("set CHAMPSIM to ChampSim's binary to compare with it\n");
        return Ok(());
    }
    print(programs, [Plain("ChampSim, MIPS"), Plain("One core, MIPS"), High("Ratio")], |program| {
        let [peer, own] =
            best_of_tries(program, f64::max, |trial| Ok([champsim_mips(trial)?, trial.detailed_mips(1)?]))?;
        Ok([peer, own, own / peer])
    })
}

fn one_study(program: &Path) -> Outcome<[f64; 8]> {
    let trial = Trial::new(program)?;
    let first = trial.time("dunlin run --jobs 1 --")?.seconds;
    // Machines that differ by one entry cost the same, and are not in the store.
    let further = trial.time("dunlin run --jobs 1 --set core.rob=127 --")?;
    let two_cores = trial.run("dunlin run --jobs 2 --set core.rob=129 --", program, false)?;
    let full = trial.time("dunlin run --jobs 1 --validate --")?.seconds;
    let (error, scaling) = (trial.number("/error_percent")?, further.elapsed / two_cores.elapsed);
    let millions = trial.number("/instructions")? / 1e6;
    Ok([millions, full, first, full / first, further.seconds, full / further.seconds, scaling, error])
}

pub fn studies(programs: &[PathBuf]) -> Outcome<()> {
    let columns = [
        Plain("Million instructions"),
        Plain("Full, s"),
        Plain("First study, s"),
        High("Full over first"),
        Plain("Further machine, s"),
        High("Full over further"),
        High("2 host cores over 1"),
        Plain("Error, %"),
    ];
    print(programs, columns, one_study)
}
