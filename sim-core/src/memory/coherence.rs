//! The caches of one side of the memory system, and the MSI or MESI protocol between their levels.
//!
//! A request walks down until a cache has the line with the rights that it needs, and each level takes
//! the line in on the way back. Each cache is the directory of those above it: before it grants a line,
//! it recalls the copies that would conflict, and before it evicts one, it invalidates them all.
//! Whatever leaves the side, up or down, goes through its [`Neighbours`].

use super::cache::{Cache, CacheId, Line, Wanted};
use super::contention::Contention;
use super::request::{Grant, Recall, Recalled, Release, Reply, Request};
use crate::component::Fill;
use crate::counters::Cause;
use crate::machine::{CoherenceConfig, Protocol};
use dunlin_trace::{Cycles, LineAddr};

/// The way from a side's caches to those above them.
pub trait Above {
    fn recall(&mut self, side: &mut Side, child: CacheId, line: LineAddr, recall: Recall, now: u64)
    -> Option<Recalled>;
}

/// The ways from a side's caches to all that is above and below them.
pub trait Neighbours: Above {
    /// Serves the cache `at`, whose parent is not on its side.
    fn request(&mut self, side: &mut Side, at: usize, request: &Request, now: u64) -> Grant;

    /// Takes a line that such a cache gives up in the course of `request`.
    fn release(&mut self, side: &mut Side, at: usize, release: Release, request: &Request, now: u64);
}

/// Above a private side's caches are only its own.
pub struct SameSide;

impl Above for SameSide {
    fn recall(
        &mut self,
        side: &mut Side,
        child: CacheId,
        line: LineAddr,
        recall: Recall,
        now: u64,
    ) -> Option<Recalled> {
        side.recall(self, child.index, line, recall, now)
    }
}

pub struct Side {
    pub caches: Vec<Cache>,
    pub grants_exclusive: bool,
    pub snoop_latency: u64,
    /// They wait until the access that asked for them is done, because a prefetch may evict its line.
    pub wanted: Vec<Wanted>,
    pub contention: Contention,
}

impl Side {
    pub fn new(config: &CoherenceConfig) -> Self {
        Self {
            caches: Vec::new(),
            grants_exclusive: config.protocol == Protocol::Mesi,
            snoop_latency: config.latency.0,
            wanted: Vec::new(),
            contention: Contention::default(),
        }
    }

    /// An access that starts at a cache.
    #[inline(always)]
    pub fn access(&mut self, out: &mut impl Neighbours, at: usize, request: &Request, now: u64) -> Reply {
        let (entry, reply) = self.obtain(out, at, request, now);
        let cache = &mut self.caches[at];
        cache.lines[entry].dirty |= request.writes();
        if cache.is_bypassed(entry) {
            self.drop_if_unshared(out, at, entry, request.line(), request, now);
        } else {
            cache.tags.hint(request.line().0, entry);
        }
        reply
    }

    pub fn prefetch(&mut self, out: &mut impl Neighbours, at: usize, request: &Request, now: u64) {
        let cache = &mut self.caches[at];
        if cache.entry_of(request.line()).is_some() || request.is_timed() && cache.mshrs.free() > now {
            return;
        }
        cache.counts(request.core).prefetches_issued += 1;
        let (entry, _) = self.fill(out, at, request, true, now);
        if self.caches[at].is_bypassed(entry) {
            self.drop_if_unshared(out, at, entry, request.line(), request, now);
        }
    }

    /// Sees to it that a cache has an entry for the line, with the right to do what is asked.
    #[inline(always)]
    fn obtain(&mut self, out: &mut impl Neighbours, at: usize, request: &Request, now: u64) -> (usize, Reply) {
        let cache = &mut self.caches[at];
        let Some(entry) = cache.look_up(request, now, &mut self.wanted) else {
            return self.fill(out, at, request, false, now);
        };
        let line = &cache.lines[entry];
        let filled = Reply { ready: if request.is_timed() { line.available(now) } else { 0 }, source: line.source };
        let mut reply = Reply { ready: now + cache.latency, source: cache.cause() };
        if request.writes() && !line.writable {
            reply = self.upgrade(out, at, entry, request, now);
        } else if cache.is_bypassed(entry) && !request.upgrade {
            // A cache above has the data. If it owns the line, its recall takes that time.
            let forwarding = if line.owned_above { 0 } else { cache.forward_latency };
            reply = Reply { ready: reply.ready + forwarding, source: Cause::Coherence };
            cache.counts(request.core).miss_cycles +=
                u64::from(request.demand) * (cache.latency + cache.forward_latency);
        }
        (entry, if filled.ready > reply.ready { filled } else { reply })
    }

    /// Waits for an MSHR, and asks the level below. Also returns when it asked.
    #[inline(always)]
    fn ask_below(&mut self, out: &mut impl Neighbours, at: usize, request: &Request, now: u64) -> (Grant, u64) {
        let cache = &self.caches[at];
        let asked = if request.is_timed() { now.max(cache.mshrs.free()) } else { now } + cache.latency;
        let grant = match cache.parent {
            Some(parent) if parent.side == cache.id.side => {
                self.serve(out, parent.index, cache.id, cache.bit, request, asked)
            }
            _ => out.request(self, at, request, asked),
        };
        if request.is_timed() {
            self.caches[at].mshrs.take_until(grant.reply.ready);
        }
        (grant, asked)
    }

    /// Gets the right to write a line that is present. Readers need not wait for that.
    #[inline(never)]
    fn upgrade(&mut self, out: &mut impl Neighbours, at: usize, entry: usize, request: &Request, now: u64) -> Reply {
        let (grant, _) = self.ask_below(out, at, &Request { upgrade: true, ..*request }, now);
        self.caches[at].lines[entry].writable = grant.writable;
        grant.reply
    }

    /// Brings in a line that is absent.
    #[inline(never)]
    fn fill(
        &mut self,
        out: &mut impl Neighbours,
        at: usize,
        request: &Request,
        prefetched: bool,
        now: u64,
    ) -> (usize, Reply) {
        let (Grant { reply, writable, entry: below }, asked) = self.ask_below(out, at, request, now);
        let cache = &mut self.caches[at];
        cache.counts(request.core).miss_cycles += u64::from(request.demand) * (reply.ready - now);
        let (entry, victim) = cache.allocate(request, now, Fill { ready: Cycles(reply.ready), prefetched });
        let line = &mut cache.lines[entry];
        line.writable = writable;
        line.below = below as u32;
        if request.is_timed() {
            line.ready = reply.ready;
            line.fill_time = (reply.ready - now).try_into().unwrap_or(u32::MAX);
            line.source = reply.source;
        }
        if let Some((address, victim)) = victim {
            self.evict(out, at, address, victim, request, asked);
        }
        (entry, reply)
    }

    /// Serves the request of a cache above, whose bit among the sharers is `bit`.
    #[inline(always)]
    pub fn serve(
        &mut self,
        out: &mut impl Neighbours,
        at: usize,
        child: CacheId,
        bit: u64,
        request: &Request,
        now: u64,
    ) -> Grant {
        let (entry, mut reply) = self.obtain(out, at, request, now);
        let cache = &self.caches[at];
        let mut line = cache.lines[entry];
        let others = if cache.knows_sharers() { line.sharers & !bit } else { line.sharers };
        if others != 0 && (request.writes() || line.owned_above) {
            let recall = if request.writes() { Recall::Invalidate } else { Recall::Share };
            let copies = Copies { of: request.line(), sharers: others, except: Some(child) };
            if let Some(recalled) = self.recall_above(out, at, copies, recall, reply.ready) {
                reply = Reply { ready: recalled.done + self.snoop_latency, source: Cause::Coherence };
                line.dirty |= recalled.dirty;
                let is_contended = self.contention.is_contended(request.line(), request.core, now);
                self.caches[at].counts(request.core).add_recall(is_contended);
            }
        }
        let writable = request.writes() || self.grants_exclusive && line.writable && others == 0;
        line.sharers = bit | if request.writes() { 0 } else { line.sharers };
        line.owned_above = writable;
        self.caches[at].lines[entry] = line;
        Grant { reply, writable, entry }
    }

    /// Takes a line, or the right to write it, from a cache and all above it, if they have it.
    pub fn recall(
        &mut self,
        above: &mut impl Above,
        at: usize,
        address: LineAddr,
        recall: Recall,
        now: u64,
    ) -> Option<Recalled> {
        let cache = &mut self.caches[at];
        let entry = cache.entry_of(address)?;
        let line = cache.lines[entry];
        let own = Recalled { done: line.available(now).max(now) + cache.latency, dirty: line.dirty };
        match recall {
            Recall::Invalidate => cache.invalidate(entry, address, now),
            Recall::Share => cache.lines[entry] = Line { writable: false, dirty: false, owned_above: false, ..line },
            Recall::Probe => return Some(own),
        }
        let sharers = if recall == Recall::Invalidate || line.owned_above { line.sharers } else { 0 };
        let copies = Copies { of: address, sharers, except: None };
        Some(self.recall_above(above, at, copies, recall, own.done).map_or(own, |above| own.and(above)))
    }

    fn recall_above(
        &mut self,
        above: &mut impl Above,
        at: usize,
        Copies { of: line, mut sharers, except }: Copies,
        recall: Recall,
        now: u64,
    ) -> Option<Recalled> {
        let mut all: Option<Recalled> = None;
        while sharers != 0 {
            for position in (sharers.trailing_zeros() as usize..self.caches[at].children.len()).step_by(64) {
                let child = self.caches[at].children[position];
                if Some(child) != except
                    && let Some(one) = above.recall(self, child, line, recall, now)
                {
                    all = Some(all.map_or(one, |all| all.and(one)));
                }
            }
            sharers &= sharers - 1;
        }
        all
    }

    /// Takes a line that has lost its entry from the caches above, and gives it up to the one below.
    #[inline(always)]
    fn evict(
        &mut self,
        out: &mut impl Neighbours,
        at: usize,
        address: LineAddr,
        line: Line,
        request: &Request,
        now: u64,
    ) {
        let mut dirty = line.dirty;
        if line.sharers != 0 {
            let copies = Copies { of: address, sharers: line.sharers, except: None };
            dirty |= self.recall_above(out, at, copies, Recall::Invalidate, now).is_some_and(|above| above.dirty);
        }
        let cache = &mut self.caches[at];
        cache.counts(request.core).writebacks += u64::from(dirty);
        let release = Release { line: address, dirty, entry: line.below as usize, bit: cache.bit };
        match cache.parent {
            Some(parent) if parent.side == cache.id.side => self.absorb(out, parent.index, release, request, now),
            _ => out.release(self, at, release, request, now),
        }
    }

    /// Takes note that a cache above has given a line up.
    #[inline(always)]
    pub fn absorb(&mut self, out: &mut impl Neighbours, at: usize, release: Release, request: &Request, now: u64) {
        let cache = &mut self.caches[at];
        let cleared = if cache.knows_sharers() { release.bit } else { 0 };
        let line = &mut cache.lines[release.entry];
        line.sharers &= !cleared;
        line.owned_above = false;
        if release.dirty {
            cache.write_back(release.entry, release.line);
        }
        if cache.is_bypassed(release.entry) {
            self.drop_if_unshared(out, at, release.entry, release.line, request, now);
        }
    }

    /// A bypassed line keeps its entry only while a cache above holds it.
    #[inline(never)]
    fn drop_if_unshared(
        &mut self,
        out: &mut impl Neighbours,
        at: usize,
        entry: usize,
        address: LineAddr,
        request: &Request,
        now: u64,
    ) {
        let line = self.caches[at].lines[entry];
        let copies = Copies { of: address, sharers: line.sharers, except: None };
        if self.recall_above(out, at, copies, Recall::Probe, now).is_none() {
            self.caches[at].invalidate(entry, address, now);
            self.evict(out, at, address, Line { sharers: 0, ..line }, request, now);
        }
    }
}

/// The copies of a line in the caches above one.
#[derive(Clone, Copy)]
struct Copies {
    of: LineAddr,
    sharers: u64,
    except: Option<CacheId>,
}
