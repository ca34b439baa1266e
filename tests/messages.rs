//! What a user is told when a study cannot run.

mod harness;

use harness::{FREESTANDING, Folder, run, words};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

fn with_program(contents: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::new();
    folder.write("program", contents);
    fs::set_permissions(folder.path("program"), Permissions::from_mode(0o755)).unwrap();
    folder
}

#[test]
fn a_missing_file_is_named() {
    let folder = Folder::with_phases();
    folder.dunlin("run -- ./absent").exits(1).says("cannot run ./absent: no such file");
    folder.dunlin("run absent.yaml").exits(2).says("cannot read the recipe absent.yaml: no such file");
    folder.dunlin("run --machine absent.yaml -- ./phases").exits(2).says("cannot read the machine file absent.yaml");
    folder.dunlin("run --stdin absent.txt -- ./phases").exits(1).says("absent.txt");
    folder.dunlin("report absent").exits(1).says("absent/results.json");
    folder.dunlin("store absent").exits(1).says("absent holds no store");
}

#[test]
fn a_program_in_place_of_a_recipe_gets_the_right_command() {
    Folder::with_phases().dunlin("run ./phases").exits(2).says("dunlin run -- ./phases");
}

#[test]
fn a_script_that_runs_no_program_is_refused() {
    with_program("#!/bin/sh\necho hello\n").dunlin("run -- ./program").exits(1).says("is a shell script");
}

#[test]
fn a_binary_for_another_processor_is_named_as_such() {
    let mut binary = fs::read(Folder::with_phases().path("phases")).unwrap();
    // The ELF header's e_machine, set to EM_AARCH64.
    binary[18] = 183;
    let ran = with_program(binary).dunlin("run -- ./program").exits(1).says("x86-64");
    assert!(ran.stderr.to_lowercase().contains("aarch64") || ran.stderr.contains("ARM"), "{}", ran.stderr);
}

#[test]
fn a_crash_names_the_signal_and_the_function() {
    let folder = Folder::new();
    folder.compile("crash", "void stumble(void) { *(volatile int *)8 = 1; } int main(void) { stumble(); }", &[]);
    folder.dunlin("run -- ./crash").exits(1).says("error: crash: the program was killed by SIGSEGV").says("stumble");
}

#[test]
fn a_failing_program_is_shown_with_the_end_of_its_output() {
    let folder = Folder::new();
    let source = r#"#include <stdio.h>
        int main(void) { for (int i = 1; i <= 500; i++) printf("line %d\n", i); fputs("\033[2Jno input\n", stderr); return 7; }"#;
    folder.compile("fails", source, &[]);
    let ran = folder.dunlin("run -- ./fails").exits(1).says("exited with status 7").says("| line 500").says("no input");
    assert!(!ran.stderr.contains("line 400") && !ran.stderr.contains('\x1b'), "{}", ran.stderr);
    assert_eq!(folder.read("dunlin-out/output/fails-8.stdout").lines().count(), 500);
}

#[test]
fn a_wrong_key_is_shown_in_place_with_the_nearest_right_one() {
    let cases = [
        ("treads: 4", "unknown recipe key `treads`", "2:1", "threads"),
        ("machines: {base: nehalem, set: {l2.szie: 1MiB}}", "unknown machine key `l2.szie`", "2:33", "l2.size"),
        ("sweep: {rob: [64]}", "unknown machine key `rob`", "2:9", "core.rob"),
        ("barrierpoint: {max_cluster: 3}", "`barrierpoint.max_cluster`", "2:16", "barrierpoint.max_clusters"),
        ("slurm: {partiton: long}", "unknown Slurm key `slurm.partiton`", "2:9", "slurm.partition"),
        ("machines: nehalam", "unknown machine `nehalam`", "2:11", "nehalem"),
    ];
    let folder = Folder::new();
    for (line, error, place, nearest) in cases {
        folder.write("study.yaml", format!("workloads: stencil\n{line}\n"));
        let ran = folder.dunlin("run study.yaml").exits(2).says(error).says(line);
        ran.says(&format!("study.yaml:{place}")).says(&format!("did you mean `{nearest}`?"));
    }
    assert!(!folder.path("dunlin-out").exists());
}

#[test]
fn a_missing_compiler_is_named_with_what_to_install() {
    let folder = Folder::new();
    let ran = run(folder.command(&words("run --dataset stencil")).env("PATH", folder.path("")));
    ran.exits(1).says("needs a C compiler with OpenMP, and `cc` was not found; install gcc");
}

#[test]
fn an_endless_program_is_stopped_at_its_limit() {
    let folder = Folder::new();
    folder.compile("endless", "void _start(void) { for (;;) {} }", FREESTANDING);
    for command in ["run", "exec"] {
        folder.dunlin(&format!("{command} --max-instructions 1M -- ./endless")).exits(1).says("limit");
    }
}

#[test]
fn an_output_folder_that_cannot_be_made_is_named() {
    Folder::with_phases().dunlin("run --out phases/out -- ./phases").exits(1).says("phases/out/store: not a directory");
}
