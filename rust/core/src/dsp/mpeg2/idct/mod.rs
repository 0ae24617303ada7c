//! The 8x8 inverse DCT of MPEG-1/2, with the rounding of FFmpeg's default transform.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use std::borrow::Borrow;

use super::Block;
use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::WindowMut;

/// The weights for cos(k pi / 16). Frequency 0 takes that of k = 4.
const W: [i16; 8] = [16383, 22725, 21407, 19266, 16383, 12873, 8867, 4520];
const ROW_BIAS: i32 = 1024;
const ROW_SHIFT: i32 = 11;
/// This is added to the first row's results, and so comes to a bias of 524256 in every column's
/// sum.
const COLUMN_BIAS: i32 = 32;
const COLUMN_SHIFT: i32 = 20;

/// Writes the transform to an 8x8 block, or with `ADD` adds it to the prediction there.
///
/// A loop that passes the block by value has its own copy of the kernel, which is then inlined.
#[inline(always)]
pub fn inverse<const ADD: bool>(
    simd: impl Simd,
    coefficients: impl Borrow<Block>,
    target: WindowMut<'_>,
) {
    inverse_columns::<ADD>(simd, inverse_rows(simd, coefficients), target);
}

/// Does the first half of [`inverse`]. The result is in an order that suits the tier.
#[inline(always)]
pub fn inverse_rows(simd: impl Simd, coefficients: impl Borrow<Block>) -> Block {
    dispatch!(simd, [avx512, avx2, neon], inverse_rows(coefficients))
}

/// Does the second half of [`inverse`], on what [`inverse_rows`] gave on the same tier.
#[inline(always)]
pub fn inverse_columns<const ADD: bool>(
    simd: impl Simd,
    half_done: impl Borrow<Block>,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx512, avx2, neon], inverse_columns::<ADD>(half_done, target))
}

/// Returns the one sample value of a block that has only a DC coefficient. Returns `None` if the
/// value would be clipped, or if mismatch control could change any sample.
#[inline(always)]
pub fn flat(dc: i32) -> Option<u8> {
    /// The most that a last coefficient of 1 adds to a column's sum.
    const MISMATCH: i32 = 11 * W[1] as i32;
    if !(0..2040 + 4).contains(&dc) {
        return None;
    }
    let sum = (8 * dc + COLUMN_BIAS) * i32::from(W[0]);
    let min = (sum - MISMATCH) >> COLUMN_SHIFT;
    let max = (sum + MISMATCH) >> COLUMN_SHIFT;
    (min == max).then_some(min as u8)
}

/// Sets every sample of an 8x8 block.
#[inline(always)]
pub fn fill(simd: impl Simd, sample: u8, target: WindowMut<'_>) {
    dispatch!(simd, [avx2, neon], fill(sample, target))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::{Input, compare_tiers, compare_tiers_and_widths};

    /// Draws a block that is either full, or sparse as most real ones are.
    fn any_block(input: &mut Input) -> Block {
        let peak = (1 << input.within(1..=11)) - 1;
        let full = Block(input.words(-peak..=peak));
        if input.within(0..=3) == 0 {
            return full;
        }
        let mut sparse = Block::ZERO;
        for _ in 0..1 << input.within(0..=6) {
            let slot = input.within(0..=63) as usize;
            sparse.0[slot] = full.0[slot];
        }
        sparse
    }

    #[test]
    fn the_transform_equals_its_twin() {
        compare_tiers_and_widths!(5000, |simd, input| {
            let block = any_block(input);
            let (mut written, mut added) = (input.plane(8, 8), input.plane(8, 8));
            inverse::<false>(simd, block, written.window_mut());
            inverse::<true>(simd, block, added.window_mut());
            [written, added]
        });
    }

    #[test]
    fn a_flat_block_is_what_the_transform_gives() {
        assert!((0..=255).all(|sample| flat(8 * i32::from(sample)) == Some(sample)));
        let flat_blocks: Vec<_> = (-2048..4096).filter_map(|dc| Some((dc, flat(dc)?))).collect();
        compare_tiers!(2 * flat_blocks.len(), |simd, input| {
            let (dc, sample) = flat_blocks[input.case / 2];
            let mut block = Block::ZERO;
            block.0[0] = dc as i16;
            block.0[63] = (input.case % 2) as i16;
            let mut transformed = input.plane(8, 8);
            let mut filled = transformed.clone();
            inverse::<false>(simd, block, transformed.window_mut());
            fill(simd, sample, filled.window_mut());
            assert_eq!(filled, transformed, "{block:?}");
        });
    }
}
