//! Divides strata into cells, and draws one point from each at random.
//!
//! Neyman's rule gives a stratum draws in proportion to its spread, over the root of what a draw costs
//! there. Before anything is simulated, the spread is taken to be in proportion to the stratum's time,
//! as the profile guesses it. A stratum with `n` draws is cut, in program order, into `n` cells of equal
//! work. That spreads its points over the run, and leaves a very heavy region in a cell of its own, where
//! it is taken for certain. Within a cell, a region's chance is in proportion to its work.

use crate::Regions;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

/// How many points to draw.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Draws {
    /// The instructions that the points and their lead-ins should hold.
    pub budget: u64,
    /// Whatever the budget.
    pub least: u32,
    pub most: u32,
    /// In ideal cycles.
    pub lead_in: u64,
}

pub struct Cell {
    pub stratum: u32,
    /// Regions, in program order.
    pub members: Vec<usize>,
    pub point: usize,
}

impl Draws {
    /// The mean instructions of a draw among these regions, with its lead-in.
    pub(super) fn price(&self, members: impl Iterator<Item = usize>, regions: &Regions) -> f64 {
        let (mut sum, mut work) = (0.0, 0.0);
        for region in members.map(|index| &regions.regions[index]) {
            let busy_threads = region.instructions as f64 / regions.duration(&region.cuts).max(1) as f64;
            sum += region.work as f64 * (region.instructions as f64 + self.lead_in as f64 * busy_threads.max(1.0));
            work += region.work as f64;
        }
        sum / work
    }

    /// About how many points there will be.
    pub(super) fn count(&self, regions: &Regions) -> usize {
        let affordable = self.budget as f64 / self.price(0..regions.regions.len(), regions);
        (affordable as u32).max(self.least).min(self.most) as usize
    }

    /// Gives one draw after another to the stratum whose variance it lowers most for its price.
    fn allocate(&self, strata: &[Vec<usize>], weights: &[f64], regions: &Regions) -> Vec<usize> {
        let prices: Vec<f64> = strata.iter().map(|members| self.price(members.iter().copied(), regions)).collect();
        let sizes: Vec<f64> = strata.iter().map(|members| members.iter().map(|&index| weights[index]).sum()).collect();
        let mut counts = vec![1; strata.len()];
        let mut spent: f64 = prices.iter().sum();
        for drawn in strata.len()..self.most as usize {
            let gain = |&at: &usize| sizes[at].powi(2) / (counts[at] * (counts[at] + 1)) as f64 / prices[at];
            let open = (0..strata.len()).filter(|&at| counts[at] < strata[at].len());
            let Some(best) = open.max_by(|a, b| gain(a).total_cmp(&gain(b))) else { break };
            spent += prices[best];
            if spent > self.budget as f64 && drawn >= self.least as usize {
                break;
            }
            counts[best] += 1;
        }
        counts
    }

    /// `strata` hold regions in program order. `weights` are the regions' guessed times.
    pub(super) fn cells(&self, strata: &[Vec<usize>], weights: &[f64], regions: &Regions, seed: u64) -> Vec<Cell> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let work = |index: usize| regions.regions[index].work;
        let mut cells = Vec::new();
        for ((stratum, members), count) in (0..).zip(strata).zip(self.allocate(strata, weights, regions)) {
            for members in equal_parts(members, count, work) {
                let mut position = random.gen_range(0..members.iter().map(|&index| work(index)).sum::<u64>());
                let is_drawn = |&index: &usize| position.checked_sub(work(index)).map(|rest| position = rest).is_none();
                let point = members.iter().copied().find(is_drawn).expect("the position lies within the cell");
                cells.push(Cell { stratum, members: members.to_vec(), point });
            }
        }
        cells
    }
}

/// Cuts a list into `count` parts of about equal work, none of them empty.
fn equal_parts(mut members: &[usize], count: usize, work: impl Fn(usize) -> u64) -> Vec<&[usize]> {
    let mut left: u64 = members.iter().map(|&index| work(index)).sum();
    let mut parts = Vec::new();
    for parts_left in (1..=count).rev() {
        let (mut length, mut taken) = (1, work(members[0]));
        while length + parts_left <= members.len()
            && (parts_left == 1 || taken + work(members[length]) / 2 <= left / parts_left as u64)
        {
            taken += work(members[length]);
            length += 1;
        }
        parts.push(members.split_off(..length).expect("enough members are left"));
        left -= taken;
    }
    parts
}
