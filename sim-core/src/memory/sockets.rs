//! What lies below the caches: a DRAM controller in each socket, and the links between sockets.

use super::bandwidth::Bandwidth;
use super::counts::DramCounts;
use super::request::Request;
use crate::machine::Machine;
use dunlin_trace::{Cycles, LineAddr};

/// Memory is interleaved over the sockets in pages.
const PAGE_LINES: u64 = 64;

pub struct Sockets {
    controllers: Vec<Bandwidth>,
    /// For the data that leaves each socket.
    links: Vec<Bandwidth>,
    dram_latency: u64,
    link_latency: u64,
    /// By core.
    pub counts: Vec<DramCounts>,
}

impl Sockets {
    pub fn new(machine: &Machine, count: usize, cores: u32) -> Self {
        let each = |channel| (0..count).map(|_| Bandwidth::new(channel, machine.core.frequency)).collect();
        Self {
            controllers: each(machine.dram),
            links: each(machine.link),
            dram_latency: machine.dram.latency.0,
            link_latency: machine.link.latency.0,
            counts: vec![DramCounts::default(); cores as usize],
        }
    }

    pub fn idle_dram(&self) -> (Bandwidth, Cycles) {
        (self.controllers[0].idle_times(self.controllers.len()), Cycles(self.dram_latency))
    }

    /// The socket that holds a line's memory and its directory entry.
    pub fn home(&self, line: LineAddr) -> usize {
        if self.controllers.len() == 1 { 0 } else { (line.0 / PAGE_LINES) as usize % self.controllers.len() }
    }

    /// When a message without data arrives.
    pub fn signal(&self, from: usize, to: usize, now: u64) -> u64 {
        now + if from == to { 0 } else { self.link_latency }
    }

    /// When a line arrives that is sent in the course of `request`.
    pub fn send(&mut self, from: usize, to: usize, request: &Request, now: u64) -> u64 {
        let start = if from != to && request.is_timed() { self.links[from].reserve(now) } else { now };
        self.signal(from, to, start)
    }

    fn access_dram(&mut self, line: LineAddr, request: &Request, now: u64) -> u64 {
        let home = self.home(line);
        self.dram_latency + if request.is_timed() { self.controllers[home].reserve(now) } else { now }
    }

    /// When the home of the request's line has read it.
    pub fn read(&mut self, request: &Request, now: u64) -> u64 {
        let done = self.access_dram(request.line(), request, now);
        let counts = &mut self.counts[request.core.index()];
        counts.reads += 1;
        counts.queue_cycles += done - now - self.dram_latency;
        done
    }

    /// Writes a line that `request` has pushed out of the socket `from`.
    pub fn write_back(&mut self, from: usize, line: LineAddr, request: &Request, now: u64) {
        self.counts[request.core.index()].writes += 1;
        let arrived = self.send(from, self.home(line), request, now);
        self.access_dram(line, request, arrived);
    }
}
