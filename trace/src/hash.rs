//! A fixed hash, for random projections that must be the same on every host and in every release.

/// The finaliser of SplitMix64.
#[inline]
pub fn scramble(mut state: u64) -> u64 {
    state = (state ^ state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    state = (state ^ state >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    state ^ state >> 31
}
