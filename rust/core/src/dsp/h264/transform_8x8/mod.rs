//! The encoder's 8x8 transform, quantisation and their inverses (8.5.13).
//!
//! Each kernel works on two blocks that lie side by side.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block16x8, Simd};

/// The inverse transform must stay within 16 bits, with its rounding added (8.5.13).
const MAX_TERM: i32 = i16::MAX as i32 - 32;

/// No entry of the inverse transform's matrix exceeds 3/2, so its two passes cannot overflow while
/// the magnitudes of the coefficients add up to less than this. The margin covers its rounding.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
const SAFE_SUM: i16 = (MAX_TERM * 4 / 9 - 64) as i16;

/// The levels of two blocks. They are transposed, which saves a transposition each way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(32))]
pub struct LevelPair {
    /// The indices are the horizontal frequency, the block and the vertical frequency.
    pub values: [[[i16; 8]; 2]; 8],
    /// For each block, bit `8 * horizontal + vertical` is set if that level is not zero.
    pub nonzero: [u64; 2],
}

/// A level's magnitude is `(|coefficient| + bias) * multiplier >> (16 + shift)`.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct Quantiser8x8 {
    pub bias: [[u16; 8]; 8],
    pub multiplier: [[u16; 8]; 8],
    /// The decoder multiplies each level by this. No product may exceed 16 bits.
    pub scale: [[i16; 8]; 8],
    pub shift: u32,
}

/// Transforms and quantises the difference between the source and the prediction.
#[inline(always)]
pub fn quantise_residual(
    simd: impl Simd,
    source: &Block16x8,
    prediction: &Block16x8,
    quantiser: &Quantiser8x8,
) -> LevelPair {
    dispatch!(simd, [avx2, neon], quantise_residual(source, prediction, quantiser))
}

/// Returns what a decoder makes of the levels, or `None` if they overflow the inverse transform.
#[inline(always)]
pub fn reconstruct(
    simd: impl Simd,
    levels: &LevelPair,
    quantiser: &Quantiser8x8,
    prediction: &Block16x8,
) -> Option<Block16x8> {
    dispatch!(simd, [avx2, neon], reconstruct(levels, quantiser, prediction))
}

/// Returns the SATD of the left and of the right block, each as the sum over its 4x4 blocks.
#[inline(always)]
pub fn satd_pair(simd: impl Simd, a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    dispatch!(simd, [avx2, neon], satd_pair(a, b))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use bytemuck::cast;

    use super::*;
    use crate::dsp::Cpu;
    use crate::dsp::harness::{Input, compare_tiers};

    fn any_quantiser(input: &mut Input) -> Quantiser8x8 {
        Quantiser8x8 {
            bias: cast(input.words::<64>(0..=900)),
            multiplier: from_fn(|_| from_fn(|_| input.within(0..=42000) as u16)),
            scale: cast(input.words::<64>(1..=8)),
            shift: input.within(3..=9) as u32,
        }
    }

    #[test]
    fn the_forward_path_and_the_satd_equal_their_twins() {
        compare_tiers!(300, |simd, input| {
            let [source, prediction] = [input.samples(), input.samples()];
            let levels = quantise_residual(simd, &source, &prediction, &any_quantiser(input));
            (levels, satd_pair(simd, &source, &prediction))
        });
    }

    #[test]
    fn reconstruction_equals_its_twin_and_sees_the_same_overflows() {
        let mut overflows = 0;
        compare_tiers!(600, |simd, input| {
            let peak = 1 << input.within(1..=9);
            let values = cast(input.words::<128>(-peak..=peak));
            let levels = LevelPair { values, ..LevelPair::default() };
            let samples = reconstruct(simd, &levels, &any_quantiser(input), &input.samples());
            overflows += usize::from(samples.is_none());
            samples
        });
        assert!((10..300).contains(&(overflows / Cpu::all().len())), "{overflows}");
    }
}
