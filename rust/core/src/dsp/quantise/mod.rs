//! Divides the forward DCT's coefficients by their steps.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use super::simd::dispatch;
use super::{Block, Simd};

/// Coefficients are held to this, so that a level half a step too high still dequantises to under
/// 2048. Decoders disagree about what happens above that.
const LARGEST: i16 = 8 * 1900;

/// What `quantise` multiplies by, for steps from 16 to 4096 (a weight times quantiser_scale).
pub fn reciprocals(steps: &Block) -> Block {
    Block(steps.0.map(|step| ((1 << 20) / i32::from(step).max(1)).min(0xFFFF) as i16))
}

/// Each magnitude in steps, plus `rounding` sixteenths (which may be negative), rounded down.
#[inline(always)]
pub fn quantise(
    simd: impl Simd,
    coefficients: &Block,
    reciprocals: &Block,
    rounding: i16,
) -> Block {
    dispatch!(simd, [avx2], quantise(coefficients, reciprocals, rounding))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::Cpu;
    use crate::random::Random;

    #[test]
    fn every_tier_equals_the_scalar_twin_and_no_level_overflows() {
        let mut random = Random(7);
        for _ in 0..2000 {
            let peak = 16330 >> random.within(0..=8);
            let coefficients = Block(from_fn(|_| random.within(-peak..=peak) as i16));
            let steps =
                Block(from_fn(|_| (16 << random.within(0..=7)) + random.within(0..=15) as i16));
            let (reciprocals, rounding) = (reciprocals(&steps), random.within(-6..=8) as i16);
            let wanted = scalar::quantise(&coefficients, &reciprocals, rounding);
            for (level, step) in wanted.0.into_iter().zip(steps.0) {
                assert!((2 * i32::from(level.abs()) + 1) * i32::from(step) / 32 < 2048);
            }
            for cpu in Cpu::all() {
                let got = crate::with_simd!(cpu, simd => quantise(simd, &coefficients, &reciprocals, rounding));
                assert_eq!(got, wanted);
            }
        }
    }
}
