//! A whole machine: runs the thread that is furthest behind, on its core, one batch at a time.
//!
//! A step gives that thread a turn in the source, asks its core's predictors about the batch, and then
//! either times the batch on the core model or only passes its accesses through the caches.

use crate::accounts::CycleAccounts;
use crate::branch::{BranchUnit, Steering};
use crate::component::Registry;
use crate::core::{AnyCore, BatchContext, CoreCounts, CoreModel, TimedCode, Unobserved};
use crate::counters::{Counters, Events, Stack};
use crate::machine::Machine;
use crate::memory::{Memory, Timing, Uncore};
use dunlin_trace::{
    AccessKind, Batch, CoreId, Cycles, LineUse, Scheduler, Slot, Source, SourceError, Stop, ThreadId, WarmupRecord,
};

/// Short enough that cores meet in the shared caches in about the right order.
const DETAILED_BUDGET: u32 = 256;
/// In instructions and in cycles.
const FAST_FORWARD_BUDGET: u32 = 2048;

struct Core {
    model: AnyCore,
    branches: Box<dyn BranchUnit>,
    counts: CoreCounts,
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
    accounts: CycleAccounts,
    /// What the warm-up record counted, which is no part of the run.
    recorded: Events,
    steerings: Vec<Steering>,
    /// By core, the cycles per instruction of its last fast-forwarded batch.
    paces: Vec<f64>,
    finished: bool,
}

impl Simulator {
    /// A cold machine at cycle 0, whose threads stand as they do in `threads`.
    pub fn new(machine: &Machine, registry: &Registry, threads: &Scheduler) -> Self {
        let scheduler = threads.retimed(machine.core.frequency, machine.os);
        let core = |_| Core {
            model: AnyCore::new(machine),
            branches: registry.branch_unit(&machine.branch),
            counts: CoreCounts::default(),
        };
        Self {
            cores: (0..scheduler.cores()).map(core).collect(),
            memory: Memory::new(machine, registry, scheduler.cores()),
            code: TimedCode::new(machine),
            accounts: CycleAccounts::new(&scheduler, machine.os.reschedule),
            recorded: Events::default(),
            paces: vec![1.0; scheduler.cores() as usize],
            scheduler,
            steerings: Vec::new(),
            finished: false,
        }
    }

    /// A cold machine that is about to run a program's first thread.
    pub fn at_start(machine: &Machine, registry: &Registry, cores: u32) -> Self {
        Self::new(machine, registry, &Scheduler::new(cores, machine.core.frequency, machine.os))
    }

    pub fn warm(&mut self, record: &WarmupRecord) {
        self.memory.replay(record.touches.newest_first(), |thread| self.scheduler.core_of(thread));
        for history in &record.branches {
            let branches = &mut self.cores[self.scheduler.core_of(history.thread).index()].branches;
            history.outcomes().for_each(|outcome| _ = branches.resolve(outcome));
        }
        self.recorded = self.events();
    }

    fn events(&self) -> Events {
        let mut events = Events::default();
        self.memory.count(&mut events);
        CoreCounts::count(self.cores.iter().map(|core| &core.counts), &mut events);
        self.cores.iter().zip(0..).for_each(|(core, number)| core.branches.count(CoreId(number), &mut events));
        events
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
        let mut events = self.events();
        events.add_scaled(&self.recorded, -1.0);
        Counters { events, ..self.accounts.read(now) }
    }

    /// Simulates one batch in detail, or returns `None` once the program has exited.
    pub fn step<'a>(&mut self, source: &'a mut dyn Source) -> Result<Option<Step<'a>>, SourceError> {
        let Some((slot, batch)) = self.next_batch(source, DETAILED_BUDGET)? else { return Ok(None) };
        let (stalls, end) = self.time(slot, &batch);
        Ok(Some(self.complete(slot, batch, stalls, end)))
    }

    fn time(&mut self, slot: Slot, batch: &Batch<'_>) -> (Stack, Cycles) {
        let mut stalls = Stack::default();
        let mut context = BatchContext {
            code: &self.code,
            memory: self.memory.port(slot.core, Timing::Timed),
            observer: Unobserved,
            steerings: &self.steerings,
            stalls: &mut stalls,
        };
        let end = self.cores[slot.core.index()].model.run(batch, slot.clock, &mut context);
        (stalls, end)
    }

    /// Runs one batch of a machine with one core, and lets `time` say when it ends.
    pub fn step_by<'a>(
        &mut self,
        source: &'a mut dyn Source,
        time: impl FnOnce(&Batch<'_>, Cycles, BatchContext<'_, &mut Memory>) -> Cycles,
    ) -> Result<Option<Step<'a>>, SourceError> {
        let Some((slot, batch)) = self.next_batch(source, FAST_FORWARD_BUDGET)? else { return Ok(None) };
        let (mut stalls, memory) = (Stack::default(), &mut self.memory);
        let context = BatchContext {
            code: &self.code,
            memory,
            observer: Unobserved,
            steerings: &self.steerings,
            stalls: &mut stalls,
        };
        let end = time(&batch, slot.clock, context);
        Ok(Some(self.complete(slot, batch, stalls, end)))
    }

    /// From now on, predictors learn an outcome only so many instructions after they predicted it.
    pub fn delay_updates(&mut self, instructions: u32) {
        self.cores.iter_mut().for_each(|core| core.branches.delay_updates(instructions));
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
        source: &'a mut dyn Source,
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
        let pace = cpi(slot.thread);
        self.warm_caches(slot, &batch, pace);
        self.paces[slot.core.index()] = pace;
        let end = slot.clock + Cycles((batch.instructions as f64 * pace).round().max(1.0) as u64);
        Ok(Some(self.complete(slot, batch, Stack::default(), end)))
    }

    /// Passes a batch's accesses through the caches, and lets their components see time pass at `pace`.
    fn warm_caches(&mut self, slot: Slot, batch: &Batch<'_>, pace: f64) {
        let mut port = self.memory.port(slot.core, Timing::Untimed);
        let mut addresses = batch.addresses.iter();
        let mut previous = None;
        let mut elapsed = 0.0;
        for id in batch.blocks {
            let block = &batch.code[id.index()];
            let now = slot.clock.0 + elapsed as u64;
            if previous.replace(id) != Some(id) {
                block.lines().for_each(|line| _ = port.fetch(line, now));
            }
            for (access, &address) in block.accesses.iter().zip(addresses.by_ref()) {
                let kind = if access.kind == AccessKind::Write { LineUse::Write } else { LineUse::Read };
                port.access(address, access.size, kind, access.instruction, now);
            }
            elapsed += pace * f64::from(block.instructions);
        }
    }

    fn next_batch<'a>(
        &mut self,
        source: &'a mut dyn Source,
        budget: u32,
    ) -> Result<Option<(Slot, Batch<'a>)>, SourceError> {
        if self.finished {
            return Ok(None);
        }
        let slot = self.scheduler.pick()?;
        let batch = source.run(self.scheduler.turn(slot, budget))?;
        self.code.extend(batch.code);
        let core = &mut self.cores[slot.core.index()];
        let mispredictions = core.branches.resolve_batch(&batch, &mut self.steerings);
        core.counts.add(&batch, &self.code, mispredictions);
        Ok(Some((slot, batch)))
    }

    fn complete<'a>(&mut self, slot: Slot, batch: Batch<'a>, stalls: Stack, end: Cycles) -> Step<'a> {
        self.scheduler.complete(slot, &batch, end);
        self.accounts.book(slot, &batch, stalls, end, self.scheduler.latest());
        self.finished = batch.stop == Stop::ProgramExited;
        Step { batch, start: slot.clock, end }
    }
}
