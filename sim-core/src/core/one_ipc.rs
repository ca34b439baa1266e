//! The one-IPC core: a cycle for each instruction, plus the whole of every miss and misprediction.
//!
//! A load stops the core until its data is there, less the time of a first-level hit. Stores go through
//! the store queue, and stop the core only when that is full. Nothing else overlaps.

use super::code::OpKind;
use super::stores::StoreQueue;
use super::{BatchContext, CoreModel, MemorySide, PipelineObserver};
use crate::branch::Steering;
use crate::counters::Cause;
use crate::machine::Machine;
use dunlin_trace::{Batch, Cycles, GuestAddr, LineAddr, LineUse};

pub struct OneIpc {
    penalty: u64,
    stores: StoreQueue,
    fetched: u64,
}

impl OneIpc {
    pub fn new(machine: &Machine) -> Self {
        Self { penalty: machine.branch.penalty.0, stores: StoreQueue::new(machine.core.store_queue), fetched: 0 }
    }
}

impl CoreModel for OneIpc {
    #[inline(never)]
    fn run<M: MemorySide>(
        &mut self,
        batch: &Batch<'_>,
        start: Cycles,
        context: &mut BatchContext<'_, M, impl PipelineObserver<M>>,
    ) -> Cycles {
        let BatchContext { code, memory, steerings, stalls, .. } = context;
        let (mut now, mut addresses) = (start.0, batch.addresses.iter().copied());
        let mut wait = |now: &mut u64, until: u64, cause: Cause| {
            if until > *now {
                stalls[cause] += if cause == Cause::Base { 0.0 } else { (until - *now) as f64 };
                *now = until;
            }
        };
        for (&id, &steering) in batch.blocks.iter().zip(*steerings) {
            let block = code.block(id);
            for line in block.lines.clone().filter(|&line| std::mem::replace(&mut self.fetched, line) != line) {
                let arrival = now + memory.fetch(LineAddr(line), now);
                wait(&mut now, arrival, Cause::Icache);
            }
            now += u64::from(batch.code[id.index()].instructions);
            for op in code.ops(block).iter().filter(|op| op.class.takes_address()) {
                let address = addresses.next().unwrap_or(GuestAddr::NONE);
                if op.kind == OpKind::Store {
                    let room = self.stores.room();
                    wait(&mut now, room.time.saturating_sub(memory.hit_latency()), room.cause);
                    self.stores.push(
                        address,
                        now,
                        now,
                        memory.access(address, op.size, LineUse::Write, op.instruction, now),
                    );
                } else {
                    let reply = memory.access(address, op.size, LineUse::Read, op.instruction, now);
                    if op.kind == OpKind::Load {
                        wait(&mut now, reply.ready.saturating_sub(memory.hit_latency()), reply.source);
                    }
                }
            }
            if steering == Steering::Mispredicted {
                let refilled = now + self.penalty;
                wait(&mut now, refilled, Cause::Branch);
            }
        }
        Cycles(now)
    }
}
