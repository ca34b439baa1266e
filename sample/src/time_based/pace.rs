//! How fast a thread advances while it is fast-forwarded.

use dunlin_trace::{Batch, Cycles, ThreadId};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// What a block's earlier intervals count for beside its latest.
const MEMORY: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pace {
    /// At the thread's non-idle IPC in the code that it is running.
    PerCode,
    /// At its non-idle IPC in the last detailed interval, as published.
    PerThread,
    /// At its IPC with the idle time lumped in, and with no time for waiting.
    NoSync,
    OneIpc,
    /// At the non-idle IPC of all threads in a whole detailed run.
    OracleGlobal,
    /// At its own non-idle IPC in a whole detailed run.
    OraclePerThread,
}

impl Pace {
    pub const NAMES: [(&str, Self); 6] = [
        ("per-code", Self::PerCode),
        ("per-thread", Self::PerThread),
        ("no-sync", Self::NoSync),
        ("one-ipc", Self::OneIpc),
        ("oracle-global", Self::OracleGlobal),
        ("oracle-per-thread", Self::OraclePerThread),
    ];

    pub fn is_oracle(self) -> bool {
        matches!(self, Self::OracleGlobal | Self::OraclePerThread)
    }
}

/// Instructions, and the cycles that they took.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rate {
    pub(super) cycles: f64,
    pub(super) instructions: f64,
}

impl Rate {
    pub(super) fn plus(self, other: Self, weight: f64) -> Self {
        Self {
            cycles: self.cycles + weight * other.cycles,
            instructions: self.instructions + weight * other.instructions,
        }
    }

    fn cpi(self) -> Option<f64> {
        (self.instructions > 0.0).then(|| self.cycles / self.instructions)
    }
}

/// A rate that follows the detailed intervals.
#[derive(Clone, Copy, Default)]
struct Recent {
    open: Rate,
    closed: Rate,
}

impl Recent {
    /// Older intervals make up for the part of this one that was idle. A thread that only woke for
    /// a moment would otherwise run through the next phase at the IPC of its wake-up.
    fn close(&mut self, length: f64) {
        let open = std::mem::take(&mut self.open);
        let weight = ((length - open.cycles) / self.closed.cycles.max(1.0)).clamp(0.0, 1.0);
        self.closed = open.plus(self.closed, weight);
    }
}

/// A rate for each block.
#[derive(Default)]
struct CodeRates {
    rates: Vec<Recent>,
    /// By block; 0 for one that has not run in detail.
    cpi: Vec<f32>,
    touched: Vec<usize>,
}

impl CodeRates {
    fn measure(&mut self, batch: &Batch<'_>, cpi: f64) {
        self.rates.resize(batch.code.len(), Recent::default());
        for run in batch.blocks.chunk_by(|a, b| a == b) {
            let (block, open) = (run[0].index(), &mut self.rates[run[0].index()].open);
            if open.instructions == 0.0 {
                self.touched.push(block);
            }
            *open = open.plus(
                Rate { cycles: cpi, instructions: 1.0 },
                run.len() as f64 * f64::from(batch.code[block].instructions),
            );
        }
    }

    fn close(&mut self) {
        self.cpi.resize(self.rates.len(), 0.0);
        for block in self.touched.drain(..) {
            let Recent { open, closed } = &mut self.rates[block];
            *closed = std::mem::take(open).plus(*closed, MEMORY);
            self.cpi[block] = closed.cpi().unwrap_or(0.0) as f32;
        }
    }

    fn cpi(&self, block: usize) -> Option<f32> {
        self.cpi.get(block).copied().filter(|&cpi| cpi > 0.0)
    }
}

#[derive(Default)]
struct Gauge {
    busy: Recent,
    /// Over the whole of the last detailed interval in which it ran.
    lumped: Option<f64>,
    code: CodeRates,
}

pub(super) struct Pacer<'a> {
    pace: Pace,
    oracle: &'a [Rate],
    overall: Rate,
    threads: FxHashMap<ThreadId, Gauge>,
    /// Of all threads, for what one of them has not run in detail.
    shared: Gauge,
    /// Instructions fast-forwarded since the last detailed interval in code that has no rate yet.
    pub unmeasured: u64,
}

impl<'a> Pacer<'a> {
    /// `oracle` has each thread's rate in a whole detailed run, if the pace needs it.
    pub fn new(pace: Pace, oracle: &'a [Rate]) -> Self {
        let overall = oracle.iter().fold(Rate::default(), |sum, &rate| sum.plus(rate, 1.0));
        Self { pace, oracle, overall, threads: FxHashMap::default(), shared: Gauge::default(), unmeasured: 0 }
    }

    /// Takes a batch of a detailed interval. Spinning counts as idle.
    pub fn measure(&mut self, batch: &Batch<'_>, rate: Rate, spinning: bool) {
        for gauge in [self.threads.entry(batch.thread).or_default(), &mut self.shared] {
            gauge.busy.open = gauge.busy.open.plus(rate, if spinning { 0.0 } else { 1.0 });
            if let Some(cpi) = rate.cpi().filter(|_| self.pace == Pace::PerCode) {
                gauge.code.measure(batch, cpi);
            }
        }
    }

    /// Ends a detailed interval.
    pub fn close(&mut self, length: Cycles) {
        self.unmeasured = 0;
        for gauge in self.threads.values_mut().chain([&mut self.shared]) {
            gauge.lumped = Rate { cycles: length.0 as f64, ..gauge.busy.open }.cpi().or(gauge.lumped);
            gauge.busy.close(length.0 as f64);
            gauge.code.close();
        }
    }

    pub fn forget(&mut self, thread: ThreadId) {
        self.threads.remove(&thread);
    }

    fn recent_cpi(&self, thread: ThreadId) -> f64 {
        let own = self.threads.get(&thread).and_then(|gauge| gauge.busy.closed.cpi());
        own.or(self.shared.busy.closed.cpi()).unwrap_or(1.0)
    }

    /// With the idle time lumped in.
    pub fn lumped_cpi(&self, thread: ThreadId) -> f64 {
        self.threads.get(&thread).and_then(|gauge| gauge.lumped).unwrap_or_else(|| self.recent_cpi(thread))
    }

    /// The cycles per instruction at which to fast-forward a batch.
    pub fn cpi(&mut self, batch: &Batch<'_>) -> f64 {
        let own_oracle = || self.oracle.get(batch.thread.index()).and_then(|rate| rate.cpi());
        match self.pace {
            Pace::OneIpc => 1.0,
            Pace::OracleGlobal => self.overall.cpi().unwrap_or(1.0),
            Pace::OraclePerThread => own_oracle().or(self.overall.cpi()).unwrap_or(1.0),
            Pace::PerThread | Pace::NoSync => self.recent_cpi(batch.thread),
            Pace::PerCode => {
                let (own, recent) = (self.threads.get(&batch.thread), self.recent_cpi(batch.thread) as f32);
                let cycles = batch.blocks.chunk_by(|a, b| a == b).map(|run| {
                    let block = run[0].index();
                    let instructions = run.len() as u32 * batch.code[block].instructions;
                    let known = own.and_then(|own| own.code.cpi(block)).or_else(|| self.shared.code.cpi(block));
                    self.unmeasured += if known.is_none() { instructions.into() } else { 0 };
                    known.unwrap_or(recent) * instructions as f32
                });
                f64::from(cycles.sum::<f32>()) / batch.instructions.max(1) as f64
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use dunlin_trace::{Block, BlockId, GuestAddr, Stop};

    const INTERVAL: Cycles = Cycles(1000);

    /// Three blocks of 100 instructions.
    fn code() -> Vec<Block> {
        (0..3).map(|at| Block::new(GuestAddr(at)..GuestAddr(at + 1), 100, Vec::new(), None)).collect()
    }

    fn batch<'a>(thread: u32, blocks: &'a [BlockId], code: &'a [Block]) -> Batch<'a> {
        let (thread, instructions, next) = (ThreadId(thread), 100 * blocks.len() as u64, GuestAddr::NONE);
        Batch { thread, instructions, blocks, addresses: &[], code, next, stop: Stop::Preempted, events: &[] }
    }

    /// One detailed interval, in which each thread runs a block once in so many cycles.
    fn interval(pacer: &mut Pacer<'_>, executions: &[(u32, u32, f64)]) {
        for &(thread, block, cycles) in executions {
            pacer.measure(&batch(thread, &[BlockId(block)], &code()), Rate { cycles, instructions: 100.0 }, false);
        }
        pacer.close(INTERVAL);
    }

    fn cpi(pacer: &mut Pacer<'_>, thread: u32, block: u32) -> f64 {
        pacer.cpi(&batch(thread, &[BlockId(block)], &code()))
    }

    #[test]
    fn each_thread_keeps_its_own_non_idle_rate_and_a_new_one_takes_the_mean() {
        let mut pacer = Pacer::new(Pace::PerThread, &[]);
        interval(&mut pacer, &[(0, 0, 50.0), (1, 0, 250.0)]);
        assert_eq!([0, 1, 2].map(|thread| cpi(&mut pacer, thread, 1)), [0.5, 2.5, 1.5]);
        assert_eq!(pacer.lumped_cpi(ThreadId(0)), 10.0);
    }

    #[test]
    fn a_busy_interval_replaces_the_rate_and_an_idle_one_leaves_it() {
        let mut pacer = Pacer::new(Pace::PerThread, &[]);
        for executions in [&[(0, 0, 50.0)][..], &[(0, 0, 1000.0)], &[]] {
            interval(&mut pacer, executions);
        }
        assert_eq!(cpi(&mut pacer, 0, 0), 10.0);
    }

    #[test]
    fn each_block_runs_at_its_own_rate_and_unknown_code_is_counted() {
        let mut pacer = Pacer::new(Pace::PerCode, &[]);
        interval(&mut pacer, &[(0, 0, 50.0), (0, 1, 250.0)]);
        assert_eq!([0, 1, 2].map(|block| cpi(&mut pacer, 0, block)), [0.5, 2.5, 1.5]);
        assert_eq!(pacer.unmeasured, 100);
    }

    #[test]
    fn the_global_oracle_divides_all_cycles_by_all_instructions() {
        let rates = [Rate { cycles: 100.0, instructions: 100.0 }, Rate { cycles: 900.0, instructions: 300.0 }];
        let second = |pace| cpi(&mut Pacer::new(pace, &rates), 1, 0);
        assert_eq!([Pace::OracleGlobal, Pace::OraclePerThread].map(second), [2.5, 3.0]);
    }
}
