use std::arch::x86_64::*;

use super::scalar;
use crate::dsp::simd::x86::{Rows, sum_i32x8};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "avx2")]
pub fn moments(blocks: Window<'_>) -> [[u32; 2]; 4] {
    let rows = Rows::new(blocks, 32, 8);
    let zero = _mm256_setzero_si256();
    let (mut sums, mut squares) = (zero, zero);
    for y in 0..8 {
        let row = rows.load32(0, y);
        let even = _mm256_and_si256(row, _mm256_set1_epi16(255));
        let odd = _mm256_srli_epi16::<8>(row);
        let both = _mm256_add_epi32(_mm256_madd_epi16(even, even), _mm256_madd_epi16(odd, odd));
        squares = _mm256_add_epi32(squares, both);
        sums = _mm256_add_epi32(sums, _mm256_sad_epu8(row, zero));
    }
    // Each block has 64 bits of the result. Its sum is already in the low half of them, and its two
    // partial sums of squares are added into the high half.
    let squares = _mm256_add_epi32(squares, _mm256_slli_epi64::<32>(squares));
    bytemuck::cast(_mm256_blend_epi32::<0b1010_1010>(sums, squares))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn subbands(frames: [Window<'_>; 4], width: usize, height: usize) -> [u32; 2] {
    if !width.is_multiple_of(16) {
        return scalar::subbands(frames, width, height);
    }
    let rows = |frame: usize| Rows::new(frames[frame], width, height);
    let (a, b, c, d) = (rows(0), rows(1), rows(2), rows(3));
    let magnitudes = |band| _mm256_madd_epi16(_mm256_abs_epi16(band), _mm256_set1_epi16(1));
    let (mut lh, mut hl) = (_mm256_setzero_si256(), _mm256_setzero_si256());
    for x in (0..width).step_by(16) {
        for y in 0..height {
            let load = |rows: Rows<'_>| _mm256_cvtepu8_epi16(rows.load16(x, y));
            let outer = _mm256_sub_epi16(load(a), load(d));
            let inner = _mm256_sub_epi16(load(b), load(c));
            lh = _mm256_add_epi32(lh, magnitudes(_mm256_add_epi16(outer, inner)));
            hl = _mm256_add_epi32(hl, magnitudes(_mm256_sub_epi16(outer, inner)));
        }
    }
    [sum_i32x8(lh) as u32, sum_i32x8(hl) as u32]
}
