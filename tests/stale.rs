//! Results that could be wrong without a word: a guest that fails only in a simulation, and stored work that no
//! longer holds.

mod harness;

use harness::{Folder, run, wait_until, words};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

/// Runs ACTION if its multiplies take longer than they do in the profile, where they take a cycle each.
const IMPATIENT: &str = r#"#include "freestanding.h"
static long now(void) { long time[2]; system_call(228, 1, (long)time, 0); return time[0] * 1000000000 + time[1]; }
int main(void) {
    long began = now();
    LOOP("imul %%rax, %%rax; imul %%rax, %%rax", 100000);
    if (now() - began > 400000) ACTION;
    LOOP("nop", 1000);
    return 0;
}"#;

fn impatient(action: &str) -> Folder {
    let folder = Folder::new();
    folder.compile_freestanding("program", &IMPATIENT.replace("ACTION", action), &[]);
    folder
}

#[test]
fn a_guest_that_fails_only_under_simulated_timing_fails_its_workload_with_every_method() {
    for (action, cause) in [("__builtin_trap()", "SIGILL"), ("return 4", "status 4")] {
        let folder = impatient(action);
        for method in
            ["full", "barrierpoint", "time-based --set time_based.fast_forward=0 --set time_based.detailed=1us"]
        {
            let line = format!("run --threads 1 --set core.frequency=1GHz --method {method} -- ./program");
            folder.dunlin(&line).exits(1).says("under simulated timing").says(cause);
        }
        folder.dunlin("run --threads 1 --set core.frequency=4GHz -- ./program").exits(0);
    }
}

#[test]
fn a_call_that_is_refused_only_under_simulated_timing_is_named_whenever_the_result_is_used() {
    // No kernel has this call.
    let folder = impatient("system_call(999, 0, 0, 0)");
    for _ in 0..2 {
        let line = "run --threads 1 --set core.frequency=1GHz --method full -- ./program";
        folder.dunlin(line).exits(0).says("under simulated timing only").says("999");
    }
}

#[test]
fn a_study_says_whose_clock_the_output_shows_and_counts_the_simulated_instructions() {
    let folder = impatient(r#"LOOP("nop", 200000)"#);
    let line = "run --threads 1 --set core.frequency=1GHz --method full -- ./program";
    // 400,000 and 3,000 instructions as profiled, and 600,000 more here.
    folder.dunlin(line).exits(0).says("that of an ideal 2 GHz machine").prints("1.00M");
    let timeless = Folder::with_phases();
    assert!(!timeless.dunlin("run --threads 1 -- ./phases").exits(0).stderr.contains("clock"));
}

/// Prints the one character of the file `in`, and fails if that is an `x`.
const ECHO: &str = r#"#include "freestanding.h"
int main(void) {
    char character = 0;
    system_call(0, system_call(2, (long)"in", 0, 0), (long)&character, 1);
    system_call(1, 1, (long)&character, 1);
    return character == 'x';
}"#;

#[test]
fn the_saved_output_is_that_of_the_profile_that_was_used() {
    let folder = Folder::new();
    folder.compile_freestanding("echo", ECHO, &[]);
    for (input, status) in [("a", 0), ("x", 1), ("a", 0)] {
        folder.write("in", input);
        folder.dunlin("run --threads 1 -- ./echo").exits(status);
        assert_eq!(folder.read("dunlin-out/output/echo-1.stdout"), input);
    }
}

#[test]
fn a_stored_profile_stands_in_for_a_program_that_is_gone_but_not_for_a_mistyped_one() {
    let folder = Folder::new();
    folder.compile_freestanding("echo", ECHO, &[]);
    folder.write("in", "a");
    folder.dunlin("run --threads 1 -- ./echo").exits(0);
    folder.dunlin("run --threads 1 -- ./typo/echo").exits(1).says("does not exist; did you mean");
    std::fs::remove_file(folder.path("echo")).unwrap();
    folder.write("in", "b");
    folder.dunlin("run --threads 1 -- ./echo").exits(0).says("the stored profile").says("/in has changed");
}

#[test]
fn the_binarys_hash_is_that_of_the_program_that_ran_though_it_is_rebuilt_meanwhile() {
    let folder = Folder::new();
    let source =
        |times: u32| format!("#include \"freestanding.h\"\nint main(void) {{ LOOP(\"nop\", {times}); return 0; }}");
    folder.compile_freestanding("program", &source(100_000_000), &[]);
    folder.compile_freestanding("rebuilt", &source(1), &[]);
    let ran = blake3::hash(&std::fs::read(folder.path("program")).unwrap());
    let line = "run --threads 1 --set barrierpoint.coverage=points --set barrierpoint.max_points=1 -- ./program";
    let mut study = folder.command(&words(line)).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the profile has begun", || !folder.files("dunlin-out/store/logs").is_empty());
    std::fs::rename(folder.path("rebuilt"), folder.path("program")).unwrap();
    assert!(study.wait().unwrap().success());
    assert_eq!(folder.answers("dunlin-out")[0]["binary_hash"], ran.to_string());
}

#[test]
fn a_bundled_program_is_profiled_again_when_its_compiler_gives_other_code() {
    let folder = Folder::new();
    folder.write("study.yaml", "{workloads: {dataset: stencil, args: [16, 2]}, threads: 2}");
    let study = |flag: &str| {
        folder.write("compiler", format!("#!/bin/sh\nexec cc \"$@\" {flag}\n"));
        std::fs::set_permissions(folder.path("compiler"), PermissionsExt::from_mode(0o755)).unwrap();
        run(folder.command(&["run", "study.yaml"]).env("CC", folder.path("compiler"))).exits(0)
    };
    study("-O2");
    let optimised = folder.answers("dunlin-out");
    assert!(!study("-O2").stderr.contains("profile: "));
    study("-O0").says("now compiles it to other code");
    assert!(folder.answers("dunlin-out")[0]["instructions"].as_u64() > optimised[0]["instructions"].as_u64());
}
