//! The instruction-window core: gives each micro-op its dispatch, issue and commit time.
//!
//! For micro-op `i`, in a core of width `w` whose ROB has `r` entries:
//!
//! ```text
//! dispatch[i] = max(dispatch[i-1] + 1/w, commit[i-r], room in the queues, the front end)
//! issue[i]    = the first cycle from max(dispatch[i], done of its sources) with a free port
//! done[i]     = issue[i] + its latency, or the time at which the memory side has its data
//! commit[i]   = max(commit[i-1] + 1/w, done[i])
//! ```
//!
//! A misprediction stops the front end until the branch is done, plus the penalty. Micro-ops are taken
//! in program order, so an older one always has the first pick of the ports. Every cycle by which an
//! event delays commit is charged to that event. The model follows Carlson et al., "An Evaluation of
//! High-Level Mechanistic Core Models" (TACO 2014).

use super::code::{Op, OpKind};
use super::ports::Ports;
use super::stores::StoreQueue;
use super::{BatchContext, CoreModel, MemorySide, PipelineObserver, Ring, upcoming};
use crate::branch::Steering;
use crate::counters::Cause;
use crate::machine::Machine;
use dunlin_trace::{Batch, Cycles, GuestAddr, LineAddr, LineUse};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Dispatch and commit advance by a fraction of a cycle for each micro-op, so they count in ticks.
const TICK_BITS: u32 = 12;
const CYCLE: u64 = 1 << TICK_BITS;

pub struct Window {
    /// Ticks for one dispatch or commit slot.
    slot: u64,
    rob_size: u16,
    forwarding: u64,
    penalty: u64,
    resteer: u64,
    clocks: Clocks,
    /// The commit tick of each recent ROB entry, as a ring. It has room for any `u16` index, which spares
    /// a bounds check, although the ring uses only as much as the ROB needs.
    commits: Box<[u64; 1 << 16]>,
    /// By register, the cycle in which its value is ready.
    ready: [u64; 256],
    ports: Ports,
    /// When each of the scheduler's entries is free again. Empty if there is no limit.
    scheduler: BinaryHeap<Reverse<u64>>,
    /// By lowest port, when its unpipelined unit is free.
    units: [u64; 16],
    /// The commit tick of each load in the queue.
    loads: Ring<u64>,
    /// No load may issue before this cycle.
    fence: u64,
    stores: StoreQueue,
    fetched: u64,
    /// The earliest tick at which the block after the next taken branch can be dispatched.
    next_fetch: u64,
    /// Ticks lost, by component, and not yet reported.
    lost: [u64; 16],
}

/// Kept apart so that the hot loop can hold them in registers.
#[derive(Clone, Copy, Default)]
struct Clocks {
    dispatch: u64,
    commit: u64,
    entries: u16,
}

impl Window {
    pub fn new(machine: &Machine) -> Self {
        let core = &machine.core;
        Self {
            slot: (CYCLE + u64::from(core.width) / 2) / u64::from(core.width),
            rob_size: core.rob as u16,
            forwarding: core.store_forwarding.0,
            penalty: machine.branch.penalty.0,
            resteer: machine.branch.resteer.0,
            clocks: Clocks::default(),
            commits: vec![0; 1 << 16].try_into().expect("has that size"),
            ready: [0; 256],
            ports: Ports::new(),
            scheduler: vec![Reverse(0); core.scheduler as usize].into(),
            units: [0; 16],
            loads: Ring::new(core.load_queue),
            fence: 0,
            stores: StoreQueue::new(core.store_queue),
            fetched: 0,
            next_fetch: 0,
            lost: [0; 16],
        }
    }

    /// Delays commit until `tick`.
    #[inline(always)]
    fn wait(&mut self, clocks: &mut Clocks, tick: u64, cause: Cause) {
        self.lost[cause as usize % 16] += tick.saturating_sub(clocks.commit);
        clocks.commit = clocks.commit.max(tick);
    }

    /// Delays dispatch until `tick`. That costs only what the window cannot hide.
    #[inline(always)]
    fn stall(&mut self, clocks: &mut Clocks, tick: u64, cause: Cause) {
        clocks.dispatch = clocks.dispatch.max(tick);
        self.wait(clocks, tick, cause);
    }

    #[inline(always)]
    fn issue(&mut self, op: &Op, operands: u64, clocks: &mut Clocks) -> u64 {
        let ready = operands.max(clocks.dispatch >> TICK_BITS);
        if self.scheduler.is_empty() {
            return self.ports.claim(ready, op.ports, op.class as usize);
        }
        let (entered, issued) = self.issue_from_scheduler(op, ready);
        clocks.dispatch = clocks.dispatch.max(entered << TICK_BITS);
        issued
    }

    /// Returns when the scheduler has room for the micro-op, and when that leaves it.
    #[inline(never)]
    fn issue_from_scheduler(&mut self, op: &Op, ready: u64) -> (u64, u64) {
        let Some(mut entry) = self.scheduler.peek_mut().filter(|_| op.ports != 0) else { return (0, ready) };
        let issued = self.ports.claim(ready.max(entry.0), op.ports, op.class as usize);
        (std::mem::replace(&mut entry.0, issued), issued)
    }

    /// Returns the cycle in which the micro-op's result is ready.
    #[inline(always)]
    fn execute<M: MemorySide>(
        &mut self,
        op: &Op,
        clocks: &mut Clocks,
        addresses: &mut std::slice::Iter<'_, GuestAddr>,
        context: &mut BatchContext<'_, M, impl PipelineObserver<M>>,
    ) -> u64 {
        let [first, second, third] = op.sources.map(|register| self.ready[usize::from(register)]);
        let operands = first.max(second);
        if op.computes {
            return self.issue(op, operands.max(third), clocks) + u64::from(op.latency);
        }
        let mut address = || addresses.next().copied().unwrap_or(GuestAddr::NONE);
        if op.loads {
            clocks.dispatch = clocks.dispatch.max(self.loads.oldest());
            let (address, issued) = (address(), self.issue(op, operands.max(self.fence), clocks));
            let reply = context.memory.access(address, op.size, LineUse::Read, op.instruction, issued);
            let (done, cause) = match self.stores.forward(address, issued) {
                Some(data_ready) => (issued.max(data_ready) + self.forwarding, Cause::Base),
                None => (reply.ready, reply.source),
            };
            self.wait(clocks, done << TICK_BITS, cause);
            self.loads.push(clocks.commit);
            return done;
        }
        if op.kind == OpKind::Store {
            let room = self.stores.room();
            self.stall(clocks, room.time << TICK_BITS, room.cause);
            let (address, issued) = (address(), self.issue(op, operands, clocks));
            // The line is asked for as soon as the address is known, but not across a fence.
            let line = context.memory.access(address, op.size, LineUse::Write, op.instruction, issued.max(self.fence));
            let data_ready = issued.max(third);
            self.stores.push(address, data_ready, (clocks.commit >> TICK_BITS).max(data_ready + 1), line);
            return data_ready + 1;
        }
        let address = if op.kind == OpKind::Prefetch { address() } else { upcoming(addresses) };
        let done;
        (*clocks, done) = self.execute_rare(op, *clocks, operands.max(third), address, context);
        done
    }

    #[inline(never)]
    fn execute_rare<M: MemorySide>(
        &mut self,
        op: &Op,
        mut clocks: Clocks,
        operands: u64,
        address: GuestAddr,
        context: &mut BatchContext<'_, M, impl PipelineObserver<M>>,
    ) -> (Clocks, u64) {
        let (ready, latency) = (operands.max(clocks.dispatch >> TICK_BITS), u64::from(op.latency));
        let done = match op.kind {
            OpKind::Prefetch => {
                let issued = self.issue(op, ready, &mut clocks);
                context.memory.access(address, op.size, LineUse::Read, op.instruction, issued);
                issued
            }
            OpKind::Unpipelined => {
                let unit = op.ports.trailing_zeros() as usize % 16;
                let issued = self.issue(op, ready.max(self.units[unit]), &mut clocks);
                self.units[unit] = issued + u64::from(op.occupancy);
                issued + latency
            }
            OpKind::Pause => {
                let until = clocks.commit + (latency << TICK_BITS);
                self.stall(&mut clocks, until, Cause::Sync);
                until >> TICK_BITS
            }
            _ => {
                let empty = self.stores.empty();
                self.wait(&mut clocks, empty.time << TICK_BITS, empty.cause);
                self.fence = ready.max(clocks.commit >> TICK_BITS) + latency;
                if op.kind == OpKind::Lock {
                    let line = context.memory.access(address, 1, LineUse::Write, op.instruction, self.fence);
                    clocks.commit = clocks.commit.max(self.fence << TICK_BITS);
                    self.fence = line.ready.saturating_sub(context.memory.hit_latency()).max(self.fence);
                    self.wait(&mut clocks, self.fence << TICK_BITS, line.source);
                }
                if op.kind == OpKind::Serialize {
                    clocks.dispatch = self.fence << TICK_BITS;
                }
                self.fence
            }
        };
        (clocks, done)
    }
}

impl CoreModel for Window {
    #[inline(never)]
    fn run<M: MemorySide>(
        &mut self,
        batch: &Batch<'_>,
        start: Cycles,
        context: &mut BatchContext<'_, M, impl PipelineObserver<M>>,
    ) -> Cycles {
        let mut clocks = self.clocks;
        if start.0 > clocks.commit >> TICK_BITS {
            (clocks.dispatch, clocks.commit) = (start.0 << TICK_BITS, start.0 << TICK_BITS);
        }
        let (code, mask, mut addresses) =
            (context.code, (self.rob_size + 1).next_power_of_two() - 1, batch.addresses.iter());
        for (&id, &steering) in batch.blocks.iter().zip(context.steerings) {
            let block = code.block(id);
            for line in block.lines.clone() {
                if line != self.fetched
                    && let delay @ 1.. = context.memory.fetch(LineAddr(line), clocks.dispatch >> TICK_BITS)
                {
                    let arrival = clocks.dispatch + (delay << TICK_BITS);
                    self.stall(&mut clocks, arrival, Cause::Icache);
                }
                self.fetched = line;
            }
            let mut done = 0;
            for op in code.ops(block) {
                let slot = self.slot * u64::from(op.slots);
                clocks.entries = clocks.entries.wrapping_add(op.slots.into());
                clocks.dispatch = (clocks.dispatch + slot)
                    .max(self.commits[usize::from(clocks.entries.wrapping_sub(self.rob_size) & mask)]);
                clocks.commit += slot;
                done = self.execute(op, &mut clocks, &mut addresses, context);
                context.observer.executed(&mut context.memory, op, clocks.dispatch >> TICK_BITS, done);
                op.destinations.into_iter().for_each(|register| self.ready[usize::from(register)] = done);
                clocks.commit = clocks.commit.max(done << TICK_BITS);
                self.commits[usize::from(clocks.entries & mask)] = clocks.commit;
            }
            match steering {
                Steering::FallsThrough => continue,
                // The front end follows one taken branch in a cycle.
                Steering::Taken => clocks.dispatch = clocks.dispatch.max(self.next_fetch),
                Steering::Resteered => {
                    let decoded = clocks.dispatch + (self.resteer << TICK_BITS);
                    self.stall(&mut clocks, decoded, Cause::Branch);
                }
                Steering::Mispredicted => {
                    context.observer.mispredicted(&mut context.memory);
                    self.stall(&mut clocks, (done + self.penalty) << TICK_BITS, Cause::Branch);
                }
            }
            self.next_fetch = clocks.dispatch + CYCLE;
        }
        self.clocks = clocks;
        // The base is whatever remains, so what was charged to it is dropped.
        for (stall, lost) in context.stalls.0.iter_mut().zip(std::mem::take(&mut self.lost)).skip(1) {
            *stall += lost as f64 / CYCLE as f64;
        }
        Cycles(clocks.commit >> TICK_BITS)
    }
}
