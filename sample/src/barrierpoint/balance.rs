//! Adjusts the multipliers so that the points come nearer to the run's far accesses, and keep its work.
//!
//! A cluster's most typical region has none of the bursts of misses that some of its members have.
//! This is the regression estimator of survey sampling, written as a change to the weights.

use super::Point;
use crate::{Region, Regions};

/// Differences below about one far access in this many instructions are the sampling's noise.
const NOISE: f64 = 1.0 / 1000.0;
/// The most by which a full correction may change a multiplier, as a share of it.
const MAX_CHANGE: f64 = 0.5;
/// Far accesses are sampled, and not all of them miss, so only this much of the gap is closed.
const TRUST: f64 = 0.5;

pub fn balance(points: &mut [Point], regions: &Regions) {
    let far = |region: &Region| (regions.cuts[region.cuts.end].far - regions.cuts[region.cuts.start].far) as f64;
    let rate = |point: &Point| far(regions.get(point.region)) / regions.get(point.region).work as f64;
    let work: f64 = regions.regions.iter().map(|region| region.work as f64).sum();
    let mean = |value: &dyn Fn(&Point) -> f64| {
        points.iter().map(|point| point.multiplier * regions.get(point.region).work as f64 * value(point)).sum::<f64>()
            / work
    };
    let own = mean(&rate);
    let variance = mean(&|point| (rate(point) - own).powi(2));
    let slope = (regions.regions.iter().map(far).sum::<f64>() / work - own) / (variance + NOISE * NOISE);
    let largest = points.iter().map(|point| (slope * (rate(point) - own)).abs()).fold(MAX_CHANGE, f64::max);
    for point in points {
        point.multiplier *= 1.0 + TRUST * slope * (rate(point) - own) * MAX_CHANGE / largest;
    }
}
