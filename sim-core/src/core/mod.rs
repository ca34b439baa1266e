//! Core models. Each is driven by instruction, and never ticks an idle cycle.

mod code;
mod counts;
mod interval;
mod old_window;
mod one_ipc;
mod ports;
mod stores;
mod window;

pub use code::{Op, OpKind, TimedCode};
pub use counts::{BRANCH_COUNTERS, CORE_COUNTERS, CoreCounts};
pub use window::Window;

use crate::branch::Steering;
use crate::counters::Stack;
use crate::machine::{CoreKind, Machine};
use crate::memory::{Port, Reply};
use dunlin_trace::{Batch, Cycles, GuestAddr, LineAddr, LineUse};

/// What answers a core's accesses: the memory system, or what a method puts in its place.
pub trait MemorySide {
    /// A load or store by the instruction at `instruction`.
    fn access(&mut self, address: GuestAddr, size: u8, kind: LineUse, instruction: GuestAddr, now: u64) -> Reply;

    /// The cycles by which fetching a line takes longer than the pipeline allows for.
    fn fetch(&mut self, line: LineAddr, now: u64) -> u64;

    /// Of a first-level data hit.
    fn hit_latency(&self) -> u64;
}

/// Watches the window core's pipeline. It may look at the memory side `M`, to learn what an access found.
pub trait PipelineObserver<M> {
    /// A micro-op, after its access: the cycles of its dispatch and of its result.
    #[inline(always)]
    fn executed(&mut self, _memory: &mut M, _op: &Op, _dispatched: u64, _done: u64) {}

    /// The latest micro-op was a mispredicted branch.
    #[inline(always)]
    fn mispredicted(&mut self, _memory: &mut M) {}
}

/// No observer. Its calls compile to nothing.
pub struct Unobserved;

impl<M> PipelineObserver<M> for Unobserved {}

impl MemorySide for Port<'_> {
    #[inline(always)]
    fn access(&mut self, address: GuestAddr, size: u8, kind: LineUse, instruction: GuestAddr, now: u64) -> Reply {
        Port::access(self, address, size, kind, instruction, now)
    }

    #[inline(always)]
    fn fetch(&mut self, line: LineAddr, now: u64) -> u64 {
        Port::fetch(self, line, now)
    }

    #[inline(always)]
    fn hit_latency(&self) -> u64 {
        Port::hit_latency(self)
    }
}

/// What a core works with during one batch.
pub struct BatchContext<'a, M, O = Unobserved> {
    pub code: &'a TimedCode,
    pub memory: M,
    pub observer: O,
    /// One for each block of the batch.
    pub steerings: &'a [Steering],
    /// Where the core adds the cycles that it lost. The rest of the batch's time is its base.
    pub stalls: &'a mut Stack,
}

pub trait CoreModel {
    /// Times a batch, and returns when its last instruction commits. If `start` is later than the
    /// time last returned, the core has been idle or in the kernel, and its pipeline is empty.
    fn run<M: MemorySide>(
        &mut self,
        batch: &Batch<'_>,
        start: Cycles,
        context: &mut BatchContext<'_, M, impl PipelineObserver<M>>,
    ) -> Cycles;
}

/// The model that a machine names.
pub enum AnyCore {
    OneIpc(Box<one_ipc::OneIpc>),
    Interval(Box<interval::Interval>),
    Window(Box<Window>),
}

impl AnyCore {
    pub fn new(machine: &Machine) -> Self {
        match machine.core.model {
            CoreKind::OneIpc => Self::OneIpc(Box::new(one_ipc::OneIpc::new(machine))),
            CoreKind::Interval => Self::Interval(Box::new(interval::Interval::new(machine))),
            CoreKind::Window => Self::Window(Box::new(Window::new(machine))),
        }
    }
}

impl CoreModel for AnyCore {
    fn run<M: MemorySide>(
        &mut self,
        batch: &Batch<'_>,
        start: Cycles,
        context: &mut BatchContext<'_, M, impl PipelineObserver<M>>,
    ) -> Cycles {
        match self {
            Self::OneIpc(core) => core.run(batch, start, context),
            Self::Interval(core) => core.run(batch, start, context),
            Self::Window(core) => core.run(batch, start, context),
        }
    }
}

/// The address of the next access, without taking it.
fn upcoming(addresses: &std::slice::Iter<'_, GuestAddr>) -> GuestAddr {
    addresses.as_slice().first().copied().unwrap_or(GuestAddr::NONE)
}

/// The last so many values that were pushed, for a queue that frees its entries in order.
struct Ring<T> {
    values: Box<[T]>,
    oldest: usize,
}

impl<T: Copy + Default> Ring<T> {
    fn new(size: u32) -> Self {
        Self { values: vec![T::default(); size as usize].into(), oldest: 0 }
    }

    #[inline]
    fn oldest(&self) -> T {
        self.values[self.oldest]
    }

    #[inline]
    fn push(&mut self, value: T) {
        self.values[self.oldest] = value;
        self.oldest = if self.oldest + 1 == self.values.len() { 0 } else { self.oldest + 1 };
    }
}
