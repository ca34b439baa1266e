//! Chooses a representative region and a multiplier for each cluster.

use super::balance::balance;
use super::cost::Costs;
use super::kmeans::{Vectors, cluster};
use super::signature::{Signatures, signatures};
use super::split::{Part, split};
use super::{SelectOptions, Weighting};
use crate::{RegionMode, Regions};
use dunlin_analyze::{BlockInfo, CutName, Segment};
use dunlin_trace::RegionId;
use serde::{Deserialize, Serialize};

/// How far apart, in each dimension of a signature, two regions are that differ in cost by a factor
/// of e, or of which only one has a barrier at its edge.
const COST_SCALE: f64 = 0.3;
const EDGE_SCALE: f64 = 0.2;
/// k-means looks for 15% of the clusters, and at least this many. Halving makes the rest.
const MIN_SOUGHT: usize = 20;

/// A region to simulate, and how many times it counts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub region: RegionId,
    pub cluster: u32,
    pub multiplier: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cluster {
    pub representative: RegionId,
    /// The mean of its members' vectors.
    pub centre: Vec<f64>,
    /// The root mean square of its members' distances from its centre.
    pub radius: f64,
    /// The standard deviation of its members' cost per instruction, over the mean.
    pub cost_spread: f64,
    /// Its share of the run's cost.
    pub cost_share: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub clusters: Vec<Cluster>,
    /// By region, its cluster.
    pub labels: Vec<u32>,
    /// By region, the profile's block in which it works most.
    pub hottest: Vec<u32>,
}

impl Selection {
    /// By cluster, the work of all its regions.
    pub fn work(&self, regions: &Regions) -> Vec<u64> {
        let mut work = vec![0; self.clusters.len()];
        self.labels.iter().zip(&regions.regions).for_each(|(&label, region)| work[label as usize] += region.work);
        work
    }

    /// One point for each cluster, in program order.
    pub fn points(&self, regions: &Regions) -> Vec<Point> {
        let point = |((cluster, work), number): ((&Cluster, u64), u32)| {
            let region = cluster.representative;
            Point { region, cluster: number, multiplier: work as f64 / regions.get(region).work as f64 }
        };
        let mut points: Vec<Point> = self.clusters.iter().zip(self.work(regions)).zip(0..).map(point).collect();
        points.sort_by_key(|point| point.region);
        if regions.mode == RegionMode::Auto {
            balance(&mut points, regions);
        }
        points
    }
}

/// Adds to each signature what else sets its time apart: its cost for each instruction, and
/// whether it holds the start or the end of an inter-barrier region.
fn with_costs(signatures: &Vectors, costs: &[Costs], regions: &Regions, dimensions: u32) -> Vectors {
    // A projected signature's length grows with the root of its dimensions.
    let unit = f64::from(dimensions).sqrt();
    let mut extended = Vectors::new(dimensions as usize + Costs::MACHINES + 2);
    for ((signature, costs), region) in signatures.iter().zip(costs).zip(&regions.regions) {
        let paces = costs.each().map(|cost| unit * COST_SCALE * (cost / region.work as f64).ln());
        let is_edge = |cut: usize| !matches!(regions.cuts[cut].name, CutName::Loop(_));
        let edges = [region.cuts.start, region.cuts.end].map(|cut| if is_edge(cut) { unit * EDGE_SCALE } else { 0.0 });
        extended.push(signature.iter().copied().chain(paces).chain(edges));
    }
    extended
}

pub fn select(
    segments: impl Iterator<Item = Segment>,
    blocks: &[BlockInfo],
    regions: &Regions,
    cores: u32,
    options: &SelectOptions,
) -> Selection {
    let Signatures { mut vectors, costs, hottest } = signatures(segments, blocks, regions, cores, options);
    let work: Vec<f64> = regions.regions.iter().map(|region| region.work as f64).collect();
    let by_cost = options.weighting == Weighting::Cost;
    if by_cost {
        vectors = with_costs(&vectors, &costs, regions, options.dimensions);
    }
    let costs: Vec<f64> = costs.iter().map(Costs::typical).collect();
    let weights = if by_cost { &costs } else { &work };
    let most = options.max_clusters as usize;
    let splits = by_cost && options.bic_threshold >= 1.0;
    let sought = if splits { most.min((most * 3 / 20).max(MIN_SOUGHT)) } else { most };
    let found = cluster(&vectors, weights, sought, options.bic_threshold, options.seed);
    let mut members = vec![Vec::new(); found.centres.iter().len()];
    found.members.iter().enumerate().for_each(|(index, &(label, _))| members[label as usize].push(index));
    let parts = if splits {
        split(members, &vectors, weights, regions, most)
    } else {
        members.into_iter().map(|members| Part::new(members, &vectors, weights)).collect()
    };
    let (all_costs, mut labels) = (costs.iter().sum::<f64>(), vec![0; work.len()]);
    let describe = |(part, label): (&Part, u32)| {
        part.members.iter().for_each(|&index| labels[index] = label);
        let sum = |value: &dyn Fn(usize) -> f64| part.members.iter().map(|&index| value(index)).sum::<f64>();
        let (cost, all_work) = (sum(&|index| costs[index]), sum(&|index| work[index]));
        let deviation = |index: usize| costs[index] / work[index] / (cost / all_work) - 1.0;
        Cluster {
            representative: RegionId(part.representative as u32),
            centre: part.centre.clone(),
            radius: part.radius,
            cost_spread: (sum(&|index| work[index] * deviation(index).powi(2)) / all_work).sqrt(),
            cost_share: cost / all_costs,
        }
    };
    Selection { clusters: parts.iter().zip(0..).map(describe).collect(), labels, hottest }
}
