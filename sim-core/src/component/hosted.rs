//! A component in a running machine: with the name to blame if it panics, and its counters.

use super::{
    Access, Counter, Description, Eviction, Fill, Kind, Lookup, Prefetcher, Prefetches, Replacement, Way,
    registry::key_name,
};
use crate::counters::Events;
use dunlin_trace::{CoreId, LineAddr};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// What a simulation unwinds with when a component panics.
#[derive(Debug)]
pub struct ComponentPanic {
    pub kind: Kind,
    pub name: &'static str,
}

/// Names the component that a panic is put down to.
#[derive(Clone, Copy)]
pub struct Blame {
    kind: Kind,
    name: &'static str,
}

impl Blame {
    #[inline(always)]
    pub fn run<R>(self, hook: impl FnOnce() -> R) -> R {
        let Self { kind, name } = self;
        catch_unwind(AssertUnwindSafe(hook)).unwrap_or_else(|_| resume_unwind(Box::new(ComponentPanic { kind, name })))
    }
}

pub struct Hosted<C> {
    /// Whoever calls it directly does so within [`Blame::run`].
    pub component: C,
    pub blame: Blame,
    counters: Vec<Counter<C>>,
}

impl<C> Hosted<C> {
    pub fn new(kind: Kind, description: Description<C>, build: impl FnOnce() -> C) -> Self {
        let blame = Blame { kind, name: description.name };
        Self { component: blame.run(build), blame, counters: description.counters }
    }

    #[inline(always)]
    fn call<R>(&mut self, hook: impl FnOnce(&mut C) -> R) -> R {
        self.blame.run(|| hook(&mut self.component))
    }
}

pub trait Counted {
    /// Adds the component's counters, under the `place` that it serves.
    fn count(&self, place: &str, core: CoreId, events: &mut Events);
}

impl<C> Counted for Hosted<C> {
    fn count(&self, place: &str, core: CoreId, events: &mut Events) {
        for counter in &self.counters {
            let count = self.blame.run(|| (counter.read)(&self.component));
            events.add(&format!("{place}.{}.{}", key_name(self.blame.name), counter.name), core, count as f64);
        }
    }
}

pub trait HostedReplacement: Replacement + Counted {}

impl<C: Replacement> HostedReplacement for Hosted<C> {}

impl<C: Replacement> Replacement for Hosted<C> {
    fn hit(&mut self, access: &Access, at: Way) {
        self.call(|policy| policy.hit(access, at));
    }

    fn bypass(&mut self, access: &Access, set: usize) -> bool {
        self.call(|policy| policy.bypass(access, set))
    }

    fn victim(&mut self, access: &Access, set: usize, lines: &[LineAddr]) -> usize {
        self.call(|policy| {
            let way = policy.victim(access, set, lines);
            assert!(way < lines.len(), "`victim` chose way {way} of a set that has {} ways", lines.len());
            way
        })
    }

    fn evict(&mut self, eviction: &Eviction, at: Way) {
        self.call(|policy| policy.evict(eviction, at));
    }

    fn fill(&mut self, access: &Access, at: Way) {
        self.call(|policy| policy.fill(access, at));
    }

    fn write_back(&mut self, line: LineAddr, at: Way) {
        self.call(|policy| policy.write_back(line, at));
    }
}

pub trait HostedPrefetcher: Prefetcher + Counted {}

impl<C: Prefetcher> HostedPrefetcher for Hosted<C> {}

impl<C: Prefetcher> Prefetcher for Hosted<C> {
    fn access(&mut self, access: &Access, lookup: Lookup, prefetches: &mut Prefetches) {
        self.call(|prefetcher| prefetcher.access(access, lookup, prefetches));
    }

    fn fill(&mut self, access: &Access, fill: Fill) {
        self.call(|prefetcher| prefetcher.fill(access, fill));
    }

    fn evict(&mut self, eviction: &Eviction) {
        self.call(|prefetcher| prefetcher.evict(eviction));
    }

    fn ignores_hits(&self) -> bool {
        self.blame.run(|| self.component.ignores_hits())
    }
}

/// A prefetcher whose type is known only to the function that built it.
pub struct Boxed(pub Box<dyn Prefetcher>);

impl Prefetcher for Boxed {
    fn access(&mut self, access: &Access, lookup: Lookup, prefetches: &mut Prefetches) {
        self.0.access(access, lookup, prefetches);
    }

    fn fill(&mut self, access: &Access, fill: Fill) {
        self.0.fill(access, fill);
    }

    fn evict(&mut self, eviction: &Eviction) {
        self.0.evict(eviction);
    }

    fn ignores_hits(&self) -> bool {
        self.0.ignores_hits()
    }
}
