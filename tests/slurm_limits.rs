//! Studies on a real Slurm cluster that limits, holds or keeps away their jobs. What would take an
//! accounting database or a second controller is played by a script in front of the real command.

#[path = "harness/cluster.rs"]
mod cluster;
mod harness;

use cluster::{Cluster, find};
use harness::{Folder, Ran, run, wait_until, words};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

const AWAY: &str = "echo 'error: Unable to contact slurm controller (connect failure)' >&2; exit 1";

/// A study with one job for each of `machines` left to do, and its results from this host in `local`.
fn prepared(machines: usize, slurm: &str) -> Folder {
    let folder = Folder::with_phases();
    let sizes: Vec<usize> = (1..=machines).map(|step| 32 * step).collect();
    let study = format!("workloads: ./phases\nthreads: 1\nmethod: full\nsweep: {{core.rob: {sizes:?}}}\n");
    folder.write("study.yaml", format!("{study}executor: slurm\nslurm: {{pack: 0, {slurm}}}\n"));
    folder.dunlin("run study.yaml --executor local --out local").exits(0);
    // A run on another machine stores all that the machines share.
    folder.dunlin("run study.yaml --executor local --set core.rob=16").exits(0);
    folder
}

/// Runs lines of bash in the folder before each call of one of Slurm's commands.
fn intercept(folder: &Folder, program: &str, lines: &str) {
    let (name, real) = (format!("bin/{program}"), find(program).unwrap());
    folder.write(&name, format!("#!/bin/bash\ncd {:?}\n{lines}\nexec {real:?} \"$@\"\n", folder.path("")));
    fs::set_permissions(folder.path(name), Permissions::from_mode(0o755)).unwrap();
}

fn dunlin(cluster: &Cluster, folder: &Folder, line: &str) -> Command {
    let mut command = cluster.join(folder.command(&words(line)));
    command.env("PATH", format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap()));
    command
}

/// As `MaxSubmitJobs` does: each task of an array counts, and an array is refused whole.
fn limit_submitted_jobs(folder: &Folder, limit: usize) {
    let lines = format!(
        r#"last=$(printf '%s\n' "$@" | sed -n 's/^--array=0-//p')
        if (( $(squeue -h -a -r -t PENDING,RUNNING | wc -l) + ${{last:-0}} >= {limit} )); then
            echo refused >>refusals
            echo 'sbatch: error: AssocMaxSubmitJobLimit' >&2
            echo 'sbatch: error: Batch job submission failed: Job violates accounting/QOS policy' >&2
            exit 1
        fi"#
    );
    intercept(folder, "sbatch", &lines);
}

/// How many tasks each array has had, in the order of submission.
fn array_sizes(cluster: &Cluster) -> Vec<usize> {
    let listing = cluster.ask("squeue -h -a -r -t all -o %F");
    let mut ids: Vec<u64> = listing.lines().map(|id| id.trim().parse().unwrap()).collect();
    ids.sort_unstable();
    ids.chunk_by(|a, b| a == b).map(<[u64]>::len).collect()
}

#[test]
fn arrays_keep_within_max_array_tasks_without_being_refused() {
    let Some(cluster) = Cluster::with_scheduler_parameters(",max_array_tasks=2") else { return };
    let folder = prepared(5, "");
    intercept(&folder, "sbatch", "echo called >>calls");
    run(&mut dunlin(&cluster, &folder, "run study.yaml")).exits(0);
    assert_eq!(array_sizes(&cluster), [2, 2, 1]);
    assert_eq!(folder.read("calls").lines().count(), 3);

    // Slurm's own refusal is understood too, where its configuration does not tell.
    intercept(&folder, "scontrol", "exit 0");
    run(&mut dunlin(&cluster, &folder, "run study.yaml --set core.width=2")).exits(0);
    assert_eq!(array_sizes(&cluster)[3..], [2, 2, 1]);
}

#[test]
fn a_study_larger_than_the_submit_limit_runs_each_job_once() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(5, "retries: 0");
    limit_submitted_jobs(&folder, 2);
    run(&mut dunlin(&cluster, &folder, "run study.yaml")).exits(0).says("limit on submitted jobs is reached");
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
    assert_eq!(array_sizes(&cluster).iter().sum::<usize>(), 5);
}

#[test]
fn a_detached_study_makes_room_for_its_planner_under_a_submit_limit() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(4, "retries: 0, partition: closed");
    limit_submitted_jobs(&folder, 3);
    run(&mut dunlin(&cluster, &folder, "run study.yaml --detach")).exits(0);
    let queue = cluster.ask("squeue -h -a -r -o %j");
    assert_eq!((queue.lines().count(), queue.matches("-plan-").count()), (3, 1), "{queue}");
    cluster.ask("scontrol update PartitionName=closed State=UP");
    cluster.await_empty_queue();
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
}

#[test]
fn a_limit_that_other_jobs_fill_is_waited_out_and_one_of_nothing_is_an_error() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(1, "");
    limit_submitted_jobs(&folder, 0);
    run(&mut dunlin(&cluster, &folder, "run study.yaml")).exits(1).says("AssocMaxSubmitJobLimit").says("have no jobs");

    fs::remove_file(folder.path("refusals")).unwrap();
    limit_submitted_jobs(&folder, 1);
    let other = cluster.ask("sbatch --parsable --partition=closed --output=/dev/null --wrap=true");
    run(&mut dunlin(&cluster, &folder, "run study.yaml --detach")).exits(1).says("no room for a task and a planner");
    let study = dunlin(&cluster, &folder, "collect").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until("it has tried three times", || folder.read("refusals").lines().count() > 3);
    cluster.ask(&format!("scancel {other}"));
    Ran::from(study.wait_with_output().unwrap()).exits(0);
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
}

#[test]
fn a_controller_that_is_away_or_in_standby_is_waited_for_by_every_command() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(1, "");
    let standby = "echo 'sbatch: error: Slurm backup controller in standby mode' >&2; exit 1";
    for (program, failure) in [("scontrol", AWAY), ("sbatch", standby), ("squeue", AWAY)] {
        // Every other call fails, the planner's too.
        intercept(
            &folder,
            program,
            &format!("if ! rmdir {program}.up 2>/dev/null; then mkdir {program}.up; {failure}; fi"),
        );
    }
    run(&mut dunlin(&cluster, &folder, "run study.yaml --detach")).exits(0).says("standby mode; trying again");
    cluster.await_empty_queue();
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
    assert_eq!(array_sizes(&cluster), [1, 1], "one task and one planner");

    intercept(&folder, "scontrol", AWAY);
    let hopeless = run(&mut dunlin(&cluster, &folder, "run study.yaml --set core.width=2 --set slurm.outage=1s"));
    hopeless.exits(1).says("Unable to contact").says("longer than `slurm.outage`");
}

#[test]
fn a_held_study_is_shown_as_held_and_goes_on_when_released() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(2, "partition: closed");
    cluster.dunlin(&folder, "run study.yaml --detach").exits(0);
    let array = cluster.dunlin(&folder, "status --json").json()["jobs"][0].to_string();
    cluster.ask(&format!("scontrol hold {array}"));
    cluster.ask("scontrol update PartitionName=closed State=UP");
    wait_until("the planner waits for the array", || cluster.ask("squeue -h -a -o %r").contains("Dependency"));
    cluster.dunlin(&folder, "status").exits(0).prints(": held").prints(&format!("`scontrol release {array}`"));

    // A task that was requeued into a hold has a state of its own, and may have no reason.
    let requeued =
        format!(r#"{:?} "$@" | sed 's/PENDING|JobHeld.*/REQUEUE_HOLD|None/'; exit"#, find("squeue").unwrap());
    intercept(&folder, "squeue", &requeued);
    let status = run(&mut dunlin(&cluster, &folder, "status --json")).exits(0).json();
    let counts = ["held", "pending", "running"].map(|state| status["stages"]["full"][state].as_u64());
    assert_eq!((status["state"].as_str(), counts), (Some("held"), [Some(2), Some(0), Some(0)]));
    assert_eq!(status["obstacles"][0], "REQUEUE_HOLD");

    cluster.ask(&format!("scontrol release {array}"));
    cluster.await_empty_queue();
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
}

#[test]
fn a_study_is_followed_on_its_own_cluster_and_among_its_users_jobs() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(1, "partition: closed");
    for program in ["sbatch", "squeue", "scontrol", "scancel"] {
        intercept(
            &folder,
            program,
            &format!(r#"echo "{program} on $SLURM_CLUSTERS: $*" >>calls; unset SLURM_CLUSTERS"#),
        );
    }
    let submit = |name, value| run(dunlin(&cluster, &folder, "run study.yaml --detach").env(name, value));
    submit("SBATCH_CLUSTERS", "far").exits(1).says("SBATCH_CLUSTERS sends jobs to `far`");
    submit("SLURM_CLUSTERS", "far,near").exits(1).says("must be on one cluster");
    assert!(!folder.read("calls").contains("sbatch"));

    folder.write("calls", "");
    submit("SLURM_CLUSTERS", "far").exits(0);
    run(&mut dunlin(&cluster, &folder, "status")).exits(0).prints("running, as Slurm jobs");
    run(dunlin(&cluster, &folder, "cancel").env("SLURM_CLUSTERS", "near")).exits(0).says("cancelled 2 tasks");
    let calls = folder.read("calls");
    assert!(calls.contains("scancel") && calls.lines().all(|call| call.contains(" on far: ")), "{calls}");
    let own = format!(" --user={} ", run(Command::new("id").arg("-u")).stdout.trim());
    assert!(calls.lines().filter(|call| call.starts_with("squeue")).all(|call| call.contains(&own)), "{calls}");

    // The name of the host's own cluster leads nowhere else.
    submit("SBATCH_CLUSTERS", "test").exits(0);
}

#[test]
fn a_store_is_not_pruned_while_a_study_of_any_folder_is_in_the_queue() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(1, "partition: closed");
    cluster.dunlin(&folder, "run study.yaml --detach --out queued --store local/store --set core.width=2").exits(0);
    folder.write("local/store/blobs/.partial-left", "by a killed job");
    cluster.dunlin(&folder, "store prune local").exits(1).says("queued is using the store, with jobs in Slurm's queue");
    intercept(&folder, "squeue", AWAY);
    run(&mut dunlin(&cluster, &folder, "store prune local")).exits(1).says("cannot tell whether");
    assert!(folder.path("local/store/blobs/.partial-left").exists());

    folder.copy("local/store", "copy");
    cluster.dunlin(&folder, "store prune copy").exits(0);
    // The study never hears of this, and is left stalled.
    cluster.ask("scancel --partition=closed");
    cluster.await_empty_queue();
    cluster.dunlin(&folder, "store prune local").exits(0);
    assert!(!folder.path("local/store/blobs/.partial-left").exists());
}
