//! Builds a loop around a few instructions, and times it natively.

use super::median;
use memmap2::{Mmap, MmapMut};
use std::io;
use std::time::Instant;

/// Short enough that many trials escape interrupts and other processes.
const TRIAL_SECONDS: f64 = 100e-6;
const TRIALS: usize = 21;

/// `mov rax, [rsi]; mov rdx, [rsi + 8]; mov ecx, 1`, and 1.0 in each of `xmm0` to `xmm15`.
fn prologue() -> Vec<u8> {
    let ones = (0..16u8).flat_map(|xmm| [0xF2, 0x40 | xmm >> 3 << 2, 0x0F, 0x2A, 0xC1 | (xmm & 7) << 3]);
    [0x48, 0x8B, 0x06, 0x48, 0x8B, 0x56, 0x08, 0xB9, 1, 0, 0, 0].into_iter().chain(ones).collect()
}

/// `mov [rsi], rax; mov [rsi + 8], rdx; ret`
const EPILOGUE: [u8; 8] = [0x48, 0x89, 0x06, 0x48, 0x89, 0x56, 0x08, 0xC3];
/// `add rax, rcx`, which takes one cycle on every x86-64 core.
const ADD: [u8; 3] = [0x48, 0x01, 0xC8];

/// What `rsi` points to. `rax` and `rdx` are kept in its first two words from call to call.
#[repr(C, align(64))]
pub struct Scratch(pub [u64; 64]);

pub struct Kernel(Mmap);

impl Kernel {
    /// # Safety
    /// `body` must be whole instructions that change only caller-saved registers other than `rdi`
    /// and `rsi`, and touch only the [`Scratch`] and memory that outlives every call.
    pub unsafe fn new(body: &[u8]) -> io::Result<Self> {
        let mut code = prologue();
        code.resize(code.len().next_multiple_of(64), 0x90);
        // dec rdi; jnz top
        let back = -(body.len() as i32 + 9);
        code.extend([body, &[0x48, 0xFF, 0xCF, 0x0F, 0x85], &back.to_le_bytes(), &EPILOGUE].concat());
        let mut map = MmapMut::map_anon(code.len())?;
        map.copy_from_slice(&code);
        map.make_exec().map(Self)
    }

    /// Seconds for each of so many iterations.
    pub fn run(&self, iterations: u64, scratch: &mut Scratch) -> f64 {
        let started = Instant::now();
        // SAFETY: the code is a C function, given what `new` was promised.
        unsafe {
            std::mem::transmute::<*const u8, extern "sysv64" fn(u64, *mut Scratch)>(self.0.as_ptr())(
                iterations.max(1),
                scratch,
            )
        };
        started.elapsed().as_secs_f64() / iterations.max(1) as f64
    }

    /// The seconds of one iteration, in the median of so many trials.
    fn typical(&self, scratch: &mut Scratch, trials: usize) -> f64 {
        let iterations =
            (0..3).fold(16, |iterations, _| ((TRIAL_SECONDS / self.run(iterations, scratch)) as u64).max(16));
        median((0..trials).map(|_| self.run(iterations, scratch))).expect("there are trials")
    }
}

pub struct Timer {
    pub hertz: f64,
}

impl Timer {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the body changes only `rax`.
        let chain = unsafe { Kernel::new(&ADD.repeat(100)) }?;
        Ok(Self { hertz: 100.0 / chain.typical(&mut Scratch([0; 64]), 200 * TRIALS) })
    }

    /// The cycles of one iteration.
    pub fn cycles(&self, kernel: &Kernel, scratch: &mut Scratch) -> f64 {
        kernel.typical(scratch, TRIALS) * self.hertz
    }
}
