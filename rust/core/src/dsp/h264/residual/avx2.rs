use std::arch::x86_64::*;

use bytemuck::{cast, cast_ref};

use super::{Block8x8, Levels, Residual, Scales};
use crate::dsp::simd::x86::{block_rows, lanes, narrow, rounding_shift, widen, word_selector};
use crate::dsp::{Block4x4, Block16x8};

#[inline]
#[target_feature(enable = "avx2")]
fn scaled(levels: &Levels, scales: &Scales) -> [__m256i; 4] {
    let levels: &[__m256i; 4] = cast_ref(levels);
    let [whole, fraction]: &[[__m256i; 4]; 2] = cast_ref(scales);
    let scale = |index: usize| {
        let product = _mm256_mullo_epi16(levels[index], whole[index]);
        _mm256_add_epi16(product, _mm256_mulhrs_epi16(levels[index], fraction[index]))
    };
    [scale(0), scale(1), scale(2), scale(3)]
}

#[inline]
#[target_feature(enable = "avx2")]
fn rounded([a, b, c, d]: [__m256i; 4]) -> Residual {
    cast([rounding_shift(a, 6), rounding_shift(b, 6), rounding_shift(c, 6), rounding_shift(d, 6)])
}

#[inline]
#[target_feature(enable = "avx2")]
fn transform_4([d0, d1, d2, d3]: [__m256i; 4]) -> [__m256i; 4] {
    let (e0, e1) = (_mm256_add_epi16(d0, d2), _mm256_sub_epi16(d0, d2));
    let e2 = _mm256_sub_epi16(_mm256_srai_epi16::<1>(d1), d3);
    let e3 = _mm256_add_epi16(d1, _mm256_srai_epi16::<1>(d3));
    [
        _mm256_add_epi16(e0, e3),
        _mm256_add_epi16(e1, e2),
        _mm256_sub_epi16(e1, e2),
        _mm256_sub_epi16(e0, e3),
    ]
}

/// Transposes the two 4x4 blocks that lie side by side in each lane.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose_4x4([a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let (left_ab, left_cd) = (_mm256_unpacklo_epi16(a, b), _mm256_unpacklo_epi16(c, d));
    let (right_ab, right_cd) = (_mm256_unpackhi_epi16(a, b), _mm256_unpackhi_epi16(c, d));
    let left = [_mm256_unpacklo_epi32(left_ab, left_cd), _mm256_unpackhi_epi32(left_ab, left_cd)];
    let right =
        [_mm256_unpacklo_epi32(right_ab, right_cd), _mm256_unpackhi_epi32(right_ab, right_cd)];
    [
        _mm256_unpacklo_epi64(left[0], right[0]),
        _mm256_unpackhi_epi64(left[0], right[0]),
        _mm256_unpacklo_epi64(left[1], right[1]),
        _mm256_unpackhi_epi64(left[1], right[1]),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn inverse_4x4(levels: &Levels, scales: &Scales, dc: [i16; 4]) -> Residual {
    let mut columns = scaled(levels, scales);
    // Widening to 64 bits puts each value at the top of its block's first column.
    columns[0] = _mm256_add_epi16(columns[0], _mm256_cvtepu16_epi64(_mm_cvtsi64_si128(cast(dc))));
    rounded(transform_4(transpose_4x4(transform_4(columns))))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn flat_4x4(dc: [i16; 4]) -> Residual {
    let each_four_times: __m256i = cast([0, 1, 2, 3].map(|block| [word_selector(block); 4]));
    let row = _mm256_shuffle_epi8(_mm256_set1_epi64x(cast(dc)), each_four_times);
    cast([rounding_shift(row, 6); 4])
}

#[inline]
#[target_feature(enable = "avx2")]
fn transform_8([d0, d1, d2, d3, d4, d5, d6, d7]: [__m128i; 8]) -> [__m128i; 8] {
    let add = |a, b| _mm_add_epi16(a, b);
    let subtract = |a, b| _mm_sub_epi16(a, b);
    let half = |a| _mm_srai_epi16::<1>(a);
    let quarter = |a| _mm_srai_epi16::<2>(a);
    let one_and_a_half = |a| add(a, half(a));

    let (e0, e2) = (add(d0, d4), subtract(d0, d4));
    let (e4, e6) = (subtract(half(d2), d6), add(d2, half(d6)));
    let (f0, f2, f4, f6) = (add(e0, e6), add(e2, e4), subtract(e2, e4), subtract(e0, e6));
    let e1 = subtract(subtract(d5, d3), one_and_a_half(d7));
    let e3 = subtract(add(d1, d7), one_and_a_half(d3));
    let e5 = add(subtract(d7, d1), one_and_a_half(d5));
    let e7 = add(add(d3, d5), one_and_a_half(d1));
    let (f1, f3) = (add(e1, quarter(e7)), add(e3, quarter(e5)));
    let (f5, f7) = (subtract(quarter(e3), e5), subtract(e7, quarter(e1)));
    [
        add(f0, f7),
        add(f2, f5),
        add(f4, f3),
        add(f6, f1),
        subtract(f6, f1),
        subtract(f4, f3),
        subtract(f2, f5),
        subtract(f0, f7),
    ]
}

/// Puts each of the first four lines in a register with the line four after it.
#[inline]
#[target_feature(enable = "avx2")]
fn paired(lines: [__m128i; 8]) -> [__m256i; 4] {
    let pair = |index: usize| _mm256_set_m128i(lines[index + 4], lines[index]);
    [pair(0), pair(1), pair(2), pair(3)]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn inverse_8x8(levels: &Levels, scales: &Scales) -> Residual {
    let columns = transform_8(cast(scaled(levels, scales)));
    // After its four quarters are transposed, a register has the left halves of two rows in its low
    // lane, and their right halves in its high lane. The control 0xD8 swaps the middle two.
    let quarters = transpose_4x4(paired(columns));
    let two_rows = |index: usize| lanes(_mm256_permute4x64_epi64::<0xD8>(quarters[index]));
    let ([r0, r4], [r1, r5], [r2, r6], [r3, r7]) =
        (two_rows(0), two_rows(1), two_rows(2), two_rows(3));
    rounded(paired(transform_8([r0, r1, r2, r3, r4, r5, r6, r7])))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn add_16x8(samples: &mut Block16x8, left: &Residual, right: &Residual) {
    let zero = _mm256_setzero_si256();
    for (y, rows) in block_rows(samples).into_iter().enumerate() {
        let left = _mm256_add_epi16(_mm256_unpacklo_epi8(rows, zero), cast(left.0[y]));
        let right = _mm256_add_epi16(_mm256_unpackhi_epi8(rows, zero), cast(right.0[y]));
        let [upper, lower] = lanes(_mm256_packus_epi16(left, right));
        samples[y] = cast(upper);
        samples[y + 4] = cast(lower);
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn add_8x8(samples: &Block8x8, residual: &Residual) -> Block8x8 {
    let zero = _mm256_setzero_si256();
    let [first, second, third, fourth]: [__m128i; 4] = cast(*samples);
    // Each lane holds two neighbouring rows.
    let add = |rows: __m256i, y: usize| {
        let even = _mm256_add_epi16(_mm256_unpacklo_epi8(rows, zero), cast(residual.0[y]));
        let odd = _mm256_add_epi16(_mm256_unpackhi_epi8(rows, zero), cast(residual.0[y + 1]));
        lanes(_mm256_packus_epi16(even, odd))
    };
    let [first, third] = add(_mm256_set_m128i(third, first), 0);
    let [second, fourth] = add(_mm256_set_m128i(fourth, second), 2);
    cast([first, second, third, fourth])
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn add_4x4(samples: &Block4x4, residual: &Residual, block: usize) -> Block4x4 {
    let rows: &[[i64; 4]; 4] = cast_ref(residual);
    let block = block % 4;
    let residual =
        _mm256_setr_epi64x(rows[0][block], rows[1][block], rows[2][block], rows[3][block]);
    cast(narrow(_mm256_add_epi16(widen(cast(*samples)), residual)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn weighted_squares(levels: &Levels, weights: &[f32; 64]) -> f32 {
    let mut sums = _mm256_setzero_ps();
    for (&levels, weights) in
        cast_ref::<_, [__m128i; 8]>(levels).iter().zip(weights.as_chunks::<8>().0)
    {
        let levels = _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(levels));
        // SAFETY: `weights` is eight floats long.
        let weights = unsafe { _mm256_loadu_ps(weights.as_ptr()) };
        sums = _mm256_add_ps(sums, _mm256_mul_ps(_mm256_mul_ps(levels, levels), weights));
    }
    let four = _mm_add_ps(_mm256_castps256_ps128(sums), _mm256_extractf128_ps::<1>(sums));
    let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
}
