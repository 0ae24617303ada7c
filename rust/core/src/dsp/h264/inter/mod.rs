//! Inter prediction: fractional samples, samples outside the picture, and weights (8.4.2).
//!
//! The kernels write into rows of sixteen samples, and leave the columns outside their block as
//! they were. A chroma row holds Cb and then Cr.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::Window;

/// The six-tap filter needs two samples before a block, and three after it.
pub const TAPS_BEFORE: usize = 2;
pub const EXTRA_TAPS: usize = 5;
/// Kernels may load this many samples from each row of their source, whatever the block's width.
pub const LUMA_ROW: usize = 24;
pub const CHROMA_ROW: usize = 16;

/// Room for the source of any block, in rows of [`PATCH_STRIDE`] samples.
pub type Patch = [[u8; PATCH_STRIDE]; 16 + EXTRA_TAPS];
pub const PATCH_STRIDE: usize = 32;

/// Where a block goes in its rows.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    /// The block's first column, which is a multiple of its width.
    pub x: usize,
    /// Whether the block is averaged with what is there, as its second prediction.
    pub averages: bool,
}

/// The weights of two predictions, for the left and the right half of each row (8.4.2.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weights {
    pub first: [i16; 2],
    pub second: [i16; 2],
    /// The weighted sum is shifted right by this, from 0 to 8, with rounding.
    pub shift: u32,
    pub offset: [i16; 2],
}

/// Predicts a luma block at whole samples. `source` starts at the block.
#[inline(always)]
pub fn whole_luma<const WIDTH: usize, const HEIGHT: usize>(
    simd: impl Simd,
    source: Window<'_>,
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    dispatch!(simd, [avx2, neon], whole_luma::<WIDTH, HEIGHT>(source, target, placement))
}

/// Predicts a luma block at a `fraction` in quarter samples, which is not zero (8.4.2.2.1).
/// `source` starts [`TAPS_BEFORE`] columns and rows before the block.
#[inline(always)]
pub fn fractional_luma<const WIDTH: usize, const HEIGHT: usize>(
    simd: impl Simd,
    source: Window<'_>,
    fraction: (usize, usize),
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    dispatch!(
        simd,
        [avx2, neon],
        fractional_luma::<WIDTH, HEIGHT>(source, fraction, target, placement)
    )
}

/// Predicts the chroma of a `WIDTH` by `HEIGHT` luma block, at a `fraction` in eighth samples
/// (8.4.2.2.2). The sources start at column 0 of the macroblock, in the block's first row. The
/// `placement` is that of the luma block, and `target` starts at the block's first row.
#[inline(always)]
pub fn chroma<const WIDTH: usize, const HEIGHT: usize>(
    simd: impl Simd,
    sources: [Window<'_>; 2],
    fraction: (usize, usize),
    target: &mut [[u8; 16]],
    placement: Placement,
) {
    dispatch!(simd, [avx2, neon], chroma::<WIDTH, HEIGHT>(sources, fraction, target, placement))
}

/// Replaces `first` with its weighted sum with `second`, in the columns whose bits are set.
/// The number of rows is even.
#[inline(always)]
pub fn weigh(
    simd: impl Simd,
    first: &mut [[u8; 16]],
    second: &[[u8; 16]],
    columns: u16,
    weights: Weights,
) {
    dispatch!(simd, [avx2, neon], weigh(first, second, columns, weights))
}

/// Fills `patch` with the samples from (`x`, `y`) of a plane of the given `size`, whose width is at
/// least 8. Each coordinate outside the plane is clamped to it (8.4.2.2.1). Sixteen samples must be
/// readable from the start of each row.
#[inline(always)]
pub fn copy_clamped(
    simd: impl Simd,
    plane: Window<'_>,
    size: (usize, usize),
    position: (i32, i32),
    patch: &mut [[u8; PATCH_STRIDE]],
) {
    dispatch!(simd, [avx2, neon], copy_clamped(plane, size, position, patch))
}

/// Returns a bit for each column of a luma block.
#[inline(always)]
pub fn luma_columns(x: usize, width: usize) -> u16 {
    (((1u32 << width) - 1) << x) as u16
}

/// Returns a bit for each column of Cb and of Cr that belongs to a luma block.
#[inline(always)]
pub fn chroma_columns(x: usize, width: usize) -> u16 {
    luma_columns(x / 2, width / 2) * 0x0101
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    fn compare_blocks<const WIDTH: usize, const HEIGHT: usize>() {
        compare_tiers!(150, |simd, input| {
            let x = input.within(0..=3) as usize * WIDTH % 16;
            let placement = Placement { x, averages: input.flag() };
            let source = input.plane(LUMA_ROW, HEIGHT + EXTRA_TAPS);
            let mut rows = [[[0; 16]; HEIGHT]; 3].map(|rows| rows.map(|_| input.samples()));
            let [whole, fractional, both_chroma] = &mut rows;

            whole_luma::<WIDTH, HEIGHT>(simd, source.window(), whole, placement);
            let quarters = 1 + input.case % 15;
            let fraction = (quarters % 4, quarters / 4);
            fractional_luma::<WIDTH, HEIGHT>(
                simd,
                source.window(),
                fraction,
                fractional,
                placement,
            );
            let planes = [(); 2].map(|()| input.plane(CHROMA_ROW, HEIGHT / 2 + 1));
            let sources = planes.each_ref().map(|plane| plane.window());
            let fraction = (input.case % 8, input.case / 8 % 8);
            chroma::<WIDTH, HEIGHT>(simd, sources, fraction, both_chroma, placement);
            rows
        });
    }

    #[test]
    fn predictions_equal_their_twins() {
        compare_blocks::<16, 16>();
        compare_blocks::<16, 8>();
        compare_blocks::<8, 16>();
        compare_blocks::<8, 4>();
        compare_blocks::<4, 8>();
        compare_blocks::<4, 4>();
    }

    #[test]
    fn weighted_sums_equal_their_twins() {
        compare_tiers!(500, |simd, input| {
            let weights = Weights {
                first: input.words(-128..=128),
                second: input.words(-128..=128),
                shift: input.within(0..=8) as u32,
                offset: input.words(-128..=127),
            };
            let (mut first, second): ([[u8; 16]; 4], [[u8; 16]; 4]) =
                (input.samples(), input.samples());
            weigh(simd, &mut first, &second, input.within(0..=0xFFFF) as u16, weights);
            first
        });
    }

    #[test]
    fn clamped_copies_equal_their_twins() {
        compare_tiers!(500, |simd, input| {
            let size = (8 * input.within(1..=5) as usize, input.within(1..=20) as usize);
            let plane = input.plane(size.0.max(16), size.1);
            let reach = if input.flag() { 45 } else { 9000 };
            let position = (input.within(-reach..=reach), input.within(-reach..=reach));
            let mut patch = Patch::default();
            copy_clamped(simd, plane.window(), size, position, &mut patch);
            patch
        });
    }
}
