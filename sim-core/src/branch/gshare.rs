//! McFarling's gshare: one table of counters, indexed by the address and the global history.

use super::{Counter, Predictor};
use dunlin_trace::GuestAddr;

pub struct Gshare {
    counters: Vec<Counter>,
    history: u64,
}

impl Gshare {
    pub fn new(entries: u32) -> Self {
        Self { counters: vec![Counter::weakly(false); entries as usize], history: 0 }
    }
}

impl Predictor for Gshare {
    #[inline]
    fn predict(&mut self, address: GuestAddr, taken: bool) -> bool {
        let index = (address.0 ^ self.history) as usize & (self.counters.len() - 1);
        let prediction = self.counters[index].taken();
        self.counters[index].learn(taken);
        self.history = self.history << 1 | u64::from(taken);
        prediction
    }

    fn foresee(&self, address: GuestAddr, _: bool, ahead: impl Iterator<Item = (GuestAddr, bool)>) -> bool {
        let history = ahead.fold(self.history, |history, (_, taken)| history << 1 | u64::from(taken));
        self.counters[(address.0 ^ history) as usize & (self.counters.len() - 1)].taken()
    }
}
