//! No input may panic the engine. `DUNLIN_FUZZ=N` makes these tests N times as long.

use crate::run::{Site, engine_slot, finish};
use crate::toolchain::{Program, build, builds};
use dunlin_engine::{Engine, Files, Mode, Termination};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::fs;

const EDGES: [u64; 12] =
    [0, 1, 0xFFF, 0x1000, 0xFFFF, 1 << 32, 0xFF_E000_0000, 0x3FF_FFFF_F000, 1 << 47, 1 << 63, !0xFFF, u64::MAX];

pub fn rounds(usual: u64) -> u64 {
    usual * std::env::var("DUNLIN_FUZZ").map_or(1, |factor| factor.parse().unwrap())
}

fn mutate(bytes: &mut Vec<u8>, random: &mut impl Rng) {
    // The program headers lie at the start, and the symbols and section headers at the end.
    let (size, header_bytes) = (bytes.len(), 700.min(bytes.len()));
    let offset = random.gen_range(0..header_bytes);
    let at = if random.gen_bool(0.75) { offset } else { size.saturating_sub(1 + 3 * offset) };
    match random.gen_range(0..20) {
        0 => bytes.truncate(at + 1),
        1..8 => bytes[at] = random.r#gen(),
        8..11 => bytes[at] ^= 1 << random.gen_range(0..8),
        _ => bytes[at & !7..].iter_mut().zip(EDGES.choose(random).unwrap().to_le_bytes()).for_each(|(b, new)| *b = new),
    }
}

#[test]
fn the_loader_starts_or_refuses_a_mutated_program_and_never_panics() {
    let site = Site::new();
    let path = site.directory.join("mutant");
    let launch = site.launch(&Program::at(&path));
    for program in builds("failures/smallest.c") {
        let (original, mut started) = (fs::read(&program.path).unwrap(), 0);
        fs::copy(&program.path, &path).unwrap();
        for seed in 0..rounds(1000) {
            let (mut bytes, mut random) = (original.clone(), Xoshiro256PlusPlus::seed_from_u64(seed));
            (0..random.gen_range(1..6)).for_each(|_| mutate(&mut bytes, &mut random));
            fs::write(&path, bytes).unwrap();
            let _slot = engine_slot();
            match Engine::start(&launch, Files::Host, Mode::Count) {
                Ok(_) => started += 1,
                Err(error) => assert!(error.0.starts_with("cannot run "), "seed {seed}: {error}"),
            }
        }
        assert!((rounds(100)..rounds(900)).contains(&started), "{started} started, so one side is hardly tested");
    }
}

#[test]
fn system_calls_with_awkward_arguments_never_panic() {
    let (program, mut finished) = (build("failures/random_calls.c"), 0);
    for seed in 1..=rounds(12) {
        let site = Site::new();
        let (_slot, before) = (engine_slot(), site.files());
        println!("seed {seed}");
        let mut engine = site.start(&site.launch(&program.with_argument(&seed.to_string())), Mode::Count).unwrap();
        // A call may wreck the program or block it for good, which is no fault of the engine.
        finish(&mut engine, |_| {}).ok();
        finished += u64::from(engine.termination() == Some(&Termination::Exited(0)));
        assert_eq!(site.files(), before);
    }
    assert!(finished >= rounds(4), "only {finished} runs made all their calls");
}
