//! A replacement policy to start from: LRU with bimodal insertion (Qureshi et al., ISCA 2007).
//!
//! Most new lines enter their set as its least recently used, and stay only if they are used again. A
//! loop that is too large for the cache then keeps a part of itself there, where LRU keeps nothing.

use dunlin::{Access, CacheSite, Component, Description, Key, Keys, LineAddr, Replacement, Way};

const KEEP_EVERY: Key<u64> =
    Key::count("keep_every", 1..=1024, "One fill in so many enters as the most recently used.").default("32");

pub struct MyPolicy {
    ways: usize,
    keep_every: u64,
    /// By line, the `clock` of its last use.
    last_uses: Vec<u64>,
    clock: u64,
    fills: u64,
    kept: u64,
}

impl Component for MyPolicy {
    type Site = CacheSite;

    fn describe() -> Description<Self> {
        Description::new("example", "Inserts most lines as the least recently used.").key(&KEEP_EVERY).counter(
            "kept",
            "Fills that entered as the most recently used.",
            |policy: &Self| policy.kept,
        )
    }

    fn new(site: &CacheSite, keys: &Keys<'_>) -> Self {
        Self {
            ways: site.ways,
            keep_every: keys.get(&KEEP_EVERY),
            last_uses: vec![0; site.sets * site.ways],
            clock: 0,
            fills: 0,
            kept: 0,
        }
    }
}

// The trait also has `bypass`, `evict` and `write_back`. An `Access` has the instruction's address, the
// core, the kind of access and the time.
impl Replacement for MyPolicy {
    fn hit(&mut self, _access: &Access, at: Way) {
        self.clock += 1;
        self.last_uses[at.index] = self.clock;
    }

    fn victim(&mut self, _access: &Access, set: usize, _lines: &[LineAddr]) -> usize {
        (0..self.ways).min_by_key(|way| self.last_uses[set * self.ways + way]).unwrap_or(0)
    }

    fn fill(&mut self, access: &Access, at: Way) {
        self.fills += 1;
        self.last_uses[at.index] = 0;
        if self.fills.is_multiple_of(self.keep_every) {
            self.kept += 1;
            self.hit(access, at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::MyPolicy;

    /// Of ten rounds of a loop over 64 KiB, in the first-level cache of 32 KiB.
    fn misses(policy: &str) -> u64 {
        let registry = dunlin::Registry::built_in().with_replacement::<MyPolicy>();
        let mut rig = dunlin::rig(registry, &[("l1d.replacement", policy)]);
        for line in (0..10).flat_map(|_| 0..1024) {
            rig.load(0x40_1000, 0x10_0000 + 64 * line);
        }
        rig.counter("l1d.misses")
    }

    #[test]
    fn a_part_of_a_loop_that_thrashes_lru_stays_in_the_cache() {
        assert_eq!(misses("lru"), 10_240);
        assert!(misses("example") < 7000);
    }
}
