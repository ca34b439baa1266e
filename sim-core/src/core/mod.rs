//! Core models. Each is driven by instruction, and never ticks an idle cycle.

mod code;
mod interval;
mod old_window;
mod one_ipc;
mod ports;
mod stores;
mod window;

pub use code::TimedCode;

use crate::branch::Verdict;
use crate::counters::Stack;
use crate::machine::{CoreKind, Machine};
use crate::memory::Port;
use dunlin_trace::{Batch, Cycles, GuestAddr};

/// What a core works with during one batch.
pub struct Surroundings<'a> {
    pub code: &'a TimedCode,
    pub memory: Port<'a>,
    /// One for each block of the batch.
    pub verdicts: &'a [Verdict],
    /// Where the core adds the cycles that it lost. The rest of the batch's time is its base.
    pub stalls: &'a mut Stack,
}

pub trait CoreModel {
    /// Times a batch, and returns when its last instruction commits. If `start` is later than the
    /// time last returned, the core has been idle or in the kernel, and its pipeline is empty.
    fn run(&mut self, batch: &Batch<'_>, start: Cycles, around: &mut Surroundings<'_>) -> Cycles;
}

pub fn build(machine: &Machine) -> Box<dyn CoreModel> {
    match machine.core.model {
        CoreKind::OneIpc => Box::new(one_ipc::OneIpc::new(machine)),
        CoreKind::Interval => Box::new(interval::Interval::new(machine)),
        CoreKind::Window => Box::new(window::Window::new(machine)),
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
