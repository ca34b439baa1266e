//! The frame that Linux builds on the stack for a signal handler, and the return from it.

use super::signals::{Action, SignalInfo, UNBLOCKABLE};
use super::{Halt, Kernel, Outcome};
use crate::errno::SysResult;
use crate::registers::{DIRECTION_FLAG, MCONTEXT_INDEX, RAX, RDI, RDX, RSI, RSP, STATUS_FLAGS, VectorState};
use crate::translate::Fault;
use dunlin_trace::Stop;

const RED_ZONE: u64 = 128;
/// The kernel's `struct ucontext`, by word.
const CONTEXT_WORDS: usize = 38;
const STACK: usize = 2;
const GENERAL: usize = 5;
const RIP: usize = GENERAL + 16;
const FLAGS: usize = GENERAL + 17;
const SEGMENTS: usize = GENERAL + 18;
const FAULT_ADDRESS: usize = GENERAL + 22;
const VECTOR_STATE: usize = GENERAL + 23;
const MASK: usize = 37;
const USER_CODE_SEGMENT: u64 = 0x33;

impl Kernel {
    pub(super) fn push_signal_frame(&mut self, info: SignalInfo, action: Action) -> SysResult<()> {
        let thread = self.threads.get(&self.current).expect("the running thread is alive");
        let registers = &thread.registers;
        let top = match thread.alternate_stack {
            Some(stack) if action.has(libc::SA_ONSTACK) && !stack.holds(registers.general[RSP]) => {
                stack.start.wrapping_add(stack.size)
            }
            _ => registers.general[RSP].wrapping_sub(RED_ZONE),
        };
        let vector_state = top.wrapping_sub(VectorState::SIZE as u64) & !63;
        let details = vector_state.wrapping_sub(size_of_val(&info.encode()) as u64);
        let context_address = details.wrapping_sub(8 * CONTEXT_WORDS as u64);
        let frame = context_address.wrapping_sub(8);

        let mut context = [0; CONTEXT_WORDS];
        context[STACK..GENERAL].copy_from_slice(&self.describe_alternate_stack());
        MCONTEXT_INDEX.iter().zip(registers.general).for_each(|(index, value)| context[GENERAL + index] = value);
        (context[RIP], context[FLAGS], context[SEGMENTS]) = (registers.rip, registers.flags, USER_CODE_SEGMENT);
        (context[FAULT_ADDRESS], context[VECTOR_STATE]) = (info.fields[0], vector_state);
        context[MASK] = thread.blocked_before_wait.unwrap_or(thread.blocked);
        self.memory.write(vector_state, registers.vector.bytes())?;
        self.memory.write_words(frame, &[&[action.restorer], &context[..], &info.encode()].concat())?;

        let thread = self.thread_mut();
        thread.blocked_before_wait = None;
        let registers = &mut thread.registers;
        for (register, value) in
            [(RSP, frame), (RAX, 0), (RDI, info.signal as u64), (RSI, details), (RDX, context_address)]
        {
            registers.general[register] = value;
        }
        registers.rip = action.handler;
        registers.flags &= !DIRECTION_FLAG;
        *registers.vector = VectorState::default();
        Ok(())
    }

    pub(super) fn sigreturn(&mut self) -> Outcome {
        let bad_frame = Fault { signal: libc::SIGSEGV, code: libc::SI_KERNEL, address: 0 };
        Err(Halt::Stop(self.pop_signal_frame().map_or_else(|_| self.raise(bad_frame), |()| Stop::Syscall)))
    }

    fn pop_signal_frame(&mut self) -> SysResult<()> {
        let context: [u64; CONTEXT_WORDS] = self.memory.read_words(self.thread().registers.general[RSP])?;
        let vector = match context[VECTOR_STATE] {
            0 => VectorState::default(),
            address => self.memory.bytes(address, VectorState::SIZE as u64)?.to_vec().into(),
        };
        let thread = self.thread_mut();
        thread.blocked = context[MASK] & !UNBLOCKABLE;
        let (registers, restored) = (&mut thread.registers, STATUS_FLAGS | DIRECTION_FLAG);
        registers.general = MCONTEXT_INDEX.map(|index| context[GENERAL + index]);
        registers.rip = context[RIP];
        registers.flags = registers.flags & !restored | context[FLAGS] & restored;
        *registers.vector = vector;
        Ok(())
    }
}
