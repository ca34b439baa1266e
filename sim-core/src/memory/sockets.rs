//! What lies below the caches: a DRAM controller in each socket, and the links between sockets.

use super::bandwidth::Bandwidth;
use crate::machine::Machine;
use dunlin_trace::LineAddr;

/// Memory is interleaved over the sockets in pages.
const PAGE_LINES: u64 = 64;

pub struct Sockets {
    controllers: Vec<Bandwidth>,
    /// For the data that leaves each socket.
    links: Vec<Bandwidth>,
    dram_latency: u64,
    link_latency: u64,
    pub dram_accesses: u64,
}

impl Sockets {
    pub fn new(machine: &Machine, count: usize) -> Self {
        let each = |channel| (0..count).map(|_| Bandwidth::new(channel, machine.core.frequency)).collect();
        Self {
            controllers: each(machine.dram),
            links: each(machine.link),
            dram_latency: machine.dram.latency.0,
            link_latency: machine.link.latency.0,
            dram_accesses: 0,
        }
    }

    /// The socket that holds a line's memory and its directory entry.
    pub fn home(&self, line: LineAddr) -> usize {
        if self.controllers.len() == 1 { 0 } else { (line.0 / PAGE_LINES) as usize % self.controllers.len() }
    }

    /// When a message without data arrives.
    pub fn signal(&self, from: usize, to: usize, now: u64) -> u64 {
        now + if from == to { 0 } else { self.link_latency }
    }

    /// When a line arrives.
    pub fn send(&mut self, from: usize, to: usize, now: u64) -> u64 {
        if from == to { now } else { self.links[from].reserve(now) + self.link_latency }
    }

    /// When the line's home has read or written it.
    pub fn access_dram(&mut self, line: LineAddr, now: u64) -> u64 {
        let home = self.home(line);
        self.dram_accesses += 1;
        self.controllers[home].reserve(now) + self.dram_latency
    }

    pub fn write_back(&mut self, from: usize, line: LineAddr, now: u64) {
        let arrived = self.send(from, self.home(line), now);
        self.access_dram(line, arrived);
    }
}
