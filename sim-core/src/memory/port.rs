//! One core's way into the memory system, with the fast path for first-level hits.

use super::cache::{CacheId, Wanted};
use super::coherence::Side;
use super::lookahead::Lookahead;
use super::private::{AroundPrivate, PrivateSide};
use super::request::{Reply, Request, Timing};
use super::tlb::Tlbs;
use super::{Memory, Path};
use crate::component::AccessKind;
use crate::counters::Cause;
use crate::machine::Level;
use dunlin_trace::{CoreId, GuestAddr, LineAddr, LineUse};

pub struct Port<'a> {
    pub(super) tlbs: &'a mut Tlbs,
    own: &'a mut Side,
    around: AroundPrivate<'a>,
    path: &'a Path,
    core: CoreId,
    timing: Timing,
    /// For instructions and for data: the first-level cache, its latency, and the hits that it has yet to count.
    first_levels: [usize; 2],
    latencies: [u64; 2],
    quiet_hits: [u64; 2],
}

impl Drop for Port<'_> {
    fn drop(&mut self) {
        for (at, hits) in self.first_levels.into_iter().zip(self.quiet_hits) {
            self.own.caches[at].counts(self.core).accesses += hits;
        }
    }
}

impl<'a> Port<'a> {
    pub(super) fn new(memory: &'a mut Memory, core: CoreId, timing: Timing) -> Self {
        let path = &memory.paths[core.index()];
        let [instruction, data] = [Level::L1i, Level::L1d].map(|level| path[level as usize].expect("is required"));
        let (before, rest) = memory.private.split_at_mut(data.side.expect("a first level is private"));
        let (PrivateSide { caches: own, tlbs }, after) = rest.split_first_mut().expect("each core has a side");
        let first_levels = [instruction.index, data.index];
        Self {
            tlbs: &mut tlbs[core.index() - before.len() * memory.cores_per_side],
            latencies: first_levels.map(|at| own.caches[at].latency),
            own,
            around: AroundPrivate { shared: &mut memory.shared, before, after },
            path,
            core,
            timing,
            first_levels,
            quiet_hits: [0; 2],
        }
    }

    /// Of a first-level data hit.
    #[inline(always)]
    pub fn hit_latency(&self) -> u64 {
        self.latencies[1]
    }

    /// For instructions and for data, whether first-level hits are of no interest to any component.
    pub(super) fn hits_are_quiet(&self) -> [bool; 2] {
        self.first_levels.map(|at| self.own.caches[at].hits_are_quiet())
    }

    /// The low bits in which all lines of a first-level data set agree.
    pub(super) fn common_bits(&self) -> u64 {
        self.own.caches[self.first_levels[1]].tags.common_bits()
    }

    pub(super) fn core(&self) -> CoreId {
        self.core
    }

    /// Counts such hits, which the caller has recognised by itself.
    pub(super) fn count_hits(&mut self, hits: [usize; 2]) {
        self.quiet_hits.iter_mut().zip(hits).for_each(|(sum, hits)| *sum += hits as u64);
    }

    /// Has the host fetch what data accesses to these lines will need.
    #[inline(never)]
    pub(super) fn look_ahead(&self, lookahead: &mut Lookahead, lines: impl Iterator<Item = LineAddr>) {
        let first_level = &self.own.caches[self.first_levels[1]].tags;
        lookahead.lines.clear();
        lookahead.lines.extend(lines.filter(|line| first_level.guess(line.0).is_none()));
        let side = |id: CacheId| if id.side.is_some() { &*self.own } else { &self.around.shared.caches };
        let cache = |level: Level| self.path[level as usize].map(|id| &side(id).caches[id.index]);
        lookahead.preload([Level::L1d, Level::L2, Level::L3].map(cache));
    }

    pub(super) fn request(&self, address: GuestAddr, kind: LineUse, instruction: GuestAddr) -> Request {
        let kind = AccessKind::from(kind);
        Request { address, instruction, core: self.core, kind, demand: true, upgrade: false, timing: self.timing }
    }

    #[inline(always)]
    fn access_line(&mut self, address: GuestAddr, kind: LineUse, instruction: GuestAddr, now: u64) -> Reply {
        let (is_data, write) = (kind != LineUse::Fetch, kind == LineUse::Write);
        let translation = self.tlbs.translate(address.line(), is_data);
        let now = now + translation;
        let cache = &mut self.own.caches[self.first_levels[usize::from(is_data)]];
        let usable = |&slot: &usize| cache.lines[slot].quiet && (!write || cache.lines[slot].writable);
        let reply = match cache.tags.guess(address.line().0).filter(usable) {
            Some(slot) => {
                cache.tags.touch(slot);
                self.quiet_hits[usize::from(is_data)] += 1;
                let line = &mut cache.lines[slot];
                line.dirty |= write;
                let (hit, filled) = (now + cache.latency, line.available(now));
                Reply { ready: hit.max(filled), source: if filled > hit { line.source } else { Cause::Base } }
            }
            None => self.access_first_level(address, kind, instruction, now),
        };
        if translation > 0 && reply.source == Cause::Base { Reply { source: Cause::Tlb, ..reply } } else { reply }
    }

    #[inline(never)]
    fn access_first_level(&mut self, address: GuestAddr, kind: LineUse, instruction: GuestAddr, now: u64) -> Reply {
        let request = self.request(address, kind, instruction);
        let at = self.first_levels[usize::from(kind != LineUse::Fetch)];
        let reply = self.own.access(&mut self.around, at, &request, now);
        self.make_prefetches();
        reply
    }

    /// An access that starts at any of the core's caches.
    pub(super) fn access_at(&mut self, at: CacheId, request: &Request, now: u64) -> Reply {
        let reply = if at.side.is_some() {
            self.own.access(&mut self.around, at.index, request, now)
        } else {
            let (shared, mut around) = self.around.enter_shared(self.own);
            shared.access(&mut around, at.index, request, now)
        };
        self.make_prefetches();
        reply
    }

    #[inline(always)]
    fn make_prefetches(&mut self) {
        if !self.own.wanted.is_empty() || !self.around.shared.caches.wanted.is_empty() {
            self.drain_wanted();
        }
    }

    /// A prefetch is an access to the level below, whose prefetcher may ask for more.
    #[inline(never)]
    fn drain_wanted(&mut self) {
        let mut next = 0;
        loop {
            self.own.wanted.append(&mut self.around.shared.caches.wanted);
            let Some(&Wanted { level, request, now }) = self.own.wanted.get(next) else { break };
            next += 1;
            let deeper = Level::ALL.into_iter().filter(|other| other.depth() > level.depth());
            match [level].into_iter().chain(deeper).find_map(|level| self.path[level as usize]) {
                Some(CacheId { side: Some(_), index }) => self.own.prefetch(&mut self.around, index, &request, now),
                Some(CacheId { side: None, index }) => {
                    let (shared, mut around) = self.around.enter_shared(self.own);
                    shared.prefetch(&mut around, index, &request, now);
                }
                None => {}
            }
        }
        self.own.wanted.clear();
    }

    /// A load or store by the instruction at `instruction`. It may straddle two lines.
    #[inline(always)]
    pub fn access(&mut self, address: GuestAddr, size: u8, kind: LineUse, instruction: GuestAddr, now: u64) -> Reply {
        if address.0 % LineAddr::SIZE.0 + u64::from(size) > LineAddr::SIZE.0 || address == GuestAddr::NONE {
            return self.access_unusual(address, kind, instruction, now);
        }
        self.access_line(address, kind, instruction, now)
    }

    #[inline(never)]
    fn access_unusual(&mut self, address: GuestAddr, kind: LineUse, instruction: GuestAddr, now: u64) -> Reply {
        if address == GuestAddr::NONE {
            return Reply { ready: now, source: Cause::Base };
        }
        let (at, core) = (self.first_levels[1], self.core);
        let before = *self.own.caches[at].counts(core);
        let first = self.access_line(address, kind, instruction, now);
        let between = *self.own.caches[at].counts(core);
        let second = self.access_line(address.line().start().offset(LineAddr::SIZE.0), kind, instruction, now + 1);
        // It is one access, which misses if either line does, and then waits for the slower.
        let counts = self.own.caches[at].counts(core);
        counts.accesses += std::mem::take(&mut self.quiet_hits[1]);
        counts.accesses -= 1;
        counts.misses = counts.misses.min(before.misses + 1);
        counts.miss_cycles -= (between.miss_cycles - before.miss_cycles).min(counts.miss_cycles - between.miss_cycles);
        if first.ready > second.ready { first } else { second }
    }

    /// The reads and write-backs that the core has caused so far.
    #[inline]
    pub fn dram_accesses(&self) -> u64 {
        let counts = self.around.shared.sockets.counts[self.core.index()];
        counts.reads + counts.writes
    }

    /// The cycles by which fetching a line takes longer than the pipeline allows for.
    #[inline(always)]
    pub fn fetch(&mut self, line: LineAddr, now: u64) -> u64 {
        self.access_line(line.start(), LineUse::Fetch, line.start(), now).ready - now - self.latencies[0]
    }
}
