//! Sums of absolute transformed differences.

#[cfg(target_arch = "x86_64")]
pub(in crate::dsp) mod avx2;
#[cfg(target_arch = "aarch64")]
pub(in crate::dsp) mod neon;
pub(in crate::dsp) mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block4x4, Block16x8, Simd};
use crate::picture::Window;

/// Returns the SATD of one block.
#[inline(always)]
pub fn satd_4x4(simd: impl Simd, a: &Block4x4, b: &Block4x4) -> u32 {
    dispatch!(simd, [avx2, neon], satd_4x4(a, b))
}

/// Returns the sum of the SATDs of eight blocks.
#[inline(always)]
pub fn satd_16x8(simd: impl Simd, a: &Block16x8, b: &Block16x8) -> u32 {
    dispatch!(simd, [avx2, neon], satd_16x8(a, b))
}

/// Returns the SATD of a square of 8 or 16 samples from the mean of two others.
#[inline(always)]
pub fn satd_from_mean<const SIZE: usize>(
    simd: impl Simd,
    source: Window<'_>,
    pair: [Window<'_>; 2],
) -> u32 {
    dispatch!(simd, [avx2, neon], satd_from_mean::<SIZE>(source, pair))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn satds_equal_their_twins() {
        compare_tiers!(500, |simd, input| {
            let planes = [(); 3].map(|()| input.plane(16, 16));
            let [source, pair @ ..] = planes.each_ref().map(|plane| plane.window());
            [
                satd_4x4(simd, &input.samples(), &input.samples()),
                satd_16x8(simd, &input.samples(), &input.samples()),
                satd_from_mean::<8>(simd, source, pair),
                satd_from_mean::<16>(simd, source, pair),
            ]
        });
    }
}
