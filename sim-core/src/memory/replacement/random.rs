//! Evicts any line, by a fixed sequence of pseudo-random numbers.

use crate::component::{Access, CacheSite, Component, Description, Keys, Replacement, Way};
use dunlin_trace::LineAddr;

pub struct Random {
    state: u64,
}

impl Component for Random {
    type Site = CacheSite;

    fn describe() -> Description<Self> {
        Description::new("random", "Evicts any line.")
    }

    fn new(_: &CacheSite, _: &Keys<'_>) -> Self {
        Self { state: 0x2545_F491_4F6C_DD1D }
    }
}

impl Replacement for Random {
    fn hit(&mut self, _: &Access, _: Way) {}

    fn victim(&mut self, _: &Access, _: usize, lines: &[LineAddr]) -> usize {
        // Knuth's linear congruential generator, whose high bits are the good ones.
        self.state = self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.state >> 33) as usize % lines.len()
    }

    fn fill(&mut self, _: &Access, _: Way) {}
}
