//! Fetches the lines that follow a miss.

use super::{Prefetcher, Trigger};
use dunlin_trace::LineAddr;

pub struct NextLine {
    pub degree: u32,
}

impl Prefetcher for NextLine {
    fn observe(&mut self, trigger: Trigger, wanted: &mut Vec<LineAddr>) {
        wanted.extend((1..=u64::from(self.degree)).map(|ahead| LineAddr(trigger.line.0 + ahead)));
    }
}
