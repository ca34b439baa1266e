//! Error bars: treats the clusters as strata, and draws further members of them at random.
//!
//! Members are drawn in proportion to their work, so a stratum's time is its work times the plain
//! mean of its draws' cycles per instruction (Hansen and Hurwitz).

use super::{Point, Selection};
use crate::Regions;
use dunlin_trace::RegionId;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256Plus;
use std::collections::BTreeMap;

const FIRST_DRAWS: usize = 3;
/// Strata with less of the cost than this start with their representative alone.
const INSIGNIFICANT: f64 = 0.002;
/// Few equal draws do not prove a stratum constant. Its variance starts from a prior that counts
/// as this many draws, and whose relative spread is never below the floor.
const PRIOR_DRAWS: f64 = 2.0;
const SPREAD_FLOOR: f64 = 0.01;
/// What warm-up may add to a whole region's time, and with thread skew to a slice's, as a share of
/// it. More points do not shrink that.
const REGION_BIAS: f64 = 0.008;
const SLICE_BIAS: f64 = 0.011;
/// A round at most multiplies the points by this, since the variances are then better known.
const MAX_GROWTH: usize = 4;

struct Stratum {
    /// Each member with the work up to and including it.
    members: Vec<(RegionId, u64)>,
    /// The representative, then random members, with repeats.
    draws: Vec<RegionId>,
    cost_spread: f64,
    random: Xoshiro256Plus,
}

pub struct Strata<'a> {
    regions: &'a Regions,
    strata: Vec<Stratum>,
    bias: f64,
}

/// A value, and half the width of its 95% interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub margin: f64,
}

/// A stratum's total, and the variance of that total if it rested on a single draw.
#[derive(Clone, Copy)]
struct StratumTotal {
    total: f64,
    variance: f64,
}

impl Stratum {
    fn work(&self) -> u64 {
        self.members[self.members.len() - 1].1
    }

    /// With this many draws it is as cheap to simulate every member, which leaves no variance.
    fn is_census(&self, draws: usize) -> bool {
        draws >= self.members.len()
    }

    fn draw_up_to(&mut self, count: usize) {
        while self.draws.len() < count {
            let position = self.random.gen_range(0..self.work());
            self.draws.push(self.members[self.members.partition_point(|&(_, reached)| reached <= position)].0);
        }
    }

    fn variance(&self, part: StratumTotal, draws: usize) -> f64 {
        if self.is_census(draws) { 0.0 } else { part.variance / draws as f64 }
    }
}

/// The 97.5th percentile of Student's t, by its expansion about the normal's.
fn student_t(freedom: f64) -> f64 {
    1.96 + 2.37 / freedom + 2.82 / freedom.powi(2) + 2.56 / freedom.powi(3)
}

impl<'a> Strata<'a> {
    pub fn new(regions: &'a Regions, selection: &Selection, seed: u64) -> Self {
        let stratum = |(cluster, number): (&super::Cluster, u64)| Stratum {
            members: Vec::new(),
            draws: vec![cluster.representative],
            cost_spread: cluster.cost_spread,
            random: Xoshiro256Plus::seed_from_u64(seed ^ (number + 1) << 32),
        };
        let mut strata: Vec<Stratum> = selection.clusters.iter().zip(0..).map(stratum).collect();
        for ((region, &label), id) in regions.regions.iter().zip(&selection.labels).zip(0..) {
            let members = &mut strata[label as usize].members;
            members.push((RegionId(id), members.last().map_or(0, |&(_, reached)| reached) + region.work));
        }
        let significant =
            strata.iter_mut().zip(&selection.clusters).filter(|(_, cluster)| cluster.cost_share >= INSIGNIFICANT);
        significant.for_each(|(stratum, _)| stratum.draw_up_to(FIRST_DRAWS));
        let bias = |cluster: &super::Cluster| {
            let is_slice = regions.is_slice(regions.get(cluster.representative));
            cluster.cost_share * if is_slice { SLICE_BIAS } else { REGION_BIAS }
        };
        Self { regions, strata, bias: selection.clusters.iter().map(bias).sum() }
    }

    /// The share of the runtime that the interval allows for warm-up and thread skew.
    pub fn bias(&self) -> f64 {
        self.bias
    }

    /// The points drawn so far, in program order.
    pub fn points(&self) -> Vec<Point> {
        let mut points: BTreeMap<RegionId, Point> = BTreeMap::new();
        for (stratum, cluster) in self.strata.iter().zip(0..) {
            for (region, multiplier) in self.multipliers(stratum) {
                points.entry(region).or_insert(Point { region, cluster, multiplier: 0.0 }).multiplier += multiplier;
            }
        }
        points.into_values().collect()
    }

    fn multipliers(&self, stratum: &Stratum) -> Vec<(RegionId, f64)> {
        if stratum.is_census(stratum.draws.len()) {
            return stratum.members.iter().map(|&(region, _)| (region, 1.0)).collect();
        }
        let share = stratum.work() as f64 / stratum.draws.len() as f64;
        stratum.draws.iter().map(|&region| (region, share / self.regions.get(region).work as f64)).collect()
    }

    /// `value` is what is being summed. `size` is its natural scale, to which the prior is relative.
    fn parts(
        &self,
        value: &dyn Fn(RegionId) -> f64,
        size: &dyn Fn(RegionId) -> f64,
        use_costs: bool,
    ) -> Vec<StratumTotal> {
        let observe = |stratum: &Stratum| {
            let terms = self.multipliers(stratum);
            let sum =
                |of: &dyn Fn(RegionId) -> f64| terms.iter().map(|&(region, times)| times * of(region)).sum::<f64>();
            let (total, count) = (sum(value), terms.len() as f64);
            let squares: f64 =
                terms.iter().map(|&(region, times)| (count * times * value(region) - total).powi(2)).sum();
            if stratum.is_census(stratum.draws.len()) {
                (total, sum(size), 0.0, 0.0)
            } else {
                (total, sum(size), squares, count - 1.0)
            }
        };
        let observed: Vec<(f64, f64, f64, f64)> = self.strata.iter().map(observe).collect();
        let weighed = |term: fn(f64, f64, f64) -> f64| {
            observed.iter().map(|&(_, size, squares, freedom)| term(size.max(1.0), squares, freedom)).sum::<f64>()
        };
        let pooled =
            (weighed(|size, squares, _| squares / size) / weighed(|size, _, freedom| size * freedom).max(1.0)).sqrt();
        let part = |(&(total, size, squares, freedom), stratum): (&(f64, f64, f64, f64), &Stratum)| {
            let spread = if use_costs {
                pooled.max(stratum.cost_spread).max(SPREAD_FLOOR)
            } else {
                pooled.max(SPREAD_FLOOR / 2.0)
            };
            StratumTotal {
                total,
                variance: (squares + PRIOR_DRAWS * (spread * size).powi(2)) / (freedom + PRIOR_DRAWS),
            }
        };
        observed.iter().zip(&self.strata).map(part).collect()
    }

    fn draws(&self) -> Vec<usize> {
        self.strata.iter().map(|stratum| stratum.draws.len()).collect()
    }

    /// The sampling error's share of the margin, with Satterthwaite's degrees of freedom.
    fn margin(&self, parts: &[StratumTotal], draws: &[usize]) -> f64 {
        let variances = || {
            self.strata
                .iter()
                .zip(parts)
                .zip(draws)
                .map(|((stratum, &part), &draws)| (stratum.variance(part, draws), draws))
        };
        let variance: f64 = variances().map(|(variance, _)| variance).sum();
        let uncertainty: f64 =
            variances().map(|(variance, draws)| variance.powi(2) / (draws as f64 - 1.0 + PRIOR_DRAWS)).sum();
        if variance > 0.0 { student_t(variance.powi(2) / uncertainty) * variance.sqrt() } else { 0.0 }
    }

    /// The runtime, from each drawn region's.
    pub fn runtime(&self, time: &dyn Fn(RegionId) -> f64) -> Estimate {
        let parts = self.parts(time, time, true);
        let value = parts.iter().map(|part| part.total).sum();
        Estimate { value, margin: self.margin(&parts, &self.draws()) + self.bias * value }
    }

    /// One machine's runtime over another's. Both ran the same points, so most of their error cancels.
    pub fn ratio(&self, time: &dyn Fn(RegionId) -> f64, baseline: &dyn Fn(RegionId) -> f64) -> Estimate {
        let base = self.runtime(baseline).value;
        let value = self.runtime(time).value / base;
        let residuals = self.parts(&|region| time(region) - value * baseline(region), time, false);
        Estimate { value, margin: self.margin(&residuals, &self.draws()) / base + self.bias * value }
    }

    /// Draws where that narrows the widest of the machines' intervals most, until all should be
    /// within `target` of their runtimes. Returns false if no draw was needed, or `max_draws` allows none.
    pub fn extend(&mut self, machines: &[&dyn Fn(RegionId) -> f64], target: f64, max_draws: usize) -> bool {
        let machines: Vec<Vec<StratumTotal>> = machines.iter().map(|time| self.parts(time, time, true)).collect();
        let relative = |parts: &[StratumTotal], draws: &[usize]| {
            self.margin(parts, draws) / parts.iter().map(|part| part.total).sum::<f64>()
        };
        let (mut draws, before) = (self.draws(), self.draws().iter().sum::<usize>());
        // Once more are needed, aim a little past the target, so as not to miss it by a hair.
        let mut allowed = (target - self.bias).max(target / 4.0);
        for _ in before..max_draws.min(before * MAX_GROWTH) {
            let widths = machines.iter().map(|parts| (parts, relative(parts, &draws)));
            let Some((parts, _)) = widths.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|&(_, width)| width > allowed)
            else {
                break;
            };
            let gain = |&index: &usize| {
                let (stratum, part, draws) = (&self.strata[index], parts[index], draws[index]);
                stratum.variance(part, draws) - stratum.variance(part, draws + 1)
            };
            let best = (0..draws.len()).max_by(|a, b| gain(a).total_cmp(&gain(b))).expect("there is a stratum");
            allowed *= if draws.iter().sum::<usize>() == before { 0.9 } else { 1.0 };
            draws[best] += 1;
        }
        self.strata.iter_mut().zip(&draws).for_each(|(stratum, &draws)| stratum.draw_up_to(draws));
        draws.iter().sum::<usize>() > before
    }
}
