//! The inverse quantisation of MPEG-2 (7.4) and MPEG-1 (2.4.4).

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;
mod scatter;

pub use scatter::Scatter;

use super::Block;
use crate::dsp::Simd;
use crate::dsp::simd::dispatch;

/// Returns the coefficients, saturated to -2048..=2047. No level may be -32768.
///
/// A step is a weight times quantiser_scale; an intra DC term's is 16 times its multiplier. MPEG-1
/// makes the other terms `ODD`, where MPEG-2 has mismatch control.
#[inline(always)]
pub fn dequantise<const INTRA: bool, const ODD: bool>(
    simd: impl Simd,
    levels: &Block,
    steps: &Block,
) -> Block {
    dispatch!(simd, [avx512, avx2, neon], dequantise::<INTRA, ODD>(levels, steps))
}

/// Makes the sum of the coefficients odd by changing the last (7.4.4).
#[inline(always)]
pub fn control_mismatch(simd: impl Simd, coefficients: Block) -> Block {
    dispatch!(simd, [avx512, avx2, neon], control_mismatch(coefficients))
}

/// Returns whether any level but the first is not zero.
#[inline(always)]
pub fn has_ac(simd: impl Simd, levels: &Block) -> bool {
    dispatch!(simd, [avx2, neon], has_ac(levels))
}

/// Returns the sum of the squares of all coefficients but the first.
#[inline(always)]
pub fn ac_energy(simd: impl Simd, coefficients: &Block) -> u32 {
    dispatch!(simd, [avx2, neon], ac_energy(coefficients))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::Scalar;
    use crate::dsp::harness::{compare_tiers, compare_tiers_and_widths};

    #[test]
    fn dequantising_equals_its_twin() {
        compare_tiers_and_widths!(5000, |simd, input| {
            let peak = 1 << input.within(0..=11);
            let largest_step = (255 * 112) >> input.within(0..=14);
            let levels = Block(input.words(-peak..=peak));
            let steps = Block(input.words(1..=largest_step));
            let inter = dequantise::<false, false>(simd, &levels, &steps);
            (
                control_mismatch(simd, inter),
                ac_energy(simd, &inter),
                dequantise::<true, false>(simd, &levels, &steps),
                dequantise::<false, true>(simd, &levels, &steps),
                dequantise::<true, true>(simd, &levels, &steps),
            )
        });
    }

    #[test]
    fn every_level_but_the_first_is_ac() {
        compare_tiers!(64, |simd, input| {
            let levels = Block(from_fn(|slot| -i16::from(slot == input.case)));
            assert_eq!(has_ac(simd, &levels), input.case > 0);
        });
    }

    #[test]
    fn coefficients_saturate() {
        let levels = Block(from_fn(|slot| if slot % 2 == 0 { 2047 } else { -2047 }));
        let coefficients = dequantise::<false, false>(Scalar, &levels, &Block([255 * 112; 64]));
        assert_eq!(coefficients.0[..2], [2047, -2048]);
    }
}
