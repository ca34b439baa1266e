//! `dunlin analyze` and `--method time-based`, on programs whose structure is known by construction.

mod harness;

use harness::Folder;
use serde_json::Value;

/// Each step is one region of 300,000 quick instructions for each thread, then three of 100,000 slow
/// ones, which one thread at a time does if TURNS is set. GROWTH lengthens each step.
const STEPS: &str = r#"#include <omp.h>
#define LOOP(body, times) for (long n = (times); n;) __asm__ volatile("1: " body "; dec %0; jnz 1b" : "+r"(n) : : "rax")
__attribute__((noinline)) void quick(long step) { _Pragma("omp parallel")
    LOOP("nop; nop", 75000 + GROWTH * step);
    __asm__ volatile("");
}
__attribute__((noinline)) void slow(int round) { _Pragma("omp parallel")
    if (!TURNS || omp_get_thread_num() == round % 2) LOOP("imul %%rax, %%rax; imul %%rax, %%rax", 25000);
    __asm__ volatile("");
}
int main(void) {
    for (volatile long step = 0; step < 12; step++) {
        quick(step);
        for (volatile int round = 0; round < 3; round++) slow(round);
    }
}
"#;

fn with_steps(growth: u32, turns: bool) -> Folder {
    let (folder, defines) = (Folder::new(), [format!("-DGROWTH={growth}"), format!("-DTURNS={}", u8::from(turns))]);
    folder.compile("steps", STEPS, &["-O1", "-g", "-fopenmp", &defines[0], &defines[1]]);
    folder
}

fn first_run(folder: &Folder, arguments: &str) -> Value {
    folder.dunlin(&format!("{arguments} --json --threads 2 --roi parallel -- ./steps")).exits(0).json()["runs"][0]
        .take()
}

fn sampled(folder: &Folder, settings: &[&str]) -> Value {
    let settings: String = settings.iter().map(|setting| format!(" --set time_based.{setting}")).collect();
    first_run(folder, &format!("run --method time-based --validate{settings}"))
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!((number(value) / expected - 1.0).abs() <= tolerance, "{value} is not near {expected}");
}

#[test]
fn analyze_finds_the_periods_and_names_the_nested_loops() {
    let folder = with_steps(0, false);
    let run = first_run(&folder, "analyze");
    assert_eq!((run["periods"].as_array().unwrap().len(), &run["regular"]), (2, &Value::Bool(true)), "{run}");
    assert_near(&run["periods"][0], 100_000.0, 0.05);
    assert_near(&run["periods"][1], 600_000.0, 0.05);
    let (outer, inner) = (&run["loops"][0], &run["loops"][0]["loops"][0]);
    let facts = |each: &Value| format!("{} {} {}", each["symbol"], each["source"], each["iterations"]);
    assert_eq!([outer, inner].map(facts), [r#""quick" "steps.c:3" 12"#, r#""slow" "steps.c:7" 36"#]);
    assert_near(&outer["instructions_per_iteration"], 1_200_000.0, 0.02);
    assert_near(&inner["instructions_per_iteration"], 200_000.0, 0.02);
    // The longer period lasts 113 to 451 µs, and the run may be over in 1.4 ms.
    assert_eq!(run.get("sampling"), Some(&Value::Null));
    folder.dunlin("analyze --threads 2 --roi parallel -- ./steps").exits(0).prints("steps.c:7").prints("barrierpoint");
    for plot in ["autocorrelation", "ranges"] {
        assert!(folder.read(&format!("dunlin-out/plots/analysis-steps-2-{plot}.svg")).contains("</svg>"));
    }
    // At an IPC of 0.016 the shorter period lasts 2.35 ms, which holds 25 intervals of 60 µs but not of 110 µs.
    let sampling = &first_run(&folder, "analyze --set time_based.ipc_range=0.016..0.016")["sampling"];
    assert_eq!(sampling.to_string(), r#"{"detailed_ns":10000,"fast_forward_ns":50000,"placement":"inside"}"#);
}

#[test]
fn a_growing_loop_is_irregular_and_is_sampled_with_a_warning() {
    let folder = with_steps(5000, false);
    let analysis = first_run(&folder, "analyze --set time_based.ipc_range=0.016..0.016");
    assert_eq!((&analysis["regular"], &analysis["sampling"]), (&Value::Bool(false), &Value::Null));
    let run = sampled(&folder, &[]);
    assert!(run["warnings"].to_string().contains("spread by"), "{run}");
    assert!(number(&run["error_percent"]).abs() < 3.5 && number(&run["speedup"]["serial"]) > 4.0, "{run}");
}

#[test]
fn without_fast_forwarding_the_estimate_is_the_full_run() {
    let run = sampled(&with_steps(0, false), &["fast_forward=0", "detailed=10us"]);
    assert_eq!(run["estimate"], run["full"]);
}

#[test]
fn at_one_ipc_the_runtime_is_the_longest_chain_of_instructions() {
    let run = sampled(&with_steps(0, true), &["ipc=one-ipc", "detailed=100ns", "fast_forward=1s"]);
    // Each thread runs fewer than these, so only waiting can make them up. Wake-ups add a little.
    assert_near(&run["estimate"]["cycles"], 1.02 * 12.0 * 600_000.0, 0.02);
}

#[test]
fn the_error_grows_from_per_code_to_per_thread_to_ignoring_synchronisation() {
    let folder = with_steps(0, true);
    let error = |ipc| number(&sampled(&folder, &[ipc, "detailed=1us"])["error_percent"]).abs();
    let errors @ [per_code, per_thread, no_sync] = ["ipc=per-code", "ipc=per-thread", "ipc=no-sync"].map(error);
    assert!(per_code < per_thread.min(3.5) && 3.0 * per_thread < no_sync, "{errors:?}");
}

#[test]
fn an_oracle_runs_its_own_detailed_simulation_and_says_so() {
    let run = first_run(&with_steps(0, false), "run --method time-based --set time_based.ipc=oracle-per-thread");
    assert!(run["full"].is_null() && number(&run["speedup"]["serial"]) < 1.0, "{run}");
    assert!(run["warnings"].to_string().contains("oracle"));
}

#[test]
fn warm_up_adds_to_the_detail_and_the_seed_moves_random_intervals() {
    let folder = with_steps(0, false);
    let share =
        |warmup| sampled(&folder, &["ipc=per-thread", "detailed=2us", warmup])["sampling"]["detailed_share"].take();
    assert_near(&share("warmup=0"), 2.0 / 12.0, 0.15);
    assert_near(&share("warmup=2us"), 4.0 / 12.0, 0.15);
    let runtime = |seed| first_run(&folder, &format!("run --method time-based --seed {seed}"))["estimate"].take();
    assert_ne!(runtime(1), runtime(2));
}

#[test]
fn a_program_too_short_for_any_interval_is_still_analysed_and_run() {
    let folder = Folder::with_phases();
    folder.dunlin("analyze --threads 1 -- ./phases").exits(0).prints("too short");
    folder.dunlin("run --threads 1 --method time-based -- ./phases").exits(0).says("safest");
}

#[test]
fn senseless_parameters_are_refused_with_the_reason() {
    let folder = Folder::new();
    let cases =
        [("detailed=0", "between"), ("detailed=10", "unit"), ("ipc_range=2..1", "range"), ("ipc=two", "one of")];
    for (setting, reason) in cases {
        folder.dunlin(&format!("run --dataset stencil --set time-based.{setting}")).exits(2).says(reason);
    }
}

#[test]
fn threads_that_share_a_saturated_memory_all_take_part_in_each_detailed_interval() {
    let folder = Folder::new();
    let machine = "{l2.size: 32KiB, l3.size: 256KiB}";
    let recipe = "workloads: [{dataset: stencil, args: [256, 10]}]\nmethod: time-based\nvalidate: true";
    folder.write("study.yaml", format!("{recipe}\nmachines: {machine}"));
    let error = folder.dunlin("run --json study.yaml").exits(0).json()["runs"][0]["error_percent"].as_f64().unwrap();
    assert!(error.abs() < 8.0, "{error}");
}
