use std::arch::x86_64::*;

use bytemuck::cast;

use super::{RUN, StillSads};
use crate::dsp::simd::x86::{Rows, lanes};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "avx2")]
pub fn still_sads(source: [Window<'_>; 3], [a, b]: [[Window<'_>; 3]; 2]) -> StillSads {
    let plane = |index: usize, size: usize| {
        let rows = |window| Rows::new(window, RUN * size, size);
        [rows(source[index]), rows(a[index]), rows(b[index])]
    };
    let (luma, cb, cr) = (plane(0, 16), plane(1, 8), plane(2, 8));
    // Each register sums four blocks that lie side by side.
    let add = |sums: &mut __m256i, [source, a, b]: [Rows<'_>; 3], x: usize, y: usize| {
        let prediction = _mm256_avg_epu8(a.load32(x, y), b.load32(x, y));
        *sums = _mm256_add_epi32(*sums, _mm256_sad_epu8(prediction, source.load32(x, y)));
    };
    let mut halves = [[_mm256_setzero_si256(); 2]; 2];
    for (half, [left, right]) in halves.iter_mut().enumerate() {
        for y in 0..8 {
            add(left, luma, 0, 8 * half + y);
            add(right, luma, 32, 8 * half + y);
        }
    }
    let [mut cb_sums, mut cr_sums] = [_mm256_setzero_si256(); 2];
    for y in 0..8 {
        add(&mut cb_sums, cb, 0, y);
        add(&mut cr_sums, cr, 0, y);
    }

    // Packing leaves the blocks of macroblocks 0 and 2 in the low lane, and of 1 and 3 in the high
    // one. The permutation gathers the left blocks of all four in order, and then the right blocks.
    let order = _mm256_setr_epi32(0, 4, 2, 6, 1, 5, 3, 7);
    let sides = |[first, second]: [__m256i; 2]| {
        _mm256_permutevar8x32_epi32(_mm256_packus_epi32(first, second), order)
    };
    let (upper, lower) = (sides(halves[0]), sides(halves[1]));
    let [left_sums, right_sums] = lanes(_mm256_add_epi32(upper, lower));
    let [left_worst, right_worst] = lanes(_mm256_max_epi32(upper, lower));
    let [first, second] = lanes(_mm256_max_epi32(cb_sums, cr_sums));
    StillSads {
        luma: cast(_mm_add_epi32(left_sums, right_sums)),
        worst_luma: cast(_mm_max_epi32(left_worst, right_worst)),
        worst_chroma: cast(_mm_packus_epi32(first, second)),
    }
}
