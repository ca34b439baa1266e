//! The interval core: smooth dispatch at the old window's rate, broken by miss events.
//!
//! The new window is the ROB's worth of micro-ops that follows a long-latency load. Loads in it
//! that do not depend on a miss are issued together with that load, and overlap with it.

use super::code::{Kind, Op, timings};
use super::old_window::OldWindow;
use super::stores::StoreQueue;
use super::{CoreModel, MemorySide, Surroundings, upcoming};
use crate::branch::Verdict;
use crate::counters::{Component, Stack};
use crate::machine::Machine;
use dunlin_trace::{Batch, Cycles, GuestAddr, LineAddr, LineUse};

/// A load that takes longer than this blocks the ROB. Shorter ones only lengthen the critical path.
const LONG_LATENCY: u64 = 30;

/// The shadow of a long-latency load.
#[derive(Default)]
struct NewWindow {
    /// Slots until its end.
    slots: u32,
    opened: u64,
    /// When the slowest of its loads has its data, and the core's time after waiting for that.
    closes: u64,
    /// Tells its own dependences from those of earlier shadows.
    number: u32,
}

pub struct Interval {
    rob: u32,
    width: f64,
    forwarding: u64,
    penalty: f64,
    resteer: f64,
    now: f64,
    /// Cycles for each slot, and the slots until that is worked out again.
    pace: (f64, u32),
    old: OldWindow,
    new: NewWindow,
    /// By class.
    resources: Vec<u32>,
    /// By register, its finish in the old window, and the shadow in which it depends on a miss.
    registers: [(u64, u32); 256],
    /// By address, the finish of the latest store's data in the old window.
    stored: [(GuestAddr, u64); 256],
    stores: StoreQueue,
    fetched: u64,
}

impl Interval {
    pub fn new(machine: &Machine) -> Self {
        let (core, timings) = (&machine.core, timings(machine));
        let old = OldWindow::new(core.rob, core.width, timings.iter().map(|timing| timing.ports));
        Self {
            rob: core.rob,
            width: core.width.into(),
            forwarding: core.store_forwarding.0,
            penalty: machine.branch.penalty.0 as f64,
            resteer: machine.branch.resteer.0 as f64,
            now: 0.0,
            pace: (0.0, 0),
            resources: timings.iter().map(|timing| old.resources_of(timing.ports)).collect(),
            old,
            new: NewWindow { number: 1, ..NewWindow::default() },
            registers: [(0, 0); 256],
            stored: [(GuestAddr::NONE, 0); 256],
            stores: StoreQueue::new(core.store_queue),
            fetched: 0,
        }
    }

    fn lose(&mut self, cycles: f64, cause: Component, stalls: &mut Stack) {
        self.now += cycles.max(0.0);
        if cause != Component::Base {
            stalls[cause] += cycles.max(0.0);
        }
    }

    fn dispatch(&mut self, slots: u8) {
        if self.pace.1 == 0 {
            let rate = if self.old.is_full() { self.old.dispatch_rate() } else { self.width };
            self.pace = (1.0 / rate, self.width as u32);
        }
        self.pace.1 -= u32::from(slots);
        self.now += self.pace.0 * f64::from(slots);
        self.new.slots = self.new.slots.saturating_sub(slots.into());
    }

    /// Returns the latency that the load adds to the critical path, and whether it is a miss.
    fn load(
        &mut self,
        op: &Op,
        address: GuestAddr,
        dependent: bool,
        around: &mut Surroundings<'_, impl MemorySide>,
    ) -> (u64, bool) {
        let overlaps = self.new.slots > 0 && !dependent;
        let issued = if overlaps { self.new.opened } else { self.now as u64 };
        let reply = around.memory.access(address, op.size, LineUse::Read, op.number, issued);
        if self.stores.forward(address, self.now as u64).is_some() {
            return (self.forwarding, false);
        }
        if reply.ready - issued <= LONG_LATENCY {
            return (reply.ready - issued, false);
        }
        if !overlaps {
            self.new =
                NewWindow { slots: self.rob, opened: issued, closes: issued, number: self.new.number.wrapping_add(1) };
        }
        self.lose(reply.ready.saturating_sub(self.new.closes) as f64, reply.source, around.stalls);
        self.new.closes = self.new.closes.max(reply.ready);
        (0, true)
    }

    /// Returns the micro-op's finish in the old window, and whether it depends on a miss.
    fn execute(&mut self, op: &Op, address: GuestAddr, around: &mut Surroundings<'_, impl MemorySide>) -> (u64, bool) {
        self.dispatch(op.slots);
        let sources = op.sources.map(|register| self.registers[usize::from(register)]);
        let mut operands = sources.iter().fold(0, |latest, &(finish, _)| latest.max(finish));
        let mut dependent = self.new.slots > 0 && sources.iter().any(|&(_, shadow)| shadow == self.new.number);
        let (mut latency, stored) = (u64::from(op.latency), (address.0 >> 2) as usize % 256);
        match op.kind {
            Kind::Compute | Kind::Unpipelined => {}
            Kind::Load => {
                let missed;
                (latency, missed) = self.load(op, address, dependent, around);
                dependent |= missed;
                if self.stored[stored].0 == address {
                    operands = operands.max(self.stored[stored].1);
                }
            }
            Kind::Store => {
                let room = self.stores.room();
                self.lose(room.time as f64 - self.now, room.cause, around.stalls);
                let now = self.now as u64;
                self.stores.push(
                    address,
                    now,
                    now,
                    around.memory.access(address, op.size, LineUse::Write, op.number, now),
                );
                self.stored[stored] = (address, operands);
            }
            Kind::Prefetch => drop(around.memory.access(address, op.size, LineUse::Read, op.number, self.now as u64)),
            Kind::Pause => self.lose(std::mem::take(&mut latency) as f64, Component::Sync, around.stalls),
            Kind::Fence | Kind::Lock | Kind::Serialize => {
                self.now += self.old.drain_time();
                let empty = self.stores.empty();
                self.lose(empty.time as f64 - self.now, empty.cause, around.stalls);
                self.now += std::mem::take(&mut latency) as f64;
                if op.kind == Kind::Lock {
                    let line = around.memory.access(address, 1, LineUse::Write, op.number, self.now as u64);
                    self.lose(
                        line.ready as f64 - around.memory.hit_latency() as f64 - self.now,
                        line.source,
                        around.stalls,
                    );
                }
                self.old.clear();
                self.new.slots = 0;
            }
        }
        let occupancy = if op.kind == Kind::Unpipelined { op.occupancy } else { 1 };
        let finish = self.old.push(operands, latency, op.slots, self.resources[op.class as usize], occupancy);
        for register in op.destinations {
            self.registers[usize::from(register)] = (finish, if dependent { self.new.number } else { 0 });
        }
        (finish, dependent)
    }
}

impl CoreModel for Interval {
    #[inline(never)]
    fn run(&mut self, batch: &Batch<'_>, start: Cycles, around: &mut Surroundings<'_, impl MemorySide>) -> Cycles {
        if start.0 > self.now as u64 {
            (self.now, self.new.slots) = (start.0 as f64, 0);
            self.old.clear();
        }
        let (code, mut addresses) = (around.code, batch.addresses.iter());
        for (&id, &verdict) in batch.blocks.iter().zip(around.verdicts) {
            let block = code.block(id);
            for line in block.lines.clone() {
                if std::mem::replace(&mut self.fetched, line) != line {
                    let delay = around.memory.fetch(LineAddr(line), self.now as u64);
                    self.lose(delay as f64, Component::Icache, around.stalls);
                }
            }
            let mut last = (0, false);
            for op in code.ops(block) {
                let address = upcoming(&addresses);
                if op.class.takes_address() {
                    addresses.next();
                }
                last = self.execute(op, address, around);
            }
            match (verdict, last) {
                (Verdict::Resteered, _) => self.lose(self.resteer, Component::Branch, around.stalls),
                // The miss hides a misprediction that does not wait for it.
                (Verdict::Mispredicted, (_, false)) if self.new.slots > 0 => {}
                (Verdict::Mispredicted, (finish, _)) => {
                    let resolution = (self.old.path_to(finish) as f64).min(self.old.drain_time() + 1.0);
                    self.lose(resolution + self.penalty, Component::Branch, around.stalls);
                    self.old.clear();
                    self.new.slots = 0;
                }
                _ => {}
            }
        }
        Cycles(self.now as u64)
    }
}
