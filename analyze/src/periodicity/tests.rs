//! Plants periods in a stream of blocks, and looks for them.

use super::{BinRecorder, Periodicity};
use dunlin_trace::{Batch, Block, BlockId, GuestAddr, Stop, ThreadId};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const BLOCK: u64 = 250;
const BLOCKS: u32 = 16;

/// The periods of a thread that runs block `plan(n)` at its `n`-th instruction. A share `noise` of
/// its time, in bursts of 5,000 instructions, it runs a random block instead.
fn periods(length: u64, noise: f64, seed: u64, mut plan: impl FnMut(u64) -> u64) -> Vec<u64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let block = |_| {
        let start = GuestAddr(random.r#gen::<u32>().into());
        Block::new(start..start.offset(BLOCK), BLOCK as u32, Vec::new(), None)
    };
    let code: Vec<Block> = (0..BLOCKS).map(block).collect();
    let mut blocks: Vec<BlockId> = (0..length / BLOCK).map(|index| BlockId(plan(index * BLOCK) as u32)).collect();
    for burst in blocks.chunks_mut(20) {
        if random.gen_bool(noise) {
            burst.fill(BlockId(random.gen_range(0..BLOCKS)));
        }
    }
    let batch = Batch {
        thread: ThreadId(0),
        instructions: length,
        blocks: &blocks,
        addresses: &[],
        code: &code,
        next: GuestAddr::NONE,
        stop: Stop::ProgramExited,
        events: &[],
    };
    let mut recorder = BinRecorder::default();
    recorder.observe(&batch, 1);
    Periodicity::new(&recorder.finish(), std::slice::from_ref(&(0..1))).periods
}

#[track_caller]
fn assert_found(found: &[u64], planted: &[u64]) {
    let close = found.iter().zip(planted).all(|(&found, &planted)| found.abs_diff(planted) * 20 <= planted);
    assert!(close && found.len() == planted.len(), "found {found:?} for {planted:?}");
}

/// Which of `phases` equal parts of its period an instruction lies in.
fn phase(at: u64, period: u64, phases: u64) -> u64 {
    at % period * phases / period
}

#[test]
fn a_period_from_100k_instructions_to_half_the_run_is_found_without_its_multiples() {
    let planted = [100_000, 123_456, 165_000, 330_000, 777_777, 2_500_000, 9_100_000, 14_000_000, 20_000_000];
    for (seed, period) in (0..).zip(planted) {
        for phases in [2, 3, 7] {
            assert_found(&periods(40_000_000, 0.0, seed, |at| phase(at, period, phases)), &[period]);
        }
    }
}

#[test]
fn a_period_is_found_when_a_third_of_the_run_is_noise() {
    for (seed, period) in (0..).zip([100_000, 210_000, 640_000, 3_300_000, 12_000_000]) {
        assert_found(&periods(40_000_000, 0.33, seed, |at| phase(at, period, 3)), &[period]);
    }
}

#[test]
fn three_nested_periods_are_all_found_with_and_without_noise() {
    let (inner, middle, outer) = (130_000, 1_700_000, 23_000_000);
    let plan = |at: u64| match at % outer {
        at if at >= 10 * middle => 5,
        at if at % middle >= 9 * inner => 4,
        at => phase(at % middle, inner, 2),
    };
    for (seed, noise) in (0..8).zip([0.0, 0.2].into_iter().cycle()) {
        assert_found(&periods(5 * outer, noise, seed, plan), &[inner, middle, outer]);
    }
}

#[test]
fn periods_that_each_hold_for_half_of_the_run_are_both_found() {
    let plan = |at| if at < 30_000_000 { phase(at, 550_000, 2) } else { 2 + phase(at, 1_140_000, 2) };
    assert_found(&periods(60_000_000, 0.0, 0, plan), &[550_000, 1_140_000]);
}

#[test]
fn noise_alone_has_no_period() {
    for seed in 0..20 {
        assert_found(&periods(1_000_000 * (seed + 1), 1.0, seed, |_| 0), &[]);
    }
}

#[test]
fn phases_of_random_length_and_order_have_no_period() {
    for seed in 0..20 {
        let (mut random, mut block) = (Xoshiro256PlusPlus::seed_from_u64(seed), 0);
        let plan = |_| {
            if random.gen_bool(0.01 / (seed + 1) as f64) {
                block = random.gen_range(0..BLOCKS.into());
            }
            block
        };
        assert_found(&periods(40_000_000, 0.0, seed, plan), &[]);
    }
}

#[test]
fn a_loop_about_as_long_as_a_bin_does_not_beat_into_a_period() {
    for period in [4_900, 9_300, 9_750, 10_400, 11_000, 19_500, 30_500, 70_000] {
        assert_found(&periods(20_000_000, 0.0, 0, |at| phase(at, period, 2)), &[]);
    }
}

#[test]
fn a_constant_or_tiny_run_has_no_period() {
    for length in [0, 5_000, 30_000, 250_000, 5_000_000] {
        assert_found(&periods(length, 0.0, 0, |_| 0), &[]);
    }
}

#[test]
fn only_a_regular_loop_that_the_bbvs_missed_adds_a_period() {
    let of = |instructions, spread| crate::Loop {
        header: dunlin_trace::Site::default(),
        entries: 1,
        iterations: 10,
        instructions,
        spread,
        inner: Vec::new(),
    };
    let mut periodicity = Periodicity { periods: vec![1_000_000], curve: Vec::new() };
    periodicity.add_loops(&[of(4.1e6, 0.0), of(8e5, 0.0), of(2e6, 0.5)], 80_000_000, 20_000_000);
    assert_eq!(periodicity.periods, [200_000, 1_000_000]);
}
