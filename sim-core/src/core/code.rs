//! Blocks with one machine's timing looked up, once for all cores.

use super::counts::{CONDITIONAL_BRANCHES, Mix};
use crate::machine::{Machine, OpTiming};
use dunlin_trace::{Block, BlockId, BranchKind, GuestAddr, MicroOp, OpClass, Reg};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpKind {
    Compute,
    Load,
    Store,
    Prefetch,
    Unpipelined,
    /// Waits for all earlier micro-ops and stores, and holds up later loads.
    Fence,
    /// The fence of a locked instruction, which also takes the next address's line for writing.
    Lock,
    /// Like a fence, but holds up everything.
    Serialize,
    Pause,
}

#[derive(Clone, Copy, Debug)]
pub struct Op {
    pub kind: OpKind,
    pub sources: [u8; 3],
    pub destinations: [u8; 2],
    /// Dispatch slots and ROB entries: 1, or 0 if it is fused with the micro-op before.
    pub slots: u8,
    pub size: u8,
    /// None if it needs no port.
    pub ports: u16,
    pub latency: u16,
    pub occupancy: u16,
    pub class: OpClass,
    /// These repeat `kind`. Two tests are easier for the host to predict than one jump table.
    pub computes: bool,
    pub loads: bool,
    pub instruction: GuestAddr,
}

impl Op {
    /// An op of this one's instruction that passes values on at no cost. Such ops carry the rare operands
    /// that do not fit an `Op`, so that the models' hot loops need not look for them.
    fn wire(&self, [first, second]: [u8; 2], destination: Reg) -> Self {
        Self {
            kind: OpKind::Compute,
            sources: [first, second, Reg::NONE.0],
            destinations: [destination.0, Reg::DISCARD.0],
            slots: 0,
            size: 0,
            ports: 0,
            latency: 0,
            occupancy: 1,
            class: OpClass::Nop,
            computes: true,
            loads: false,
            instruction: self.instruction,
        }
    }
}

pub struct TimedBlock {
    pub ops: Range<u32>,
    /// The lines that hold its code.
    pub lines: Range<u64>,
}

pub struct TimedCode {
    /// By class.
    timings: Vec<OpTiming>,
    ops: Vec<Op>,
    blocks: Vec<TimedBlock>,
    /// By block.
    mixes: Vec<Mix>,
}

/// Each class's timing, with the ports renumbered so that the lowest free one is the least sought after.
pub fn timings(machine: &Machine) -> Vec<OpTiming> {
    let pressure = |port: &u32| {
        let users = machine.ops.iter().filter(|timing| timing.ports >> port & 1 != 0);
        users.map(|timing| 840 / timing.ports.count_ones()).sum::<u32>()
    };
    let mut order: Vec<u32> = (0..u16::BITS).collect();
    order.sort_by_key(pressure);
    let renumber = |ports: u16| order.iter().zip(0..).map(|(old, new)| (ports >> old & 1) << new).sum::<u16>();
    let ports = |timing: &OpTiming| if machine.core.issue_contention { renumber(timing.ports) } else { 0 };
    machine.ops.iter().map(|timing| OpTiming { ports: ports(timing), ..*timing }).collect()
}

impl TimedCode {
    pub fn new(machine: &Machine) -> Self {
        Self { timings: timings(machine), ops: Vec::new(), blocks: Vec::new(), mixes: Vec::new() }
    }

    /// Catches up with a source's table of blocks.
    pub fn extend(&mut self, code: &[Block]) {
        for block in &code[self.blocks.len()..] {
            let first = self.ops.len() as u32;
            let mut mix = Mix::default();
            for uop in &block.uops {
                self.add(uop);
                mix[uop.class as usize] += 1;
            }
            mix[CONDITIONAL_BRANCHES] =
                block.branch.is_some_and(|branch| branch.kind == BranchKind::Conditional).into();
            self.mixes.push(mix);
            let lines = block.start.line().0..block.start.line().0 + block.lines().count() as u64;
            self.blocks.push(TimedBlock { ops: first..self.ops.len() as u32, lines });
        }
    }

    fn add(&mut self, uop: &MicroOp) {
        let timing = self.timings[uop.class as usize];
        let kind = match uop.class {
            OpClass::Load => OpKind::Load,
            OpClass::Store => OpKind::Store,
            OpClass::Prefetch => OpKind::Prefetch,
            OpClass::Fence if uop.locked => OpKind::Lock,
            OpClass::Fence => OpKind::Fence,
            OpClass::Serialize => OpKind::Serialize,
            OpClass::Pause => OpKind::Pause,
            _ if timing.occupancy.0 > 1 && timing.ports != 0 => OpKind::Unpipelined,
            _ => OpKind::Compute,
        };
        let mut op = Op {
            kind,
            sources: uop.sources.map(|register| register.0),
            destinations: uop.destinations.map(|register| register.0),
            slots: u8::from(!uop.fused),
            size: uop.size,
            ports: timing.ports,
            latency: timing.latency.0 as u16,
            occupancy: timing.occupancy.0 as u16,
            class: uop.class,
            computes: kind == OpKind::Compute,
            loads: kind == OpKind::Load,
            instruction: uop.instruction,
        };
        for source in uop.further_sources.iter() {
            self.ops.push(op.wire([op.sources[2], source.0], Reg::SCRATCH));
            op.sources[2] = Reg::SCRATCH.0;
        }
        self.ops.push(op);
        let result = op.destinations[0];
        self.ops.extend(uop.further_destinations.iter().map(|destination| op.wire([result; 2], destination)));
        // Further micro-ops of an instruction take slots and ports, and its latency covers them.
        let filler = Op {
            kind: OpKind::Compute,
            computes: true,
            sources: [Reg::NONE.0; 3],
            destinations: [Reg::DISCARD.0; 2],
            slots: 1,
            latency: 0,
            ..op
        };
        self.ops.extend((1..timing.uops).map(|_| filler));
    }

    #[inline]
    pub fn block(&self, id: BlockId) -> &TimedBlock {
        &self.blocks[id.index()]
    }

    #[inline]
    pub(super) fn mix(&self, id: BlockId) -> &Mix {
        &self.mixes[id.index()]
    }

    #[inline]
    pub fn ops(&self, block: &TimedBlock) -> &[Op] {
        &self.ops[block.ops.start as usize..block.ops.end as usize]
    }
}
