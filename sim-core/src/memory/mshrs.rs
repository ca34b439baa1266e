//! A cache's miss status holding registers (MSHRs), which limit the misses that it has in flight.

use std::collections::VecDeque;

/// When each register is free again, in ascending order. Empty if there is no limit.
pub struct Mshrs(VecDeque<u64>);

impl Mshrs {
    pub fn new(registers: u32) -> Self {
        Self(vec![0; registers as usize].into())
    }

    /// When a miss can next begin.
    #[inline(always)]
    pub fn free(&self) -> u64 {
        self.0.front().copied().unwrap_or(0)
    }

    /// Takes the register that is free first.
    #[inline(always)]
    pub fn take_until(&mut self, done: u64) {
        if self.0.pop_front().is_some() {
            // Misses mostly end in the order in which they began.
            let mut place = self.0.len();
            self.0.push_back(done);
            while place > 0 && self.0[place - 1] > done {
                self.0[place] = self.0[place - 1];
                place -= 1;
            }
            self.0[place] = done;
        }
    }
}
