//! Whole instructions, for tools that do their own cracking.

use crate::{GuestAddr, Reg};

/// One instruction of a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instruction {
    pub address: GuestAddr,
    /// Every register that it reads, with the stack pointer and those that form addresses.
    pub reads: Vec<Reg>,
    pub writes: Vec<Reg>,
    /// How many of the block's recorded addresses it loads from. Those that it stores to follow them.
    pub loads: usize,
    pub stores: usize,
}
