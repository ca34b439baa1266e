//! Micro-ops: what an instruction asks of a core, whatever that core's latencies and ports.

use crate::GuestAddr;
use serde::{Deserialize, Serialize};

/// A name for a value that micro-ops pass to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reg(pub u8);

impl Reg {
    /// Fills unused source slots. It is never written, so it is always ready.
    pub const NONE: Self = Self(0);
    /// Fills unused destination slots. It is never read.
    pub const DISCARD: Self = Self(1);
    pub const FLAGS: Self = Self(2);
    /// The whole x87 and MMX register stack.
    pub const X87: Self = Self(3);
    /// Carries a value between the micro-ops of one instruction.
    pub const TEMPORARY: Self = Self(4);
    /// No instruction uses it, so a core model may.
    pub const SCRATCH: Self = Self(5);

    pub const fn general(number: u8) -> Self {
        Self(16 + number)
    }

    pub const fn vector(number: u8) -> Self {
        Self(32 + number)
    }
}

/// A set of the guest's registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegSet(u64);

impl RegSet {
    pub fn iter(self) -> impl Iterator<Item = Reg> {
        (0..u64::BITS as u8).filter(move |number| self.0 >> number & 1 != 0).map(Reg)
    }
}

impl<'a> FromIterator<&'a Reg> for RegSet {
    fn from_iter<I: IntoIterator<Item = &'a Reg>>(registers: I) -> Self {
        Self(registers.into_iter().fold(0, |set, register| set | 1 << register.0))
    }
}

macro_rules! op_classes {
    ($($(#[$doc:meta])* $class:ident = $name:literal,)*) => {
        /// Micro-ops of one class share their ports and latency.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[repr(u8)]
        pub enum OpClass {
            $($(#[$doc])* $class,)*
        }

        impl OpClass {
            pub const ALL: &[Self] = &[$(Self::$class,)*];

            /// The class's name in machine files.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$class => $name,)*
                }
            }
        }
    };
}

op_classes! {
    Load = "load",
    Store = "store",
    /// A software prefetch: a load that nothing waits for.
    Prefetch = "prefetch",
    /// Waits for all earlier loads and stores: `mfence` and the start of a locked instruction.
    Fence = "fence",
    /// Drains the pipeline: `cpuid`, `syscall` and the like.
    Serialize = "serialize",
    Pause = "pause",
    /// Takes a dispatch slot only: `nop` and zero idioms.
    Nop = "nop",
    Move = "move",
    Alu = "alu",
    Shift = "shift",
    BitCount = "bit_count",
    Multiply = "multiply",
    Divide = "divide",
    Branch = "branch",
    VectorMove = "vector_move",
    VectorAlu = "vector_alu",
    VectorMultiply = "vector_multiply",
    Shuffle = "shuffle",
    Convert = "convert",
    FloatAdd = "float_add",
    FloatMultiply = "float_multiply",
    FloatFma = "float_fma",
    FloatDivide = "float_divide",
    FloatSqrt = "float_sqrt",
    /// An instruction with no class of its own. Results report how many there were.
    Fallback = "fallback",
}

impl OpClass {
    /// Whether a micro-op of this class uses the next of its block's recorded addresses.
    #[inline]
    pub fn takes_address(self) -> bool {
        matches!(self, Self::Load | Self::Store | Self::Prefetch)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MicroOp {
    pub class: OpClass,
    /// The address of the instruction that it is part of.
    pub instruction: GuestAddr,
    /// For a store, the first two form the address and the third is the data.
    pub sources: [Reg; 3],
    pub destinations: [Reg; 2],
    /// The operands that do not fit above. Few instructions have any: `div` also writes the flags.
    pub further_sources: RegSet,
    pub further_destinations: RegSet,
    /// Shares the dispatch slot and ROB entry of the micro-op before it.
    pub fused: bool,
    /// Part of an atomic read-modify-write.
    pub locked: bool,
    /// Bytes accessed, for a class that takes an address.
    pub size: u8,
}

impl MicroOp {
    pub fn new(class: OpClass, sources: &[Reg], destinations: &[Reg]) -> Self {
        Self {
            class,
            instruction: GuestAddr::NONE,
            sources: std::array::from_fn(|i| sources.get(i).copied().unwrap_or(Reg::NONE)),
            destinations: std::array::from_fn(|i| destinations.get(i).copied().unwrap_or(Reg::DISCARD)),
            further_sources: sources.iter().skip(3).collect(),
            further_destinations: destinations.iter().skip(2).collect(),
            fused: false,
            locked: false,
            size: if class.takes_address() { 8 } else { 0 },
        }
    }

    /// Every register that it reads.
    pub fn reads(&self) -> impl Iterator<Item = Reg> + use<> {
        self.sources.into_iter().filter(|&register| register != Reg::NONE).chain(self.further_sources.iter())
    }

    /// Every register that it writes.
    pub fn writes(&self) -> impl Iterator<Item = Reg> + use<> {
        let first = self.destinations.into_iter().filter(|&register| register != Reg::DISCARD);
        first.chain(self.further_destinations.iter())
    }
}
