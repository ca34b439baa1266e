use super::*;
use BoundaryKind::{Barrier, Fork, Join, RoiBegin, RoiEnd, ThreadExit, ThreadStart};
use dunlin_analyze::{LoopCount, ThreadProfile};
use dunlin_trace::{Boundary, Cycles, Site, ThreadId};

/// Blocks of one instruction each. The last is a spin loop's.
pub fn blocks() -> Vec<BlockInfo> {
    let block =
        |(address, role)| BlockInfo { address: GuestAddr(address), site: Site::default(), instructions: 1, role };
    (1..).zip([BlockRole::Work, BlockRole::Work, BlockRole::Work, BlockRole::Spin]).map(block).collect()
}

/// A segment in which one thread runs one block. Without a boundary it ends at a loop header.
pub fn segment(block: u32, instructions: u64, end: Option<BoundaryKind>) -> Segment {
    let header = || CutName::Loop(LoopCount { header: GuestAddr(1), site: Site::default(), count: 0 });
    Segment {
        end: end.map_or_else(header, |kind| CutName::Boundary(Boundary { kind, site: Site::default(), count: 1 })),
        end_step: 0,
        duration: Cycles(instructions),
        threads: vec![ThreadProfile {
            thread: ThreadId(0),
            blocks: vec![(block, instructions)],
            distances: vec![(0, 1)],
        }],
    }
}

fn lengths(segments: &[Segment], roi: Roi, mode: RegionMode) -> Result<Vec<u64>, String> {
    let regions = Regions::new(segments.iter().cloned(), &blocks(), roi, mode, 100)?;
    Ok(regions.regions.iter().map(|region| region.instructions).collect())
}

/// Segments of 1, 2, 4, ... instructions, so that a sum says which were counted.
fn of_interest(ends: &[BoundaryKind], roi: Roi) -> Result<u64, String> {
    let ends = ends.iter().copied().map(Some).chain([None]);
    let segments: Vec<Segment> = ends.zip(0..).map(|(end, index)| segment(0, 1 << index, end)).collect();
    Ok(lengths(&segments, roi, RegionMode::Barriers)?.iter().sum())
}

#[test]
fn the_region_of_interest_follows_markers_forks_and_threads() {
    let marked = [Fork, RoiBegin, Barrier, RoiEnd, RoiBegin, RoiEnd, Join];
    assert_eq!(of_interest(&marked, Roi::Auto), Ok(0b0010_1100));
    assert_eq!(of_interest(&marked, Roi::Whole), Ok(0b1111_1111));
    assert_eq!(of_interest(&marked, Roi::Parallel), Ok(0b0111_1110));
    assert_eq!(of_interest(&[Fork, RoiBegin], Roi::Markers), Ok(0b100));
    assert_eq!(of_interest(&[RoiEnd, Fork], Roi::Markers), Ok(0b001));
    assert_eq!(of_interest(&[ThreadStart, ThreadStart, ThreadExit, ThreadExit], Roi::Parallel), Ok(0b0_1110));
    assert_eq!(of_interest(&[ThreadStart, ThreadStart, ThreadExit], Roi::Parallel), Ok(0b1110));
    assert!(of_interest(&[Fork, Join], Roi::Markers).unwrap_err().contains("no marker"));
    assert!(of_interest(&[], Roi::Parallel).unwrap_err().contains("no thread"));
}

#[test]
fn overlapping_markers_and_calls_count_for_as_long_as_any_is_open() {
    use BoundaryKind::{FunctionEntry as Entry, FunctionExit as Exit};
    assert_eq!(of_interest(&[RoiBegin, RoiBegin, RoiEnd, RoiEnd, Join], Roi::OverlappingMarkers), Ok(0b1110));
    assert_eq!(of_interest(&[Entry, Entry, Exit, Exit, Entry], Roi::Function), Ok(0b10_1110));
    assert!(of_interest(&[RoiBegin], Roi::Function).unwrap_err().contains("never called"));
}

#[test]
fn gem5s_statistics_count_from_a_reset_to_the_last_dump_before_the_next() {
    use BoundaryKind::{StatsDump as Dump, StatsReset as Reset};
    assert_eq!(of_interest(&[Reset, Reset, Dump, Dump, Reset, Dump], Roi::Auto), Ok(0b010_1100));
    assert_eq!(of_interest(&[Dump, Reset], Roi::Auto), Ok(0b001));
    assert_eq!(of_interest(&[Fork, Reset], Roi::Auto), Ok(0b100));
}

#[test]
fn auto_slices_giant_regions_merges_tiny_ones_and_leaves_the_rest() {
    let run =
        |count: usize, each: u64| (1..=count).map(move |index| segment(0, each, (index == count).then_some(Barrier)));
    let tiny = (0..8).flat_map(|_| run(1, 1000));
    let segments: Vec<Segment> = run(485, 20_000).chain(run(15, 20_000)).chain(tiny).collect();
    let by_barriers = lengths(&segments, Roi::Whole, RegionMode::Barriers).unwrap();
    assert_eq!(by_barriers, [[9_700_000, 300_000].as_slice(), &[1000; 8]].concat());
    // A slice is a hundredth of the run.
    let automatic = lengths(&segments, Roi::Whole, RegionMode::Auto).unwrap();
    assert_eq!(automatic, [[100_000; 97].as_slice(), &[300_000, 4000, 4000]].concat());
}

#[test]
fn spinning_is_no_work() {
    let regions = Regions::new(
        [segment(0, 70, None), segment(3, 30, Some(Barrier))].into_iter(),
        &blocks(),
        Roi::Whole,
        RegionMode::Auto,
        1,
    );
    let region = &regions.unwrap().regions[0];
    assert_eq!((region.instructions, region.work), (100, 70));
}

#[test]
fn a_slice_that_the_full_run_hardly_saw_has_no_time_there() {
    let regions =
        Regions::new(vec![segment(0, 40_000, None); 10].into_iter(), &blocks(), Roi::Whole, RegionMode::Auto, 10);
    let laps = [20_000, 100].map(|work| crate::Lap { cycles: 1000, instructions: work, work });
    let (full, regions) = (crate::FullRun { laps: laps.into(), ..Default::default() }, regions.unwrap());
    assert_eq!([0, 1].map(|region| full.cycles_of(RegionId(region), &regions)), [Some(2000.0), None]);
}
