//! The processor that a guest sees. It is the same on every host, because glibc and numerical
//! libraries choose their code paths by it.

use crate::registers::VectorState;
use serde::{Deserialize, Serialize};

/// The x86-64 feature level that `cpuid` reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum CpuLevel {
    #[serde(rename = "x86-64-v2")]
    V2,
    #[default]
    #[serde(rename = "x86-64-v3")]
    V3,
}

pub const BRAND: &str = "dunlin virtual CPU @ 2.00GHz";
/// Time-stamp counter ticks per nanosecond, in step with [`BRAND`].
pub const TICKS_PER_NANOSECOND: u64 = 2;

pub struct Cache {
    pub level: u32,
    pub kind: &'static str,
    pub kib: u32,
    pub ways: u32,
}

/// Fixed, since a profile must not depend on the simulated machine.
pub const CACHES: [Cache; 4] = [
    Cache { level: 1, kind: "Data", kib: 32, ways: 8 },
    Cache { level: 1, kind: "Instruction", kib: 32, ways: 8 },
    Cache { level: 2, kind: "Unified", kib: 256, ways: 8 },
    Cache { level: 3, kind: "Unified", kib: 8192, ways: 16 },
];

impl Cache {
    pub fn sets(&self) -> u32 {
        self.kib * 1024 / 64 / self.ways
    }
}

/// The feature bits of leaf 1's `edx`, which Linux also passes as `AT_HWCAP`.
pub const BASE_FEATURES: u32 = bits(&[0, 1, 2, 3, 4, 5, 6, 8, 9, 11, 12, 13, 14, 15, 16, 17, 19, 23, 24, 25, 26, 28]);
/// SSE3, SSSE3, CMPXCHG16B, SSE4.1, SSE4.2, POPCNT.
const V2_FEATURES: u32 = bits(&[0, 9, 13, 19, 20, 23]);
/// FMA, MOVBE, XSAVE, OSXSAVE, AVX, F16C.
const V3_FEATURES: u32 = V2_FEATURES | bits(&[12, 22, 26, 27, 28, 29]);
/// BMI1, AVX2, BMI2.
const V3_LEAF_7: u32 = bits(&[3, 5, 8]);
const HASWELL: u32 = 0x0003_06C3;
const NEHALEM: u32 = 0x0001_06A5;

const fn bits(positions: &[u32]) -> u32 {
    match positions {
        [] => 0,
        [first, rest @ ..] => 1 << *first | bits(rest),
    }
}

fn text(text: &str, offset: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|i| text.as_bytes().get(offset + i).copied().unwrap_or(0)))
}

/// Returns `eax`, `ebx`, `ecx` and `edx` as core number `core` of `cores` would.
pub fn cpuid(level: CpuLevel, cores: u32, core: u32, leaf: u32, subleaf: u32) -> [u32; 4] {
    let v3 = level == CpuLevel::V3;
    let core_ids = cores.next_power_of_two();
    let state_size = VectorState::SIZE as u32;
    match (leaf, subleaf) {
        (0, _) => [if v3 { 0xD } else { 0xB }, text("Genu", 0), text("ntel", 0), text("ineI", 0)],
        (1, _) => {
            let (model, features) = if v3 { (HASWELL, V3_FEATURES) } else { (NEHALEM, V2_FEATURES) };
            [model, core << 24 | core_ids.min(255) << 16 | 8 << 8, features, BASE_FEATURES]
        }
        // Descriptor 0xFF refers the reader to leaf 4.
        (2, _) => [0xFF01, 0, 0, 0],
        (4, 0..4) => {
            let cache = &CACHES[subleaf as usize];
            let sharers = if cache.level == 3 { core_ids } else { 1 };
            let kind = (subleaf + 1).min(3);
            let description = (core_ids.min(64) - 1) << 26 | (sharers - 1) << 14 | 1 << 8 | cache.level << 5 | kind;
            [description, (cache.ways - 1) << 22 | 63, cache.sets() - 1, 0]
        }
        (7, 0) if v3 => [0, V3_LEAF_7, 0, 0],
        (0xB, 0) => [0, 1, 0x100, core],
        (0xB, 1) => [core_ids.trailing_zeros(), cores, 0x201, core],
        (0xB, _) => [0, 0, subleaf & 0xFF, core],
        (0xD, 0) if v3 => [VectorState::COMPONENTS as u32, state_size, state_size, 0],
        (0xD, 2) if v3 => [256, state_size - 256, 0, 0],
        (0x8000_0000, _) => [0x8000_0008, 0, 0, 0],
        // LAHF and LZCNT; SYSCALL, NX, RDTSCP and long mode.
        (0x8000_0001, _) => [0, 0, if v3 { bits(&[0, 5]) } else { 1 }, bits(&[11, 20, 27, 29])],
        (0x8000_0002..=0x8000_0004, _) => {
            std::array::from_fn(|i| text(BRAND, (leaf as usize - 0x8000_0002) * 16 + i * 4))
        }
        (0x8000_0006, _) => [0, 0, CACHES[2].kib << 16 | 6 << 12 | 64, 0],
        // An invariant time-stamp counter.
        (0x8000_0007, _) => [0, 0, 0, 1 << 8],
        (0x8000_0008, _) => [48 << 8 | 46, 0, 0, 0],
        _ => [0; 4],
    }
}

/// The first x86-64-v3 feature that the host lacks. Guest code runs natively, so it needs them all.
pub fn missing_host_feature() -> Option<&'static str> {
    macro_rules! first_missing {
        ($($feature:tt)*) => { [$(($feature, is_x86_feature_detected!($feature))),*] };
    }
    let features = first_missing!("avx2" "bmi1" "bmi2" "fma" "f16c" "lzcnt" "movbe" "xsave");
    features.into_iter().find_map(|(name, present)| (!present).then_some(name))
}
