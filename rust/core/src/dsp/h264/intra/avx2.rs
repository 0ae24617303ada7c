use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Available, DC, DC_SOURCES, MODES, Taps, tap};
use crate::dsp::Block4x4;
use crate::dsp::distortion::satd::avx2::satd_4x4;
use crate::dsp::simd::x86::*;

/// A short name keeps the shuffles below on one line each.
const Z: u8 = ZERO_BYTE;

/// Each mode has a shuffle for each array of taps. The OR of the three results is its prediction.
static SELECTIONS: [Taps; MODES as usize] = {
    let mut selections = [[[Z; 16]; 3]; MODES as usize];
    let mut i = 0;
    while i < 16 * MODES as usize {
        let (array, place) = tap(i / 16, i % 4, i % 16 / 4);
        selections[i / 16][array][i % 16] = place as u8;
        i += 1;
    }
    selections
};

/// The modes that are scored together. The first four need no means, and the rest no plain edge.
const DIRECTIONS: [u32; 8] = [0, 1, 3, 4, 5, 6, 7, 8];

/// Returns the two shuffles that predict row `y` of all those modes. The first picks from the edge
/// (low lane) and the means (high lane), and the second from the smoothed edge.
const fn row_selection(y: usize) -> [[u8; 32]; 2] {
    let mut selection = [[Z; 32]; 2];
    let mut i = 0;
    while i < 32 {
        let (array, place) = tap(DIRECTIONS[i / 4] as usize, i % 4, y);
        selection[array / 2][i] = place as u8;
        i += 1;
    }
    selection
}

#[inline]
#[target_feature(enable = "avx2")]
fn pick(samples: [u8; 16], places: [u8; 16]) -> __m128i {
    _mm_shuffle_epi8(cast(samples), cast(places))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn taps([left, corner, top, top_right]: [&Block4x4; 4], available: Available) -> Taps {
    let left = pick(*left, [15, 15, 11, 7, 3, Z, Z, Z, Z, Z, Z, Z, Z, Z, Z, Z]);
    let corner = pick(*corner, [Z, Z, Z, Z, Z, 15, Z, Z, Z, Z, Z, Z, Z, Z, Z, Z]);
    let beyond = if available.top_right {
        pick(*top_right, [Z, Z, Z, Z, Z, Z, Z, Z, Z, Z, 12, 13, 14, 15, 15, Z])
    } else {
        pick(*top, [Z, Z, Z, Z, Z, Z, Z, Z, Z, Z, 15, 15, 15, 15, 15, Z])
    };
    let top = pick(*top, [Z, Z, Z, Z, Z, Z, 12, 13, 14, 15, Z, Z, Z, Z, Z, Z]);
    let edge = _mm_or_si128(_mm_or_si128(left, corner), _mm_or_si128(top, beyond));

    let (before, after) = (_mm_slli_si128::<1>(edge), _mm_srli_si128::<1>(edge));
    // `(before + 2 * edge + after + 2) >> 2` is an average of averages if the inner one rounds
    // down.
    let odd = _mm_and_si128(_mm_xor_si128(before, after), _mm_set1_epi8(1));
    let smoothed = _mm_avg_epu8(edge, _mm_sub_epi8(_mm_avg_epu8(before, after), odd));

    let sources = _mm_shuffle_epi8(edge, _mm_set1_epi64x(cast(DC_SOURCES[available.sides()])));
    // The SAD from zero is the sum of the eight samples.
    let sum = _mm_sad_epu8(sources, _mm_setzero_si128());
    let dc = _mm_srli_epi16::<3>(_mm_add_epi16(sum, _mm_set1_epi16(4)));
    cast([_mm_or_si128(edge, _mm_slli_si128::<15>(dc)), _mm_avg_epu8(edge, after), smoothed])
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn predict(taps: &Taps, mode: u8) -> Block4x4 {
    let part = |array: usize| pick(taps[array], SELECTIONS[usize::from(mode)][array]);
    cast(_mm_or_si128(_mm_or_si128(part(1), part(2)), part(0)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn cheapest_mode(
    taps: &Taps,
    source: &Block4x4,
    allowed: u32,
    predicted_mode: u8,
    penalty: u32,
) -> (u8, u32) {
    let plain = _mm256_set_m128i(cast(taps[1]), cast(taps[0]));
    let smoothed = _mm256_broadcastsi128_si256(cast(taps[2]));
    let row = |[first, second]: [[u8; 32]; 2]| {
        let first = _mm256_shuffle_epi8(plain, cast(first));
        _mm256_or_si256(first, _mm256_shuffle_epi8(smoothed, cast(second)))
    };
    let predictions = [
        row(const { row_selection(0) }),
        row(const { row_selection(1) }),
        row(const { row_selection(2) }),
        row(const { row_selection(3) }),
    ];
    let rows: [i32; 4] = cast(*source);
    let source_row = |y: usize| _mm256_set1_epi32(rows[y]);
    let satds =
        block_satds([source_row(0), source_row(1), source_row(2), source_row(3)], predictions);

    // A key is a cost with its mode in the low four bits, so one minimum finds both. A mode that is
    // not allowed has bit 31 set, and so never wins.
    let modes: __m256i = cast(DIRECTIONS);
    let is_predicted = _mm256_cmpeq_epi32(modes, _mm256_set1_epi32(i32::from(predicted_mode)));
    let penalties = _mm256_andnot_si256(is_predicted, _mm256_set1_epi32(penalty as i32));
    let forbidden = _mm256_srlv_epi32(_mm256_set1_epi32(!allowed as i32), modes);
    let tags = _mm256_or_si256(_mm256_slli_epi32::<31>(forbidden), modes);
    let keys = _mm256_or_si256(_mm256_slli_epi32::<4>(_mm256_add_epi32(satds, penalties)), tags);
    let [low, high] = lanes(keys);
    let four = _mm_min_epu32(low, high);
    let two = _mm_min_epu32(four, _mm_unpackhi_epi64(four, four));
    let key = _mm_cvtsi128_si32(_mm_min_epu32(two, _mm_shuffle_epi32::<1>(two))) as u32;

    let dc_satd = satd_4x4(source, &cast(pick(taps[0], [15; 16])));
    let dc_cost = dc_satd + u32::from(predicted_mode != DC) * penalty;
    let key = key.min(dc_cost << 4 | u32::from(DC));
    ((key & 15) as u8, key >> 4)
}
