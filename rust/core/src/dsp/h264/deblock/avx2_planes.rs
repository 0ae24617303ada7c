//! Filters an edge in all three planes at once, with a byte for each line across the edge.
//!
//! A register holds the samples at one distance from the edge: sixteen of Y in its low lane, and
//! eight of Cb and eight of Cr in its high lane. Chroma's filter is luma's where neither side counts
//! as smooth, so the same instructions serve both. The scalar twin has the standard's formulas.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Strengths, Thresholds};
use crate::dsp::simd::x86::{RowsMut, ZERO_BYTE, lanes, rounding_shift};
use crate::picture::WindowMut;

/// The samples across the edge: p3 to p0, and then q0 to q3.
type Lines = [__m256i; 8];

/// The filters are macros, so that each use has its own copy and keeps its lines in registers.
/// This one is for bS 1 to 3 (8.7.2.3), and changes p1 to q1.
macro_rules! filter_normally {
    ($lines:ident, $strengths:ident, $thresholds:ident) => {{
        let [_, p2, p1, p0, q0, q1, q2, _] = $lines;
        let tc0 = limits($thresholds, $strengths);
        let is_skipped = _mm256_or_si256(
            is_unfiltered([p1, p0, q0, q1], $thresholds),
            _mm256_cmpgt_epi8(_mm256_setzero_si256(), tc0),
        );
        let (p_is_rough, q_is_rough) =
            (is_rough(p2, p0, $thresholds), is_rough(q2, q0, $thresholds));
        // Each smooth side adds one to tC, and so does chroma. A mask that is set equals -1.
        let most = _mm256_add_epi8(tc0, cast([[2i8; 16], [3; 16]]));
        let tc = _mm256_add_epi8(most, _mm256_add_epi8(p_is_rough, q_is_rough));
        [$lines[3], $lines[4]] =
            filter_inner([p1, p0, q0, q1], _mm256_andnot_si256(is_skipped, tc));
        let middle = _mm256_avg_epu8(p0, q0);
        let limit = |is_rough| _mm256_andnot_si256(_mm256_or_si256(is_skipped, is_rough), tc0);
        $lines[2] = filter_outer(p2, p1, middle, limit(p_is_rough));
        $lines[5] = filter_outer(q2, q1, middle, limit(q_is_rough));
    }};
}

/// This filter is for bS 4 (8.7.2.4), and changes p2 to q2.
macro_rules! filter_strongly {
    ($lines:ident, $thresholds:ident) => {{
        let [p3, p2, p1, p0, q0, q1, q2, q3] = $lines;
        let is_skipped = is_unfiltered([p1, p0, q0, q1], $thresholds);
        // This is (alpha >> 2) + 2. The mask clears what the shift of words brought in.
        let quarter = _mm256_and_si256(
            _mm256_srli_epi16::<2>(spread($thresholds, ALPHA)),
            _mm256_set1_epi8(0x3F),
        );
        let is_large_step =
            is_at_least(distance(p0, q0), _mm256_add_epi8(quarter, _mm256_set1_epi8(2)));
        let is_never_long = _mm256_or_si256(is_skipped, is_large_step);
        for (side, places) in
            [([p3, p2, p1, p0, q0, q1], [3, 2, 1]), ([q3, q2, q1, q0, p0, p1], [4, 5, 6])]
        {
            let is_short = _mm256_or_si256(is_never_long, is_rough(side[1], side[3], $thresholds));
            let (low, high) = (strong_sums::<false>(side), strong_sums::<true>(side));
            let result = |index: usize| _mm256_packus_epi16(low[index], high[index]);
            $lines[places[0]] = _mm256_blendv_epi8($lines[places[0]], result(3), not(is_skipped));
            for (index, place) in places.into_iter().enumerate() {
                $lines[place] = _mm256_blendv_epi8(result(index), $lines[place], is_short);
            }
        }
    }};
}

/// The places of alpha and beta in [`Thresholds`].
const ALPHA: u8 = 4;
const BETA: u8 = 5;

#[inline]
#[target_feature(enable = "avx2")]
fn not(mask: __m256i) -> __m256i {
    _mm256_xor_si256(mask, _mm256_set1_epi8(-1))
}

/// Gives each line one byte of its plane's thresholds, which fill the register as Y, Y, Cb and Cr.
#[inline]
#[target_feature(enable = "avx2")]
fn spread(thresholds: __m256i, place: u8) -> __m256i {
    _mm256_shuffle_epi8(thresholds, cast([[place; 8], [place; 8], [place; 8], [place + 8; 8]]))
}

/// Returns tC0 of each line.
#[inline]
#[target_feature(enable = "avx2")]
fn limits(thresholds: __m256i, strengths: Strengths) -> __m256i {
    let quarters: __m256i = cast([
        [0u8, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3],
        [0, 0, 1, 1, 2, 2, 3, 3, 0, 0, 1, 1, 2, 2, 3, 3],
    ]);
    let by_line = _mm256_shuffle_epi8(_mm256_set1_epi32(cast(strengths)), quarters);
    _mm256_shuffle_epi8(
        thresholds,
        _mm256_or_si256(by_line, cast([[0u8; 8], [0; 8], [0; 8], [8; 8]])),
    )
}

#[inline]
#[target_feature(enable = "avx2")]
fn distance(a: __m256i, b: __m256i) -> __m256i {
    _mm256_or_si256(_mm256_subs_epu8(a, b), _mm256_subs_epu8(b, a))
}

#[inline]
#[target_feature(enable = "avx2")]
fn is_at_least(value: __m256i, bound: __m256i) -> __m256i {
    _mm256_cmpeq_epi8(_mm256_max_epu8(value, bound), value)
}

/// Returns the opposite of `filterSamplesFlag`, but for its test of bS.
#[inline]
#[target_feature(enable = "avx2")]
fn is_unfiltered([p1, p0, q0, q1]: [__m256i; 4], thresholds: __m256i) -> __m256i {
    let roughness = _mm256_max_epu8(distance(p1, p0), distance(q1, q0));
    _mm256_or_si256(
        is_at_least(distance(p0, q0), spread(thresholds, ALPHA)),
        is_at_least(roughness, spread(thresholds, BETA)),
    )
}

/// Tests ap or aq against beta. Chroma gets a bound of zero, and so is always rough.
#[inline]
#[target_feature(enable = "avx2")]
fn is_rough(p2: __m256i, p0: __m256i, thresholds: __m256i) -> __m256i {
    is_at_least(
        distance(p2, p0),
        _mm256_shuffle_epi8(thresholds, cast([[BETA; 16], [ZERO_BYTE; 16]])),
    )
}

/// Returns p0 and q0, moved towards each other by at most `tc`.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_inner([p1, p0, q0, q1]: [__m256i; 4], tc: __m256i) -> [__m256i; 2] {
    let weights: __m256i = cast([[4i8, 1]; 16]);
    let slope = |rising, falling| {
        let sum = _mm256_sub_epi16(
            _mm256_maddubs_epi16(rising, weights),
            _mm256_maddubs_epi16(falling, weights),
        );
        rounding_shift(sum, 3)
    };
    let low = slope(_mm256_unpacklo_epi8(q0, p1), _mm256_unpacklo_epi8(p0, q1));
    let high = slope(_mm256_unpackhi_epi8(q0, p1), _mm256_unpackhi_epi8(p0, q1));
    let delta = _mm256_packs_epi16(low, high);
    // The delta is split by its sign, so that unsigned saturation clips the samples.
    let zero = _mm256_setzero_si256();
    let up = _mm256_min_epu8(_mm256_max_epi8(delta, zero), tc);
    let down = _mm256_min_epu8(_mm256_max_epi8(_mm256_subs_epi8(zero, delta), zero), tc);
    [
        _mm256_subs_epu8(_mm256_adds_epu8(p0, up), down),
        _mm256_subs_epu8(_mm256_adds_epu8(q0, down), up),
    ]
}

/// Returns p1, moved by at most `limit` towards the mean of p2 and the edge's `middle`.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_outer(p2: __m256i, p1: __m256i, middle: __m256i, limit: __m256i) -> __m256i {
    let rounded_up = _mm256_and_si256(_mm256_xor_si256(p2, middle), _mm256_set1_epi8(1));
    let mean = _mm256_sub_epi8(_mm256_avg_epu8(p2, middle), rounded_up);
    _mm256_min_epu8(_mm256_max_epu8(mean, _mm256_subs_epu8(p1, limit)), _mm256_adds_epu8(p1, limit))
}

/// Returns the long filter's p0, p1 and p2, and the short filter's p0, for half of each lane.
#[inline]
#[target_feature(enable = "avx2")]
fn strong_sums<const HIGH: bool>([p3, p2, p1, p0, q0, q1]: [__m256i; 6]) -> [__m256i; 4] {
    let weighted = |a, b, weights: [i8; 2]| {
        let pairs = if HIGH { _mm256_unpackhi_epi8(a, b) } else { _mm256_unpacklo_epi8(a, b) };
        _mm256_maddubs_epi16(pairs, cast([weights; 16]))
    };
    let add = |a, b| _mm256_add_epi16(a, b);
    let four = add(weighted(p2, p1, [1, 1]), weighted(p0, q0, [1, 1]));
    [
        rounding_shift(add(add(four, weighted(p0, q0, [1, 1])), weighted(p1, q1, [1, 1])), 3),
        rounding_shift(four, 2),
        rounding_shift(add(four, weighted(p3, p2, [2, 2])), 3),
        rounding_shift(add(weighted(p1, q1, [2, 1]), weighted(p0, q0, [1, 0])), 2),
    ]
}

/// Interleaves the bytes of each register with those of the register four after it. Three rounds
/// turn eight lines into sixteen rows. With rows `n` and `n + 8` interleaved, they do the reverse.
#[inline]
#[target_feature(enable = "avx2")]
fn interleave([a, b, c, d, e, f, g, h]: Lines) -> Lines {
    let (low, high) = (|a, b| _mm256_unpacklo_epi8(a, b), |a, b| _mm256_unpackhi_epi8(a, b));
    [low(a, e), high(a, e), low(b, f), high(b, f), low(c, g), high(c, g), low(d, h), high(d, h)]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn planes<const VERTICAL: bool, const CHROMA: bool>(
    [luma, cb, cr]: [WindowMut<'_>; 3],
    strengths: Strengths,
    thresholds: [&Thresholds; 3],
) {
    let thresholds: __m256i = match CHROMA {
        true => cast([*thresholds[0], *thresholds[0], *thresholds[1], *thresholds[2]]),
        false => _mm256_set1_epi64x(cast(*thresholds[0])),
    };
    let (width, height) = if VERTICAL { (8, 16) } else { (16, 8) };
    let side = if CHROMA { 8 } else { 0 };
    let mut luma = RowsMut::new(luma, width, height).grouped();
    let mut chroma =
        [RowsMut::new(cb, side, side).grouped(), RowsMut::new(cr, side, side).grouped()];
    let is_strong = CHROMA && strengths[0] == 4;

    let mut lines = [_mm256_setzero_si256(); 8];
    if !VERTICAL {
        for (y, line) in lines.iter_mut().enumerate() {
            *line = _mm256_zextsi128_si256(luma.read().load16(0, y));
            if CHROMA && (2..6).contains(&y) {
                let both =
                    _mm_unpacklo_epi64(chroma[0].read().load8(0, y), chroma[1].read().load8(0, y));
                *line = _mm256_inserti128_si256::<1>(*line, both);
            }
        }
        if is_strong {
            filter_strongly!(lines, thresholds);
            luma.store16(0, 1, lanes(lines[1])[0]);
            luma.store16(0, 6, lanes(lines[6])[0]);
        } else {
            filter_normally!(lines, strengths, thresholds);
        }
        for (y, line) in lines.into_iter().enumerate().take(6).skip(2) {
            let [of_luma, of_chroma] = lanes(line);
            luma.store16(0, y, of_luma);
            if CHROMA && (3..5).contains(&y) {
                chroma[0].store8(0, y, of_chroma);
                chroma[1].store8_high(0, y, of_chroma);
            }
        }
        return;
    }

    for (y, line) in lines.iter_mut().enumerate() {
        let of_luma = _mm_unpacklo_epi8(luma.read().load8(0, y), luma.read().load8(0, y + 8));
        *line = _mm256_zextsi128_si256(of_luma);
        if CHROMA {
            let of_chroma =
                _mm_unpacklo_epi8(chroma[0].read().load8(0, y), chroma[1].read().load8(0, y));
            *line = _mm256_inserti128_si256::<1>(*line, of_chroma);
        }
    }
    lines = interleave(interleave(interleave(lines)));
    if is_strong {
        filter_strongly!(lines, thresholds);
        for (pair, rows) in interleave(interleave(interleave(lines))).into_iter().enumerate() {
            let ([of_luma, of_chroma], y) = (lanes(rows), 2 * pair);
            luma.store8(0, y, of_luma);
            luma.store8_high(0, y + 1, of_luma);
            chroma[y / 8].store8(0, y % 8, of_chroma);
            chroma[y / 8].store8_high(0, y % 8 + 1, of_chroma);
        }
        return;
    }
    filter_normally!(lines, strengths, thresholds);
    let p = [_mm256_unpacklo_epi8(lines[2], lines[3]), _mm256_unpackhi_epi8(lines[2], lines[3])];
    let q = [_mm256_unpacklo_epi8(lines[4], lines[5]), _mm256_unpackhi_epi8(lines[4], lines[5])];
    for half in 0..2 {
        let rows =
            [_mm256_unpacklo_epi16(p[half], q[half]), _mm256_unpackhi_epi16(p[half], q[half])];
        for (quarter, rows) in rows.into_iter().enumerate() {
            let [of_luma, of_chroma]: [[[u8; 4]; 4]; 2] = cast(rows);
            for row in 0..4 {
                luma.set(2, 8 * half + 4 * quarter + row, of_luma[row]);
                if CHROMA {
                    chroma[half].set(2, 4 * quarter + row, of_chroma[row]);
                }
            }
        }
    }
}
