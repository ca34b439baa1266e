//! Each policy on the access patterns of its paper, in a lone cache of 256 sets and 16 ways.

use crate::machine::example::rig;

const LINES: u64 = 4096;
const ROUNDS: u64 = 40;

/// The hits in the last round of a pattern, which gives each access's instruction and line.
fn hits(policy: &str, round: impl Fn(u64) -> Vec<(u64, u64)>) -> u64 {
    let mut rig = rig(&format!("l1d.size=256KiB l1d.ways=16 l2.size=0 l3.size=0 l1d.replacement={policy}"));
    let mut hits = 0;
    for number in 0..ROUNDS {
        let is_hit = |&(instruction, line): &(u64, u64)| rig.load(instruction, 64 * (LINES + line)) == 4;
        hits = round(number).into_iter().filter(is_hit).count() as u64;
    }
    hits
}

fn by(instruction: u64, lines: std::ops::Range<u64>) -> Vec<(u64, u64)> {
    lines.map(|line| (instruction, line)).collect()
}

#[test]
fn drrip_keeps_most_of_a_cache_through_a_loop_that_thrashes_lru_and_srrip() {
    let loop_of_twice_the_cache = |_| by(0x4010, 0..2 * LINES);
    assert_eq!(["lru", "srrip"].map(|policy| hits(policy, loop_of_twice_the_cache)), [0, 0]);
    // No policy can hit more lines than the cache holds. SRRIP's leaders, an eighth of the sets, hit none.
    let drrip = hits("drrip", loop_of_twice_the_cache);
    assert!((LINES * 3 / 4..=LINES * 7 / 8).contains(&drrip), "{drrip}");
}

#[test]
fn drrip_follows_srrip_where_new_lines_are_soon_used_again() {
    let each_twice = |round: u64| by(0x4010, round * LINES..round * LINES + LINES / 2).repeat(2);
    assert_eq!(hits("srrip", each_twice), LINES / 2);
    // The bimodal leaders, an eighth of the sets, may lose their share.
    assert!(hits("drrip", each_twice) >= LINES / 2 * 7 / 8);
}

#[test]
fn ship_keeps_a_working_set_through_scans_that_flush_srrip_if_another_instruction_scans() {
    let mixed = |scanner: u64| {
        move |round: u64| {
            let scan = (1 + 4 * round) * LINES..(5 + 4 * round) * LINES;
            [by(0x4010, 0..LINES / 2).repeat(2), by(scanner, scan)].concat()
        }
    };
    // The second pass over the working set always hits. The first does only if the scan has spared it.
    assert_eq!(["lru", "srrip"].map(|policy| hits(policy, mixed(0x4050))), [LINES / 2; 2]);
    assert_eq!(hits("ship", mixed(0x4050)), LINES);
}
