//! Notices lines that go back and forth between cores, as a lock's or a falsely shared one does.
//!
//! How often they do depends on how finely the cores take turns. Data that is only handed on does not.

use dunlin_trace::{CoreId, LineAddr};

const LINES: usize = 1024;
/// In cycles. It spans the longest turns of two cores, and then some.
const WINDOW: u64 = 8192;

#[derive(Clone, Copy)]
struct Taking {
    line: LineAddr,
    core: CoreId,
    time: u64,
}

/// The latest recalls, by a hash of the line.
#[derive(Default)]
pub struct Contention(Vec<Taking>);

impl Contention {
    /// Takes note of a recall on behalf of `core`, and says whether another core has just had one.
    pub fn is_contended(&mut self, line: LineAddr, core: CoreId, time: u64) -> bool {
        self.0.resize(LINES, Taking { line: LineAddr(0), core, time: 0 });
        let place = (line.0 ^ line.0 >> LINES.ilog2()) as usize % LINES;
        let before = std::mem::replace(&mut self.0[place], Taking { line, core, time });
        before.line == line && before.core != core && before.time.abs_diff(time) < WINDOW
    }
}
