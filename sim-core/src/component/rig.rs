//! Drives a machine's caches and predictors by hand, to test a component on a known pattern.

use super::Registry;
use crate::branch::{BranchUnit, Steering};
use crate::counters::Events;
use crate::machine::Machine;
use crate::memory::{Memory, Timing};
use dunlin_trace::{Branch, BranchKind, BranchOutcome, CoreId, GuestAddr, LineUse};

/// One core's caches and branch predictors. Each access begins when the one before has ended.
pub struct Rig {
    memory: Memory,
    branches: Box<dyn BranchUnit>,
    now: u64,
}

impl Rig {
    const CORE: CoreId = CoreId(0);
    const ACCESS_BYTES: u8 = 1;

    #[doc(hidden)]
    pub fn of(machine: &Machine, registry: &Registry) -> Self {
        Self { memory: Memory::new(machine, registry, 1), branches: registry.branch_unit(&machine.branch), now: 0 }
    }

    /// Has the instruction at one address load from another, and returns the cycles that this takes.
    pub fn load(&mut self, instruction: u64, address: u64) -> u64 {
        self.access(instruction, address, LineUse::Read)
    }

    pub fn store(&mut self, instruction: u64, address: u64) -> u64 {
        self.access(instruction, address, LineUse::Write)
    }

    fn access(&mut self, instruction: u64, address: u64, kind: LineUse) -> u64 {
        let mut port = self.memory.port(Self::CORE, Timing::Timed);
        let ready = port.access(GuestAddr(address), Self::ACCESS_BYTES, kind, GuestAddr(instruction), self.now).ready;
        ready - std::mem::replace(&mut self.now, ready)
    }

    /// Lets time pass, as a program does that computes between its accesses.
    pub fn wait(&mut self, cycles: u64) {
        self.now += cycles;
    }

    /// Executes a conditional branch, and says whether its direction was predicted rightly.
    pub fn branch(&mut self, address: u64, taken: bool) -> bool {
        let address = GuestAddr(address);
        let fall_through = address.offset(2);
        let next = if taken { address.offset(64) } else { fall_through };
        let outcome = BranchOutcome { branch: Branch { address, kind: BranchKind::Conditional }, fall_through, next };
        self.branches.resolve(&outcome) != Steering::Mispredicted
    }

    /// A counter of the caches, of DRAM or of a component, such as `l2.misses`.
    ///
    /// # Panics
    ///
    /// If there is no such counter.
    pub fn counter(&self, name: &str) -> u64 {
        let mut events = Events::default();
        self.memory.count(&mut events);
        self.branches.count(Self::CORE, &mut events);
        let names: Vec<&str> = events.iter().map(|(name, _)| name).collect();
        assert!(names.contains(&name), "there is no counter `{name}`; the counters are {}", names.join(", "));
        events.total(name) as u64
    }
}
