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

    /// A branch's index in the bimodal, global and loop tables, and its tag in the global one.
    #[inline(always)]
    fn places(&self, address: GuestAddr, history: u64) -> ([usize; 3], u16) {
        let hash = (address.0 << HISTORY_BITS | history).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let indices = [
            address.0 as usize & (self.bimodal.len() - 1),
            (hash >> 40) as usize & (self.global.len() - 1),
            (address.0 ^ address.0 >> 7) as usize % LOOP_ENTRIES,
        ];
        (indices, (hash >> 24) as u16 | 1)
    }
}

#[inline(always)]
fn choose(address: GuestAddr, entry: &Loop, global: Option<Counter>, bimodal: Counter) -> bool {
    if entry.address == address && entry.confident {
        entry.continues == (entry.trips != entry.last_trips)
    } else {
        global.unwrap_or(bimodal).taken()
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
        let ([bimodal, global, entry], tag) = self.places(address, self.history);
        let (bimodal, global, entry) = (&mut self.bimodal[bimodal], &mut self.global[global], &mut self.loops[entry]);
        let prediction = choose(address, entry, (global.tag == tag).then_some(global.counter), *bimodal);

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

    fn foresee(&self, address: GuestAddr, _: bool, ahead: impl Iterator<Item = (GuestAddr, bool)>) -> bool {
        let ([.., entry], _) = self.places(address, 0);
        let (mut history, mut entry) = (self.history, self.loops[entry]);
        for (earlier, taken) in ahead {
            history = (history << 1 | u64::from(taken)) % (1 << HISTORY_BITS);
            // A loop's count is a history too.
            if earlier == address {
                entry.learn(taken);
            }
        }
        let ([bimodal, global, _], tag) = self.places(address, history);
        let global = self.global[global];
        choose(address, &entry, (global.tag == tag).then_some(global.counter), self.bimodal[bimodal])
    }
}
