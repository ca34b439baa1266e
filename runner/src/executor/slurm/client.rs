//! Slurm's commands. Every value is an argument of its own, so no shell reads any of them.

use crate::recipe::SlurmOptions;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

const SUBMISSIONS: u64 = 3;
/// Slurm's own default.
const USUAL_ARRAY_SIZE: usize = 1001;
/// Signs of a busy controller, as opposed to a refusal.
const PASSING: [&str; 4] = ["timed out", "Unable to contact", "temporarily", "Zero Bytes"];
const ENDED: [&str; 10] = [
    "COMPLETED",
    "CANCELLED",
    "FAILED",
    "TIMEOUT",
    "PREEMPTED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "BOOT_FAIL",
    "DEADLINE",
    "REVOKED",
];

/// A job or an array's task, as `squeue` shows it.
pub struct Queued {
    pub name: String,
    /// Of the whole array.
    pub id: u64,
    pub task: Option<usize>,
    pub state: String,
    pub reason: String,
}

impl Queued {
    pub fn is_alive(&self) -> bool {
        !ENDED.contains(&&self.state[..])
    }

    /// Why it is pending, unless it is just waiting its turn.
    pub fn obstacle(&self) -> Option<&str> {
        let usual = ["None", "Priority", "Resources", "Dependency", "BeginTime", "JobArrayTaskLimit"];
        Some(&self.reason[..]).filter(|reason| self.state == "PENDING" && !usual.contains(reason))
    }
}

fn output(command: &mut Command) -> Result<String, String> {
    let name = command.get_program().display().to_string();
    // These would filter or reshape the answer.
    let filters = ["SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY_INX"];
    for (variable, _) in std::env::vars_os() {
        if filters.iter().any(|filter| variable.as_encoded_bytes().starts_with(filter.as_bytes())) {
            command.env_remove(variable);
        }
    }
    let output = command.stdin(Stdio::null()).output().map_err(|error| match error.kind() {
        ErrorKind::NotFound => {
            format!("`{name}` was not found; run this on a host of a Slurm cluster, or use --executor local")
        }
        _ => format!("cannot run `{name}`: {error}"),
    })?;
    if output.status.success() {
        Ok(String::from_utf8_lossy(&output.stdout).into())
    } else {
        Err(format!("`{name}` failed: {}", String::from_utf8_lossy(&output.stderr).trim().replace('\n', "\n  ")))
    }
}

/// The jobs of these names that Slurm still knows. Names, unlike ids, are known before a job is
/// submitted, and asking for a forgotten one is no error.
pub fn queue(names: &[String]) -> Result<Vec<Queued>, String> {
    let row = |line: &str| {
        let [name, id, task, state, reason] = line.trim().splitn(5, '|').collect::<Vec<&str>>()[..] else {
            return None;
        };
        let (name, state, reason) = (name.into(), state.into(), reason.into());
        Some(Queued { name, id: id.parse().ok()?, task: task.parse().ok(), state, reason })
    };
    let mut rows = Vec::new();
    // One argument holds at most 128 KiB.
    for names in names.chunks(2000) {
        let mut command = Command::new("squeue");
        command.args(["--noheader", "--all", "--array", "--states=all", "--format=%j|%F|%K|%T|%r"]);
        rows.extend(output(command.arg(format!("--name={}", names.join(","))))?.lines().filter_map(row));
    }
    Ok(rows)
}

pub fn cancel(ids: impl Iterator<Item = u64>) -> Result<(), String> {
    output(Command::new("scancel").arg("--quiet").args(ids.map(|id| id.to_string()))).map(drop)
}

/// The most tasks that one array may have.
pub fn array_size() -> Result<usize, String> {
    let configuration = output(Command::new("scontrol").args(["show", "config"]))?;
    let value = |line: &str| line.strip_prefix("MaxArraySize")?.split_once('=')?.1.trim().parse().ok();
    match configuration.lines().find_map(value).unwrap_or(USUAL_ARRAY_SIZE) {
        0 => Err("this cluster has job arrays turned off (MaxArraySize is 0)".into()),
        size => Ok(size),
    }
}

/// A job to submit.
pub struct Order<'a> {
    pub name: &'a str,
    /// Holds `job.sh` and the program, and gets the logs.
    pub folder: &'a Path,
    /// A pattern of `sbatch`.
    pub log: &'a str,
    pub options: Vec<String>,
    /// For `dunlin`.
    pub arguments: Vec<OsString>,
}

/// Runs the set-up lines and then its arguments, which a line that is sourced must not see.
pub fn script(options: &SlurmOptions) -> String {
    let setup = options.setup.join("\n");
    format!("#!/bin/bash\ndunlin_command=(\"$@\")\nset --\nset -e\n{setup}\nexec \"${{dunlin_command[@]}}\"\n")
}

/// Returns the job's id.
pub fn submit(order: &Order<'_>, options: &SlurmOptions) -> Result<u64, String> {
    let Order { name, folder, .. } = *order;
    // Slurm reads a backslash as an order to expand nothing, and then drops it.
    let Some(plain) = folder.to_str().filter(|folder| !folder.contains('\\')) else {
        return Err(format!(
            "Slurm cannot write logs in {}; use an --out in UTF-8 with no backslash",
            folder.display()
        ));
    };
    let mut command = Command::new("sbatch");
    let named = [
        ("partition", &options.partition),
        ("account", &options.account),
        ("time", &options.time),
        ("mem", &options.memory),
    ];
    command.args(["--parsable", "--ntasks=1", "--export=ALL"]);
    command.args(named.iter().filter_map(|(option, value)| Some(format!("--{option}={}", value.as_ref()?))));
    command.args(&options.options).args(&order.options);
    command.args([format!("--job-name={name}"), format!("--chdir={plain}")]);
    command.arg(format!("--output={}/{}", plain.replace('%', "%%"), order.log));
    command.arg(folder.join("job.sh")).arg(folder.join("dunlin")).args(&order.arguments);
    let mut submissions = 0;
    loop {
        let id = |line: &str| line.split(';').next()?.trim().parse().ok();
        let complaint = match output(&mut command) {
            Ok(answer) => match answer.lines().rev().find_map(id) {
                Some(id) => return Ok(id),
                None => format!("`sbatch` named no job: {}", answer.trim()),
            },
            Err(complaint) => complaint,
        };
        // An `sbatch` that timed out may have made its job all the same.
        match queue(&[name.into()]).as_deref() {
            Ok([job, ..]) => return Ok(job.id),
            Ok([]) if submissions < SUBMISSIONS && PASSING.iter().any(|sign| complaint.contains(sign)) => {}
            _ => return Err(complaint),
        }
        submissions += 1;
        std::thread::sleep(Duration::from_secs(2 * submissions * submissions));
    }
}
