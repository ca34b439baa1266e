//! A set-associative array of tags with its replacement policy, for caches, TLBs and target buffers.

use crate::machine::Replacement;

const EMPTY: u64 = u64::MAX;
/// SRRIP's predictions of when a line will be used again.
const DISTANT: u32 = 3;
const LONG: u32 = 2;
const HINTS: usize = 2048;

pub struct TagArray {
    tags: Box<[u64]>,
    /// The time of last use under LRU, and the predicted distance under SRRIP.
    ranks: Box<[u32]>,
    /// By a hash of the key, the slot in which it was last seen. This spares most hits the search.
    hints: [u16; HINTS],
    sets: u64,
    set_bits: u32,
    ways: usize,
    hashed: bool,
    policy: Replacement,
    clock: u32,
    /// 1 under LRU. Otherwise 0, so that a hit resets the rank with the same code.
    tick: u32,
    random: u64,
}

impl TagArray {
    pub fn new(slots: u64, ways: u32, policy: Replacement, hashed: bool) -> Self {
        let sets = slots / u64::from(ways);
        Self {
            tags: vec![EMPTY; slots as usize].into(),
            ranks: vec![0; slots as usize].into(),
            hints: [0; HINTS],
            sets,
            set_bits: sets.next_power_of_two().trailing_zeros(),
            ways: ways as usize,
            hashed,
            policy,
            clock: 0,
            tick: u32::from(policy == Replacement::Lru),
            random: 0x2545_F491_4F6C_DD1D,
        }
    }

    #[inline]
    fn first_slot(&self, key: u64) -> usize {
        // Adding a hash of the high bits keeps consecutive keys in consecutive sets.
        let scatter = if self.hashed {
            (key >> self.set_bits).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (63 - self.set_bits) >> 1
        } else {
            0
        };
        let index = key.wrapping_add(scatter);
        (if self.sets.is_power_of_two() { index & (self.sets - 1) } else { index % self.sets }) as usize * self.ways
    }

    #[inline]
    fn hint_index(key: u64) -> usize {
        // Arrays often lie a power of two apart, so the higher bits must count too.
        ((key as u32).wrapping_mul(0x9E37_79B1) >> (u32::BITS - HINTS.ilog2())) as usize
    }

    /// Finds a key without counting it as used.
    #[inline]
    pub fn peek(&self, key: u64) -> Option<usize> {
        let first = self.first_slot(key);
        // A search that never ends early has no branch for the host to mispredict.
        let ways = self.tags[first..first + self.ways].iter().zip(first + 1..);
        ways.map(|(&tag, after)| if tag == key { after } else { 0 })
            .fold(0, |found, after| found | after)
            .checked_sub(1)
    }

    #[inline]
    pub fn touch(&mut self, slot: usize) {
        self.clock = self.clock.wrapping_add(self.tick);
        self.ranks[slot] = self.clock;
    }

    /// Finds a key only if it is where it was last seen, without counting it as used.
    #[inline]
    pub fn guess(&self, key: u64) -> Option<usize> {
        Some(usize::from(self.hints[Self::hint_index(key)])).filter(|&slot| self.tags[slot] == key)
    }

    #[inline]
    pub fn find(&mut self, key: u64) -> Option<usize> {
        let slot = self.peek(key)?;
        self.hints[Self::hint_index(key)] = slot as u16;
        self.touch(slot);
        Some(slot)
    }

    /// The key's slot, and whether it was there already.
    #[inline]
    pub fn find_or_insert(&mut self, key: u64) -> (usize, bool) {
        match self.guess(key) {
            Some(slot) => {
                self.touch(slot);
                (slot, true)
            }
            None => self.search_or_insert(key),
        }
    }

    #[inline(never)]
    fn search_or_insert(&mut self, key: u64) -> (usize, bool) {
        self.find(key).map_or_else(|| (self.insert(key).0, false), |slot| (slot, true))
    }

    /// Inserts an absent key, and returns its slot and the key that it displaced.
    pub fn insert(&mut self, key: u64) -> (usize, Option<u64>) {
        let first = self.first_slot(key);
        let slot = first + self.victim(first);
        let displaced = std::mem::replace(&mut self.tags[slot], key);
        self.hints[Self::hint_index(key)] = slot as u16;
        self.touch(slot);
        if self.policy == Replacement::Srrip {
            self.ranks[slot] = LONG;
        }
        (slot, Some(displaced).filter(|&tag| tag != EMPTY))
    }

    #[inline]
    fn victim(&mut self, first: usize) -> usize {
        let (tags, ranks) = (&self.tags[first..first + self.ways], &mut self.ranks[first..first + self.ways]);
        if self.policy == Replacement::Lru {
            let age = |(&tag, &rank): (&u64, &u32)| if tag == EMPTY { u32::MAX } else { self.clock.wrapping_sub(rank) };
            let oldest =
                tags.iter().zip(ranks.iter()).map(age).zip(0..).map(|(age, way)| u64::from(age) << 32 | way).max();
            return oldest.unwrap_or(0) as u32 as usize;
        }
        if let Some(empty) = tags.iter().position(|&tag| tag == EMPTY) {
            return empty;
        }
        if self.policy == Replacement::Random {
            self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            return (self.random >> 33) as usize % self.ways;
        }
        let aging = DISTANT - ranks.iter().max().unwrap_or(&DISTANT);
        ranks.iter_mut().for_each(|rank| *rank += aging);
        ranks.iter().position(|&rank| rank == DISTANT).unwrap_or(0)
    }

    pub fn remove(&mut self, slot: usize) {
        self.tags[slot] = EMPTY;
    }
}
