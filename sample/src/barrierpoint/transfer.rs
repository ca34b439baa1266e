//! Carries a selection over to the same program's regions at another thread count.

use super::{Cluster, Selection};
use crate::{Region, Regions};
use dunlin_trace::RegionId;
use std::collections::BTreeMap;
use std::ops::Range;

/// The one of `regions` that has the most work in the stretch of `region`, or for a slice holds its middle.
fn counterpart(region: &Region, regions: &Regions) -> usize {
    let (all, Range { start, end }) = (&regions.regions, region.progress.clone());
    if start.fract() != 0.0 || end.fract() != 0.0 {
        // Slices are about equally long, and the one with the most work would be a biased choice.
        return all.partition_point(|other| other.progress.end < start.midpoint(end)).min(all.len() - 1);
    }
    let first = all.partition_point(|other| other.progress.end <= start).min(all.len() - 1);
    let last = all.partition_point(|other| other.progress.start < end).max(first + 1);
    let shared = |&index: &usize| {
        let Region { progress, work, .. } = &all[index];
        *work as f64 * (progress.end.min(end) - progress.start.max(start)) / (progress.end - progress.start)
    };
    (first..last).max_by(|a, b| shared(a).total_cmp(&shared(b))).unwrap_or(first)
}

/// Regions that were tiny and merged with others in `from`, and stand alone in `to`, by their kind.
/// They are mostly synchronisation, so the pace of what they were merged with says nothing of them.
fn orphans(from: &Regions, to: &Regions) -> Vec<Vec<usize>> {
    let mut kinds = BTreeMap::<_, Vec<usize>>::new();
    for (index, region) in to.regions.iter().enumerate().filter(|(_, region)| !to.is_slice(region)) {
        if counterpart(&from.regions[counterpart(region, from)], to) != index {
            kinds.entry((to.marks[region.marks.end].site(), region.work.ilog2())).or_default().push(index);
        }
    }
    kinds.into_values().collect()
}

/// Fails, with the first difference, unless both runs pass the same barriers.
pub fn transfer(selection: &Selection, from: &Regions, to: &Regions) -> Result<Selection, String> {
    let counts = [from, to].map(|regions| regions.barriers().count());
    if counts[0] != counts[1] {
        return Err(format!("one run has {} barriers and the other {}", counts[0], counts[1]));
    }
    if let Some((one, other)) = from.barriers().zip(to.barriers()).find(|(one, other)| one != other) {
        return Err(format!("one run passes {one} where the other passes {other}"));
    }
    let mut clusters: Vec<Cluster> = Vec::new();
    // Two representatives may fall into one region, and their clusters then become one.
    let renumber = |cluster: &Cluster| {
        let representative = RegionId(counterpart(from.get(cluster.representative), to) as u32);
        clusters.iter().position(|known| known.representative == representative).unwrap_or_else(|| {
            clusters.push(Cluster { representative, ..cluster.clone() });
            clusters.len() - 1
        }) as u32
    };
    let numbers: Vec<u32> = selection.clusters.iter().map(renumber).collect();
    let sources = || to.regions.iter().map(|region| counterpart(region, from));
    let mut labels: Vec<u32> = sources().map(|source| numbers[selection.labels[source] as usize]).collect();
    for mut members in orphans(from, to) {
        members.retain(|&index| clusters.iter().all(|cluster| cluster.representative.index() != index));
        let Some(&middle) = members.get(members.len() / 2) else { continue };
        members.iter().for_each(|&index| labels[index] = clusters.len() as u32);
        clusters.push(Cluster {
            representative: RegionId(middle as u32),
            radius: 0.0,
            cost_spread: 0.0,
            cost_share: 0.0,
        });
    }
    clusters.iter().zip(0..).for_each(|(cluster, number)| labels[cluster.representative.index()] = number);
    Ok(Selection { clusters, labels, hottest: sources().map(|source| selection.hottest[source]).collect() })
}
