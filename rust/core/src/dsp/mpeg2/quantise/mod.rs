//! Divides the forward DCT's coefficients by their steps.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use super::Block;
use crate::dsp::Simd;
use crate::dsp::simd::dispatch;

/// Coefficients are held to this, so that a level half a step too high still dequantises to under
/// 2048. Decoders disagree about what happens above that.
const LARGEST: i16 = 8 * 1900;

/// Returns the multipliers that `quantise` takes, as unsigned words. A step is a weight times
/// quantiser_scale, from 16 to 4096.
pub fn reciprocals(steps: &Block) -> Block {
    Block(steps.0.map(|step| ((1 << 20) / i32::from(step).max(1)).min(0xFFFF) as i16))
}

/// Returns the levels. Each magnitude is divided by its step, and rounded down after adding
/// `rounding` sixteenths, which may be negative.
#[inline(always)]
pub fn quantise(
    simd: impl Simd,
    coefficients: &Block,
    reciprocals: &Block,
    rounding: i16,
) -> Block {
    dispatch!(simd, [avx2, neon], quantise(coefficients, reciprocals, rounding))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn quantising_equals_its_twin_and_no_level_overflows() {
        compare_tiers!(2000, |simd, input| {
            let peak = 16330 >> input.within(0..=8);
            let coefficients = Block(input.words(-peak..=peak));
            let steps =
                Block(from_fn(|_| (16 << input.within(0..=7)) + input.within(0..=15) as i16));
            let rounding = input.within(-6..=8) as i16;
            let levels = quantise(simd, &coefficients, &reciprocals(&steps), rounding);
            for (level, step) in levels.0.into_iter().zip(steps.0) {
                assert!((2 * i32::from(level.abs()) + 1) * i32::from(step) / 32 < 2048);
            }
            levels
        });
    }
}
