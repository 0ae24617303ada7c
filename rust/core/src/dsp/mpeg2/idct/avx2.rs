use std::arch::x86_64::*;
use std::borrow::Borrow;

use bytemuck::cast;

use super::{COLUMN_BIAS, COLUMN_SHIFT, ROW_BIAS, ROW_SHIFT, W};
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::x86::{RowsMut, transpose_pairs};
use crate::picture::WindowMut;

/// The pairs of weights that one dimension takes, each in every lane.
#[repr(align(32))]
struct Weights([[[i16; 2]; 8]; 12]);

#[rustfmt::skip]
const WEIGHTS: Weights = Weights([
    [[W[0], W[4]]; 8], [[W[0], -W[4]]; 8], [[W[2], W[6]]; 8], [[W[6], -W[2]]; 8],
    [[W[1], W[3]]; 8], [[W[5], W[7]]; 8], [[W[3], -W[7]]; 8], [[-W[1], -W[5]]; 8],
    [[W[5], -W[1]]; 8], [[W[7], W[3]]; 8], [[W[7], -W[5]]; 8], [[W[3], -W[1]]; 8],
]);

/// Transforms eight lines in one dimension. `input` holds frequencies (0, 4), (2, 6), (1, 3), (5,
/// 7).
///
/// `flat_lines` is 1 for each line with no AC term. It raises the DC weight from 16383 to 16384,
/// which gives the scalar twin's short cut without a branch.
#[inline]
#[target_feature(enable = "avx2")]
fn transform<const SHIFT: i32>(
    input: [__m256i; 4],
    Weights(weights): &Weights,
    flat_lines: __m256i,
    bias: __m256i,
) -> [__m256i; 8] {
    let add = |a, b| _mm256_add_epi32(a, b);
    let sub = |a, b| _mm256_sub_epi32(a, b);
    let terms = |index: usize, pair: usize| _mm256_madd_epi16(input[index], cast(weights[pair]));
    let lowest = |pair: usize| {
        add(_mm256_madd_epi16(input[0], _mm256_add_epi16(flat_lines, cast(weights[pair]))), bias)
    };
    let (sum, difference) = (lowest(0), lowest(1));
    let (outer, inner) = (terms(1, 2), terms(1, 3));
    let butterfly = |even, odd| {
        (_mm256_srai_epi32::<SHIFT>(add(even, odd)), _mm256_srai_epi32::<SHIFT>(sub(even, odd)))
    };
    let odd = |pair: usize| add(terms(2, pair), terms(3, pair + 1));
    let (x0, x7) = butterfly(add(sum, outer), odd(4));
    let (x1, x6) = butterfly(add(difference, inner), odd(6));
    let (x2, x5) = butterfly(sub(difference, inner), odd(8));
    let (x3, x4) = butterfly(sub(sum, outer), odd(10));
    [x0, x1, x2, x3, x4, x5, x6, x7]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn inverse_rows(coefficients: impl Borrow<Block>) -> Block {
    let input: [__m256i; 4] = cast(*coefficients.borrow());
    let zero = _mm256_setzero_si256();
    let ac_terms = _mm256_or_si256(
        _mm256_or_si256(_mm256_srli_epi32::<16>(input[0]), input[1]),
        _mm256_or_si256(input[2], input[3]),
    );
    let first_row = _mm256_setr_epi32(COLUMN_BIAS << ROW_SHIFT, 0, 0, 0, 0, 0, 0, 0);
    let bias = _mm256_add_epi32(_mm256_set1_epi32(ROW_BIAS), first_row);
    let flat_lines = _mm256_srli_epi32::<31>(_mm256_cmpeq_epi32(ac_terms, zero));
    // Weights that the compiler cannot see stay in memory, where they cost no instruction or
    // register.
    let weights = std::hint::black_box(&WEIGHTS);
    cast(transpose_pairs(transform::<ROW_SHIFT>(input, weights, flat_lines, bias)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn inverse_columns<const ADD: bool>(half_done: impl Borrow<Block>, target: WindowMut<'_>) {
    let mut target = RowsMut::new(target, 8, 8);
    let zero = _mm256_setzero_si256();
    let weights = std::hint::black_box(&WEIGHTS);
    let rows = transform::<COLUMN_SHIFT>(cast(*half_done.borrow()), weights, zero, zero);

    // The left halves of the rows are in the low lane, and the right halves in the high lane.
    let two_rows = |target: &RowsMut<'_>, y: usize| {
        let residual = _mm256_packs_epi32(rows[y], rows[y + 1]);
        if !ADD {
            return residual;
        }
        let prediction =
            _mm_unpacklo_epi32(target.read().load8(0, y), target.read().load8(0, y + 1));
        _mm256_add_epi16(residual, _mm256_cvtepu8_epi16(prediction))
    };
    for y in [0, 4] {
        let halves = _mm256_packus_epi16(two_rows(&target, y), two_rows(&target, y + 2));
        let (left, right) = (_mm256_castsi256_si128(halves), _mm256_extracti128_si256::<1>(halves));
        let (upper, lower) = (_mm_unpacklo_epi32(left, right), _mm_unpackhi_epi32(left, right));
        target.store8(0, y, upper);
        target.store8_high(0, y + 1, upper);
        target.store8(0, y + 2, lower);
        target.store8_high(0, y + 3, lower);
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn fill(sample: u8, target: WindowMut<'_>) {
    let mut target = RowsMut::new(target, 8, 8);
    for y in 0..8 {
        target.store8(0, y, _mm_set1_epi8(sample as i8));
    }
}
