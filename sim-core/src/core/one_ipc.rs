//! The one-IPC core: a cycle for each instruction, plus the whole of every miss and misprediction.

use super::code::Kind;
use super::stores::StoreQueue;
use super::{CoreModel, MemorySide, Surroundings};
use crate::branch::Verdict;
use crate::counters::Component;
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
    fn run(&mut self, batch: &Batch<'_>, start: Cycles, around: &mut Surroundings<'_, impl MemorySide>) -> Cycles {
        let Surroundings { code, memory, verdicts, stalls } = around;
        let (mut now, mut addresses) = (start.0, batch.addresses.iter().copied());
        let mut wait = |now: &mut u64, until: u64, cause: Component| {
            if until > *now {
                stalls[cause] += if cause == Component::Base { 0.0 } else { (until - *now) as f64 };
                *now = until;
            }
        };
        for (&id, &verdict) in batch.blocks.iter().zip(*verdicts) {
            let block = code.block(id);
            for line in block.lines.clone().filter(|&line| std::mem::replace(&mut self.fetched, line) != line) {
                let arrival = now + memory.fetch(LineAddr(line), now);
                wait(&mut now, arrival, Component::Icache);
            }
            now += u64::from(batch.code[id.index()].instructions);
            for op in code.ops(block).iter().filter(|op| op.class.takes_address()) {
                let address = addresses.next().unwrap_or(GuestAddr::NONE);
                if op.kind == Kind::Store {
                    let room = self.stores.room();
                    wait(&mut now, room.time.saturating_sub(memory.hit_latency()), room.cause);
                    self.stores.push(
                        address,
                        now,
                        now,
                        memory.access(address, op.size, LineUse::Write, op.number, now),
                    );
                } else {
                    let reply = memory.access(address, op.size, LineUse::Read, op.number, now);
                    if op.kind == Kind::Load {
                        wait(&mut now, reply.ready.saturating_sub(memory.hit_latency()), reply.source);
                    }
                }
            }
            if verdict == Verdict::Mispredicted {
                let refilled = now + self.penalty;
                wait(&mut now, refilled, Component::Branch);
            }
        }
        Cycles(now)
    }
}
