//! Statistics of blocks, from which motion is detected.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use super::Simd;
use super::simd::dispatch;
use crate::picture::Window;

/// Returns the sum and the sum of squares of each of four 8x8 blocks that lie side by side.
#[inline(always)]
pub fn moments(simd: impl Simd, blocks: Window<'_>) -> [[u32; 2]; 4] {
    dispatch!(simd, [avx2, neon], moments(blocks))
}

/// Returns the sums of |a + b - c - d| and |a - b + c - d| over a block of four frames a, b, c and
/// d. They are four times its activity in the temporal subbands LH and HL.
#[inline(always)]
pub fn subbands(simd: impl Simd, frames: [Window<'_>; 4], width: usize, height: usize) -> [u32; 2] {
    dispatch!(simd, [avx2, neon], subbands(frames, width, height))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn moments_equal_their_twin() {
        compare_tiers!(200, |simd, input| moments(simd, input.plane(32, 8).window()));
    }

    #[test]
    fn subbands_equal_their_twin() {
        compare_tiers!(200, |simd, input| {
            let (width, height) = [(16, 16), (16, 8), (32, 32), (5, 3)][input.case % 4];
            let frames = [(); 4].map(|()| input.plane(width, height));
            subbands(simd, frames.each_ref().map(|frame| frame.window()), width, height)
        });
    }
}
