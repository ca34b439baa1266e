//! One core's way into the memory system, with the fast path for first-level hits.

use super::cache::Usage;
use super::coherence::Request;
use super::{Memory, Reply};
use crate::counters::Component;
use dunlin_trace::{CoreId, GuestAddr, LineAddr, LineUse};

pub struct Port<'a> {
    memory: &'a mut Memory,
    core: usize,
    instruction_cache: usize,
    data_cache: usize,
    /// Of a first-level data hit.
    pub hit_latency: u64,
    fetch_latency: u64,
}

impl<'a> Port<'a> {
    pub(super) fn new(memory: &'a mut Memory, core: CoreId) -> Self {
        let [instruction_cache, data_cache] = memory.first_levels[core.index()];
        let [fetch_latency, hit_latency] = [instruction_cache, data_cache].map(|at| memory.caches[at].latency);
        Self { memory, core: core.index(), instruction_cache, data_cache, hit_latency, fetch_latency }
    }

    #[inline(always)]
    fn access_line(&mut self, line: LineAddr, kind: LineUse, instruction: u16, now: u64) -> Reply {
        let (is_data, write) = (kind != LineUse::Fetch, kind == LineUse::Write);
        let translation = self.memory.tlbs[self.core].translate(line, is_data);
        let (at, now) = (if is_data { self.data_cache } else { self.instruction_cache }, now + translation);
        let cache = &mut self.memory.caches[at];
        let usable = |&slot: &usize| cache.lines[slot].usage == Usage::Plain && (!write || cache.lines[slot].writable);
        let reply = match cache.tags.guess(line.0).filter(usable) {
            Some(slot) => {
                cache.tags.touch(slot);
                cache.accesses += 1;
                let (hit, state) = (now + cache.latency, &mut cache.lines[slot]);
                state.dirty |= write;
                let filled = state.available(now);
                Reply { ready: hit.max(filled), source: if filled > hit { state.source } else { Component::Base } }
            }
            None => self.memory.access(at, Request { line, instruction, write, demand: true }, now),
        };
        if translation > 0 && reply.source == Component::Base {
            Reply { source: Component::Tlb, ..reply }
        } else {
            reply
        }
    }

    /// A load or store by the micro-op numbered `instruction`. It may straddle two lines.
    #[inline(always)]
    pub fn access(&mut self, address: GuestAddr, size: u8, kind: LineUse, instruction: u16, now: u64) -> Reply {
        if address.0 % LineAddr::SIZE.0 + u64::from(size) > LineAddr::SIZE.0 || address == GuestAddr::NONE {
            return self.access_unusual(address, kind, instruction, now);
        }
        self.access_line(address.line(), kind, instruction, now)
    }

    #[inline(never)]
    fn access_unusual(&mut self, address: GuestAddr, kind: LineUse, instruction: u16, now: u64) -> Reply {
        if address == GuestAddr::NONE {
            return Reply { ready: now, source: Component::Base };
        }
        let misses = self.memory.caches[self.data_cache].misses;
        let first = self.access_line(address.line(), kind, instruction, now);
        let second = self.access_line(LineAddr(address.line().0 + 1), kind, instruction, now + 1);
        // It is one access, which misses if either line does.
        let cache = &mut self.memory.caches[self.data_cache];
        (cache.accesses, cache.misses) = (cache.accesses - 1, cache.misses.min(misses + 1));
        if first.ready > second.ready { first } else { second }
    }

    /// The reads and write-backs that DRAM has seen so far.
    #[inline]
    pub fn dram_accesses(&self) -> u64 {
        self.memory.sockets.dram_accesses
    }

    /// The cycles by which fetching a line takes longer than the pipeline allows for.
    #[inline(always)]
    pub fn fetch(&mut self, line: LineAddr, now: u64) -> u64 {
        self.access_line(line, LineUse::Fetch, 0, now).ready - now - self.fetch_latency
    }

    #[inline(always)]
    pub fn warm(&mut self, line: LineAddr, kind: LineUse) {
        if line != GuestAddr::NONE.line() {
            self.access_line(line, kind, 0, 0);
        }
    }
}
