//! Records when each thread last read, wrote and fetched each line.

use crate::branch_log::BranchLog;
use dunlin_trace::{
    AccessKind, Batch, Block, Bytes, GuestAddr, LineAddr, LineUse, Stop, ThreadId, Touch, WarmupRecord,
};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BTreeMap;

const PAGE_LINES: usize = 512;
const RECENT_PAGES: usize = 1024;
/// The clock ticks once for this many blocks, so that 32 bits last for 10^12 instructions or so.
const BLOCKS_PER_TICK: usize = 32;
/// Ages are kept to this many significant bits, which lets neighbouring lines share a [`Touch`].
const AGE_BITS: u32 = 11;

/// For each line, the ticks of its last read and last write; 0 for never.
type Page = [[u32; 2]; PAGE_LINES];

struct ThreadRecord {
    pages: Vec<Page>,
    page_indexes: FxHashMap<u64, u32>,
    /// A direct-mapped cache of `page_indexes`.
    recent: Box<[(u64, u32); RECENT_PAGES]>,
    /// By block, the tick of its last execution.
    fetched: Vec<u32>,
    branches: BranchLog,
}

impl Default for ThreadRecord {
    fn default() -> Self {
        Self {
            pages: Vec::new(),
            page_indexes: FxHashMap::default(),
            recent: Box::new([(u64::MAX, 0); RECENT_PAGES]),
            fetched: Vec::new(),
            branches: BranchLog::default(),
        }
    }
}

impl ThreadRecord {
    #[cold]
    fn find_page(&mut self, page: u64) -> u32 {
        let index = *self.page_indexes.entry(page).or_insert_with(|| {
            self.pages.push([[0; 2]; PAGE_LINES]);
            self.pages.len() as u32 - 1
        });
        self.recent[page as usize % RECENT_PAGES] = (page, index);
        index
    }

    #[inline]
    fn touch(&mut self, line: LineAddr, kind: AccessKind, tick: u32) {
        let page = line.0 / PAGE_LINES as u64;
        let (cached, index) = self.recent[page as usize % RECENT_PAGES];
        let index = if cached == page { index } else { self.find_page(page) };
        self.pages[index as usize][line.0 as usize % PAGE_LINES][usize::from(kind == AccessKind::Write)] = tick;
    }

    /// Every use, and whether it is its line's latest.
    fn touches(&self, thread: ThreadId, now: u32, code: &[Block]) -> Vec<(Touch, bool)> {
        let mut touches: Vec<(Touch, bool)> = Vec::new();
        let mut add = |tick: u32, line: LineAddr, kind: LineUse, latest: bool| {
            let age = now - tick;
            let age = age & u32::MAX << (u32::BITS - age.leading_zeros()).saturating_sub(AGE_BITS);
            match touches.last_mut() {
                Some((run, run_latest))
                    if (run.age, run.kind, *run_latest, run.first.0 + u64::from(run.count))
                        == (age, kind, latest, line.0) =>
                {
                    run.count += 1;
                }
                _ => touches.push((Touch { thread, first: line, count: 1, kind, age }, latest)),
            }
        };
        for (&page, &index) in &self.page_indexes {
            let lines = || (page * PAGE_LINES as u64..).map(LineAddr).zip(&self.pages[index as usize]);
            let lines = || lines().filter(|&(line, _)| line != GuestAddr::NONE.line());
            for (line, &[read, written]) in lines().filter(|(_, [_, written])| *written > 0) {
                add(written, line, LineUse::Write, written >= read);
            }
            for (line, &[read, _]) in lines().filter(|(_, [read, written])| read > written) {
                add(read, line, LineUse::Read, true);
            }
        }
        let mut fetches: BTreeMap<LineAddr, u32> = BTreeMap::new();
        for (block, &tick) in code.iter().zip(&self.fetched).filter(|&(_, &tick)| tick > 0) {
            block
                .lines()
                .for_each(|line| _ = fetches.entry(line).and_modify(|last| *last = tick.max(*last)).or_insert(tick));
        }
        fetches.into_iter().for_each(|(line, tick)| add(tick, line, LineUse::Fetch, true));
        touches
    }
}

pub struct WarmupRecorder {
    capacity: Bytes,
    tick: u32,
    threads: BTreeMap<ThreadId, ThreadRecord>,
    /// Threads that have ended, oldest first. Their lines stay in the caches for a while.
    exited: Vec<ThreadId>,
    cores: usize,
    code: Vec<Block>,
}

impl WarmupRecorder {
    /// Records up to `capacity` for each thread.
    pub fn new(capacity: Bytes, cores: u32) -> Self {
        Self {
            capacity,
            tick: 0,
            threads: BTreeMap::new(),
            exited: Vec::new(),
            cores: cores as usize,
            code: Vec::new(),
        }
    }

    pub fn observe(&mut self, batch: &Batch<'_>) {
        self.code.extend_from_slice(&batch.code[self.code.len()..]);
        let record = self.threads.entry(batch.thread).or_default();
        record.fetched.resize(batch.code.len(), 0);
        record.branches.extend(batch.blocks, batch.code);
        let mut addresses = batch.addresses.iter();
        for blocks in batch.blocks.chunks(BLOCKS_PER_TICK) {
            self.tick = self.tick.saturating_add(1);
            for id in blocks {
                record.fetched[id.index()] = self.tick;
                for (access, address) in batch.code[id.index()].accesses.iter().zip(addresses.by_ref()) {
                    record.touch(address.line(), access.kind, self.tick);
                }
            }
        }
        if batch.stop == Stop::ThreadExited {
            self.exited.push(batch.thread);
            if self.exited.len() > 2 * self.cores {
                self.threads.remove(&self.exited.remove(0));
            }
        }
    }

    pub fn record(&self) -> WarmupRecord {
        let mut result = WarmupRecord { capacity: self.capacity, ..WarmupRecord::default() };
        for (&thread, record) in &self.threads {
            let mut touches = record.touches(thread, self.tick, &self.code);
            touches.sort_unstable_by_key(|(touch, _)| (touch.age, Reverse((touch.kind, touch.first))));
            let mut lines = 0;
            for (touch, latest) in touches {
                if lines >= self.capacity.lines() {
                    result.truncated = true;
                    break;
                }
                lines += if latest { u64::from(touch.count) } else { 0 };
                result.touches.push(touch);
            }
            result.branches.push(record.branches.history(thread, &self.code));
        }
        result.touches.sort_unstable_by_key(|touch| (Reverse(touch.age), touch.kind, touch.thread, touch.first));
        result
    }
}
