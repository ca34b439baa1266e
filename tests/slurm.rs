//! Studies on a real Slurm cluster.

#[path = "harness/cluster.rs"]
mod cluster;
mod harness;

use cluster::{Cluster, find};
use harness::{Folder, Ran, run, wait_until, words};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

/// On each of two machines, two points and the chain that gives them their interval.
const STUDY: &str = "name: tiny
workloads: ./phases
threads: 1
sweep: {core.rob: [32, 128]}
barrierpoint: {max_clusters: 2, bic_threshold: 1}
";
/// Holds up the first task that simulates, and leaves its id in `held`.
const HOLD: &str = r#"'if [[ $SLURM_JOB_NAME == *simulate ]] && mkdir "$HERE/gate"; then echo $SLURM_JOB_ID >"$HERE/id"; mv "$HERE/id" "$HERE/held"; exec sleep 300; fi'"#;

/// With the study as `study.yaml`, and its results from this host in `local`.
fn prepared(slurm: &str) -> Folder {
    let folder = Folder::with_phases();
    let slurm = slurm.replace("$HERE", folder.path("").to_str().unwrap());
    folder.write("study.yaml", format!("{STUDY}executor: slurm\nslurm:\n  {slurm}\n"));
    folder.dunlin("run study.yaml --executor local --out local").exits(0);
    folder
}

/// Leaves only the simulation to the cluster, since each stage takes it a second or two.
fn checkpoint_here(folder: &Folder) {
    folder.dunlin("checkpoint study.yaml --executor local").exits(0);
}

#[test]
fn slurm_gives_the_local_results_though_a_task_is_cancelled_midway() {
    let Some(cluster) = Cluster::start() else { return };
    let record = r#"'echo $SLURM_JOB_NAME $SLURM_JOB_PARTITION $SLURM_JOB_ACCOUNT $SLURM_MEM_PER_NODE $(squeue -h -j $SLURM_JOB_ID -o "%l %k" | head -1) >>"$HERE/tasks"'"#;
    let folder = prepared(&format!(
        "{{partition: other, account: 'a;b', time: 2h, memory: 1 GB, options: '--comment=$(id)', pack: 0, setup: [{record}, {HOLD}]}}"
    ));
    let out = "it's 100%a $(touch injected) \"so\"";
    let mut command = cluster.join(folder.command(&["run", "study.yaml", "--out", out]));
    let study = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until("a task is held", || folder.path("held").exists());
    let id = folder.read("held");
    let task = cluster.ask("squeue -h -r -o %A,%i");
    let task = task.lines().find_map(|line| line.strip_prefix(&format!("{},", id.trim()))).unwrap();
    cluster.ask(&format!("scancel {task}"));
    Ran::from(study.wait_with_output().unwrap()).exits(0).says("tried again, since its task was cancelled");

    assert_eq!(folder.answers(out), folder.answers("local"));
    assert!(folder.files("").iter().all(|file| !file.ends_with("injected")));
    let tasks = folder.read("tasks");
    assert!(tasks.lines().all(|task| task.ends_with(" other a;b 1024 2:00:00 $(id)")), "{tasks}");
    // Six simulations and the retry. They need two arrays, since the cluster allows three tasks in one.
    let count = |stage| tasks.matches(stage).count();
    assert_eq!([count("-profile "), count("-checkpoint "), count("-simulate ")], [1, 1, 7], "{tasks}");
}

#[test]
fn a_detached_study_ends_as_it_was_submitted_with_nobody_watching() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared("{}");
    folder.dunlin("select study.yaml --executor local").exits(0);
    folder.write("study.yaml", folder.read("study.yaml").replace("./phases", "${PROGRAM}"));
    run(cluster.join(folder.command(&words("run study.yaml --detach"))).env("PROGRAM", "./phases")).exits(0);
    folder.write("study.yaml", "the next study, half written");
    cluster.await_empty_queue();
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
    assert!(folder.path("dunlin-out/results.csv").exists());

    let status = cluster.dunlin(&folder, "status --json").exits(0).json();
    assert_eq!((&status["state"], &status["stages"]["simulate"]["done"]), (&"finished".into(), &6.into()));
    // The chains, which need no checkpoints, were packed into one task, and the four points into another.
    assert_eq!(cluster.ask("squeue -h -r -t all -o %j").matches("-simulate").count(), 2);
    let written = folder.results("dunlin-out");
    let mut elsewhere = cluster.join(folder.command(&["collect", "--json"]));
    assert_eq!(run(elsewhere.arg(folder.path("dunlin-out")).current_dir("/")).exits(0).json(), written);
}

#[test]
fn a_cancelled_study_leaves_the_queue_and_goes_on_when_submitted_again() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared("partition: closed");
    checkpoint_here(&folder);
    for _ in 0..2 {
        cluster.dunlin(&folder, "run study.yaml --detach").exits(0);
        assert_eq!(cluster.ask("squeue -h -a -r").lines().count(), 2, "one task and one planner");
    }
    cluster.dunlin(&folder, "run study.yaml --seed 1").exits(1).says("another study, `tiny`, has jobs in the queue");
    assert_eq!(cluster.dunlin(&folder, "status --json").json()["stages"]["simulate"]["pending"], 6);
    wait_until("Slurm has a reason", || cluster.dunlin(&folder, "status").stdout.contains("back: PartitionDown"));

    cluster.dunlin(&folder, "cancel").exits(0).says("cancelled 2 tasks");
    assert_eq!(cluster.ask("squeue -h -a"), "");
    cluster.dunlin(&folder, "status").exits(0).prints("tiny: cancelled");
    cluster.dunlin(&folder, "collect").exits(1).says("the study was cancelled");
    cluster.dunlin(&folder, "run study.yaml --set slurm.partition=usual --detach").exits(0);
    cluster.dunlin(&folder, "collect").exits(0).prints("core.rob=32");
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
}

#[test]
fn jobs_outlive_a_killed_command_and_collect_submits_none_twice() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared("partition: closed");
    checkpoint_here(&folder);
    let mut study = cluster.join(folder.command(&words("run study.yaml"))).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the array is queued", || !cluster.ask("squeue -h -a").is_empty());
    study.kill().and_then(|()| study.wait()).unwrap();
    cluster.ask("scontrol update PartitionName=closed State=UP");
    cluster.await_empty_queue();
    cluster.dunlin(&folder, "status").exits(0).prints("tiny: stalled");
    cluster.dunlin(&folder, "collect").exits(0);
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
    assert_eq!(cluster.ask("squeue -h -a -r -t all").lines().count(), 1);
}

#[test]
fn a_task_that_keeps_failing_is_tried_as_often_as_the_recipe_says() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(r#"{retries: 1, setup: ['echo try >>"$HERE/tries"', no-such-module]}"#);
    cluster.dunlin(&folder, "run study.yaml --detach").exits(0);
    // The planner fails as well, which leaves the study to whoever collects it.
    cluster.await_empty_queue();
    let collected = cluster.dunlin(&folder, "collect").exits(1);
    collected.says("a job was tried 2 times, and its task failed").says("no-such-module: command not found");
    assert_eq!(folder.read("tries").lines().count(), 3);
    cluster.dunlin(&folder, "status").exits(0).prints("finished with failures");
    cluster.dunlin(&folder, "run study.yaml --set slurm.partition=none").exits(1).says("invalid partition");
}

#[test]
fn a_busy_controller_neither_doubles_a_job_nor_loses_one() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(r#"setup: 'until [ -e "$HERE/asked" ]; do sleep 0.1; done'"#);
    checkpoint_here(&folder);
    let (here, complaint) = (folder.path(""), "echo 'Socket timed out on send/recv operation' >&2; exit 1");
    let [sbatch, squeue] = ["sbatch", "squeue"].map(|name| find(name).unwrap());
    // `sbatch` makes its job and then fails. `squeue` answers once, to find that job, and never again.
    folder.write("bin/sbatch", format!("#!/bin/sh\n{sbatch:?} \"$@\" >/dev/null; {complaint}\n"));
    let once = format!("#!/bin/sh\ncd {here:?}; mkdir answered 2>/dev/null && exec {squeue:?} \"$@\"\n");
    folder.write("bin/squeue", format!("{once}touch asked; {complaint}\n"));
    folder.files("bin").iter().for_each(|file| fs::set_permissions(file, Permissions::from_mode(0o755)).unwrap());
    let path = format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap());
    run(cluster.join(folder.command(&words("run study.yaml"))).env("PATH", path)).exits(0).says("still waiting");
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
    assert_eq!(cluster.ask("squeue -h -r -t all").lines().count(), 1);
}

#[test]
fn a_users_own_folder_named_slurm_is_left_alone() {
    let folder = Folder::with_phases();
    folder.write("slurm/job.sh", "the user's own");
    let mut command = folder.command(&words("run --executor slurm --out . -- ./phases"));
    run(command.env("PATH", folder.path(""))).exits(1).says("holds files that are not dunlin's");
    assert_eq!(folder.read("slurm/job.sh"), "the user's own");
}

#[test]
fn without_slurm_the_error_names_the_local_executor() {
    let folder = Folder::with_phases();
    let mut command = folder.command(&words("run --executor slurm -- ./phases"));
    run(command.env("PATH", folder.path(""))).exits(1).says("was not found").says("--executor local");
    folder.dunlin("run --detach -- ./phases").exits(2).says("--detach needs --executor slurm");
    folder.dunlin("status elsewhere").exits(1).says("elsewhere holds no study that was submitted to Slurm");
}

#[test]
fn a_detached_export_writes_the_traces_that_a_local_one_does() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared("{}");
    checkpoint_here(&folder);
    cluster.dunlin(&folder, "export champsim study.yaml --detach").exits(0);
    folder.dunlin("export champsim study.yaml --executor local --out local").exits(0);
    cluster.await_empty_queue();
    let contents = |out| folder.files(out).iter().map(|file| fs::read(file).unwrap()).collect::<Vec<Vec<u8>>>();
    assert_eq!(contents("local/champsim").len(), 3);
    assert!(contents("dunlin-out/champsim") == contents("local/champsim"));
}

#[test]
fn a_screening_packs_its_short_jobs_and_gives_the_local_results() {
    let Some(cluster) = Cluster::start() else { return };
    let folder = prepared(r#"setup: 'echo $SLURM_JOB_NAME >>"$HERE/tasks"'"#);
    let options = "--method statistical --set confirm.best=1";
    folder.dunlin(&format!("run study.yaml {options} --executor local --out local")).exits(0);
    // With the profile and the checkpoints stored, the cluster starts at the flow graphs.
    folder.dunlin("run study.yaml --executor local --validate").exits(0);
    cluster.dunlin(&folder, &format!("run study.yaml {options}")).exits(0);
    assert_eq!(folder.answers("dunlin-out"), folder.answers("local"));
    assert_eq!(folder.read("tasks").matches("simulate").count(), 1);
}
