//! A predictor in the style of the Pentium M: a bimodal table, overruled by a tagged global table,
//! overruled in turn by a loop predictor that has seen the same trip count twice.

use super::{Counter, Predictor};
use dunlin_trace::GuestAddr;

const LOOP_ENTRIES: usize = 128;
const MAX_TRIPS: u8 = 64;
/// Outcomes in the history that indexes the global table.
const HISTORY_BITS: u32 = 8;

#[derive(Clone, Copy)]
struct Tagged {
    tag: u16,
    counter: Counter,
}

#[derive(Clone, Copy, Default)]
struct Loop {
    address: GuestAddr,
    /// The direction in which the loop goes on.
    continues: bool,
    trips: u8,
    last_trips: u8,
    confident: bool,
}

pub struct PentiumM {
    bimodal: Vec<Counter>,
    global: Vec<Tagged>,
    loops: Box<[Loop; LOOP_ENTRIES]>,
    history: u64,
}

impl PentiumM {
    pub fn new(entries: u32) -> Self {
        Self {
            bimodal: vec![Counter::weakly(false); entries as usize],
            global: vec![Tagged { tag: 0, counter: Counter::weakly(false) }; entries as usize / 2],
            loops: Box::new([Loop::default(); LOOP_ENTRIES]),
            history: 0,
        }
    }
}

impl Loop {
    #[inline]
    fn learn(&mut self, taken: bool) {
        if taken == self.continues {
            self.trips = self.trips.saturating_add(1);
            self.confident &= self.trips <= self.last_trips;
        } else if self.trips == 0 {
            // Two ends in a row, so this is the way in which the loop goes on.
            *self = Self { address: self.address, continues: taken, trips: 2, ..Self::default() };
        } else {
            self.confident = self.trips == self.last_trips && (2..MAX_TRIPS).contains(&self.trips);
            self.last_trips = std::mem::take(&mut self.trips);
        }
    }
}

impl Predictor for PentiumM {
    #[inline]
    fn predict(&mut self, address: GuestAddr, taken: bool) -> bool {
        let hash = (address.0 << HISTORY_BITS | self.history).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let (bimodal_index, global_index) =
            (address.0 as usize & (self.bimodal.len() - 1), (hash >> 40) as usize & (self.global.len() - 1));
        let (bimodal, global, tag) =
            (&mut self.bimodal[bimodal_index], &mut self.global[global_index], (hash >> 24) as u16 | 1);
        let entry = &mut self.loops[(address.0 ^ address.0 >> 7) as usize % LOOP_ENTRIES];
        let counted = entry.address == address && entry.confident;
        let usual = if counted { entry.continues == (entry.trips != entry.last_trips) } else { bimodal.taken() };
        let prediction = if global.tag == tag && !counted { global.counter.taken() } else { usual };

        if entry.address == address {
            entry.learn(taken);
        } else if prediction != taken {
            *entry = Loop { address, continues: !taken, ..Loop::default() };
        }
        if global.tag == tag {
            global.counter.learn(taken);
        } else if prediction != taken {
            *global = Tagged { tag, counter: Counter::weakly(taken) };
        }
        bimodal.learn(taken);
        self.history = (self.history << 1 | u64::from(taken)) % (1 << HISTORY_BITS);
        prediction
    }
}
