//! Fetches the lines that follow a miss.

use super::{Prefetcher, Trigger};
use crate::component::{CacheSite, Component, Description, Keys};
use dunlin_trace::LineAddr;

pub struct NextLine {
    degree: u32,
}

impl Component for NextLine {
    type Site = CacheSite;

    fn describe() -> Description<Self> {
        Description::new("next-line", "Fetches the `prefetch_degree` lines after a miss.")
    }

    fn new(site: &CacheSite, _: &Keys<'_>) -> Self {
        Self { degree: site.prefetch_degree }
    }
}

impl Prefetcher for NextLine {
    fn observe(&mut self, trigger: Trigger, wanted: &mut Vec<LineAddr>) {
        wanted.extend((1..=u64::from(self.degree)).map(|ahead| LineAddr(trigger.line.0 + ahead)));
    }

    fn ignores_hits(&self) -> bool {
        true
    }
}
