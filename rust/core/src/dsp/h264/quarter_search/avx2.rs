use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Corners, POSITIONS};
use crate::dsp::simd::x86::lanes;

#[inline]
#[target_feature(enable = "avx2")]
pub fn cell_sads<const ROWS: usize>(
    source: &[[u8; 16]; ROWS],
    corners: &Corners<ROWS>,
) -> [[u16; 9]; 2] {
    let mut sums = [_mm256_setzero_si256(); 9];
    for y in (0..ROWS).step_by(2) {
        let two_rows = |block: &[[u8; 16]; ROWS]| -> __m256i { cast([block[y], block[y + 1]]) };
        let source = two_rows(source);
        for (sum, [first, second]) in sums.iter_mut().zip(POSITIONS) {
            let mut prediction = two_rows(&corners[first]);
            if first != second {
                prediction = _mm256_avg_epu8(prediction, two_rows(&corners[second]));
            }
            *sum = _mm256_add_epi16(*sum, _mm256_sad_epu8(source, prediction));
        }
    }
    let mut sads = [[0; 9]; 2];
    for (position, sum) in sums.into_iter().enumerate() {
        let [even_rows, odd_rows] = lanes(sum);
        let words: [u16; 8] = cast(_mm_add_epi16(even_rows, odd_rows));
        sads[0][position] = words[0];
        sads[1][position] = words[4];
    }
    sads
}
