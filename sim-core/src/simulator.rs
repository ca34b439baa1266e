//! A whole machine: runs the thread that is furthest behind, on its core, one batch at a time.

use crate::branch::{self, Branches, Verdict};
use crate::core::{AnyCore, CoreModel, Surroundings, TimedCode};
use crate::counters::{Count, Counters, Stack};
use crate::ledger::Ledger;
use crate::machine::Machine;
use crate::memory::{Memory, Uncore};
use dunlin_trace::{
    AccessKind, Batch, CoreId, Cycles, LineUse, Scheduler, Slot, Source, SourceError, Stop, ThreadId, WarmupRecord,
};

/// Short enough that cores meet in the shared caches in about the right order.
const DETAILED_BUDGET: u32 = 256;
/// In instructions and in cycles.
const FAST_FORWARD_BUDGET: u32 = 2048;

struct Core {
    model: AnyCore,
    branches: Box<dyn Branches>,
}

/// A batch, and when it ran.
pub struct Step<'a> {
    pub batch: Batch<'a>,
    pub start: Cycles,
    /// Before any time in the kernel.
    pub end: Cycles,
}

pub struct Simulator {
    scheduler: Scheduler,
    cores: Vec<Core>,
    memory: Memory,
    code: TimedCode,
    ledger: Ledger,
    verdicts: Vec<Verdict>,
    /// By core, the cycles per instruction of its last fast-forwarded batch.
    paces: Vec<f64>,
    finished: bool,
}

impl Simulator {
    /// A cold machine at cycle 0, whose threads stand as they do in `threads`.
    pub fn new(machine: &Machine, threads: &Scheduler) -> Self {
        let scheduler = threads.retimed(machine.core.frequency, machine.os);
        let core = |_| Core { model: AnyCore::new(machine), branches: branch::build(&machine.branch) };
        Self {
            cores: (0..scheduler.cores()).map(core).collect(),
            memory: Memory::new(machine, scheduler.cores()),
            code: TimedCode::new(machine),
            ledger: Ledger::new(&scheduler, machine.os.reschedule),
            paces: vec![1.0; scheduler.cores() as usize],
            scheduler,
            verdicts: Vec::new(),
            finished: false,
        }
    }

    /// A cold machine that is about to run a program's first thread.
    pub fn at_start(machine: &Machine, cores: u32) -> Self {
        Self::new(machine, &Scheduler::new(cores, machine.core.frequency, machine.os))
    }

    pub fn warm(&mut self, record: &WarmupRecord) {
        self.memory.replay(record.touches.newest_first(), |thread| self.scheduler.core_of(thread));
        for history in &record.branches {
            self.cores[self.scheduler.core_of(history.thread).index()].branches.replay(history);
        }
    }

    /// When the latest batch ended.
    pub fn now(&self) -> Cycles {
        self.scheduler.latest()
    }

    /// The time that every running thread has reached.
    pub fn horizon(&self) -> Cycles {
        self.scheduler.horizon()
    }

    pub fn counters(&self) -> Counters {
        self.counters_at(self.now())
    }

    pub fn counters_at(&self, now: Cycles) -> Counters {
        let mut counters = self.ledger.read(now);
        self.memory.count(&mut counters);
        counters
    }

    /// Simulates one batch in detail, or returns `None` once the program has exited.
    pub fn step<'a>(&mut self, source: &'a mut impl Source) -> Result<Option<Step<'a>>, SourceError> {
        let Some((slot, batch)) = self.next_batch(source, DETAILED_BUDGET)? else { return Ok(None) };
        let (stalls, end) = self.time(slot, &batch);
        Ok(Some(self.complete(slot, batch, stalls, end)))
    }

    /// Not generic, so that the core models are compiled with this crate's optimisation.
    fn time(&mut self, slot: Slot, batch: &Batch<'_>) -> (Stack, Cycles) {
        self.code.extend(batch.code);
        let mut stalls = Stack::default();
        let mut around = Surroundings {
            code: &self.code,
            memory: self.memory.port(slot.core),
            verdicts: &self.verdicts,
            stalls: &mut stalls,
        };
        let end = self.cores[slot.core.index()].model.run(batch, slot.clock, &mut around);
        (stalls, end)
    }

    /// Runs one batch of a machine with one core, and lets `time` say when it ends.
    pub(crate) fn step_by<'a>(
        &mut self,
        source: &'a mut impl Source,
        time: impl FnOnce(&Batch<'_>, Cycles, Surroundings<'_, &mut Memory>) -> Cycles,
    ) -> Result<Option<Step<'a>>, SourceError> {
        let Some((slot, batch)) = self.next_batch(source, FAST_FORWARD_BUDGET)? else { return Ok(None) };
        self.code.extend(batch.code);
        let (mut stalls, memory) = (Stack::default(), &mut self.memory);
        let around = Surroundings { code: &self.code, memory, verdicts: &self.verdicts, stalls: &mut stalls };
        let end = time(&batch, slot.clock, around);
        Ok(Some(self.complete(slot, batch, stalls, end)))
    }

    /// From now on, predictors learn an outcome only so many instructions after they predicted it.
    pub fn delay_updates(&mut self, instructions: u32) {
        let delay = |core: Core| Core { branches: core.branches.delayed(instructions), ..core };
        self.cores = self.cores.drain(..).map(delay).collect();
    }

    /// What lies below the first core's first-level caches, as warm as it is now.
    pub fn into_uncore(self) -> Uncore {
        Uncore::new(self.memory)
    }

    /// Runs one batch at the given cycles per instruction, keeping caches and predictors warm.
    /// It ends near `until` at the latest, or the thread would miss the start of a detailed interval
    /// and leave the others more than their share of the memory.
    pub fn fast_forward<'a>(
        &mut self,
        source: &'a mut impl Source,
        until: Cycles,
        cpi: impl FnOnce(ThreadId) -> f64,
    ) -> Result<Option<Step<'a>>, SourceError> {
        if self.finished {
            return Ok(None);
        }
        let next = self.scheduler.pick()?;
        let room = (until - next.clock).0.min(FAST_FORWARD_BUDGET.into()) as f64;
        let budget = ((room / self.paces[next.core.index()]) as u32).clamp(1, FAST_FORWARD_BUDGET);
        let Some((slot, batch)) = self.next_batch(source, budget)? else { return Ok(None) };
        self.warm_caches(slot.core, &batch);
        let pace = cpi(slot.thread);
        self.paces[slot.core.index()] = pace;
        let end = slot.clock + Cycles((batch.instructions as f64 * pace).round().max(1.0) as u64);
        Ok(Some(self.complete(slot, batch, Stack::default(), end)))
    }

    fn warm_caches(&mut self, core: CoreId, batch: &Batch<'_>) {
        let (mut port, mut addresses, mut previous) = (self.memory.untimed_port(core), batch.addresses.iter(), None);
        for id in batch.blocks {
            let block = &batch.code[id.index()];
            if previous.replace(id) != Some(id) {
                block.lines().for_each(|line| port.warm(line, LineUse::Fetch));
            }
            for (access, address) in block.accesses.iter().zip(addresses.by_ref()) {
                port.warm(
                    address.line(),
                    if access.kind == AccessKind::Write { LineUse::Write } else { LineUse::Read },
                );
            }
        }
    }

    fn next_batch<'a>(
        &mut self,
        source: &'a mut impl Source,
        budget: u32,
    ) -> Result<Option<(Slot, Batch<'a>)>, SourceError> {
        if self.finished {
            return Ok(None);
        }
        let slot = self.scheduler.pick()?;
        let batch = source.run(self.scheduler.turn(slot, budget))?;
        let mispredictions = self.cores[slot.core.index()].branches.judge(&batch, &mut self.verdicts);
        self.ledger.add(Count::Mispredictions, mispredictions);
        self.ledger
            .add(Count::Fallbacks, batch.blocks.iter().map(|id| u64::from(batch.code[id.index()].fallbacks)).sum());
        Ok(Some((slot, batch)))
    }

    fn complete<'a>(&mut self, slot: Slot, batch: Batch<'a>, stalls: Stack, end: Cycles) -> Step<'a> {
        self.scheduler.complete(slot, &batch, end);
        self.ledger.book(slot, &batch, stalls, end, self.scheduler.latest());
        self.finished = batch.stop == Stop::ProgramExited;
        Step { batch, start: slot.clock, end }
    }
}
