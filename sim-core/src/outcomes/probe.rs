//! Runs a program through caches, TLBs and predictors with no core, and reads off each outcome.

use super::{DRAM_DEPTH, Outcome};
use crate::branch::Verdict;
use crate::counters::Component;
use crate::machine::{Channel, CoreConfig, CoreKind, Machine, OpTiming};
use crate::memory::Port;
use crate::simulator::{Simulator, Step};
use dunlin_trace::{
    AccessKind, Batch, CoreId, Cycles, Frequency, GuestAddr, LineAddr, LineUse, OsCosts, Source, SourceError,
};

/// On the probe's machine the caches together take less than a step, and each level of translation
/// takes one, so an access's latency tells how it was translated.
const TRANSLATION_STEP: u64 = 16;
/// Accesses are this far apart, so that none finds an earlier one under way.
const SPACING: u64 = 4 * TRANSLATION_STEP;

/// Of one batch.
#[derive(Default)]
pub struct Outcomes {
    /// One for each address.
    pub accesses: Vec<Outcome>,
    /// One for each line of each block.
    pub fetches: Vec<Outcome>,
    /// One for each block.
    pub verdicts: Vec<Verdict>,
}

#[derive(Default)]
pub struct OutcomeProbe {
    pub outcomes: Outcomes,
    clock: u64,
    fetched: u64,
}

impl OutcomeProbe {
    /// The machine to probe on, which runs an instruction in a nanosecond. Machines that differ only
    /// in their core, latencies, bandwidths and miss registers have the same.
    pub fn machine_for(machine: &Machine) -> Machine {
        let mut probed = machine.clone();
        probed.core = CoreConfig {
            model: CoreKind::OneIpc,
            frequency: Frequency(1_000_000_000),
            width: 1,
            rob: 1,
            scheduler: 0,
            load_queue: 1,
            store_queue: 1,
            store_forwarding: Cycles(0),
            issue_contention: false,
        };
        probed.ops.fill(OpTiming { ports: 0, latency: Cycles(1), occupancy: Cycles(1), uops: 1 });
        (probed.branch.penalty, probed.branch.resteer, probed.coherence.latency) = (Cycles(0), Cycles(0), Cycles(0));
        for cache in probed.caches.iter_mut().flatten() {
            (cache.latency, cache.outstanding_misses) = (Cycles(1), 0);
        }
        probed.tlb.second_latency = Cycles(TRANSLATION_STEP);
        probed.tlb.walk_latency = Cycles(TRANSLATION_STEP * if probed.tlb.second.entries == 0 { 2 } else { 1 });
        let instant = Channel { latency: Cycles(1), bytes_per_second: f64::MAX };
        (probed.dram, probed.link) = (instant, instant);
        probed.os = OsCosts { syscall: Cycles(1), wake: Cycles(0), reschedule: Cycles(0), time_slice: Cycles(1 << 20) };
        probed
    }

    /// Runs one batch and leaves its [`Self::outcomes`], or returns `None` once the program has exited.
    pub fn step<'a>(
        &mut self,
        simulator: &mut Simulator,
        source: &'a mut impl Source,
    ) -> Result<Option<Step<'a>>, SourceError> {
        simulator.step_by(source, |batch, start, around| {
            self.observe(batch, &mut around.memory.port(CoreId(0)));
            around.verdicts.clone_into(&mut self.outcomes.verdicts);
            start + Cycles(batch.instructions)
        })
    }

    fn observe(&mut self, batch: &Batch<'_>, port: &mut Port<'_>) {
        self.outcomes.accesses.clear();
        self.outcomes.fetches.clear();
        for (block, addresses, _) in batch.executions() {
            for line in block.lines() {
                let outcome = match std::mem::replace(&mut self.fetched, line.0) == line.0 {
                    true => Outcome::default(),
                    false => self.probe(port, GuestAddr(line.0 * LineAddr::SIZE.0), 1, LineUse::Fetch, 0),
                };
                self.outcomes.fetches.push(outcome);
            }
            for ((access, &address), offset) in block.accesses.iter().zip(addresses).zip(0..) {
                let kind = if access.kind == AccessKind::Write { LineUse::Write } else { LineUse::Read };
                let outcome = self.probe(port, address, access.size, kind, block.start.offset(offset).0 as u16);
                self.outcomes.accesses.push(outcome);
            }
        }
    }

    #[inline(always)]
    fn probe(&mut self, port: &mut Port<'_>, address: GuestAddr, size: u8, kind: LineUse, instruction: u16) -> Outcome {
        self.clock += SPACING;
        let before = port.dram_accesses();
        let reply = port.access(address, size, kind, instruction, self.clock);
        let depth = match reply.source {
            Component::L2 | Component::Coherence => 1,
            Component::L3 => 2,
            Component::Dram => DRAM_DEPTH,
            _ => 0,
        };
        let transfers = (port.dram_accesses() - before).saturating_sub(u64::from(depth == DRAM_DEPTH));
        Outcome {
            depth,
            translation: ((reply.ready - self.clock) / TRANSLATION_STEP).min(2) as u8,
            transfers: transfers.try_into().unwrap_or(u8::MAX),
        }
    }
}
