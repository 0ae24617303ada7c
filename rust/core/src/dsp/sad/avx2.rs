use std::arch::x86_64::*;

use crate::dsp::simd::x86::{Rows, sum_u64x4};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "avx2")]
pub fn sad16<const ROWS: usize>(a: Window<'_>, b: Window<'_>) -> u32 {
    let (a, b) = (Rows::new(a, 16, ROWS), Rows::new(b, 16, ROWS));
    let mut sums = _mm256_setzero_si256();
    for y in 0..ROWS / 2 {
        let row_sums = _mm256_sad_epu8(a.load16x2(0, 2 * y), b.load16x2(0, 2 * y));
        sums = _mm256_add_epi64(sums, row_sums);
    }
    sum_u64x4(sums)
}
