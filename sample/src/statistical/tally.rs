//! A distribution, as how often each value was seen.

use rand::Rng;
use serde::{Deserialize, Serialize};

/// In ascending order of value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tally<T> {
    entries: Vec<(T, u64)>,
    /// The entry that was counted last. Most often it or the next comes again, which spares a search.
    #[serde(skip)]
    latest: usize,
}

impl<T> Default for Tally<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), latest: 0 }
    }
}

/// A position, in proportion to the counts. There is none if all are 0.
pub fn pick(counts: impl Iterator<Item = u64> + Clone, random: &mut impl Rng) -> Option<usize> {
    let total = counts.clone().sum::<u64>();
    let mut left = (total > 0).then(|| random.gen_range(0..total))?;
    counts.into_iter().position(|count| left.checked_sub(count).map(|rest| left = rest).is_none())
}

fn draw<T: Copy>(entries: &[(T, u64)], random: &mut impl Rng) -> Option<T> {
    pick(entries.iter().map(|&(_, count)| count), random).map(|at| entries[at].0)
}

impl<T: Copy + Ord> Tally<T> {
    #[inline(always)]
    pub fn add(&mut self, value: T) {
        match self.entries.get_mut(self.latest) {
            Some((seen, count)) if *seen == value => *count += 1,
            _ => self.add_another(value),
        }
    }

    fn add_another(&mut self, value: T) {
        self.latest += 1;
        if self.entries.get(self.latest).is_none_or(|&(seen, _)| seen != value) {
            self.latest = self.entries.binary_search_by_key(&value, |&(seen, _)| seen).unwrap_or_else(|at| {
                self.entries.insert(at, (value, 0));
                at
            });
        }
        self.entries[self.latest].1 += 1;
    }

    pub fn draw(&self, random: &mut impl Rng) -> Option<T> {
        draw(&self.entries, random)
    }
}

impl<C: Copy + Ord, T: Copy + Ord> Tally<(C, T)> {
    /// Draws among the values that were seen in this context, or among all if there are none.
    pub fn draw_given(&self, context: Option<C>, random: &mut impl Rng) -> Option<(C, T)> {
        let from = self.entries.partition_point(|&((own, _), _)| Some(own) < context);
        let to = self.entries.partition_point(|&((own, _), _)| Some(own) <= context);
        draw(&self.entries[from..to], random).or_else(|| self.draw(random))
    }
}
