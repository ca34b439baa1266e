//! Cracks instructions into micro-ops, the way x86 cores have since the Core 2: loads, one
//! operation, then stores.

use super::classify::classify;
use super::decode::is_atomic;
use super::operands::{Direction, Operand, has_explicit_memory, reads, writes};
use dunlin_trace::{GuestAddr, MicroOp, OpClass, Reg};
use iced_x86::{Instruction, InstructionInfo, Mnemonic, OpAccess, OpKind, Register};

pub fn name(register: Register) -> Option<Reg> {
    match register {
        _ if register.is_gpr() => Some(Reg::general(register.full_register().number() as u8)),
        _ if register.is_vector_register() => Some(Reg::vector(register.number() as u8)),
        _ if register.is_st() || register.is_mm() => Some(Reg::X87),
        _ => None,
    }
}

fn add(list: &mut Vec<Reg>, register: Reg) {
    if !list.contains(&register) {
        list.push(register);
    }
}

/// The registers that the operation itself reads and writes, without those that form addresses.
fn data_flow(instruction: &Instruction, info: &InstructionInfo, operands: &[Operand]) -> (Vec<Reg>, Vec<Reg>) {
    // The renamer clears the upper halves, so it neither waits for the 16 registers nor delays their readers.
    if instruction.mnemonic() == Mnemonic::Vzeroupper {
        return (Vec::new(), Vec::new());
    }
    let is_data_operand = |register: Reg| {
        (0..instruction.op_count())
            .any(|n| name(instruction.op_register(n)) == Some(register) && reads(info.op_access(n)))
    };
    let forms_address = |register: Reg| {
        operands.iter().any(|operand| [operand.address.base, operand.address.index].map(name).contains(&Some(register)))
    };
    // The front end tracks the stack pointer through pushes, pops, calls and returns.
    let tracks_stack = instruction.is_stack_instruction() && instruction.mnemonic() != Mnemonic::Leave;
    let (mut sources, mut destinations) = (Vec::new(), Vec::new());
    for used in info.used_registers().iter().filter(|used| !(tracks_stack && used.register() == Register::RSP)) {
        let Some(register) = name(used.register()) else { continue };
        let merges = used.access() == OpAccess::CondWrite || writes(used.access()) && used.register().size() < 4;
        if merges || reads(used.access()) && (is_data_operand(register) || !forms_address(register)) {
            add(&mut sources, register);
        }
        if writes(used.access()) {
            add(&mut destinations, register);
        }
    }
    if instruction.fpu_stack_increment_info().increment() < 0 {
        add(&mut destinations, Reg::X87);
    }
    if instruction.rflags_read() != 0 && !instruction.is_string_instruction() {
        sources.push(Reg::FLAGS);
    }
    if instruction.rflags_modified() != 0 {
        destinations.push(Reg::FLAGS);
    }
    (sources, destinations)
}

fn memory_uop(class: OpClass, operand: &Operand, data: Reg, destination: &[Reg]) -> MicroOp {
    let [base, index] = [operand.address.base, operand.address.index].map(|r| name(r).unwrap_or(Reg::NONE));
    MicroOp { size: operand.size, ..MicroOp::new(class, &[base, index, data], destination) }
}

/// Appends the instruction's micro-ops, whose memory accesses come in the order of `operands`.
pub fn crack(instruction: &Instruction, info: &InstructionInfo, operands: &[Operand], uops: &mut Vec<MicroOp>) {
    let first = uops.len();
    append_uops(instruction, info, operands, uops);
    for uop in &mut uops[first..] {
        uop.instruction = GuestAddr(instruction.ip());
        uop.locked = is_atomic(instruction);
    }
}

fn append_uops(instruction: &Instruction, info: &InstructionInfo, operands: &[Operand], uops: &mut Vec<MicroOp>) {
    let (mut sources, mut destinations) = data_flow(instruction, info, operands);
    let class = match classify(instruction) {
        OpClass::Alu | OpClass::VectorAlu if is_zero_idiom(instruction) => {
            sources.clear();
            OpClass::Nop
        }
        class => class,
    };
    let (loads, stores) = operands.split_at(operands.partition_point(|operand| operand.direction != Direction::Write));
    let is_move = matches!(class, OpClass::Move | OpClass::VectorMove) && !instruction.is_string_instruction();
    match (loads, stores) {
        ([prefetch], []) if prefetch.direction == Direction::Prefetch => {
            return uops.push(memory_uop(OpClass::Prefetch, prefetch, Reg::NONE, &[]));
        }
        ([load], []) if is_move && sources.is_empty() => {
            return uops.push(memory_uop(OpClass::Load, load, Reg::NONE, &destinations));
        }
        ([], [store]) if is_move => {
            return uops.push(memory_uop(OpClass::Store, store, sources.first().copied().unwrap_or(Reg::NONE), &[]));
        }
        _ => {}
    }
    if is_atomic(instruction) {
        uops.push(MicroOp::new(OpClass::Fence, &[], &[]));
    }
    uops.extend(loads.iter().map(|load| memory_uop(OpClass::Load, load, Reg::NONE, &[Reg::TEMPORARY])));
    if !loads.is_empty() {
        sources.insert(0, Reg::TEMPORARY);
    }
    // A call's return address and a string's data do not wait for the operation.
    let stores_result = !stores.is_empty() && class != OpClass::Branch && !instruction.is_string_instruction();
    if stores_result {
        destinations.insert(0, Reg::TEMPORARY);
    }
    uops.push(MicroOp { fused: !loads.is_empty(), ..MicroOp::new(class, &sources, &destinations) });
    let data = if stores_result || !loads.is_empty() { Reg::TEMPORARY } else { Reg::NONE };
    uops.extend(stores.iter().map(|store| memory_uop(OpClass::Store, store, data, &[])));
}

/// `xor eax, eax` and the like, which the renamer handles without waiting or executing.
fn is_zero_idiom(instruction: &Instruction) -> bool {
    use Mnemonic::{Pxor, Sub, Vpxor, Vxorpd, Vxorps, Xor, Xorpd, Xorps};
    let last = instruction.op_count().saturating_sub(1);
    matches!(instruction.mnemonic(), Xor | Sub | Pxor | Xorps | Xorpd | Vpxor | Vxorps | Vxorpd)
        && instruction.op_kinds().all(|kind| kind == OpKind::Register)
        && instruction.op_register(last) == instruction.op_register(last - 1)
        && instruction.op0_register().size() >= 4
}

/// Merges the last two micro-ops if they are a `cmp` or `test` and the branch that follows it.
pub fn fuse_compare_and_branch(first: &Instruction, second: &Instruction, uops: &mut Vec<MicroOp>) {
    let memory_and_immediate =
        has_explicit_memory(first) && !matches!(first.op1_kind(), OpKind::Register | OpKind::Memory);
    if matches!(first.mnemonic(), Mnemonic::Cmp | Mnemonic::Test)
        && second.is_jcc_short_or_near()
        && !memory_and_immediate
    {
        uops.pop();
        uops.last_mut().expect("the comparison has a micro-op").class = OpClass::Branch;
    }
}

#[cfg(test)]
mod tests {
    use super::super::operands::memory_operands;
    use super::*;
    use iced_x86::{Decoder, InstructionInfoFactory};

    const RAX: Reg = Reg::general(0);
    const RCX: Reg = Reg::general(1);
    const RDX: Reg = Reg::general(2);
    const RBX: Reg = Reg::general(3);

    fn cracked(bytes: &[u8]) -> Vec<MicroOp> {
        let instruction = Decoder::with_ip(64, bytes, 0x40_1234, 0).decode();
        let mut factory = InstructionInfoFactory::new();
        let info = factory.info(&instruction);
        let mut uops = Vec::new();
        crack(&instruction, info, &memory_operands(&instruction, info), &mut uops);
        uops
    }

    fn holds(registers: impl Iterator<Item = Reg>, expected: &[Reg]) -> bool {
        let registers: Vec<Reg> = registers.collect();
        expected.iter().all(|register| registers.contains(register))
    }

    #[test]
    fn a_wide_multiplication_writes_both_halves_and_the_flags() {
        let mul_rcx = cracked(&[0x48, 0xF7, 0xE1]);
        assert!(holds(mul_rcx[0].writes(), &[RAX, RDX, Reg::FLAGS]));
    }

    #[test]
    fn a_locked_instructions_micro_ops_know_its_address_its_lock_and_all_its_operands() {
        let lock_cmpxchg16b = cracked(&[0xF0, 0x48, 0x0F, 0xC7, 0x0F]);
        assert!(lock_cmpxchg16b.iter().all(|uop| uop.locked && uop.instruction == GuestAddr(0x40_1234)));
        let operation = lock_cmpxchg16b.iter().find(|uop| uop.fused).unwrap();
        assert!(holds(operation.reads(), &[Reg::TEMPORARY, RAX, RDX, RBX, RCX]));
        assert!(holds(operation.writes(), &[Reg::TEMPORARY, RAX, RDX, Reg::FLAGS]));
        let mfence = cracked(&[0x0F, 0xAE, 0xF0]);
        assert!(!mfence[0].locked);
    }
}
