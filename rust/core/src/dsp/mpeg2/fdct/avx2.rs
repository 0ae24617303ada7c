use std::arch::x86_64::*;

use super::{BASIS, COLUMN_SHIFT};
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::x86::{Rows, ZERO_BYTE, transpose_pairs, weight_pair};
use crate::picture::Window;

/// Transforms eight lines in one dimension. The input holds samples (0, 1), (2, 3), (7, 6) and
/// (5, 4), and the result is in the frequency order of a [`Block`].
#[inline]
#[target_feature(enable = "avx2")]
fn transform([a, b, c, d]: [__m256i; 4]) -> [__m256i; 8] {
    let sums = [_mm256_add_epi16(a, c), _mm256_add_epi16(b, d)];
    let differences = [_mm256_sub_epi16(a, c), _mm256_sub_epi16(b, d)];
    let term = |[outer, inner]: [__m256i; 2], k: usize| {
        let [p, q, r, s] = BASIS[k];
        _mm256_add_epi32(
            _mm256_madd_epi16(outer, weight_pair(p, q)),
            _mm256_madd_epi16(inner, weight_pair(r, s)),
        )
    };
    let (even, odd) = (|k| term(sums, k), |k| term(differences, k));
    [even(0), even(4), even(2), even(6), odd(1), odd(3), odd(5), odd(7)]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn forward(source: Window<'_>, prediction: Window<'_>) -> Block {
    const Z: u8 = ZERO_BYTE;
    /// Widens and interleaves two rows, with their columns in the order 0, 1, 2, 3, 7, 6, 5, 4.
    const INTERLEAVE: [[u8; 16]; 2] = [
        [0, Z, 8, Z, 1, Z, 9, Z, 2, Z, 10, Z, 3, Z, 11, Z],
        [7, Z, 15, Z, 6, Z, 14, Z, 5, Z, 13, Z, 4, Z, 12, Z],
    ];
    let (source, prediction) = (Rows::new(source, 8, 8), Rows::new(prediction, 8, 8));
    let interleaved = |rows: Rows<'_>, first: usize, second: usize| {
        let row = |y| _mm256_broadcastq_epi64(rows.load8(0, y));
        _mm256_shuffle_epi8(
            _mm256_blend_epi32::<0b1100_1100>(row(first), row(second)),
            bytemuck::cast(INTERLEAVE),
        )
    };
    let residual =
        |a, b| _mm256_sub_epi16(interleaved(source, a, b), interleaved(prediction, a, b));
    let mut rows = transform([residual(0, 1), residual(2, 3), residual(7, 6), residual(5, 4)]);
    for row in &mut rows {
        *row = _mm256_srai_epi32::<COLUMN_SHIFT>(*row);
    }
    let columns = transform(transpose_pairs(rows));
    // Taking the high half of each sum is the last shift, by 16.
    let high_halves = |k: usize| {
        _mm256_blend_epi16::<0b1010_1010>(_mm256_srli_epi32::<16>(columns[k]), columns[k + 1])
    };
    bytemuck::cast([high_halves(0), high_halves(2), high_halves(4), high_halves(6)])
}
