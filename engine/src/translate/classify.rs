//! Sorts instructions into the classes that timing models know.

use dunlin_trace::OpClass;
use iced_x86::{ConditionCode, FlowControl, Instruction, Mnemonic};
use std::sync::LazyLock;

pub fn is_shift(mnemonic: Mnemonic) -> bool {
    use Mnemonic::{Rcl, Rcr, Rol, Ror, Rorx, Sal, Sar, Sarx, Shl, Shld, Shlx, Shr, Shrd, Shrx};
    matches!(mnemonic, Shl | Sal | Shr | Sar | Rol | Ror | Rcl | Rcr | Shld | Shrd | Shlx | Shrx | Sarx | Rorx)
}

/// Mnemonics by class. A trailing `*` stands for any ending, and the `v` of AVX forms is left
/// out. The first match wins.
const NAMES: &[(OpClass, &str)] = &[
    (OpClass::Nop, "nop reservednop endbr* zeroupper zeroall emms wait fnop fxch rdssp* prefetch*"),
    (OpClass::Pause, "pause"),
    (OpClass::Fence, "mfence"),
    (OpClass::Serialize, "cpuid syscall lfence rdtsc* xgetbv popf* xsave* xrstor* fxsave* fxrstor*"),
    (OpClass::Move, "mov movzx movsx movsxd movnti movsb movsw movsq stos* lods* push pop leave xlatb"),
    (OpClass::Alu, "add adc adcx adox sub sbb and andn or xor not neg inc dec cmp test lea xchg xadd cmpxchg*"),
    (OpClass::Alu, "cbw cwde cdqe cwd cdq cqo bswap movbe bt btc btr bts blsi blsmsk blsr bzhi bextr"),
    (OpClass::Alu, "clc stc cmc cld std lahf sahf pushf* scas* cmpsb cmpsw cmpsq sfence stmxcsr ldmxcsr"),
    (OpClass::Alu, "fnstcw fldcw fnstsw"),
    (OpClass::BitCount, "bsf bsr tzcnt lzcnt popcnt pdep pext crc32"),
    (OpClass::Multiply, "mul imul mulx"),
    (OpClass::Divide, "div idiv"),
    (OpClass::FloatFma, "fmadd* fmsub* fnmadd* fnmsub*"),
    (OpClass::FloatDivide, "div* fdiv* fidiv*"),
    (OpClass::FloatSqrt, "sqrt* fsqrt"),
    (OpClass::FloatMultiply, "mul* fmul* fimul rcp* rsqrt*"),
    (OpClass::FloatAdd, "add* sub* hadd* hsub* min* max* cmp* comi* ucomi* round* fadd* fsub* fiadd fisub*"),
    (OpClass::FloatAdd, "fcom* fucom* ftst fxam"),
    (OpClass::Convert, "cvt* fild fist*"),
    (OpClass::VectorMultiply, "pmul* pmadd* psadbw mpsadbw phminposuw"),
    (OpClass::Shuffle, "shuf* pshuf* unpck* punpck* pack* palignr perm* insert* extract* pinsr* pextr*"),
    (OpClass::Shuffle, "pmovzx* pmovsx* movhlps movlhps movhp* movlp* movsldup movshdup pslldq psrldq"),
    (OpClass::VectorAlu, "and* or* xor* pand* por pxor padd* psub* phadd* phsub* pcmpeq* pcmpgt* pmin* pmax*"),
    (OpClass::VectorAlu, "pabs* psign* pavg* psll* psrl* psra* blend* pblend* ptest testp* movmsk* pmovmskb"),
    (OpClass::VectorAlu, "maskmov* pmaskmov* gather* pgather* fabs fchs"),
    (OpClass::VectorMove, "mov* lddqu broadcast* pbroadcast* fld fld1 fldz fst fstp"),
];

static BY_MNEMONIC: LazyLock<Vec<OpClass>> = LazyLock::new(|| Mnemonic::values().map(class_of_mnemonic).collect());

fn class_of_mnemonic(mnemonic: Mnemonic) -> OpClass {
    if is_shift(mnemonic) {
        return OpClass::Shift;
    }
    let name = format!("{mnemonic:?}").to_lowercase();
    let name = name.strip_prefix('v').unwrap_or(&name);
    let matches = |pattern: &str| pattern.strip_suffix('*').map_or(pattern == name, |stem| name.starts_with(stem));
    NAMES.iter().find(|(_, patterns)| patterns.split(' ').any(matches)).map_or(OpClass::Fallback, |&(class, _)| class)
}

pub fn classify(instruction: &Instruction) -> OpClass {
    match BY_MNEMONIC[instruction.mnemonic() as usize] {
        OpClass::Serialize => OpClass::Serialize,
        _ if instruction.flow_control() != FlowControl::Next => OpClass::Branch,
        // `cmov` and `set`.
        _ if instruction.condition_code() != ConditionCode::None => OpClass::Alu,
        // `movsd` and `cmpsd` each name a string instruction as well as a floating-point one.
        OpClass::VectorMove if instruction.is_string_instruction() => OpClass::Move,
        OpClass::FloatAdd if instruction.is_string_instruction() => OpClass::Alu,
        class => class,
    }
}
