//! A register holds, as words, the sixteen samples at one distance from the edge. The scalar twin
//! gives the formulas in the standard's form.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::Filter;
pub use super::avx2_planes::planes;
use crate::dsp::simd::x86::{RowsMut, lanes, narrow, rounding_shift, widen};
use crate::picture::WindowMut;

/// The samples on one side of an edge, the nearest first: p0 to p3, or q0 to q3.
type Side = [__m256i; 4];

/// Filters sixteen lines across an edge. The second eight lie at the offset (x, y) from the first.
#[inline]
#[target_feature(enable = "avx2")]
pub fn edge<const VERTICAL: bool, const CHROMA: bool>(
    samples: WindowMut<'_>,
    (x, y): (usize, usize),
    filter: Filter,
) {
    // Restating the offset as constants lets the compiler drop the bounds checks.
    let (x, y) = if CHROMA {
        (x, 0)
    } else if VERTICAL {
        (0, 8)
    } else {
        (8, y)
    };
    let mut rows = RowsMut::new(samples, x + 8, y + 8);
    if VERTICAL {
        let read = rows.read();
        let row = |i: usize| _mm256_set_m128i(read.load8(x, y + i), read.load8(0, i));
        let pair = |i: usize| _mm256_unpacklo_epi8(row(i), row(i + 1));
        let [a, b, c, d] = transpose([pair(0), pair(2), pair(4), pair(6)]);
        let low = |columns| _mm256_unpacklo_epi8(columns, _mm256_setzero_si256());
        let high = |columns| _mm256_unpackhi_epi8(columns, _mm256_setzero_si256());
        let (p, q) = ([high(b), low(b), high(a), low(a)], [low(c), high(c), low(d), high(d)]);
        let [p, q] = filter_sides::<CHROMA>(p, q, filter);
        let interleave: __m256i =
            cast([[0u8, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15]; 2]);
        let pair = |a, b| _mm256_shuffle_epi8(_mm256_packus_epi16(a, b), interleave);
        let pairs =
            transpose([pair(p[3], p[2]), pair(p[1], p[0]), pair(q[0], q[1]), pair(q[2], q[3])]);
        for i in [0, 2, 4, 6] {
            let [first, second] = lanes(pairs[i / 2]);
            rows.store8(0, i, first);
            rows.store8_high(0, i + 1, first);
            rows.store8(x, y + i, second);
            rows.store8_high(x, y + i + 1, second);
        }
    } else {
        let read = rows.read();
        let row = |i: usize| match CHROMA {
            true => widen(_mm_unpacklo_epi64(read.load8(0, i), read.load8(x, i))),
            false => widen(read.load16(0, i)),
        };
        let (p, q) = ([row(3), row(2), row(1), row(0)], [row(4), row(5), row(6), row(7)]);
        let [p, q] = filter_sides::<CHROMA>(p, q, filter);
        let mut store = |i: usize, words| {
            if CHROMA {
                rows.store8(0, i, narrow(words));
                rows.store8_high(x, i, narrow(words));
            } else {
                rows.store16(0, i, narrow(words));
            }
        };
        let changed_rows = if CHROMA { 1 } else { 3 };
        for i in 0..changed_rows {
            store(3 - i, p[i]);
            store(4 + i, q[i]);
        }
    }
}

/// Transposes 8x8 bytes in each lane, from interleaved pairs of rows to consecutive pairs.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose([a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let low = [_mm256_unpacklo_epi16(a, b), _mm256_unpacklo_epi16(c, d)];
    let high = [_mm256_unpackhi_epi16(a, b), _mm256_unpackhi_epi16(c, d)];
    [
        _mm256_unpacklo_epi32(low[0], low[1]),
        _mm256_unpackhi_epi32(low[0], low[1]),
        _mm256_unpacklo_epi32(high[0], high[1]),
        _mm256_unpackhi_epi32(high[0], high[1]),
    ]
}

/// Returns the filtered sides before clipping. Every condition is a mask with a word for each line.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_sides<const CHROMA: bool>(p: Side, q: Side, filter: Filter) -> [Side; 2] {
    let add = |a, b| _mm256_add_epi16(a, b);
    let subtract = |a, b| _mm256_sub_epi16(a, b);
    let and = |a, b| _mm256_and_si256(a, b);
    let select = |mask, if_set, if_clear| _mm256_blendv_epi8(if_clear, if_set, mask);
    let within = |a, b, bound: u8| {
        _mm256_cmpgt_epi16(_mm256_set1_epi16(i16::from(bound)), _mm256_abs_epi16(subtract(a, b)))
    };
    let zero = _mm256_setzero_si256();
    let is_flat = and(within(p[1], p[0], filter.beta), within(q[1], q[0], filter.beta));
    let is_filtered = and(within(p[0], q[0], filter.alpha), is_flat);
    let is_smooth = |side: Side| if CHROMA { zero } else { within(side[2], side[0], filter.beta) };

    if filter.strong {
        let is_small_step = and(is_filtered, within(p[0], q[0], (filter.alpha >> 2) + 2));
        let filter_side = |side @ [p0, p1, p2, p3]: Side, [q0, q1, ..]: Side| {
            let is_long = and(is_small_step, is_smooth(side));
            let inner = add(add(p0, p1), q0);
            let four = add(p2, inner);
            let short_p0 = rounding_shift(add(add(p1, p1), add(p0, q1)), 2);
            let long_p0 = rounding_shift(add(four, add(inner, q1)), 3);
            let long_p1 = rounding_shift(four, 2);
            let long_p2 = rounding_shift(add(four, _mm256_slli_epi16::<1>(add(p2, p3))), 3);
            [
                select(is_long, long_p0, select(is_filtered, short_p0, p0)),
                select(is_long, long_p1, p1),
                select(is_long, long_p2, p2),
                p3,
            ]
        };
        return [filter_side(p, q), filter_side(q, p)];
    }

    let quarter_of_line: [u8; 16] = match CHROMA {
        true => [0, 0, 1, 1, 2, 2, 3, 3, 0, 0, 1, 1, 2, 2, 3, 3],
        false => [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3],
    };
    let tc0 = _mm_shuffle_epi8(_mm_cvtsi32_si128(cast(filter.limits)), cast(quarter_of_line));
    let tc0 = _mm256_cvtepi8_epi16(tc0);
    let minus_one = _mm256_set1_epi16(-1);
    let is_filtered = and(is_filtered, _mm256_cmpgt_epi16(tc0, minus_one));
    let clamp = |x, bound| _mm256_min_epi16(_mm256_max_epi16(x, subtract(zero, bound)), bound);
    // A mask that is set equals -1, so subtracting it adds one.
    let tc = subtract(tc0, if CHROMA { minus_one } else { add(is_smooth(p), is_smooth(q)) });
    let slope = add(_mm256_slli_epi16::<2>(subtract(q[0], p[0])), subtract(p[1], q[1]));
    let delta = and(clamp(rounding_shift(slope, 3), tc), is_filtered);
    let middle = _mm256_avg_epu16(p[0], q[0]);
    let filter_p1 = |side: Side| {
        let p1_delta = subtract(_mm256_srli_epi16::<1>(add(side[2], middle)), side[1]);
        add(side[1], and(clamp(p1_delta, tc0), and(is_filtered, is_smooth(side))))
    };
    [
        [add(p[0], delta), filter_p1(p), p[2], p[3]],
        [subtract(q[0], delta), filter_p1(q), q[2], q[3]],
    ]
}
