//! Seznec and Michaud's TAGE: tagged tables with geometrically growing histories over a bimodal one.
//!
//! The table with the longest history that has the branch provides the prediction, and the next is the
//! runner-up. A wrong provider has an entry made in a table with a longer history.

use super::TwoBits;
use crate::component::{Component, Description, Keys, Predictor, PredictorSite};
use dunlin_trace::GuestAddr;

const HISTORY_LENGTHS: [u32; 6] = [4, 8, 16, 32, 64, 128];
/// Branches between two agings of the usefulness counters.
const AGING_PERIOD: u32 = 1 << 18;

#[derive(Clone, Copy, Default)]
struct Entry {
    tag: u16,
    /// From -4 to 3; taken if not negative.
    counter: i8,
    useful: u8,
}

impl Entry {
    fn is_unproved(self) -> bool {
        self.useful == 0 && matches!(self.counter, -1 | 0)
    }
}

pub struct Tage {
    bimodal: Vec<TwoBits>,
    /// The tagged tables, one after another.
    entries: Vec<Entry>,
    table_size: usize,
    history: u128,
    /// Whether the runner-up does better than an entry that has not proved itself.
    distrust_new: i8,
    branches: u32,
}

pub struct Memo {
    history: u128,
    places: [(usize, u16); HISTORY_LENGTHS.len()],
    base: usize,
    /// The table that provided, if any had the branch.
    provider: Option<usize>,
    provided: bool,
    runner_up: bool,
}

impl Component for Tage {
    type Site = PredictorSite;

    fn describe() -> Description<Self> {
        Description::new("tage", "Six tagged tables, with histories of 4 to 128 branches (Seznec and Michaud, 2006).")
    }

    fn new(site: &PredictorSite, _: &Keys<'_>) -> Self {
        let table_size = site.entries / 4;
        Self {
            bimodal: vec![TwoBits::weakly(false); site.entries],
            entries: vec![Entry::default(); table_size * HISTORY_LENGTHS.len()],
            table_size,
            history: 0,
            distrust_new: 0,
            branches: 0,
        }
    }
}

impl Tage {
    /// For each table, the index and tag of the branch under its history.
    #[inline]
    fn places(&self, address: GuestAddr, history: u128) -> [(usize, u16); HISTORY_LENGTHS.len()] {
        std::array::from_fn(|table| {
            let history = history & u128::MAX >> (128 - HISTORY_LENGTHS[table]);
            let folded = history as u64
                ^ ((history >> 64) as u64).wrapping_mul(0xC2B2_AE3D_27D4_EB4F)
                ^ address.0.rotate_left(29);
            let hash = (folded ^ folded >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            (
                table * self.table_size + ((hash >> 44) as usize & (self.table_size - 1)),
                (hash >> 32) as u16 & 0xFFF | 0x1000,
            )
        })
    }

    fn allocate(&mut self, longer: &[(usize, u16)], taken: bool) {
        match longer.iter().find(|&&(index, _)| self.entries[index].useful == 0) {
            Some(&(index, tag)) => self.entries[index] = Entry { tag, counter: i8::from(taken) - 1, useful: 0 },
            None => longer.iter().for_each(|&(index, _)| self.entries[index].useful -= 1),
        }
    }
}

fn step(counter: i8, up: bool, limit: i8) -> i8 {
    (counter + if up { 1 } else { -1 }).clamp(-limit, limit - 1)
}

impl Predictor for Tage {
    type Memo = Memo;

    #[inline(always)]
    fn predict(&mut self, address: GuestAddr) -> (bool, Memo) {
        let places = self.places(address, self.history);
        let base = address.0 as usize & (self.bimodal.len() - 1);
        let entry = |table: usize| self.entries[places[table].0];
        let mut hits = (0..places.len()).rev().filter(|&table| entry(table).tag == places[table].1);
        let provider = hits.next();
        let runner_up = hits.next().map_or(self.bimodal[base].taken(), |table| entry(table).counter >= 0);
        let provided = provider.map_or(runner_up, |table| entry(table).counter >= 0);
        let distrusted = self.distrust_new >= 0 && provider.is_some_and(|table| entry(table).is_unproved());
        let predicted = if distrusted { runner_up } else { provided };
        let memo = Memo { history: self.history, places, base, provider, provided, runner_up };
        self.history = self.history << 1 | u128::from(predicted);
        (predicted, memo)
    }

    #[inline(always)]
    fn recover(&mut self, memo: &Memo, taken: bool) {
        self.history = memo.history << 1 | u128::from(taken);
    }

    #[inline(always)]
    fn update(&mut self, memo: &Memo, taken: bool) {
        let Memo { ref places, provider, provided, runner_up, .. } = *memo;
        match provider.map(|table| places[table]) {
            Some((index, tag)) if self.entries[index].tag == tag => {
                let entry = &mut self.entries[index];
                if provided != runner_up {
                    if entry.is_unproved() {
                        self.distrust_new = step(self.distrust_new, runner_up == taken, 8);
                    }
                    entry.useful =
                        if provided == taken { (entry.useful + 1).min(3) } else { entry.useful.saturating_sub(1) };
                }
                entry.counter = step(entry.counter, taken, 4);
            }
            // Another branch has taken the entry while this one was in flight.
            Some(_) => {}
            None => self.bimodal[memo.base].learn(taken),
        }
        if provided != taken {
            self.allocate(&places[provider.map_or(0, |table| table + 1)..], taken);
        }
        self.branches += 1;
        if self.branches == AGING_PERIOD {
            self.branches = 0;
            self.entries.iter_mut().for_each(|entry| entry.useful /= 2);
        }
    }
}
