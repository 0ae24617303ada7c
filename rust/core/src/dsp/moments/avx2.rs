use std::arch::x86_64::*;

use crate::dsp::simd::x86::Rows;
use crate::picture::Window;

#[inline]
#[target_feature(enable = "avx2")]
pub fn moments(blocks: Window<'_>) -> [[u32; 2]; 4] {
    let (rows, zero) = (Rows::new(blocks, 32, 8), _mm256_setzero_si256());
    let (mut sums, mut squares) = (zero, zero);
    for y in 0..8 {
        let row = rows.load32(0, y);
        let (even, odd) =
            (_mm256_and_si256(row, _mm256_set1_epi16(255)), _mm256_srli_epi16::<8>(row));
        let both = _mm256_add_epi32(_mm256_madd_epi16(even, even), _mm256_madd_epi16(odd, odd));
        squares = _mm256_add_epi32(squares, both);
        sums = _mm256_add_epi32(sums, _mm256_sad_epu8(row, zero));
    }
    let squares = _mm256_add_epi32(squares, _mm256_slli_epi64::<32>(squares));
    // SAFETY: both types are 32 bytes, and any bytes are valid for either.
    unsafe { std::mem::transmute(_mm256_blend_epi32::<0b1010_1010>(sums, squares)) }
}
