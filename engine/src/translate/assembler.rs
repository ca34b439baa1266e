//! Builds machine code for a known address.

use super::context::field;
use iced_x86::{Code, Encoder, IcedError, Instruction, MemoryOperand, Register};

pub const JUMP: u8 = 0xE9;
pub const SHORT_JUMP: u8 = 0xEB;
pub const JUMP_IF_RCX_ZERO: u8 = 0xE3;
pub const SHORT_JUMP_IF_ZERO: u8 = 0x74;
pub const JUMP_IF_SIGN: [u8; 2] = [0x0F, 0x88];
pub const JUMP_IF_NOT_ZERO: [u8; 2] = [0x0F, 0x85];

/// Emits one instruction. A macro, because `iced` keeps its operand traits private.
macro_rules! op {
    ($assembler:expr, $code:expr) => {
        $assembler.instruction(Ok(iced_x86::Instruction::with($code)))
    };
    ($assembler:expr, $code:expr, $a:expr) => {
        $assembler.instruction(iced_x86::Instruction::with1($code, $a))
    };
    ($assembler:expr, $code:expr, $a:expr, $b:expr) => {
        $assembler.instruction(iced_x86::Instruction::with2($code, $a, $b))
    };
    ($assembler:expr, $code:expr, $a:expr, $b:expr, $c:expr) => {
        $assembler.instruction(iced_x86::Instruction::with3($code, $a, $b, $c))
    };
}
pub(super) use op;

pub fn general(number: usize) -> Register {
    Register::RAX + number as u32
}

pub fn low_half(register: Register) -> Register {
    Register::EAX + register.number() as u32
}

/// An operand for an address within reach of the code cache.
pub fn slot(address: u64) -> MemoryOperand {
    MemoryOperand::with_base_displ(Register::RIP, address as i64)
}

pub fn based(base: Register, displacement: i64) -> MemoryOperand {
    MemoryOperand::with_base_displ_size(base, displacement, u32::from(displacement != 0))
}

/// The 32-bit displacement that makes a jump ending at `end` land on `target`.
pub fn displacement(end: u64, target: u64) -> [u8; 4] {
    (target.wrapping_sub(end) as i32).to_le_bytes()
}

/// A short forward jump whose target is yet to come.
#[must_use]
pub struct Forward(usize);

pub struct Assembler {
    start: u64,
    bytes: Vec<u8>,
    encoder: Encoder,
    /// The first failure. Keeping it until [`Self::finish`] spares every caller a `?`.
    error: Option<IcedError>,
}

impl Assembler {
    pub fn new(start: u64) -> Self {
        Self { start, bytes: Vec::with_capacity(256), encoder: Encoder::new(64), error: None }
    }

    pub fn here(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    pub fn finish(self) -> Result<Vec<u8>, IcedError> {
        self.error.map_or(Ok(self.bytes), Err)
    }

    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub fn instruction(&mut self, instruction: Result<Instruction, IcedError>) {
        let here = self.here();
        self.encoder.set_buffer(std::mem::take(&mut self.bytes));
        let result = instruction.and_then(|instruction| self.encoder.encode(&instruction, here));
        self.bytes = self.encoder.take_buffer();
        self.error = self.error.take().or(result.err());
    }

    pub fn load(&mut self, to: Register, from: MemoryOperand) {
        op!(self, Code::Mov_r64_rm64, to, from);
    }

    pub fn store(&mut self, to: MemoryOperand, from: Register) {
        op!(self, Code::Mov_rm64_r64, to, from);
    }

    pub fn copy(&mut self, to: Register, from: Register) {
        op!(self, Code::Mov_r64_rm64, to, from);
    }

    pub fn lea(&mut self, to: Register, address: MemoryOperand) {
        op!(self, Code::Lea_r64_m, to, address);
    }

    /// Adds without touching the flags.
    pub fn advance(&mut self, register: Register, by: i64) {
        if by != 0 {
            self.lea(register, based(register, by));
        }
    }

    pub fn constant(&mut self, to: Register, value: u64) {
        match u32::try_from(value) {
            Ok(value) => op!(self, Code::Mov_r32_imm32, low_half(to), value),
            Err(_) => op!(self, Code::Mov_r64_imm64, to, value),
        }
    }

    /// Emits a jump with a 32-bit displacement, and returns the address after it.
    pub fn jump_with(&mut self, opcode: &[u8], target: u64) -> u64 {
        self.raw(opcode);
        self.raw(&displacement(self.here() + 4, target));
        self.here()
    }

    pub fn jump(&mut self, target: u64) -> u64 {
        self.jump_with(&[JUMP], target)
    }

    pub fn skip_with(&mut self, opcode: u8) -> Forward {
        self.raw(&[opcode, 0]);
        Forward(self.bytes.len())
    }

    pub fn land(&mut self, Forward(end): Forward) {
        self.bytes[end - 1] = i8::try_from(self.bytes.len() - end).expect("skips a few instructions") as u8;
    }

    /// Unlike `pushf`, this leaves the guest's red zone alone.
    pub fn save_flags(&mut self) {
        self.store(slot(field!(spill)), Register::RAX);
        op!(self, Code::Lahf);
        op!(self, Code::Seto_rm8, Register::AL);
        self.store(slot(field!(spilled_flags)), Register::RAX);
        self.load(Register::RAX, slot(field!(spill)));
    }

    pub fn restore_flags(&mut self) {
        self.store(slot(field!(spill)), Register::RAX);
        self.load(Register::RAX, slot(field!(spilled_flags)));
        // Overflows exactly if `seto` left a 1.
        op!(self, Code::Add_AL_imm8, Register::AL, 127);
        op!(self, Code::Sahf);
        self.load(Register::RAX, slot(field!(spill)));
    }
}
