//! Clusters the regions, and chooses a point and a multiplier for each cluster.

use super::cost::Costs;
use super::draw::Cell;
use super::kmeans::{Vectors, cluster, squared_distance};
use super::signature::{Signatures, signatures};
use super::{SelectOptions, Weighting};
use crate::Regions;
use dunlin_analyze::{BlockInfo, CutName, Segment};
use dunlin_trace::RegionId;
use serde::{Deserialize, Serialize};

/// How far apart, in each dimension of a signature, two regions are that differ in cost by a factor
/// of e, or of which only one has a barrier at its edge.
const COST_SCALE: f64 = 0.3;
const EDGE_SCALE: f64 = 0.2;
/// A stratum should have about this many draws, so that they can be compared with each other.
const DRAWS_PER_STRATUM: usize = 4;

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
    /// Where points are drawn, a cluster is one cell of a stratum.
    #[serde(default)]
    pub stratum: u32,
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

/// The weighted mean of some regions' vectors.
fn centre_of(members: &[usize], vectors: &Vectors, weights: &[f64]) -> Vec<f64> {
    let total: f64 = members.iter().map(|&index| weights[index]).sum();
    let mut centre = vec![0.0; vectors.get(0).len()];
    for &index in members {
        centre.iter_mut().zip(vectors.get(index)).for_each(|(mean, x)| *mean += x * weights[index] / total);
    }
    centre
}

/// Of equally central regions, the middle one is least likely to be a cold first or an odd last.
fn most_central(members: &[usize], vectors: &Vectors, weights: &[f64]) -> usize {
    let centre = centre_of(members, vectors, weights);
    let misfit = |index: usize| squared_distance(vectors.get(index), &centre);
    let best = members.iter().map(|&index| misfit(index)).fold(f64::INFINITY, f64::min);
    let equals: Vec<usize> = members.iter().copied().filter(|&index| misfit(index) <= best * 1.001 + 1e-12).collect();
    equals[equals.len() / 2]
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
    let for_draws = options.draws.map_or(usize::MAX, |draws| (draws.count(regions) / DRAWS_PER_STRATUM).max(1));
    let most = for_draws.min(options.max_clusters as usize);
    let found = cluster(&vectors, weights, most, options.bic_threshold, options.seed);
    let mut strata = vec![Vec::new(); found.centres.iter().len()];
    found.members.iter().enumerate().for_each(|(index, &(label, _))| strata[label as usize].push(index));
    let central = |(members, stratum): (&Vec<usize>, u32)| Cell {
        stratum,
        point: most_central(members, &vectors, weights),
        members: members.clone(),
    };
    let cells = match options.draws {
        Some(draws) => draws.cells(&strata, weights, regions, options.seed),
        None => strata.iter().zip(0..).map(central).collect(),
    };

    let all_costs: f64 = costs.iter().sum();
    let mut labels = vec![0; work.len()];
    let describe = |(cell, label): (&Cell, u32)| {
        cell.members.iter().for_each(|&index| labels[index] = label);
        let sum = |value: &dyn Fn(usize) -> f64| cell.members.iter().map(|&index| value(index)).sum::<f64>();
        let cost = sum(&|index| costs[index]);
        let all_work = sum(&|index| work[index]);
        let deviation = |index: usize| costs[index] / work[index] / (cost / all_work) - 1.0;
        let centre = centre_of(&cell.members, &vectors, weights);
        let misfit = sum(&|index| weights[index] * squared_distance(vectors.get(index), &centre));
        Cluster {
            representative: RegionId(cell.point as u32),
            radius: (misfit / sum(&|index| weights[index])).sqrt(),
            centre,
            cost_spread: (sum(&|index| work[index] * deviation(index).powi(2)) / all_work).sqrt(),
            cost_share: cost / all_costs,
            stratum: cell.stratum,
        }
    };
    Selection { clusters: cells.iter().zip(0..).map(describe).collect(), labels, hottest }
}
