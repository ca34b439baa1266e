//! What a simulation counts. Counters add up linearly, which is all that sampling needs of them.

use crate::Level;
use serde::{Deserialize, Serialize};
use std::ops::{Index, IndexMut};

/// What a thread spent a cycle on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Component {
    /// Dispatch, dependences, busy ports and first-level hits.
    #[default]
    Base,
    Branch,
    Icache,
    Tlb,
    L2,
    L3,
    /// Waiting for a line in another core's cache.
    Coherence,
    Dram,
    /// In the kernel, being rescheduled, or waiting for a core.
    Os,
    /// Asleep or in a `pause`.
    Sync,
    /// With no thread to run.
    Imbalance,
}

impl Component {
    pub const NAMES: [&str; 11] =
        ["base", "branch", "icache", "tlb", "l2", "l3", "coherence", "dram", "os", "sync", "imbalance"];
}

/// Cycles by [`Component`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stack(pub [f64; Component::NAMES.len()]);

impl Index<Component> for Stack {
    type Output = f64;
    fn index(&self, component: Component) -> &f64 {
        &self.0[component as usize]
    }
}

impl IndexMut<Component> for Stack {
    fn index_mut(&mut self, component: Component) -> &mut f64 {
        &mut self.0[component as usize]
    }
}

fn add_scaled(sums: &mut [f64], values: &[f64], factor: f64) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

impl Stack {
    pub fn total(&self) -> f64 {
        self.0.iter().sum()
    }

    pub fn add_scaled(&mut self, other: &Self, factor: f64) {
        add_scaled(&mut self.0, &other.0, factor);
    }

    /// Makes the parts sum to `cycles`. Sleep counts only as far as it leaves cores idle, and the
    /// remaining idle time is imbalance.
    pub fn filled_to(mut self, cycles: f64) -> Self {
        let asleep = std::mem::take(&mut self[Component::Sync]).max(0.0);
        let busy = self.total();
        if busy > cycles {
            // Cores run a little past the moment at which the counters are read.
            self.0.iter_mut().for_each(|part| *part *= cycles / busy);
        }
        let idle = (cycles - busy).max(0.0);
        (self[Component::Sync], self[Component::Imbalance]) = (asleep.min(idle), idle - asleep.min(idle));
        self
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Count {
    Cycles,
    Instructions,
    /// Instructions that have no timing class of their own.
    Fallbacks,
    Mispredictions,
    /// Reads and write-backs.
    DramAccesses,
    PageWalks,
    Accesses(Level),
    Misses(Level),
}

const COUNTS: usize = 6 + 2 * Level::ALL.len();

impl Count {
    #[inline]
    fn index(self) -> usize {
        match self {
            Self::Cycles => 0,
            Self::Instructions => 1,
            Self::Fallbacks => 2,
            Self::Mispredictions => 3,
            Self::DramAccesses => 4,
            Self::PageWalks => 5,
            Self::Accesses(level) => 6 + 2 * level as usize,
            Self::Misses(level) => 7 + 2 * level as usize,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ThreadCounters {
    pub instructions: f64,
    pub stack: Stack,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counters {
    counts: [f64; COUNTS],
    /// Of all threads together, without imbalance. See [`Stack::filled_to`].
    pub stack: Stack,
    /// By thread, for the first [`Self::MAX_THREADS`].
    pub threads: Vec<ThreadCounters>,
}

impl Index<Count> for Counters {
    type Output = f64;
    #[inline]
    fn index(&self, count: Count) -> &f64 {
        &self.counts[count.index()]
    }
}

impl IndexMut<Count> for Counters {
    #[inline]
    fn index_mut(&mut self, count: Count) -> &mut f64 {
        &mut self.counts[count.index()]
    }
}

impl Counters {
    pub const MAX_THREADS: usize = 512;

    pub fn add_scaled(&mut self, other: &Self, factor: f64) {
        add_scaled(&mut self.counts, &other.counts, factor);
        self.stack.add_scaled(&other.stack, factor);
        self.threads.resize(self.threads.len().max(other.threads.len()), ThreadCounters::default());
        for (sum, thread) in self.threads.iter_mut().zip(&other.threads) {
            sum.instructions += factor * thread.instructions;
            sum.stack.add_scaled(&thread.stack, factor);
        }
    }

    /// What was counted after `earlier`.
    pub fn since(mut self, earlier: &Self) -> Self {
        self.add_scaled(earlier, -1.0);
        self
    }
}
