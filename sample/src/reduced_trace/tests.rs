use super::frames::{flush, misses};
use super::misses::MissKind;
use super::misses::MissKind::{Read, Write};
use super::*;
use crate::barrierpoint::{Cluster, Selection};
use dunlin_trace::{Bytes, GuestAddr, LineAddr, RegionId};
use rand::{Rng, SeedableRng};

fn framed(mut trace: Vec<Miss>) -> std::vec::IntoIter<Vec<u8>> {
    let mut frames = Vec::new();
    flush(&mut trace, &mut |frame| frames.push(frame.to_vec()));
    frames.into_iter()
}

#[test]
fn misses_come_out_of_their_frames_as_they_went_in() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut any = || Miss {
        lag: random.r#gen(),
        ..Miss::new(Write, LineAddr(random.r#gen()), GuestAddr(random.r#gen()), random.r#gen())
    };
    let trace: Vec<Miss> = (0..2000).map(|_| any()).collect();
    assert_eq!(misses(&mut framed(trace.clone())).collect::<Vec<Miss>>(), trace);
}

#[test]
fn thinning_keeps_a_clusters_region_and_the_last_use_of_each_line_before_it() {
    // Three like regions of 3,000 misses go round four lines, and only the very first miss writes.
    let miss = |number: u64| {
        Miss::new(if number == 0 { Write } else { Read }, LineAddr(number % 4), GuestAddr::NONE, 10 * number)
    };
    let traced = Traced { regions: vec![0..3000, 3000..6000, 6000..9000], ..Traced::default() };
    let cluster = Cluster {
        stratum: 0,
        representative: RegionId(1),
        centre: Vec::new(),
        radius: 0.0,
        cost_spread: 0.0,
        cost_share: 1.0,
    };
    let selection = Selection { clusters: vec![cluster], labels: vec![0; 3], hottest: Vec::new() };
    let thinned = |capacity: Bytes| {
        let mut frames = Vec::new();
        let mut whole = framed((0..9000).map(miss).collect());
        let spans = thin(&mut whole, &traced, &selection, capacity, &mut |frame| frames.push(frame.to_vec()));
        (spans, misses(&mut frames.into_iter()).map(|miss| (miss.kind, miss.line.0)).collect::<Vec<(MissKind, u64)>>())
    };
    let (spans, kept) = thinned(Bytes::kib(1));
    assert_eq!(kept[..5], [(Write, 0), (Read, 1), (Read, 2), (Read, 3), (Read, 0)]);
    assert_eq!(spans, [Span { summary: 4, misses: kept.len() as u64 - 3000..kept.len() as u64, weight: 3.0 }]);
    assert_eq!(thinned(Bytes(128)).1[..3], [(Read, 2), (Read, 3), (Read, 0)]);
}
