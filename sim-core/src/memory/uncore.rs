//! What lies below one core's first-level caches, driven by their misses alone.

use super::coherence::Request;
use super::{Memory, Reply};
use crate::counters::{Component, Counters};
use crate::misses::{Miss, MissKind};

pub struct Uncore(Memory);

impl Uncore {
    pub(crate) fn new(memory: Memory) -> Self {
        Self(memory)
    }

    /// When a miss that is found at `now` has its line. It first waits for a miss register.
    pub fn serve(&mut self, miss: &Miss, now: u64) -> Reply {
        let memory = &mut self.0;
        let at = memory.first_levels[0][usize::from(!miss.kind.is_for_code())];
        let (cache, write) = (&memory.caches[at], miss.kind.writes());
        let (free, latency, below) = (cache.outstanding.free(), cache.latency, cache.parent);
        // A line that was granted exclusively is written without asking, and only becomes dirty.
        let silent = miss.kind == MissKind::Upgrade && memory.grants_exclusive;
        let request =
            Request { line: miss.line, instruction: miss.instruction, write, demand: miss.kind.is_demand() && !silent };
        let asked = now.max(free) + latency;
        memory.timed = true;
        let reply = match below {
            Some(below) => memory.access(below, request, asked),
            None => self.serve_from_dram(miss, asked),
        };
        if silent {
            return Reply { ready: now + latency, source: Component::Base };
        }
        self.0.caches[at].outstanding.take_until(reply.ready);
        reply
    }

    /// Brings in a miss's line at no cost. `later` other lines follow it, so it passes by the caches
    /// from which those would push it out again.
    pub fn warm(&mut self, miss: &Miss, later: u64) {
        let (memory, write) = (&mut self.0, miss.kind.writes());
        let first = memory.caches[memory.first_levels[0][1]].parent;
        // Sets fill unevenly, so some lines outlast more than a cache's capacity.
        let keeps = |&at: &usize| later < 2 * memory.caches[at].lines.len() as u64;
        if let Some(at) = std::iter::successors(first, |&at| memory.caches[at].parent).find(keeps) {
            memory.timed = false;
            memory.access(at, Request { line: miss.line, instruction: miss.instruction, write, demand: false }, 0);
        }
    }

    fn serve_from_dram(&mut self, miss: &Miss, now: u64) -> Reply {
        let sockets = &mut self.0.sockets;
        let ready = if miss.kind == MissKind::Upgrade { now } else { sockets.access_dram(miss.line, now) };
        // Each line that is dirtied is written back once.
        if miss.kind.writes() {
            sockets.write_back(0, miss.line, now);
        }
        Reply { ready, source: Component::Dram }
    }

    /// What the caches below the first level and DRAM have counted.
    pub fn counters(&self) -> Counters {
        let mut counters = Counters::default();
        self.0.count(&mut counters);
        counters
    }
}
