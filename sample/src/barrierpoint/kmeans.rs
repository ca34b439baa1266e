//! Weighted k-means, with the number of clusters chosen by BIC as SimPoint does.
//!
//! `linfa-clustering` ignores sample weights, so it only seeds, on a resample drawn by weight.
//! Exact weighted Lloyd steps finish the job.

use linfa::DatasetBase;
use linfa::traits::Fit;
use linfa_clustering::{KMeans, KMeansInit};
use ndarray::Array2;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256Plus;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

const TRIES: u64 = 5;
const MAX_STEPS: usize = 100;
const SEEDING_DRAWS: usize = 512;
/// Of more vectors than this, a sample finds the clusters and all of them refine the result.
const MAX_SEARCHED: usize = 4096;
const REFINING_STEPS: usize = 3;
/// A search seeds this many clusters too many. Merging the worst placed does what more tries would.
const SPARE_SEEDS: usize = 10;
/// A search tries every size below twice this, and larger ones at steps of one part in this many.
const SIZE_RESOLUTION: usize = 32;
/// Keeps the BIC finite where every cluster is a single vector.
const MIN_VARIANCE: f64 = 1e-12;

/// Vectors of one length.
#[derive(Clone, Debug)]
pub struct Vectors {
    dimensions: usize,
    values: Vec<f64>,
}

impl Vectors {
    pub fn new(dimensions: usize) -> Self {
        Self { dimensions, values: Vec::new() }
    }

    pub fn push(&mut self, vector: impl IntoIterator<Item = f64>) {
        self.values.extend(vector);
        assert!(self.values.len().is_multiple_of(self.dimensions));
    }

    pub fn get(&self, index: usize) -> &[f64] {
        &self.values[index * self.dimensions..][..self.dimensions]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.values.chunks_exact(self.dimensions)
    }

    fn subset(&self, indexes: impl Iterator<Item = usize>) -> Self {
        Self { dimensions: self.dimensions, values: indexes.flat_map(|index| self.get(index)).copied().collect() }
    }
}

#[derive(Clone, Debug)]
pub struct Clustering {
    /// Each has at least one vector.
    pub centres: Vectors,
    /// By vector, its cluster and its squared distance from the centre.
    pub members: Vec<(u32, f64)>,
}

pub(super) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// Draws indexes in proportion to their weights, at even steps from a random start.
fn resample(weights: &[f64], draws: usize, random: &mut impl Rng) -> Vec<usize> {
    let step = weights.iter().sum::<f64>() / draws as f64;
    let (mut next, mut reached, mut drawn) = (random.r#gen::<f64>() * step, 0.0, Vec::new());
    for (index, weight) in weights.iter().enumerate() {
        reached += weight;
        while next < reached && drawn.len() < draws {
            drawn.push(index);
            next += step;
        }
    }
    drawn
}

fn seed_centres(vectors: &Vectors, weights: &[f64], count: usize, mut random: Xoshiro256Plus) -> Vectors {
    // Some of the draws ignore the weights, so that light but distant vectors can seed a cluster.
    let light = resample(&vec![1.0; weights.len()], weights.len().min(SEEDING_DRAWS / 8), &mut random);
    let sample = vectors.subset(resample(weights, SEEDING_DRAWS, &mut random).into_iter().chain(light));
    let distinct: FxHashSet<Vec<u64>> =
        sample.iter().map(|vector| vector.iter().map(|x| x.to_bits()).collect()).collect();
    let shape = (sample.iter().len(), vectors.dimensions);
    let records = Array2::from_shape_vec(shape, sample.values).expect("has whole rows");
    let seeding = KMeans::params_with_rng(count.min(distinct.len()), random).init_method(KMeansInit::KMeansPlusPlus);
    let model = seeding.n_runs(1).max_n_iterations(1).fit(&DatasetBase::from(records));
    model.map_or_else(
        |_| vectors.subset(0..1),
        |model| Vectors { dimensions: vectors.dimensions, values: model.centroids().iter().copied().collect() },
    )
}

fn lloyd(vectors: &Vectors, weights: &[f64], mut centres: Vectors, steps: usize) -> Clustering {
    let mut labels = vec![u32::MAX; weights.len()];
    // A vector cannot have changed sides while its own centre is nearer than this.
    let mut margins = vec![0.0; weights.len()];
    for _ in 0..steps {
        let (mut sums, mut totals, mut moved) =
            (vec![0.0; centres.values.len()], vec![0.0; centres.iter().len()], false);
        for (((vector, &weight), label), margin) in vectors.iter().zip(weights).zip(&mut labels).zip(&mut margins) {
            if *margin <= 0.0 || squared_distance(vector, centres.get(*label as usize)) >= *margin * *margin {
                let (mut nearest, mut second) = ((f64::INFINITY, 0), f64::INFINITY);
                for candidate in centres.iter().map(|centre| squared_distance(vector, centre)).zip(0..) {
                    second = second.min(candidate.0.max(nearest.0));
                    nearest = if candidate.0 < nearest.0 { candidate } else { nearest };
                }
                moved |= std::mem::replace(label, nearest.1) != nearest.1;
                *margin = second.sqrt();
            }
            totals[*label as usize] += weight;
            sums[*label as usize * vectors.dimensions..].iter_mut().zip(vector).for_each(|(sum, x)| *sum += weight * x);
        }
        let mut shift: f64 = 0.0;
        let rows = centres.values.chunks_exact_mut(vectors.dimensions).zip(sums.chunks_exact_mut(vectors.dimensions));
        for ((centre, sums), &total) in rows.zip(&totals).filter(|&(_, &total)| total > 0.0) {
            sums.iter_mut().for_each(|sum| *sum /= total);
            shift = shift.max(squared_distance(centre, sums).sqrt());
            centre.copy_from_slice(sums);
        }
        margins.iter_mut().for_each(|margin| *margin -= shift);
        if !moved {
            break;
        }
    }
    // Clusters are numbered as they first occur, which also drops the empty ones.
    let (mut numbers, mut order) = (vec![None; centres.iter().len()], Vec::new());
    let member = |(vector, &label): (&[f64], &u32)| {
        let number = *numbers[label as usize].get_or_insert_with(|| {
            order.push(label as usize);
            order.len() as u32 - 1
        });
        (number, squared_distance(vector, centres.get(label as usize)))
    };
    let members = vectors.iter().zip(&labels).map(member).collect();
    Clustering { centres: centres.subset(order.into_iter()), members }
}

impl Clustering {
    /// The centres and distances of clusters that were formed in another way, and numbered from 0.
    pub fn from_labels(vectors: &Vectors, weights: &[f64], labels: &[u32]) -> Self {
        let (dimensions, count) = (vectors.dimensions, labels.iter().max().map_or(0, |&last| last as usize + 1));
        let mut totals = vec![0.0; count];
        labels.iter().zip(weights).for_each(|(&label, weight)| totals[label as usize] += weight);
        let mut centres = Vectors { dimensions, values: vec![0.0; count * dimensions] };
        for ((vector, weight), &label) in vectors.iter().zip(weights).zip(labels) {
            let (centre, share) = (&mut centres.values[label as usize * dimensions..], weight / totals[label as usize]);
            centre.iter_mut().zip(vector).for_each(|(sum, x)| *sum += share * x);
        }
        let member = |(vector, &label): (&[f64], &u32)| (label, squared_distance(vector, centres.get(label as usize)));
        Self { members: vectors.iter().zip(labels).map(member).collect(), centres }
    }

    /// The weighted mean of the squared distances from the centres.
    pub fn distortion(&self, weights: &[f64]) -> f64 {
        self.members.iter().zip(weights).map(|((_, distance), weight)| distance * weight).sum::<f64>()
            / weights.iter().sum::<f64>()
    }

    /// SimPoint's score for `count` weighted vectors.
    fn bic(&self, weights: &[f64], count: f64) -> f64 {
        let (dimensions, total) = (self.centres.dimensions as f64, weights.iter().sum::<f64>());
        let mut shares = vec![0.0; self.centres.iter().len()];
        self.members.iter().zip(weights).for_each(|(&(cluster, _), weight)| shares[cluster as usize] += weight / total);
        let variance = (self.distortion(weights) / dimensions).max(MIN_VARIANCE);
        let fit = -dimensions / 2.0 * ((std::f64::consts::TAU * variance).ln() + 1.0);
        let mixture: f64 = shares.iter().map(|share| share * share.ln()).sum();
        count * (fit + mixture) - shares.len() as f64 * (dimensions + 1.0) / 2.0 * count.ln()
    }
}

/// The tightest of several tries with `count` clusters.
fn best_of_tries(vectors: &Vectors, weights: &[f64], count: usize, seed: u64) -> Clustering {
    let attempt = |attempt: u64| {
        let random = Xoshiro256Plus::seed_from_u64(seed ^ (count as u64 * TRIES + attempt) << 40);
        lloyd(vectors, weights, seed_centres(vectors, weights, count, random), MAX_STEPS)
    };
    (0..TRIES)
        .into_par_iter()
        .map(attempt)
        .collect::<Vec<Clustering>>()
        .into_iter()
        .min_by(|a, b| a.distortion(weights).total_cmp(&b.distortion(weights)))
        .expect("tries at least once")
}

/// The centres after merging, again and again, the two clusters whose union adds least to the
/// distortion (Ward's criterion), until `count` are left.
fn merged(clustering: &Clustering, weights: &[f64], count: usize) -> Vectors {
    let mut parts: Vec<(Vec<f64>, f64)> = clustering.centres.iter().map(|centre| (centre.to_vec(), 0.0)).collect();
    clustering.members.iter().zip(weights).for_each(|(&(label, _), weight)| parts[label as usize].1 += weight);
    while parts.len() > count {
        let cost = |(a, b): (usize, usize)| {
            let ((first, first_weight), (second, second_weight)) = (&parts[a], &parts[b]);
            (squared_distance(first, second) / (first_weight.recip() + second_weight.recip()), a, b)
        };
        let pairs = (0..parts.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let (_, kept, gone) = pairs.map(cost).min_by(|a, b| a.0.total_cmp(&b.0)).expect("has two clusters");
        let ((other, other_weight), (centre, weight)) = (parts.swap_remove(gone), &mut parts[kept]);
        *weight += other_weight;
        centre.iter_mut().zip(other).for_each(|(x, y)| *x += (y - *x) * other_weight / *weight);
    }
    Vectors { dimensions: clustering.centres.dimensions, values: parts.into_iter().flat_map(|part| part.0).collect() }
}

/// A clustering for each size up to `most`, smallest first. Each starts from the next larger one,
/// so that one seeding serves them all and few steps are left to take.
fn of_each_size(vectors: &Vectors, weights: &[f64], most: usize, seed: u64) -> Vec<Clustering> {
    let seeds = seed_centres(vectors, weights, most + SPARE_SEEDS, Xoshiro256Plus::seed_from_u64(seed));
    let smaller = |larger: &Clustering| {
        let size = larger.centres.iter().len();
        let next = (size - (size / SIZE_RESOLUTION).max(1)).min(most);
        (size > 1).then(|| lloyd(vectors, weights, merged(larger, weights, next), MAX_STEPS))
    };
    let all = std::iter::successors(Some(lloyd(vectors, weights, seeds, MAX_STEPS)), smaller);
    let mut all: Vec<Clustering> = all.filter(|clustering| clustering.centres.iter().len() <= most).collect();
    all.reverse();
    all
}

/// Clusters at least one vector, by positive weights, into the fewest clusters up to `max_clusters`
/// whose BIC reaches `threshold` of the range of scores. A threshold of 1 takes them all.
pub fn cluster(vectors: &Vectors, weights: &[f64], max_clusters: usize, threshold: f64, seed: u64) -> Clustering {
    let count = weights.len() as f64;
    let search = |vectors: &Vectors, weights: &[f64]| {
        let most = max_clusters.min(weights.len());
        if threshold >= 1.0 {
            return best_of_tries(vectors, weights, most, seed);
        }
        let candidates = of_each_size(vectors, weights, most, seed);
        let scores: Vec<f64> = candidates.iter().map(|candidate| candidate.bic(weights, count)).collect();
        let (low, high) = (
            scores.iter().copied().fold(f64::INFINITY, f64::min),
            scores.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        );
        let chosen =
            scores.iter().position(|&score| score >= low + threshold * (high - low)).unwrap_or(scores.len() - 1);
        candidates.into_iter().nth(chosen).expect("has a score")
    };
    if weights.len() <= MAX_SEARCHED {
        return search(vectors, weights);
    }
    let drawn = resample(weights, MAX_SEARCHED, &mut Xoshiro256Plus::seed_from_u64(seed));
    let (indexes, times): (Vec<usize>, Vec<f64>) =
        drawn.chunk_by(usize::eq).map(|run| (run[0], run.len() as f64)).unzip();
    lloyd(vectors, weights, search(&vectors.subset(indexes.into_iter()), &times).centres, REFINING_STEPS)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on_a_line(positions: &[f64]) -> Vectors {
        Vectors { dimensions: 1, values: positions.to_vec() }
    }

    #[test]
    fn a_centre_is_the_weighted_mean() {
        let found = cluster(&on_a_line(&[0.0, 1.0, 10.0, 12.0]), &[3.0, 1.0, 1.0, 1.0], 2, 1.0, 0);
        assert_eq!(found.centres.values, [0.25, 11.0]);
    }

    #[test]
    fn heavy_vectors_get_the_clusters() {
        let found = cluster(&on_a_line(&[0.0, 1.0, 4.0]), &[1000.0, 1000.0, 1.0], 2, 1.0, 0);
        assert_eq!(found.members.iter().map(|member| member.0).collect::<Vec<_>>(), [0, 1, 1]);
    }

    #[test]
    fn planted_clusters_are_found_in_a_few_vectors_and_in_many() {
        for (seed, count) in [(0, 300), (1, 300), (2, 20_000)] {
            let mut random = Xoshiro256Plus::seed_from_u64(seed);
            let centres: Vec<[f64; 15]> = (0..6).map(|_| random.r#gen()).collect();
            let mut vectors = Vectors::new(15);
            (0..count).for_each(|index| vectors.push(centres[index % 6].map(|x| x + random.gen_range(-0.01..0.01))));
            let found = cluster(&vectors, &vec![1.0; count], 20, 0.9, seed);
            assert!(found.members.iter().enumerate().all(|(index, member)| member.0 as usize == index % 6));
        }
    }

    #[test]
    fn a_light_cluster_is_merged_before_two_heavy_ones_that_are_nearer() {
        let (vectors, weights) = (on_a_line(&[0.0, 1.0, 5.0]), [99.0, 99.0, 1.0]);
        let centres = merged(&Clustering::from_labels(&vectors, &weights, &[0, 1, 2]), &weights, 2);
        assert_eq!(centres.values, [0.0, 1.04]);
    }

    #[test]
    fn equal_vectors_make_one_cluster() {
        assert_eq!(cluster(&on_a_line(&[2.0; 50]), &[1.0; 50], 20, 0.9, 0).centres.values, [2.0]);
    }
}
