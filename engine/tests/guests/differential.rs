//! Holds translated instructions to the processor, and their recorded addresses to hand counts.

use crate::robustness::rounds;
use crate::run::{Site, engine_slot, finish_in_turns};
use crate::sequences::assembly;
use crate::toolchain::{Program, TESTS, build};
use dunlin_engine::Mode;
use dunlin_trace::AccessKind;
use std::process::Command;

#[test]
fn generated_sequences_leave_the_native_registers_flags_and_memory_in_every_mode() {
    const SEQUENCES: usize = 200;
    // Each layout has its own translation of a rip-relative operand.
    let layouts = [("-no-pie", 0), ("-pie", 0), ("-pie", 1400 << 20)];
    for (seed, (layout, gap)) in (0..rounds(3)).zip(layouts.into_iter().cycle()) {
        let site = Site::new();
        let (source, path) = (site.directory.join("sequences.s"), site.directory.join("sequences"));
        std::fs::write(&source, assembly(seed, SEQUENCES, gap)).unwrap();
        let mut compiler = Command::new("cc");
        compiler
            .args(["-O1", "-fPIE", layout, &format!("{TESTS}/instructions/driver.c")])
            .arg(&source)
            .arg("-o")
            .arg(&path);
        let compiled = compiler.output().unwrap();
        assert!(compiled.status.success(), "{:.2000}", String::from_utf8_lossy(&compiled.stderr));
        let program = Program::at(&path);
        let native = site.run_natively(&program);
        assert_eq!((native.status, native.stdout.lines().count()), (0, 2 * SEQUENCES));
        // Short turns end in many places where the flags are live.
        for (mode, budget) in [(Mode::Count, 71), (Mode::Record, 10_000), (Mode::Time, 64)] {
            let _slot = engine_slot();
            let mut engine = site.start(&site.launch(&program), mode).unwrap();
            finish_in_turns(&mut engine, 1, budget, |_| {});
            site.outcome_of(&engine).assert_same(&native, &format!("seed {seed} in {mode:?}"));
        }
    }
}

/// The accesses to the test's page, each as read or write, its size, and its offset.
fn accesses(case: &str) -> String {
    const PAGE: u64 = 0x2000_0000;
    let mut seen = Vec::new();
    Site::new().run_privately(&build("instructions/addresses.c").with_argument(case), Mode::Record, &[], |batch| {
        for (access, address) in
            batch.executions().flat_map(|(block, addresses, _)| block.accesses.iter().zip(addresses))
        {
            if (PAGE..PAGE + 4096).contains(&address.0) {
                let kind = if access.kind == AccessKind::Read { 'r' } else { 'w' };
                seen.push(format!("{kind}{}@{}", access.size, address.0 - PAGE));
            }
        }
    });
    seen.join(" ")
}

#[test]
fn a_rep_that_fills_or_copies_records_each_line() {
    assert_eq!(accesses("stosb"), "w1@0 w1@64 w1@128");
    assert_eq!(accesses("movsq"), "r8@0 w8@1024 r8@64 w8@1088");
    assert_eq!(accesses("backwards"), "w4@252 w4@188");
    assert_eq!(accesses("empty"), "");
}

#[test]
fn a_rep_that_searches_records_each_element_up_to_the_match() {
    assert_eq!(accesses("scasb"), "w1@2 r1@0 r1@1 r1@2");
}

#[test]
fn a_gather_records_its_active_lanes() {
    assert_eq!(accesses("gather_dwords"), "r4@100 r4@92 r4@260 r4@100");
    assert_eq!(accesses("gather_qwords"), "r8@124 r8@84 r8@420 r8@156");
}

#[test]
fn a_masked_move_records_its_first_active_element() {
    assert_eq!(accesses("masked_load"), "r4@104");
    assert_eq!(accesses("masked_store"), "w8@108");
    assert_eq!(accesses("masked_bytes"), "w1@4");
    assert_eq!(accesses("masked_off"), "");
}

#[test]
fn a_bit_test_records_the_word_that_holds_its_bit() {
    assert_eq!(accesses("bit_string"), "r8@48 w8@48");
}

#[test]
fn pushes_calls_returns_and_pops_record_their_stack_slots() {
    assert_eq!(accesses("stack"), "w8@56 w8@48 r8@48 r8@56 w8@72");
}
