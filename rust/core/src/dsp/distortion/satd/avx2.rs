use std::arch::x86_64::*;

use crate::dsp::simd::x86::*;
use crate::dsp::{Block4x4, Block16x8};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "avx2")]
pub fn satd_4x4(a: &Block4x4, b: &Block4x4) -> u32 {
    let butterfly = |x, signs, partner| _mm256_add_epi16(_mm256_sign_epi16(x, signs), partner);
    let x = difference(a, b);
    let x = butterfly(x, by_column([1, -1, 1, -1]), pick_columns(x, [1, 0, 3, 2]));
    let x = butterfly(x, by_column([1, 1, -1, -1]), pick_columns(x, [2, 3, 0, 1]));
    let x = butterfly(x, by_row([1, -1, 1, -1]), _mm256_shuffle_epi32::<0b01_00_11_10>(x));
    // The last butterfly is implicit: |a + b| + |a - b| is twice the larger magnitude, and a SATD
    // is halved.
    let [upper, lower] = lanes(_mm256_abs_epi16(x));
    let sums = _mm_max_epi16(upper, lower);
    let sums = _mm_add_epi16(sums, _mm_unpackhi_epi64(sums, sums));
    // The multiplication adds all four words into the top one. No partial sum can carry.
    ((_mm_cvtsi128_si64(sums) as u64).wrapping_mul(0x0001_0001_0001_0001) >> 48) as u32
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn satd_16x8(a: &Block16x8, b: &Block16x8) -> u32 {
    sum_i32x8(block_satds(block_rows(a), block_rows(b))) as u32
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn satd_from_mean<const SIZE: usize>(source: Window<'_>, [a, b]: [Window<'_>; 2]) -> u32 {
    let (a, b) = (Rows::new(a, SIZE, SIZE), Rows::new(b, SIZE, SIZE));
    let source = Rows::new(source, SIZE, SIZE);
    let block_row = |rows: Rows<'_>, y: usize| match SIZE {
        8 => _mm256_zextsi128_si256(_mm_unpacklo_epi64(rows.load8(0, y), rows.load8(0, y + 4))),
        _ => _mm256_set_m128i(rows.load16(0, y + 4), rows.load16(0, y)),
    };
    let mut sums = _mm256_setzero_si256();
    for half in 0..SIZE / 8 {
        let source_row = |r: usize| block_row(source, 8 * half + r);
        let mean =
            |r: usize| _mm256_avg_epu8(block_row(a, 8 * half + r), block_row(b, 8 * half + r));
        let means = [mean(0), mean(1), mean(2), mean(3)];
        sums = _mm256_add_epi32(
            sums,
            block_satds([source_row(0), source_row(1), source_row(2), source_row(3)], means),
        );
    }
    sum_i32x8(sums) as u32
}
