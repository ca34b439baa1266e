//! Which issue ports are taken in which cycle.

/// More cycles than micro-ops in flight usually span. Beyond it, contention is forgotten.
const CYCLES: usize = 1024;
const REMEMBERED_SETS: usize = 32;

pub struct Ports {
    /// A cycle's number, shifted above a bit for each port that is taken in it.
    taken: [u64; CYCLES],
    /// By class, cycles known to have none of its ports free, which a long queue need not walk again.
    full: [(u64, u64); REMEMBERED_SETS],
}

impl Ports {
    pub fn new() -> Self {
        Self { taken: [0; CYCLES], full: [(0, 0); REMEMBERED_SETS] }
    }

    #[inline(always)]
    fn try_claim(&mut self, cycle: u64, ports: u16) -> bool {
        let (slot, ports) = (&mut self.taken[cycle as usize % CYCLES], u64::from(ports));
        let taken = if *slot >> 16 == cycle { *slot } else { cycle << 16 };
        let free = ports & !taken;
        *slot = taken | free & free.wrapping_neg();
        free != 0 || ports == 0
    }

    /// Takes one of `ports` in the first cycle from `ready` that has one free, and returns that cycle.
    #[inline(always)]
    pub fn claim(&mut self, ready: u64, ports: u16, class: usize) -> u64 {
        if self.try_claim(ready, ports) {
            return ready;
        }
        let (from, to) = self.full[class % REMEMBERED_SETS];
        let known = from <= ready && ready < to;
        let mut cycle = if known { to } else { ready + 1 };
        while !self.try_claim(cycle, ports) {
            cycle += 1;
        }
        self.full[class % REMEMBERED_SETS] = (if known { from } else { ready }, cycle);
        cycle
    }
}
