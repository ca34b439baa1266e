//! Halves the clusters that weigh most, and joins near ones whose points would cost too much.
//!
//! k-means spends its clusters on regions that look different, however light. But regions that
//! look alike still differ in what a profile cannot show, such as what a shared cache holds, so no
//! one point should stand for much of a run.

use super::kmeans::{Vectors, squared_distance};
use super::point::checkpoint_for;
use crate::{Region, Regions};
use dunlin_trace::RegionId;

/// How far apart two regions are that differ only in lying at the two ends of an inter-barrier
/// region, in that region's length by a factor of e, or in lying at the two ends of the run.
/// A difference in cost of 1% is about 0.025.
const PLACE_SCALES: [f64; 3] = [0.25, 0.1, 0.1];
/// What ran before a region counts this much beside the region itself, and fades over so many instructions.
const HISTORY_SCALE: f64 = 0.3;
const HISTORY_WORK: f64 = 3e6;
/// What regions are taken to differ by, even if their vectors are equal.
const HIDDEN_RADIUS: f64 = 0.05;
/// Points with this many instructions have averaged out what a profile cannot show, so from then
/// on a cluster's risk lies only in what its regions themselves differ by.
const AMPLE: u64 = 200_000_000;
/// A cluster whose share of the weight times its radius is below this is left whole.
const NEGLIGIBLE: f64 = 0.0007;
/// Every point costs a warm-up, however short it is. So past this many, or half of those allowed,
/// more are made only while the root of the sum of the clusters' squared risks exceeds `SAFE`.
const USUAL_PARTS: usize = 100;
const SAFE: f64 = 0.012;
/// Two clusters may be joined if the lighter one's share times their distance is below this.
const TOLERABLE: f64 = 0.01;
/// Clusters are halved while the gain stays above the first, and joined while it is below the second.
const GAIN_TO_HALVE: u64 = 12;
const GAIN_TO_JOIN: u64 = 11;
/// Where a few long points put those gains out of reach, the budgets are these percentages of the
/// least that joining can achieve. Joining the many cheap clusters too would save next to nothing.
const JOINED_PERCENT: u64 = 110;
const HALVED_PERCENT: u64 = 115;

/// Regions, in program order, and the one that stands for them.
#[derive(Clone)]
pub struct Part {
    pub members: Vec<usize>,
    pub representative: usize,
    /// The root mean square of its members' distances from its centre.
    pub radius: f64,
    pub centre: Vec<f64>,
    /// Of its members, in each dimension.
    variances: Vec<f64>,
    weight: f64,
}

impl Part {
    pub fn new(mut members: Vec<usize>, vectors: &Vectors, weights: &[f64]) -> Self {
        members.sort_unstable();
        let (weight, mut centre) =
            (members.iter().map(|&index| weights[index]).sum::<f64>(), vec![0.0; vectors.get(0).len()]);
        for &index in &members {
            centre.iter_mut().zip(vectors.get(index)).for_each(|(mean, x)| *mean += x * weights[index] / weight);
        }
        let misfit = |index: usize| squared_distance(vectors.get(index), &centre);
        // Of equally good regions the middle one is least likely to be a cold first or an odd last.
        let best = members.iter().map(|&index| misfit(index)).fold(f64::INFINITY, f64::min);
        let equals: Vec<usize> =
            members.iter().copied().filter(|&index| misfit(index) <= best * 1.001 + 1e-12).collect();
        let radius = (members.iter().map(|&index| weights[index] * misfit(index)).sum::<f64>() / weight).sqrt();
        let mut variances = vec![0.0; centre.len()];
        for &index in &members {
            for ((variance, x), mean) in variances.iter_mut().zip(vectors.get(index)).zip(&centre) {
                *variance += (x - mean).powi(2) * weights[index] / weight;
            }
        }
        Self { representative: equals[equals.len() / 2], members, radius, centre, variances, weight }
    }

    /// The direction in which the members spread most, by power iteration.
    fn axis(&self, vectors: &Vectors, weights: &[f64]) -> Vec<f64> {
        let offset = |index: usize| vectors.get(index).iter().zip(&self.centre).map(|(x, mean)| x - mean);
        (0..8).fold(vec![1.0; self.centre.len()], |axis, _| {
            let mut next = vec![0.0; axis.len()];
            for &index in &self.members {
                let pull = weights[index] / self.weight * offset(index).zip(&axis).map(|(x, a)| x * a).sum::<f64>();
                next.iter_mut().zip(offset(index)).for_each(|(next, x)| *next += pull * x);
            }
            let length = next.iter().map(|x| x * x).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
            next.into_iter().map(|x| x / length).collect()
        })
    }

    /// Cuts across that direction, at the centre.
    fn halves(&self, vectors: &Vectors, weights: &[f64]) -> [Self; 2] {
        let axis = self.axis(vectors, weights);
        let along = |vector: &[f64]| vector.iter().zip(&axis).map(|(x, a)| x * a).sum::<f64>();
        let mut order: Vec<(f64, usize)> =
            self.members.iter().map(|&index| (along(vectors.get(index)), index)).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let middle = along(&self.centre);
        let (low, high) = order.split_at(order.partition_point(|&(at, _)| at < middle).clamp(1, order.len() - 1));
        [low, high].map(|half| Self::new(half.iter().map(|&(_, index)| index).collect(), vectors, weights))
    }
}

/// Adds to each vector where its region lies, and what ran before it and has left its lines in the caches.
fn with_context(vectors: &Vectors, regions: &Regions) -> Vectors {
    let mut history = vectors.get(0).to_vec();
    let mut extended = Vectors::new(2 * history.len() + PLACE_SCALES.len());
    for (index, (vector, region)) in vectors.iter().zip(&regions.regions).enumerate() {
        let (Region { progress, work, .. }, length) = (region, region.whole_work());
        let place =
            [progress.start.midpoint(progress.end).fract(), length.ln(), index as f64 / regions.regions.len() as f64];
        let place = place.iter().zip(PLACE_SCALES).map(|(place, scale)| place * scale);
        extended.push(vector.iter().copied().chain(place).chain(history.iter().map(|x| HISTORY_SCALE * x)));
        let fresh = *work as f64 / (*work as f64 + HISTORY_WORK);
        history.iter_mut().zip(vector).for_each(|(old, new)| *old += fresh * (new - *old));
    }
    extended
}

struct Splitter<'a> {
    vectors: Vectors,
    /// How many of their dimensions describe the region itself, and not its context.
    own: usize,
    weights: &'a [f64],
    total: f64,
    regions: &'a Regions,
    parts: Vec<Part>,
}

impl Splitter<'_> {
    /// A point's instructions, with the usual lead-in.
    fn simulated(&self, part: &Part) -> u64 {
        let (region, cuts) = (RegionId(part.representative as u32), &self.regions.cuts);
        let start = checkpoint_for(self.regions, region, self.regions.mode.defaults().lead_in);
        cuts[self.regions.get(region).cuts.end].instructions - cuts[start].instructions
    }

    fn spent(&self) -> u64 {
        self.parts.iter().map(|part| self.simulated(part)).sum()
    }

    fn join_down_to(&mut self, budget: u64) {
        while self.spent() > budget && self.join_closest().is_some() {}
    }

    /// Joins the two clusters that lose least for the instructions that this saves, if they lose little.
    fn join_closest(&mut self) -> Option<()> {
        let loss = |(a, b): (usize, usize)| {
            let (one, other) = (&self.parts[a], &self.parts[b]);
            let risk = one.weight.min(other.weight) / self.total
                * squared_distance(&one.centre[..self.own], &other.centre[..self.own]).sqrt();
            let saved = self.simulated(one).min(self.simulated(other));
            (risk < TOLERABLE).then(|| (risk / saved as f64, a, b))
        };
        let pairs = (0..self.parts.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let (_, kept, gone) = pairs.filter_map(loss).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let members = [self.parts.swap_remove(gone).members, std::mem::take(&mut self.parts[kept].members)].concat();
        self.parts[kept] = Part::new(members, &self.vectors, self.weights);
        Some(())
    }

    /// For each part, a measure of the error that its point is likely to bring.
    fn risks(&self) -> Vec<f64> {
        let is_ample = self.spent() >= AMPLE;
        let spread = |part: &Part| match part.members.len() {
            1 => 0.0,
            _ if is_ample => part.variances[..self.own].iter().sum::<f64>().sqrt(),
            _ => part.radius + HIDDEN_RADIUS,
        };
        self.parts.iter().map(|part| part.weight / self.total * spread(part)).collect()
    }

    fn wants_more(&self, most: usize) -> bool {
        let is_safe = || self.risks().iter().map(|risk| risk.powi(2)).sum::<f64>().sqrt() <= SAFE;
        self.parts.len() < most && (self.parts.len() < USUAL_PARTS.max(most / 2) || !is_safe())
    }

    /// Halves the cluster whose error is likely to be largest, of those for which there is room.
    fn halve_riskiest(&mut self, budget: u64) -> Option<()> {
        let room = budget.checked_sub(self.spent())?;
        let worthwhile =
            |&(index, risk): &(usize, f64)| risk > NEGLIGIBLE && self.simulated(&self.parts[index]) <= room;
        let (index, _) = self.risks().into_iter().enumerate().filter(worthwhile).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let [low, high] = self.parts[index].halves(&self.vectors, self.weights);
        self.parts[index] = low;
        self.parts.push(high);
        Some(())
    }
}

/// Makes up to `most` parts of the clusters.
pub fn split(
    clusters: Vec<Vec<usize>>,
    vectors: &Vectors,
    weights: &[f64],
    regions: &Regions,
    most: usize,
) -> Vec<Part> {
    let (own, vectors) = (vectors.get(0).len(), with_context(vectors, regions));
    let parts = clusters.into_iter().map(|members| Part::new(members, &vectors, weights)).collect();
    let mut splitter = Splitter { vectors, own, weights, total: weights.iter().sum(), regions, parts };
    let (unjoined, all) = (splitter.parts.clone(), regions.instructions());
    splitter.join_down_to(all / GAIN_TO_JOIN);
    let (least, mut budget) = (splitter.spent(), all / GAIN_TO_HALVE);
    if least > all / GAIN_TO_JOIN {
        (splitter.parts, budget) = (unjoined, least * HALVED_PERCENT / 100);
        splitter.join_down_to(least * JOINED_PERCENT / 100);
    }
    while splitter.wants_more(most) && splitter.halve_riskiest(budget).is_some() {}
    splitter.parts.sort_by_key(|part| part.members[0]);
    splitter.parts
}
