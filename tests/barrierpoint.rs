//! The BarrierPoint method from end to end.

mod harness;

use harness::Folder;
use serde_json::Value;

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn sum(values: &Value) -> f64 {
    values.as_object().unwrap().values().map(number).sum()
}

fn with_stencil(rest: &str) -> Folder {
    let folder = Folder::new();
    folder.write(
        "study.yaml",
        format!("workloads: [{{dataset: stencil, args: [128, 100]}}]\nthreads: 4\nvalidate: true\n{rest}"),
    );
    folder
}

fn runs(folder: &Folder, line: &str) -> Vec<Value> {
    folder.dunlin(&format!("run --json {line}")).exits(0).json()["runs"].as_array().unwrap().clone()
}

#[test]
fn a_racy_program_with_spin_barriers_gives_the_same_accurate_result_with_one_job_and_with_two() {
    let folder = Folder::new();
    folder.compile("racy", include_str!("fixtures/racy.c"), &["-O2", "-pthread", "-static", "-s"]);
    folder.dunlin("run --validate --threads 4 --jobs 1 --out one -- ./racy").exits(0);
    folder.dunlin("run --validate --threads 4 --jobs 2 --out elsewhere/two -- ./racy").exits(0);
    let answers = folder.answers("one");
    assert_eq!(answers, folder.answers("elsewhere/two"));
    assert!(
        answers[0]["regions"].as_u64() > Some(40) && number(&answers[0]["error_percent"]).abs() < 5.0,
        "{}",
        answers[0]["error_percent"]
    );
    assert!(
        number(&folder.dunlin("profile --json --threads 4 --out one -- ./racy").json()["runs"][0]["spin_instructions"])
            > 0.0
    );
}

#[test]
fn the_estimate_is_the_sum_of_its_points_and_near_the_full_run() {
    for run in runs(&with_stencil("sweep: {barrierpoint.regions: [auto, barriers]}"), "study.yaml") {
        let total = |field: &str| {
            run["points"]
                .as_array()
                .unwrap()
                .iter()
                .map(|point| number(&point["multiplier"]) * number(&point[field]))
                .sum::<f64>()
        };
        let near = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-6;
        assert!(near(total("instructions"), number(&run["instructions"])));
        assert!(near(total("runtime_ns"), number(&run["estimate"]["runtime_ns"])));
        assert!(
            number(&run["error_percent"]).abs() < 3.0 && number(&run["speedup"]["serial"]) > 3.0,
            "{} {}",
            run["error_percent"],
            run["speedup"]
        );
        for metrics in [&run["estimate"], &run["full"]] {
            let cycles = number(&metrics["cycles"]);
            assert!(near(sum(&metrics["cpi_stack"]) * number(&metrics["instructions"]), 4.0 * cycles));
            assert!(
                metrics["thread_stacks"].as_array().unwrap().iter().all(|thread| near(sum(&thread["cycles"]), cycles))
            );
        }
        let misses = |side: &str| number(&run[side]["caches"]["l1d"]["misses"]);
        assert!((misses("estimate") / misses("full") - 1.0).abs() < 0.05);
    }
}

#[test]
fn the_estimate_is_the_same_with_and_without_the_full_run() {
    let folder = with_stencil("");
    let without = runs(&folder, "study.yaml --set validate=false --out alone");
    assert!(without[0]["full"].is_null());
    assert_eq!(without[0]["estimate"], runs(&folder, "study.yaml")[0]["estimate"]);
}

#[test]
fn perfect_warm_up_leaves_the_selection_error_and_none_adds_cold_misses() {
    let runs =
        runs(&with_stencil("barrierpoint: {regions: barriers}\nsweep: {warmup: [perfect, mru, none]}"), "study.yaml");
    let added = |run: &Value| number(&run["error_percent"]) - number(&run["selection_error_percent"]);
    assert!(
        added(&runs[0]).abs() < 1e-6 && added(&runs[1]).abs() < 2.0 && added(&runs[2]) > 50.0,
        "{:?}",
        runs.iter().map(added).collect::<Vec<_>>()
    );
}

#[test]
fn a_cache_larger_than_the_record_is_warned_of_only_if_the_program_would_fill_it() {
    let runs = runs(&with_stencil("sweep: {warmup_capacity: [16KiB, 4MiB]}"), "study.yaml --set validate=false");
    assert_eq!(
        runs.iter().map(|run| run["warnings"].to_string().contains("warmup_capacity")).collect::<Vec<_>>(),
        [true, false]
    );
}

#[test]
fn a_target_error_gives_an_interval_that_holds_the_full_run_and_one_for_each_ratio() {
    let folder = with_stencil("sweep: {core.width: [4, 2]}");
    let runs = runs(&folder, "study.yaml --target-error 2");
    folder.dunlin("report").exits(0).prints("intervals: 2 of 2 hold the full run");
    let holds = |interval: &Value, value: f64| (number(&interval[0])..=number(&interval[1])).contains(&value);
    let full = |run: &Value| number(&run["full"]["runtime_ns"]);
    for run in &runs {
        assert!(holds(&run["interval_ns"], full(run)), "{} {}", run["interval_ns"], full(run));
        assert!(number(&run["interval_ns"][1]) <= 1.02 * number(&run["estimate"]["runtime_ns"]));
    }
    assert!(holds(&runs[1]["ratio"]["interval"], full(&runs[1]) / full(&runs[0])), "{}", runs[1]["ratio"]);
}

#[test]
fn points_chosen_at_one_thread_count_predict_another() {
    let runs = runs(&with_stencil(""), "study.yaml --threads 4,2 --select-on 4");
    assert_eq!(runs[1]["selected_on"], 4);
    assert!(number(&runs[1]["error_percent"]).abs() < 3.0, "{}", runs[1]["error_percent"]);
}

#[test]
fn every_bundled_workload_verifies_itself_on_every_preset() {
    let folder = Folder::new();
    let sizes = "stencil 16,sparse 300,fft 16,multigrid 8,graph 500,dynamic 500,pipeline 3,serial 64";
    let workloads = sizes.split(',').map(|pair| pair.split_once(' ').unwrap());
    let items: Vec<String> =
        workloads.clone().map(|(name, size)| format!("{{dataset: {name}, size: {size}}}")).collect();
    let presets = folder
        .dunlin("machines")
        .exits(0)
        .stdout
        .lines()
        .map(|line| line.split(' ').next().unwrap().to_owned())
        .collect::<Vec<_>>();
    folder.write(
        "all.yaml",
        format!("workloads: [{}]\nmachines: [{}]\nmethod: full", items.join(", "), presets.join(", ")),
    );
    assert_eq!(runs(&folder, "all.yaml").len(), 8 * 4);
    workloads
        .for_each(|(name, _)| assert!(folder.read(&format!("dunlin-out/output/{name}-8.stdout")).contains("verified")));
}

#[test]
fn a_record_that_begins_shortly_before_a_point_warms_it_as_the_whole_run_does() {
    // One thread's window is 4 of these 24 million instructions.
    let run = &runs(&with_stencil("barrierpoint: {regions: barriers}"), "study.yaml --threads 1")[0];
    let late = run["points"].as_array().unwrap().iter().rfind(|point| number(&point["multiplier"]) > 10.0).unwrap();
    assert!(number(&late["region"]) > 40.0, "{late}");
    assert!((number(&late["runtime_ns"]) / number(&late["full_runtime_ns"]) - 1.0).abs() < 0.002, "{late}");
}
