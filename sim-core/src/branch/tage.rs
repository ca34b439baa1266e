//! Seznec and Michaud's TAGE: tagged tables with geometrically growing histories over a bimodal one.

use super::{Counter, Predictor};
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
    bimodal: Vec<Counter>,
    /// The tagged tables, one after another.
    entries: Vec<Entry>,
    table_size: usize,
    history: u128,
    /// Whether the runner-up does better than an entry that has not proved itself.
    distrust_new: i8,
    branches: u32,
}

impl Tage {
    pub fn new(entries: u32) -> Self {
        let table_size = entries as usize / 4;
        Self {
            bimodal: vec![Counter::weakly(false); entries as usize],
            entries: vec![Entry::default(); table_size * HISTORY_LENGTHS.len()],
            table_size,
            history: 0,
            distrust_new: 0,
            branches: 0,
        }
    }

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
    #[inline]
    fn predict(&mut self, address: GuestAddr, taken: bool) -> bool {
        let (places, base) = (self.places(address, self.history), address.0 as usize & (self.bimodal.len() - 1));
        let mut hits = (0..places.len()).rev().filter(|&table| self.entries[places[table].0].tag == places[table].1);
        let (provider, second) = (hits.next(), hits.next());
        let runner_up = second.map_or(self.bimodal[base].taken(), |table| self.entries[places[table].0].counter >= 0);
        let (mut prediction, mut provided) = (runner_up, runner_up);
        if let Some(table) = provider {
            let entry = &mut self.entries[places[table].0];
            let unproved = entry.is_unproved();
            provided = entry.counter >= 0;
            prediction = if unproved && self.distrust_new >= 0 { runner_up } else { provided };
            if provided != runner_up {
                entry.useful =
                    if provided == taken { (entry.useful + 1).min(3) } else { entry.useful.saturating_sub(1) };
                if unproved {
                    self.distrust_new = step(self.distrust_new, runner_up == taken, 8);
                }
            }
            entry.counter = step(entry.counter, taken, 4);
        } else {
            self.bimodal[base].learn(taken);
        }
        if provided != taken {
            self.allocate(&places[provider.map_or(0, |table| table + 1)..], taken);
        }
        self.branches += 1;
        if self.branches == AGING_PERIOD {
            self.branches = 0;
            self.entries.iter_mut().for_each(|entry| entry.useful /= 2);
        }
        self.history = self.history << 1 | u128::from(taken);
        prediction
    }

    fn foresee(&self, address: GuestAddr, _: bool, ahead: impl Iterator<Item = (GuestAddr, bool)>) -> bool {
        let history = ahead.fold(self.history, |history, (_, taken)| history << 1 | u128::from(taken));
        let tagged = |(index, tag): (usize, u16)| Some(self.entries[index]).filter(|entry| entry.tag == tag);
        let mut hits = self.places(address, history).into_iter().rev().filter_map(tagged);
        let trusted = hits.next().filter(|entry| !entry.is_unproved() || self.distrust_new < 0).or_else(|| hits.next());
        trusted.map_or(self.bimodal[address.0 as usize & (self.bimodal.len() - 1)].taken(), |entry| entry.counter >= 0)
    }
}
