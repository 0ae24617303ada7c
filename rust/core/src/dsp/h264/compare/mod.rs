//! Measures of the difference between a source and a prediction.
//!
//! A SATD is half the sum of the magnitudes of each 4x4 block's Hadamard transform.

#[cfg(target_arch = "x86_64")]
pub(super) mod avx2;
pub(super) mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block4x4, Block16x8, Simd};
use crate::picture::Window;

#[inline(always)]
pub fn block_satd(simd: impl Simd, a: &Block4x4, b: &Block4x4) -> u32 {
    dispatch!(simd, [avx2], block_satd(a, b))
}

#[inline(always)]
pub fn block_squared_error(simd: impl Simd, a: &Block4x4, b: &Block4x4) -> u32 {
    dispatch!(simd, [avx2], block_squared_error(a, b))
}

#[inline(always)]
pub fn satd(simd: impl Simd, a: &Block16x8, b: &Block16x8) -> u32 {
    dispatch!(simd, [avx2], satd(a, b))
}

/// Of the left and of the right 8x8 samples.
#[inline(always)]
pub fn squared_errors(simd: impl Simd, a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    dispatch!(simd, [avx2], squared_errors(a, b))
}

/// The SATD of a square of 8 or 16 samples from the rounded mean of two others.
#[inline(always)]
pub fn satd_from_mean<const SIZE: usize>(
    simd: impl Simd,
    source: Window<'_>,
    pair: [Window<'_>; 2],
) -> u32 {
    dispatch!(simd, [avx2], satd_from_mean::<SIZE>(source, pair))
}

/// As [`satd_from_mean`], but the sum of absolute differences.
#[inline(always)]
pub fn sad_from_mean<const SIZE: usize>(
    simd: impl Simd,
    source: Window<'_>,
    pair: [Window<'_>; 2],
) -> u32 {
    dispatch!(simd, [avx2], sad_from_mean::<SIZE>(source, pair))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Cpu;
    use crate::random::Random;

    #[test]
    fn every_tier_equals_the_scalar_twin() {
        let mut random = Random(2);
        for _ in 0..500 {
            let samples = random.samples(3 * 256);
            let [a, b, ..]: [Block16x8; 6] = bytemuck::pod_read_unaligned(&samples);
            let [source, pair @ ..] = [0, 256, 512].map(|at| Window::new(&samples[at..], 16));
            for cpu in Cpu::all() {
                crate::with_simd!(cpu, simd => {
                    assert_eq!(block_satd(simd, &a[0], &b[0]), scalar::block_satd(&a[0], &b[0]));
                    let error = block_squared_error(simd, &a[0], &b[0]);
                    assert_eq!(error, scalar::block_squared_error(&a[0], &b[0]));
                    assert_eq!(satd(simd, &a, &b), scalar::satd(&a, &b));
                    assert_eq!(squared_errors(simd, &a, &b), scalar::squared_errors(&a, &b));
                    let small = sad_from_mean::<8>(simd, source, pair);
                    assert_eq!(small, scalar::sad_from_mean::<8>(source, pair));
                    let large = sad_from_mean::<16>(simd, source, pair);
                    assert_eq!(large, scalar::sad_from_mean::<16>(source, pair));
                    let small = satd_from_mean::<8>(simd, source, pair);
                    assert_eq!(small, scalar::satd_from_mean::<8>(source, pair));
                    let large = satd_from_mean::<16>(simd, source, pair);
                    assert_eq!(large, scalar::satd_from_mean::<16>(source, pair));
                });
            }
        }
    }
}
