//! Sums of squared differences.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block4x4, Block16x8, Simd};

/// Returns the SSD of one block.
#[inline(always)]
pub fn ssd_4x4(simd: impl Simd, a: &Block4x4, b: &Block4x4) -> u32 {
    dispatch!(simd, [avx2, neon], ssd_4x4(a, b))
}

/// Returns the SSDs of the left and of the right 8x8 samples.
#[inline(always)]
pub fn ssds_8x8(simd: impl Simd, a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    dispatch!(simd, [avx2, neon], ssds_8x8(a, b))
}

/// Returns the SSD of each quarter of 16x16 samples: first in its even rows, then in its odd rows.
#[inline(always)]
pub fn luma_field_ssds(simd: impl Simd, a: &[u8; 256], b: &[u8; 256]) -> [[u32; 4]; 2] {
    dispatch!(simd, [avx2, neon], luma_field_ssds(a, b))
}

/// Returns the SSD of each of two 8x8 blocks: first in its even rows, then in its odd rows.
#[inline(always)]
pub fn chroma_field_ssds(simd: impl Simd, a: [&[u8; 64]; 2], b: [&[u8; 64]; 2]) -> [[u32; 2]; 2] {
    dispatch!(simd, [avx2, neon], chroma_field_ssds(a, b))
}

/// Returns the SSDs between the rows of the residual `a - b` that a frame DCT makes neighbours, and
/// between those that a field DCT does. The DCT with the smaller sum has less vertical detail to
/// code.
#[inline(always)]
pub fn vertical_ssds(simd: impl Simd, a: &[u8; 256], b: &[u8; 256]) -> [u32; 2] {
    dispatch!(simd, [avx2, neon], vertical_ssds(a, b))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn ssds_equal_their_twins() {
        compare_tiers!(400, |simd, input| {
            let [a, b, c, d] = [(); 4].map(|()| input.samples());
            (
                ssd_4x4(simd, &input.samples(), &input.samples()),
                ssds_8x8(simd, &input.samples(), &input.samples()),
                luma_field_ssds(simd, &input.samples(), &input.samples()),
                chroma_field_ssds(simd, [&a, &b], [&c, &d]),
                vertical_ssds(simd, &input.samples(), &input.samples()),
            )
        });
    }
}
