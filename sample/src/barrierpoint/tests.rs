use super::*;
use crate::regions::tests::{blocks, segment};
use crate::{Regions, Roi};
use dunlin_analyze::Segment;
use dunlin_trace::BoundaryKind::{Barrier, Fork};
use dunlin_trace::RegionId;

fn regions_of(segments: &[Segment]) -> Regions {
    Regions::new(segments.iter().cloned(), &blocks(), Roi::Whole, RegionMode::Barriers, 1).unwrap()
}

fn published() -> SelectOptions {
    SelectOptions {
        signature: Signature::Both,
        ldv_weight: 0.0,
        dimensions: 15,
        max_clusters: 20,
        bic_threshold: 0.9,
        weighting: Weighting::Instructions,
        seed: 0,
        draws: None,
    }
}

fn selected(segments: &[Segment], signature: Signature, ldv_weight: f64) -> Selection {
    let options = SelectOptions { signature, ldv_weight, ..published() };
    select(segments.iter().cloned(), &blocks(), &regions_of(segments), 1, &options)
}

fn cluster_at(representative: u32, centre: f64, cost_share: f64) -> Cluster {
    Cluster {
        representative: RegionId(representative),
        centre: vec![centre],
        radius: 0.0,
        cost_spread: 0.0,
        cost_share,
        stratum: 0,
    }
}

fn one_cluster(representative: u32, regions: usize) -> Selection {
    Selection {
        clusters: vec![cluster_at(representative, 0.0, 1.0)],
        labels: vec![0; regions],
        hottest: vec![0; regions],
    }
}

/// Two kinds of region in turn, the first three times as long.
fn alternating(scale: u64, rounds: usize) -> Vec<Segment> {
    (0..rounds).flat_map(|_| [segment(0, 300 * scale, Some(Barrier)), segment(1, 100 * scale, Some(Barrier))]).collect()
}

#[test]
fn a_multiplier_is_the_clusters_instructions_over_its_representatives() {
    let mut segments = alternating(1, 20);
    segments.push(segment(1, 250, Some(Barrier)));
    let points = selected(&segments, Signature::Both, 0.0).points(&regions_of(&segments));
    let mut found: Vec<(u32, f64)> = points.iter().map(|point| (point.region.0 % 2, point.multiplier)).collect();
    found.sort_by_key(|&(kind, _)| kind);
    assert_eq!(found, [(0, 20.0), (1, 22.5)]);
}

#[test]
fn only_stack_distances_tell_the_same_code_on_other_data_apart() {
    let with_distance = |bucket: u8| {
        let mut segment = segment(0, 1000, Some(Barrier));
        segment.threads[0].distances = vec![(0, 90), (bucket, 10)];
        segment
    };
    let segments: Vec<Segment> = (0..30).map(|index| with_distance([8, 12, 16][index % 3])).collect();
    let clusters = |signature| selected(&segments, signature, 5.0).clusters.len();
    assert_eq!([Signature::Bbv, Signature::Ldv, Signature::Both].map(clusters), [1, 3, 3]);
}

#[test]
fn points_carry_over_to_a_run_with_the_same_barriers_and_to_no_other() {
    let (from, mut to) = (alternating(1, 20), alternating(7, 20));
    to[0] = segment(0, 3 * 2100, Some(Barrier));
    let selection = selected(&from, Signature::Both, 0.0);
    let carry = |to: &[Segment]| {
        transfer(&selection, &regions_of(&from), &one_cluster(0, to.len()), &regions_of(to)).map(|done| done.selection)
    };
    let points = carry(&to).unwrap().points(&regions_of(&to));
    assert!(points.iter().map(|point| point.region).eq(selection.points(&regions_of(&from)).iter().map(|p| p.region)));
    assert_eq!(points.iter().map(|point| point.multiplier).collect::<Vec<_>>(), [22.0, 20.0]);
    to[5] = segment(1, 700, Some(Fork));
    assert!(carry(&to).unwrap_err().contains("fork"));
    assert!(carry(&to[..30]).unwrap_err().contains("39 barriers"));
}

#[test]
fn a_short_regions_lead_in_starts_at_the_barrier_before_and_a_long_ones_does_not() {
    let checkpoint = |segments_each: usize| {
        let region = (1..=segments_each).map(|index| segment(0, 20_000, (index == segments_each).then_some(Barrier)));
        let segments: Vec<Segment> = std::iter::repeat_n(region, 4).flatten().collect();
        PointPlan::new(&regions_of(&segments), RegionId(2), 4000).checkpoint
    };
    assert_eq!([checkpoint(3), checkpoint(10)], [3, 19]);
}

#[test]
fn a_region_that_is_tiny_at_one_thread_count_only_gets_a_point_of_its_own_at_the_other() {
    let regions = |tiny: u64| {
        let round = [segment(1, tiny, Some(Barrier)), segment(0, 100_000, Some(Barrier))];
        let segments = std::iter::repeat_n(round, 10).flatten();
        Regions::new(segments, &blocks(), Roi::Whole, RegionMode::Auto, 10).unwrap()
    };
    let (from, to) = (regions(1000), regions(5000));
    let points = transfer(&one_cluster(4, 10), &from, &one_cluster(1, 20), &to).unwrap().selection.points(&to);
    let found: Vec<(u64, f64)> = points.iter().map(|point| (to.get(point.region).work, point.multiplier)).collect();
    assert_eq!(found, [(100_000, 10.0), (5000, 10.0)]);
}

#[test]
fn a_region_that_is_sliced_at_one_thread_count_only_takes_its_own_points() {
    let regions = |slices: u32| {
        let long = (1..=30).map(|index| segment(0, 40_000, (index == 30).then_some(Barrier)));
        let segments = long.chain(vec![segment(1, 100_000, Some(Barrier)); 4]);
        Regions::new(segments, &blocks(), Roi::Whole, RegionMode::Auto, slices).unwrap()
    };
    let (from, to) = (regions(1), regions(40));
    let Transferred { selection, reused } = transfer(&one_cluster(2, 5), &from, &one_cluster(7, 34), &to).unwrap();
    let points: Vec<(u32, f64)> =
        selection.points(&to).iter().map(|point| (point.region.0, point.multiplier)).collect();
    assert_eq!((points, reused), (vec![(7, 30.0), (31, 4.0)], 0.25));
    assert!((selection.clusters[0].cost_share - 0.25).abs() < 1e-9);
}

#[test]
fn a_long_slice_takes_the_cluster_at_its_middle_and_not_that_of_the_heaviest_short_one() {
    let segments = || [50_000, 40_000, 40_000].into_iter().cycle().take(30).map(|work| segment(0, work, None));
    let (mut from, to) = (
        regions_of(&[segment(0, 1, None)]),
        Regions::new(segments(), &blocks(), Roi::Whole, RegionMode::Auto, 10).unwrap(),
    );
    let short = |region: &crate::Region| {
        let at = |work: f64| region.progress.start + work / 130.0 * (region.progress.end - region.progress.start);
        [(0.0, 50.0), (50.0, 90.0), (90.0, 130.0)].map(|(start, end)| crate::Region {
            work: 1000 * (end - start) as u64,
            progress: at(start)..at(end),
            ..region.clone()
        })
    };
    (from.cuts, from.regions) = (to.cuts.clone(), to.regions.iter().flat_map(short).collect());
    let cluster = |region| cluster_at(region, 0.0, 0.5);
    let labels = (0..30).map(|index| u32::from(index % 3 != 0)).collect();
    let selection = Selection { clusters: vec![cluster(0), cluster(4)], labels, hottest: vec![0; 30] };
    assert_eq!(transfer(&selection, &from, &one_cluster(0, 10), &to).unwrap().selection.labels[1..], [1; 9]);
}

#[test]
fn slices_count_for_the_reused_point_that_they_resemble_at_their_own_thread_count() {
    let segments = vec![segment(0, 40_000, None); 10];
    let regions = Regions::new(segments.into_iter(), &blocks(), Roi::Whole, RegionMode::Auto, 10).unwrap();
    let selection = |clusters: Vec<Cluster>, labels: [u32; 10]| Selection {
        clusters,
        labels: labels.to_vec(),
        hottest: vec![0; 10],
    };
    let halves = selection(vec![cluster_at(1, 0.0, 0.5), cluster_at(8, 1.0, 0.5)], [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]);
    // Here the first phase is shorter, and a third one that no point falls into is much like the second.
    let clusters = vec![cluster_at(0, 0.0, 0.2), cluster_at(3, 0.9, 0.3), cluster_at(7, 1.0, 0.5)];
    let own = selection(clusters, [0, 0, 1, 1, 1, 2, 2, 2, 2, 2]);
    let Transferred { selection, reused } = transfer(&halves, &regions, &own, &regions).unwrap();
    let points: Vec<(u32, f64)> =
        selection.points(&regions).iter().map(|point| (point.region.0, point.multiplier)).collect();
    assert_eq!((points, reused), (vec![(1, 2.0), (8, 8.0)], 1.0));
}
