//! Copies a macroblock between planes and the contiguous blocks in which it is worked on.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block16x8, Simd};
use crate::picture::{Window, WindowMut};

/// Copies a macroblock out of the planes Y, Cb and Cr.
#[inline(always)]
pub fn gather(
    simd: impl Simd,
    from: [Window<'_>; 3],
    luma: &mut [Block16x8; 2],
    chroma: &mut Block16x8,
) {
    dispatch!(simd, [avx2, neon], gather(from, luma, chroma))
}

/// Copies a macroblock into a luma plane, and into a plane with Cr `gap` columns to the right of
/// Cb.
#[inline(always)]
pub fn scatter(
    simd: impl Simd,
    luma: &[Block16x8; 2],
    chroma: &Block16x8,
    to: [WindowMut<'_>; 2],
    gap: usize,
) {
    dispatch!(simd, [avx2, neon], scatter(luma, chroma, to, gap))
}

/// Copies a macroblock into the planes Y, Cb and Cr.
#[inline(always)]
pub fn into_frame(
    simd: impl Simd,
    luma: &[Block16x8; 2],
    chroma: &Block16x8,
    to: [WindowMut<'_>; 3],
) {
    dispatch!(simd, [avx2, neon], into_frame(luma, chroma, to))
}

/// Copies `count` macroblocks in a row from one frame's planes to another's.
#[inline(always)]
pub fn between_frames(
    simd: impl Simd,
    from: [Window<'_>; 3],
    to: [WindowMut<'_>; 3],
    count: usize,
) {
    dispatch!(simd, [avx2, neon], between_frames(from, to, count))
}

/// Hints that the samples to the right of a square block will be needed. Any window will do.
#[inline(always)]
pub fn prefetch_right<const SIZE: usize>(simd: impl Simd, square: Window<'_>) {
    dispatch!(simd, [avx2, neon], prefetch_right::<SIZE>(square))
}

/// Returns the first column of a macroblock's luma, and that of its Cb followed by that of its Cr.
#[inline(always)]
pub fn first_columns(simd: impl Simd, from: [Window<'_>; 3]) -> [[u8; 16]; 2] {
    dispatch!(simd, [avx2, neon], first_columns(from))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn copies_of_runs_equal_their_twins() {
        compare_tiers!(12, |simd, input| {
            let count = 1 + input.case;
            let mut frame = || [16, 8, 8].map(|size| input.plane(size * count + 3, size));
            let (from, mut to) = (frame(), frame());
            let windows = from.each_ref().map(|plane| plane.window());
            between_frames(simd, windows, to.each_mut().map(|plane| plane.window_mut()), count);
            to
        });
    }

    #[test]
    fn copies_equal_their_twins() {
        compare_tiers!(20, |simd, input| {
            let planes = [input.plane(16, 16), input.plane(8, 8), input.plane(8, 8)];
            let (mut luma, mut chroma) = Default::default();
            gather(simd, planes.each_ref().map(|plane| plane.window()), &mut luma, &mut chroma);

            let gap = input.within(8..=20) as usize;
            let mut targets = [input.plane(16, 16), input.plane(gap + 8, 8)];
            scatter(simd, &luma, &chroma, targets.each_mut().map(|plane| plane.window_mut()), gap);

            let mut frame = [input.plane(16, 16), input.plane(8, 8), input.plane(8, 8)];
            into_frame(simd, &luma, &chroma, frame.each_mut().map(|plane| plane.window_mut()));
            let columns = first_columns(simd, planes.each_ref().map(|plane| plane.window()));
            (luma, chroma, targets, frame, columns)
        });
    }
}
