//! A register holds two of a line's eight results, for all eight lines.

use std::arch::x86_64::*;
use std::borrow::Borrow;

use bytemuck::cast;

use super::{COLUMN_BIAS, COLUMN_SHIFT, ROW_BIAS, ROW_SHIFT, W};
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::x86::RowsMut;
use crate::dsp::simd::x86::wide::add_products;
use crate::picture::WindowMut;

/// The weights of the frequencies (0, 4), (2, 6), (1, 3) and (5, 7). Each pair has those of the
/// samples 0 and 1 in one register, and those of 2 and 3 in another.
#[repr(align(64))]
struct Weights([[[[[i16; 2]; 8]; 2]; 2]; 4]);

#[rustfmt::skip]
const WEIGHTS: Weights = Weights([
    [[[[W[0], W[4]]; 8], [[W[0], -W[4]]; 8]], [[[W[0], -W[4]]; 8], [[W[0], W[4]]; 8]]],
    [[[[W[2], W[6]]; 8], [[W[6], -W[2]]; 8]], [[[-W[6], W[2]]; 8], [[-W[2], -W[6]]; 8]]],
    [[[[W[1], W[3]]; 8], [[W[3], -W[7]]; 8]], [[[W[5], -W[1]]; 8], [[W[7], -W[5]]; 8]]],
    [[[[W[5], W[7]]; 8], [[-W[1], -W[5]]; 8]], [[[W[7], W[3]]; 8], [[W[3], -W[1]]; 8]]],
]);

/// Where each pair of a [`Block`] is among the packed results of the rows.
const TRANSPOSITION: [[i32; 16]; 2] = {
    let mut places = [[0; 16]; 2];
    let mut index = 0;
    while index < 32 {
        let (pair, x) = (index / 8, index % 8);
        let (register, sample) = if x < 4 { (0, x) } else { (1, 7 - x) };
        let lane = 2 * (sample % 2) + pair / 2;
        let place = 16 * register + 4 * lane + 2 * (sample / 2) + pair % 2;
        places[index / 16][index % 16] = place as i32;
        index += 1;
    }
    places
};

/// Where the high word of each sample is among the results of the columns: for the upper four
/// rows, and for the lower four, which come in reverse.
const HIGH_WORDS: [[i16; 32]; 2] = {
    let mut places = [[0; 32]; 2];
    let mut index = 0;
    while index < 32 {
        let (y, x) = (index / 8, index % 8);
        places[0][index] = (2 * (8 * y + x) + 1) as i16;
        places[1][index] = (2 * (8 * (3 - y) + x) + 1) as i16;
        index += 1;
    }
    places
};

/// Returns each pair of frequencies in both halves of a register.
#[inline]
#[target_feature(enable = "avx512f")]
fn doubled(block: &Block) -> [__m512i; 4] {
    let [a, b, c, d]: [__m256i; 4] = cast(*block);
    let both = |pair| _mm512_broadcast_i64x4(pair);
    [both(a), both(b), both(c), both(d)]
}

/// Transforms eight lines in one dimension, without the shift. Returns the samples (0, 1) and
/// (2, 3), and then (7, 6) and (5, 4).
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
fn transform(input: [__m512i; 4], bias: __m512i) -> [[__m512i; 2]; 2] {
    let Weights(weights) = &WEIGHTS;
    let butterfly = |part: usize| {
        let add_terms =
            |sum, pair: usize| add_products(sum, input[pair], cast(weights[pair][part]));
        let even = add_terms(add_terms(bias, 0), 1);
        let odd = add_terms(_mm512_madd_epi16(input[2], cast(weights[2][part])), 3);
        (_mm512_add_epi32(even, odd), _mm512_sub_epi32(even, odd))
    };
    let ((outer_sums, outer_differences), (inner_sums, inner_differences)) =
        (butterfly(0), butterfly(1));
    [[outer_sums, inner_sums], [outer_differences, inner_differences]]
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
pub fn inverse_rows(coefficients: impl Borrow<Block>) -> Block {
    let input = doubled(coefficients.borrow());
    let ac_terms = _mm512_or_si512(
        _mm512_or_si512(_mm512_and_si512(input[0], _mm512_set1_epi32(-1 << 16)), input[1]),
        _mm512_or_si512(input[2], input[3]),
    );
    let mut bias = [ROW_BIAS; 8];
    bias[0] += COLUMN_BIAS << ROW_SHIFT;
    // In a row with no AC term, adding the DC term once more raises its weight from 16383 to 16384.
    // That gives the scalar twin's short cut without a branch.
    let flat_rows = _mm512_testn_epi32_mask(ac_terms, ac_terms);
    let bias = _mm512_mask_dpwssd_epi32(cast([bias; 2]), flat_rows, input[0], _mm512_set1_epi32(1));

    let [left, right] = transform(input, bias);
    let shifted = |sums| _mm512_srai_epi32::<{ ROW_SHIFT as u32 }>(sums);
    let packed = |[outer, inner]: [__m512i; 2]| _mm512_packs_epi32(shifted(outer), shifted(inner));
    let (left, right) = (packed(left), packed(right));
    let half = |half: usize| _mm512_permutex2var_epi32(left, cast(TRANSPOSITION[half]), right);
    cast([half(0), half(1)])
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
pub fn inverse_columns<const ADD: bool>(half_done: impl Borrow<Block>, target: WindowMut<'_>) {
    /// Taking the high word of each sum leaves this much of the shift.
    const LAST_SHIFT: u32 = COLUMN_SHIFT as u32 - 16;
    let mut target = RowsMut::new(target, 8, 8).grouped();
    let sums = transform(doubled(half_done.borrow()), _mm512_setzero_si512());
    let four_rows = |half: usize| {
        let [outer, inner] = sums[half];
        let high_words = _mm512_permutex2var_epi16(outer, cast(HIGH_WORDS[half]), inner);
        let residual = _mm512_srai_epi16::<LAST_SHIFT>(high_words);
        if !ADD {
            return residual;
        }
        let rows = target.read();
        let two_rows = |y: usize| _mm_unpacklo_epi64(rows.load8(0, y), rows.load8(0, y + 1));
        let prediction = _mm256_set_m128i(two_rows(4 * half + 2), two_rows(4 * half));
        _mm512_add_epi16(residual, _mm512_cvtepu8_epi16(prediction))
    };
    let lanes: [__m128i; 4] = cast(_mm512_packus_epi16(four_rows(0), four_rows(1)));
    for (y, lane) in lanes.into_iter().enumerate() {
        target.store8(0, y, lane);
        target.store8_high(0, y + 4, lane);
    }
}
