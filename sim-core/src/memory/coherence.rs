//! Misses, and the MSI or MESI protocol that serves them.
//!
//! Each cache is the directory of the caches above it. Between the last-level caches, the
//! directory at a line's home socket is exact, so it is read off their own tags.

use super::cache::{Line, Usage};
use super::prefetch::Trigger;
use super::{Memory, Reply};
use crate::counters::Component;
use dunlin_trace::LineAddr;

#[derive(Clone, Copy)]
pub struct Request {
    pub line: LineAddr,
    pub instruction: u16,
    pub write: bool,
    /// Not a prefetch, so it counts in the statistics.
    pub demand: bool,
}

/// What a cache must do with its copy of a line.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Recall {
    Invalidate,
    Share,
}

#[derive(Clone, Copy)]
struct Recalled {
    done: u64,
    dirty: bool,
}

impl Memory {
    /// An access that starts at a cache, with the prefetches that it sets off.
    #[inline(never)]
    pub(super) fn access(&mut self, at: usize, request: Request, now: u64) -> Reply {
        let (slot, reply) = self.obtain(at, request, now);
        let cache = &mut self.caches[at];
        cache.lines[slot].dirty |= request.write;
        cache.tags.hint(request.line.0, slot);
        if !self.prefetches.is_empty() {
            self.prefetch();
        }
        reply
    }

    /// Runs after the access that asked for them, because a prefetch may evict that one's line.
    #[inline(never)]
    fn prefetch(&mut self) {
        let mut next = 0;
        while let Some(&(at, line, instruction, now)) = self.prefetches.get(next) {
            let cache = &self.caches[at];
            if cache.tags.peek(line.0).is_none() && cache.outstanding.free() <= now {
                let (slot, _) = self.fill(at, None, Request { line, instruction, write: false, demand: false }, now);
                self.caches[at].lines[slot].usage = Usage::Prefetched;
            }
            next += 1;
        }
        self.prefetches.clear();
    }

    /// Sees to it that a cache has the line with the right to do what is asked.
    #[inline(always)]
    fn obtain(&mut self, at: usize, request: Request, now: u64) -> (usize, Reply) {
        let cache = &mut self.caches[at];
        let found = cache.tags.find(request.line.0);
        cache.accesses += u64::from(request.demand);
        cache.misses += u64::from(request.demand && found.is_none());
        if let Some(prefetcher) = cache.prefetcher.as_mut().filter(|_| self.timed)
            && found.is_none_or(|slot| cache.lines[slot].usage == Usage::Prefetched)
        {
            prefetcher.observe(Trigger { line: request.line, instruction: request.instruction }, &mut self.wanted);
            self.prefetches.extend(self.wanted.drain(..).map(|line| (at, line, request.instruction, now)));
        }
        let Some(slot) = found else { return self.fill(at, None, request, now) };
        let hit = Reply { ready: now + cache.latency, source: cache.component() };
        let line = &mut cache.lines[slot];
        if line.usage == Usage::Prefetched {
            line.usage = Usage::Plain;
        }
        let filled = Reply { ready: if self.timed { line.available(now) } else { 0 }, source: line.source };
        let (slot, reply) =
            if request.write && !line.writable { self.fill(at, found, request, now) } else { (slot, hit) };
        (slot, if filled.ready > reply.ready { filled } else { reply })
    }

    /// Asks the level below for a line, or, if it is `present`, for the right to write it.
    fn fill(&mut self, at: usize, present: Option<usize>, request: Request, now: u64) -> (usize, Reply) {
        let cache = &self.caches[at];
        let asked = if self.timed { now.max(cache.outstanding.free()) } else { now } + cache.latency;
        let (below, (reply, writable)) = match cache.parent {
            Some(parent) => self.serve(parent, at, request, asked),
            None => (0, self.serve_root(at, present.is_some(), request, asked)),
        };
        if self.timed {
            self.caches[at].outstanding.take_until(reply.ready);
        }
        let slot = present.unwrap_or_else(|| self.allocate(at, request.line, asked));
        let line = &mut self.caches[at].lines[slot];
        (line.writable, line.below) = (writable, below as u32);
        // Readers need not wait for the right to write.
        if present.is_none() && self.timed {
            (line.ready, line.fill_time, line.source) =
                (reply.ready, (reply.ready - now).try_into().unwrap_or(u32::MAX), reply.source);
        }
        (slot, reply)
    }

    /// Serves the request of a cache above, and says where the line is and whether that may write it.
    #[inline(always)]
    fn serve(&mut self, at: usize, child: usize, request: Request, now: u64) -> (usize, (Reply, bool)) {
        let (slot, mut reply) = self.obtain(at, request, now);
        let (cache, bit) = (&self.caches[at], self.caches[child].bit);
        let mut line = cache.lines[slot];
        let others = if cache.knows_sharers() { line.sharers & !bit } else { line.sharers };
        if others != 0 && (request.write || line.usage == Usage::Lent) {
            let recall = if request.write { Recall::Invalidate } else { Recall::Share };
            if let Some(recalled) = self.recall_above(at, others, Some(child), request.line, recall, reply.ready) {
                reply = Reply { ready: recalled.done + self.snoop_latency, source: Component::Coherence };
                line.dirty |= recalled.dirty;
            }
        }
        let writable = request.write || self.grants_exclusive && line.writable && others == 0;
        line.sharers = bit | if request.write { 0 } else { line.sharers };
        line.usage = if writable { Usage::Lent } else { Usage::Plain };
        self.caches[at].lines[slot] = line;
        (slot, (reply, writable))
    }

    /// Serves a last-level cache, from another one or from DRAM.
    #[inline(never)]
    fn serve_root(&mut self, at: usize, has_data: bool, request: Request, now: u64) -> (Reply, bool) {
        let (line, own, home) = (request.line, self.caches[at].socket, self.sockets.home(request.line));
        let at_home = self.sockets.signal(own, home, now);
        let mut supplied: Option<u64> = None;
        for position in 0..self.roots.len() {
            let (peer, recall) = (self.roots[position], if request.write { Recall::Invalidate } else { Recall::Share });
            let socket = self.caches[peer].socket;
            let asked = self.sockets.signal(home, socket, at_home);
            let Some(recalled) = (peer != at).then(|| self.recall(peer, line, recall, asked)).flatten() else {
                continue;
            };
            let done = recalled.done + self.snoop_latency;
            let sends_data = self.timed && !has_data && supplied.is_none();
            let arrived =
                if sends_data { self.sockets.send(socket, own, done) } else { self.sockets.signal(socket, own, done) };
            supplied = supplied.max(Some(arrived));
            if !request.write {
                if recalled.dirty && self.timed {
                    self.sockets.write_back(socket, line, done);
                }
                // One copy is enough, and a writable one would have been the only one.
                break;
            }
        }
        let reply = match supplied {
            Some(ready) => Reply { ready, source: Component::Coherence },
            None if has_data || !self.timed => {
                Reply { ready: self.sockets.signal(home, own, at_home), source: self.caches[at].component() }
            }
            None => {
                let read = self.sockets.access_dram(line, at_home);
                Reply { ready: self.sockets.send(home, own, read), source: Component::Dram }
            }
        };
        (reply, request.write || self.grants_exclusive && supplied.is_none())
    }

    /// Takes a line, or the right to write it, from a cache and all above it, if they have it.
    fn recall(&mut self, at: usize, address: LineAddr, recall: Recall, now: u64) -> Option<Recalled> {
        let cache = &mut self.caches[at];
        let slot = cache.tags.peek(address.0)?;
        let line = cache.lines[slot];
        let own = Recalled { done: line.available(now).max(now) + cache.latency, dirty: line.dirty };
        match recall {
            Recall::Invalidate => cache.tags.remove(slot),
            Recall::Share => cache.lines[slot] = Line { writable: false, dirty: false, usage: Usage::Plain, ..line },
        }
        let sharers = if recall == Recall::Invalidate || line.usage == Usage::Lent { line.sharers } else { 0 };
        let above = self.recall_above(at, sharers, None, address, recall, own.done);
        Some(above.map_or(own, |above| Recalled { dirty: own.dirty || above.dirty, ..above }))
    }

    fn recall_above(
        &mut self,
        at: usize,
        mut sharers: u64,
        except: Option<usize>,
        line: LineAddr,
        recall: Recall,
        now: u64,
    ) -> Option<Recalled> {
        let mut all: Option<Recalled> = None;
        while sharers != 0 {
            for position in (sharers.trailing_zeros() as usize..self.caches[at].children.len()).step_by(64) {
                let child = self.caches[at].children[position];
                if let Some(one) = (Some(child) != except).then(|| self.recall(child, line, recall, now)).flatten() {
                    all =
                        Some(all.map_or(one, |all| Recalled {
                            done: all.done.max(one.done),
                            dirty: all.dirty || one.dirty,
                        }));
                }
            }
            sharers &= sharers - 1;
        }
        all
    }

    /// Makes room for a line, and returns its empty slot.
    #[inline(always)]
    fn allocate(&mut self, at: usize, line: LineAddr, now: u64) -> usize {
        let cache = &mut self.caches[at];
        let (slot, displaced) = cache.tags.insert(line.0);
        let victim = std::mem::take(&mut cache.lines[slot]);
        let (parent, bit, socket) = (cache.parent, cache.bit, cache.socket);
        let Some(address) = displaced.map(LineAddr) else { return slot };
        let above = (victim.sharers != 0)
            .then(|| self.recall_above(at, victim.sharers, None, address, Recall::Invalidate, now));
        let dirty = victim.dirty || above.flatten().is_some_and(|above| above.dirty);
        match parent.map(|parent| &mut self.caches[parent]) {
            Some(parent) => {
                let cleared = if parent.knows_sharers() { bit } else { 0 };
                let line = &mut parent.lines[victim.below as usize];
                line.sharers &= !cleared;
                line.dirty |= dirty;
                line.usage = Usage::Plain;
            }
            None if dirty && self.timed => self.sockets.write_back(socket, address, now),
            None => {}
        }
        slot
    }
}
