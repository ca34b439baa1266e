//! The machine that a guest sees, which is the launch's and never the host's.

use crate::run::{Outcome, Site, engine_slot, finish};
use crate::toolchain::build;
use dunlin_engine::{CpuLevel, Launch, Mode};

fn survey(site: &Site, cores: u32, cpu: CpuLevel) -> Outcome {
    let launch = Launch { cores, cpu, ..site.launch(&build("machine/survey.c")) };
    let _slot = engine_slot();
    let mut engine = site.start(&launch, Mode::Count).unwrap();
    finish(&mut engine, |_| {}).unwrap();
    site.outcome_of(&engine)
}

#[test]
fn a_guest_sees_the_cores_and_level_asked_for_and_sleeps_a_day_in_simulated_time() {
    for (cores, cpu, avx2) in [(5, CpuLevel::V2, 0), (100, CpuLevel::V3, 1)] {
        let expected = format!(
            "cores: {cores} {cores}\nsse4.2, avx2, avx512f: 1 {avx2} 0\ncaches: 32 8192\nThu Jan  2 00:00:00 2025\n"
        );
        assert_eq!(survey(&Site::new(), cores, cpu).stdout, expected);
    }
}

#[test]
fn random_bytes_time_stamps_and_addresses_are_the_same_in_every_run() {
    let site = Site::new();
    let first = survey(&site, 4, CpuLevel::V3).stderr;
    assert!(first.starts_with("8 "), "{first}");
    assert_eq!(survey(&site, 4, CpuLevel::V3).stderr, first);
}
