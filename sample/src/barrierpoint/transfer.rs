//! Carries a selection over to the same program's regions at another thread count.

use super::{Cluster, Selection};
use crate::{Region, Regions};
use dunlin_trace::RegionId;

/// The one of `regions` in which the middle of `region` lies.
fn counterpart(region: &Region, regions: &Regions) -> usize {
    let middle = region.progress.start.midpoint(region.progress.end);
    regions.regions.partition_point(|other| other.progress.end < middle).min(regions.regions.len() - 1)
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
    clusters.iter().zip(0..).for_each(|(cluster, number)| labels[cluster.representative.index()] = number);
    Ok(Selection { clusters, labels, hottest: sources().map(|source| selection.hottest[source]).collect() })
}
