//! The core's width, and the latency and throughput of each class of micro-op.

use super::kernel::{Kernel, Scratch, Timer};
use dunlin_trace::OpClass;
use iced_x86::{Code, Encoder, Instruction, MemoryOperand, Register};
use std::io;

/// Neighbours come and go within seconds, and a program meets the mean of what they leave.
const ROUNDS: usize = 61;
const COPIES: usize = 96;
const GENERAL: [Register; 6] = [Register::RAX, Register::RDX, Register::R8, Register::R9, Register::R10, Register::R11];
/// Leaves `xmm15` to be read only.
const VECTORS: u32 = 15;

#[derive(Clone, Copy, Debug)]
pub struct OpFigures {
    pub class: OpClass,
    pub latency: f64,
    pub per_cycle: f64,
}

#[derive(Clone, Debug)]
pub struct CoreFigures {
    pub width: f64,
    pub ops: Vec<OpFigures>,
    /// Per cycle, of equal numbers of floating-point adds and multiplies.
    pub adds_with_multiplies: f64,
    /// Per cycle, of two integer additions to each floating-point multiply.
    pub integers_with_floats: f64,
    pub store_forwarding: f64,
    /// Of a branch whose condition is ready early.
    pub misprediction: f64,
    pub locked_instruction: f64,
}

type Built = Result<Instruction, iced_x86::IcedError>;
/// The instruction of a class that works on the `n`-th register, and needs no other's result.
type Sample = fn(u32) -> Built;

fn general(n: u32) -> Register {
    GENERAL[n as usize % GENERAL.len()]
}

fn xmm(n: u32) -> Register {
    Register::XMM0 + n % VECTORS
}

fn slot(n: u32) -> MemoryOperand {
    MemoryOperand::with_base_displ(Register::RSI, 64 + 8 * i64::from(n % 8))
}

const ALU: Sample = |n| Instruction::with2(Code::Add_r64_rm64, general(n), Register::RCX);
const FLOAT_ADD: Sample = |n| Instruction::with2(Code::Addsd_xmm_xmmm64, xmm(n), Register::XMM15);
const FLOAT_MULTIPLY: Sample = |n| Instruction::with2(Code::Mulsd_xmm_xmmm64, xmm(n), Register::XMM15);

const SAMPLES: [(OpClass, Sample); 16] = [
    (OpClass::Load, |n| Instruction::with2(Code::Movsd_xmm_xmmm64, xmm(n), slot(n))),
    (OpClass::Store, |n| Instruction::with2(Code::Movsd_xmmm64_xmm, slot(n), Register::XMM15)),
    (OpClass::Alu, ALU),
    (OpClass::Shift, |n| Instruction::with2(Code::Shl_rm64_imm8, general(n), 3)),
    (OpClass::BitCount, |n| Instruction::with2(Code::Popcnt_r64_rm64, general(n), general(n))),
    (OpClass::Multiply, |n| Instruction::with2(Code::Imul_r64_rm64, general(n), Register::RCX)),
    (OpClass::Pause, |_| Ok(Instruction::with(Code::Pause))),
    (OpClass::VectorAlu, |n| Instruction::with2(Code::Paddd_xmm_xmmm128, xmm(n), Register::XMM15)),
    (OpClass::VectorMultiply, |n| Instruction::with2(Code::Pmuludq_xmm_xmmm128, xmm(n), Register::XMM15)),
    (OpClass::Shuffle, |n| Instruction::with2(Code::Unpcklpd_xmm_xmmm128, xmm(n), Register::XMM15)),
    (OpClass::Convert, |n| Instruction::with2(Code::Cvtdq2pd_xmm_xmmm64, xmm(n), xmm(n))),
    (OpClass::FloatAdd, FLOAT_ADD),
    (OpClass::FloatMultiply, FLOAT_MULTIPLY),
    (OpClass::FloatFma, |n| {
        Instruction::with3(Code::VEX_Vfmadd231sd_xmm_xmm_xmmm64, xmm(n), Register::XMM15, Register::XMM15)
    }),
    (OpClass::FloatDivide, |n| Instruction::with2(Code::Divsd_xmm_xmmm64, xmm(n), Register::XMM15)),
    (OpClass::FloatSqrt, |n| Instruction::with2(Code::Sqrtsd_xmm_xmmm64, xmm(n), xmm(n))),
];

/// The cycles of one of [`COPIES`] copies of the instructions that `copy` gives.
fn time<const N: usize>(timer: &Timer, copy: impl Fn(u32) -> [Built; N]) -> io::Result<f64> {
    let mut encoder = Encoder::new(64);
    for instruction in (0..COPIES as u32).flat_map(copy) {
        instruction.and_then(|instruction| encoder.encode(&instruction, 0)).map_err(io::Error::other)?;
    }
    // SAFETY: every caller in this file keeps to `GENERAL`, the vector registers and `slot`.
    let kernel = unsafe { Kernel::new(&encoder.take_buffer()) }?;
    Ok(timer.cycles(&kernel, &mut Scratch([0; 64])) / COPIES as f64)
}

/// A branch on the top bit of a random or of a constant number, which is worked out well ahead.
fn time_branch(timer: &Timer, multiplier: u64) -> io::Result<f64> {
    // mov r8, rax; mov rax, rdx; imul rdx, [rsi + 16]; test r8, r8; js +1; nop
    let body = [0x49, 0x89, 0xC0, 0x48, 0x89, 0xD0, 0x48, 0x0F, 0xAF, 0x56, 0x10, 0x4D, 0x85, 0xC0, 0x78, 0x01, 0x90];
    let mut scratch = Scratch([multiplier; 64]);
    // SAFETY: the body changes only `rax`, `rdx` and `r8`, and reads the scratch memory.
    Ok(timer.cycles(&unsafe { Kernel::new(&body) }?, &mut scratch))
}

fn measure_once(timer: &Timer) -> io::Result<CoreFigures> {
    let mut ops = Vec::new();
    for (class, sample) in SAMPLES {
        ops.push(OpFigures {
            class,
            latency: time(timer, |_| [sample(0)])?,
            per_cycle: 1.0 / time(timer, |n| [sample(n)])?,
        });
    }
    for (class, code, first, second) in [
        (OpClass::Move, Code::Mov_r64_rm64, Register::RAX, Register::RDX),
        (OpClass::VectorMove, Code::Movaps_xmm_xmmm128, Register::XMM0, Register::XMM1),
    ] {
        let chain =
            time(timer, |_| [Instruction::with2(code, first, second), Instruction::with2(code, second, first)])? / 2.0;
        ops.push(OpFigures {
            class,
            latency: chain,
            per_cycle: 1.0 / time(timer, |_| [Instruction::with2(code, first, second)])?,
        });
    }
    // A 32-bit quotient, since dividers take longer the more bits they must find.
    let divide = |dividend: Built| {
        [
            dividend,
            Instruction::with2(Code::Xor_r32_rm32, Register::EDX, Register::EDX),
            Instruction::with1(Code::Div_rm64, Register::RCX),
        ]
    };
    ops.push(OpFigures {
        class: OpClass::Divide,
        latency: time(timer, |_| divide(Instruction::with2(Code::Or_rm32_imm32, Register::EAX, 0x123_4567)))? - 1.0,
        per_cycle: 1.0 / time(timer, |_| divide(Instruction::with2(Code::Mov_r32_imm32, Register::EAX, 0x123_4567)))?,
    });
    let zero = |n: u32| Instruction::with2(Code::Xor_r64_rm64, general(n), general(n));
    let reload = |_| {
        [
            Instruction::with2(Code::Mov_rm64_r64, slot(0), Register::RAX),
            Instruction::with2(Code::Mov_r64_rm64, Register::RAX, slot(0)),
        ]
    };
    let vector_reload = |_| {
        [
            Instruction::with2(Code::Movsd_xmmm64_xmm, slot(0), xmm(0)),
            Instruction::with2(Code::Movsd_xmm_xmmm64, xmm(0), slot(0)),
        ]
    };
    Ok(CoreFigures {
        width: 3.0
            / time(timer, |n| {
                [zero(n), Instruction::with2(Code::Movaps_xmm_xmmm128, xmm(n), Register::XMM15), zero(n + 3)]
            })?,
        ops,
        adds_with_multiplies: 2.0 / time(timer, |n| [FLOAT_ADD(2 * n % 14), FLOAT_MULTIPLY(2 * n % 14 + 1)])?,
        integers_with_floats: 3.0 / time(timer, |n| [ALU(2 * n), ALU(2 * n + 1), FLOAT_MULTIPLY(n)])?,
        // The model has one figure, where cores may forward integers much faster than vectors.
        store_forwarding: time(timer, reload)?.midpoint(time(timer, vector_reload)?),
        misprediction: 2.0 * (time_branch(timer, 0xD134_2543_DE82_EF95)? - time_branch(timer, 1)? / 2.0),
        locked_instruction: time(timer, |_| [Instruction::with2(Code::Xchg_rm64_r64, slot(0), Register::RAX)])?,
    })
}

pub fn measure(timer: &Timer) -> io::Result<CoreFigures> {
    let rounds = (0..ROUNDS).map(|_| measure_once(timer)).collect::<io::Result<Vec<CoreFigures>>>()?;
    let mean = |figure: &dyn Fn(&CoreFigures) -> f64| rounds.iter().map(figure).sum::<f64>() / ROUNDS as f64;
    let rate = |figure: &dyn Fn(&CoreFigures) -> f64| 1.0 / mean(&|round| 1.0 / figure(round));
    let op = |(index, op): (usize, &OpFigures)| OpFigures {
        class: op.class,
        latency: mean(&|round| round.ops[index].latency),
        per_cycle: rate(&|round| round.ops[index].per_cycle),
    };
    Ok(CoreFigures {
        width: rate(&|round| round.width),
        ops: rounds[0].ops.iter().enumerate().map(op).collect(),
        adds_with_multiplies: rate(&|round| round.adds_with_multiplies),
        integers_with_floats: rate(&|round| round.integers_with_floats),
        store_forwarding: mean(&|round| round.store_forwarding),
        misprediction: mean(&|round| round.misprediction),
        locked_instruction: mean(&|round| round.locked_instruction),
    })
}
