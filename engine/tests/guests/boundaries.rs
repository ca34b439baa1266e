//! Holds boundaries to hand counts, under several schedules.
//!
//! `barrier:b2` is the second pass of the second site that the run met. Boundaries that are not
//! global come in an order that the schedule decides, so they are only counted, after a `+`.

use crate::run::{CORES, Site, engine_slot, finish_in_turns};
use crate::toolchain::{Program, builds};
use dunlin_engine::Mode;
use dunlin_trace::Boundary;
use std::collections::BTreeMap;

/// The global boundaries in order, and the others sorted.
fn boundaries(program: &Program, mode: Mode, cores: u32, budget: u32) -> (Vec<Boundary>, Vec<Boundary>) {
    let (site, mut global, mut local) = (Site::new(), Vec::new(), Vec::new());
    let _slot = engine_slot();
    let mut engine = site.start(&site.launch(program), mode).unwrap();
    finish_in_turns(&mut engine, cores, budget, |batch| {
        for (boundary, is_global) in batch.boundaries() {
            if is_global { &mut global } else { &mut local }.push(boundary.clone());
        }
    });
    assert_eq!(site.outcome_of(&engine).status, 0, "{}", program.title);
    local.sort_by_key(Boundary::to_string);
    (global, local)
}

fn summary((global, local): &(Vec<Boundary>, Vec<Boundary>)) -> String {
    let (mut sites, mut words, mut counts) = (Vec::new(), Vec::new(), BTreeMap::<_, u32>::new());
    for Boundary { kind, site, count } in global {
        if !sites.contains(&site) {
            sites.push(site);
        }
        let letter = char::from(b'a' + sites.iter().position(|known| *known == site).unwrap() as u8);
        words.push(format!("{kind:?}:{letter}{count}"));
    }
    local.iter().for_each(|boundary| *counts.entry(boundary.kind).or_default() += 1);
    words.extend(counts.iter().map(|(kind, count)| format!("+{count} {kind:?}")));
    words.join(" ").to_lowercase()
}

fn check(program: &Program, expected: &str) {
    let usual = boundaries(program, Mode::Count, CORES, 10_000);
    assert_eq!(summary(&usual), expected, "{}", program.title);
    for (mode, cores, budget) in [(Mode::Time, CORES, 64), (Mode::Record, 2, 333), (Mode::Count, 1, 100_000)] {
        assert_eq!(boundaries(program, mode, cores, budget), usual, "{} in turns of {budget}", program.title);
    }
}

fn check_cases(source: &str, cases: &[&str], expected: &str) {
    for program in builds(source) {
        cases.iter().for_each(|case| check(&program.with_argument(case), expected));
    }
}

fn check_directives(case: &str, with_libgomp: &str, with_libomp: &str) {
    for program in builds("boundaries/directives.c") {
        check(&program.with_argument(case), if program.title.contains("clang") { with_libomp } else { with_libgomp });
    }
}

const ONE_BARRIER: &str = "fork:a1 barrier:b1 join:a1";
const TWO_BARRIERS: &str = "fork:a1 barrier:b1 barrier:c1 join:a1";

#[test]
fn each_site_counts_its_own_passes() {
    let expected = "fork:a1 barrier:b1 barrier:b2 join:a1 fork:a2 barrier:b3 barrier:b4 join:a2";
    check_cases("boundaries/directives.c", &["barriers"], expected);
}

#[test]
fn loops_and_sections_end_in_a_barrier_unless_nowait() {
    check_cases("boundaries/directives.c", &["loops", "sections"], ONE_BARRIER);
}

#[test]
fn a_team_of_one_has_the_same_boundaries() {
    check_cases("boundaries/directives.c", &["alone"], ONE_BARRIER);
}

#[test]
fn combined_constructs_fork_and_join_once() {
    check_cases("boundaries/directives.c", &["combined", "task_reduction"], "fork:a1 join:a1");
}

#[test]
fn copyprivate_is_a_barrier_to_which_gcc_adds_another() {
    check_directives("copyprivate", TWO_BARRIERS, ONE_BARRIER);
}

#[test]
fn a_reduction_is_a_barrier_of_its_own_in_libomp_by_every_method() {
    check_directives("reduction", ONE_BARRIER, TWO_BARRIERS);
    for program in builds("boundaries/directives.c").iter().filter(|program| program.title.contains("clang")) {
        for method in ["tree", "atomic", "critical"] {
            let mut program = program.with_argument("reduction");
            program.environment.push(format!("KMP_FORCE_REDUCTION={method}"));
            check(&program, TWO_BARRIERS);
        }
    }
}

#[test]
fn barriers_that_could_be_cancelled_count() {
    check_cases("boundaries/directives.c", &["cancellable"], "fork:a1 barrier:b1 barrier:c1 barrier:d1 join:a1");
}

#[test]
fn a_cancelled_barrier_is_neither_passed_nor_counted() {
    check_cases("boundaries/directives.c", &["cancelled"], "fork:a1 join:a1 fork:a2 barrier:b1 join:a2");
}

#[test]
fn an_inner_team_has_no_global_boundaries() {
    let expected = "fork:a1 barrier:b1 join:a1 +2 fork +2 join +2 barrier";
    check_cases("boundaries/directives.c", &["nested", "serialized"], expected);
}

#[test]
fn the_entries_of_old_compilers_and_tail_calls_count_in_both_runtimes() {
    let cases = ["tail_calls", "loop", "sections", "start", "loop_start", "sections_start"];
    check_cases("boundaries/entries.c", &cases, ONE_BARRIER);
}

#[test]
fn a_runtime_that_dlopen_brings_in_is_seen() {
    check_cases("boundaries/loaded_later.c", &[""], "fork:a1 barrier:b1 join:a1 fork:a2 barrier:b2 join:a2");
}

#[test]
fn a_pthread_barrier_is_global_only_if_every_running_thread_waits_there() {
    let expected = "barrier:a1 barrier:a2 +1 barrier +2 threadstart +2 threadexit";
    check_cases("boundaries/pthread_barriers.c", &[""], expected);
}

#[test]
fn the_markers_of_other_simulators_begin_and_end_the_region_of_interest() {
    check_cases("boundaries/markers.c", &["sniper", "zsim", "gem5", "parsec"], "roibegin:a1 roiend:b1");
}

#[test]
fn the_header_marks_the_region_of_interest_in_c_and_cpp() {
    check_cases("programs/toolchains/roi_header.c", &[""], "roibegin:a1 roiend:b1");
}
