//! A block fills one register, so a chain of dependent blocks runs as fast as independent ones.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Coefficients, LARGEST_TERM, Levels, Quantiser, ZIGZAG};
use crate::dsp::simd::x86::*;
use crate::dsp::{Block4x4, Block16x8};

// These controls reorder four elements: the rows of a block, or the halves of the rows in a lane.
const REVERSE: i32 = 0b00_01_10_11;
const SWAP_ROW_PAIRS: i32 = 0b01_00_11_10;

/// Byte shuffles that move words within their lane, and across from the other lane.
type Permutation = [[u16; 16]; 2];

/// Returns the permutation to or from zig-zag order. The butterflies have their frequencies in the
/// order 0, 2, 3, 1.
const fn scan(to_zigzag: bool) -> Permutation {
    const PLACE_OF_FREQUENCY: [usize; 4] = [0, 3, 1, 2];
    let mut shuffles = [[u16::from_le_bytes([ZERO_BYTE; 2]); 16]; 2];
    let mut i = 0;
    while i < 16 {
        let place = 4 * PLACE_OF_FREQUENCY[ZIGZAG[i] / 4] + PLACE_OF_FREQUENCY[ZIGZAG[i] % 4];
        let (from, to) = if to_zigzag { (place, i) } else { (i, place) };
        let crosses_lanes = from / 8 != to / 8;
        shuffles[crosses_lanes as usize][to] = word_selector((from % 8) as u8);
        i += 1;
    }
    shuffles
}

#[inline]
#[target_feature(enable = "avx2")]
fn permute(words: __m256i, [within, across]: Permutation) -> __m256i {
    let swapped = _mm256_permute4x64_epi64::<0b01_00_11_10>(words);
    let within = _mm256_shuffle_epi8(words, cast(within));
    _mm256_or_si256(within, _mm256_shuffle_epi8(swapped, cast(across)))
}

/// Transposes 4x4 groups of four samples in each lane, which turns rows into blocks and back.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose([a, b, c, d]: BlockRows) -> Block16x8 {
    let low = [_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d)];
    let high = [_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d)];
    let [a, e] = lanes(_mm256_unpacklo_epi64(low[0], low[1]));
    let [b, f] = lanes(_mm256_unpackhi_epi64(low[0], low[1]));
    let [c, g] = lanes(_mm256_unpacklo_epi64(high[0], high[1]));
    let [d, h] = lanes(_mm256_unpackhi_epi64(high[0], high[1]));
    cast([a, b, c, d, e, f, g, h])
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn split(samples: &Block16x8) -> [Block4x4; 8] {
    transpose(block_rows(samples))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn join(blocks: &[Block4x4; 8]) -> Block16x8 {
    transpose(block_rows(blocks))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn forward(source: &Block4x4, prediction: &Block4x4) -> Coefficients {
    const FIRST: [i16; 4] = [1, 1, -1, -1];
    const SECOND: [i16; 4] = [1, -1, -2, 2];
    // A butterfly stage adds to each weighted term its partner, which a shuffle brings alongside.
    let stage = |x, weights, partner| _mm256_add_epi16(_mm256_mullo_epi16(x, weights), partner);
    let signed = |x, signs, partner| _mm256_add_epi16(_mm256_sign_epi16(x, signs), partner);
    let x = difference(source, prediction);
    let x = signed(x, by_column(FIRST), pick_columns(x, [3, 2, 1, 0]));
    let x = stage(x, by_column(SECOND), pick_columns(x, [1, 0, 3, 2]));
    let x = signed(x, by_row(FIRST), _mm256_permute4x64_epi64::<REVERSE>(x));
    let x = stage(x, by_row(SECOND), _mm256_shuffle_epi32::<SWAP_ROW_PAIRS>(x));
    cast(permute(x, const { scan(true) }))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn quantise(coefficients: &Coefficients, quantiser: &Quantiser) -> Levels {
    let coefficients: __m256i = cast(*coefficients);
    let biased = _mm256_add_epi16(_mm256_abs_epi16(coefficients), cast(quantiser.bias));
    let scaled = _mm256_mulhi_epu16(biased, cast(quantiser.multiplier));
    let magnitudes = _mm256_srl_epi16(scaled, _mm_cvtsi32_si128(quantiser.shift as i32));
    let values = _mm256_sign_epi16(magnitudes, coefficients);
    let magnitudes = narrow(_mm256_abs_epi16(values));
    // Adding `127 - limit` sets the top bit of a magnitude above the limit, and `movemask` gathers
    // the top bits.
    let above =
        |limit: i8| _mm_movemask_epi8(_mm_adds_epu8(magnitudes, _mm_set1_epi8(127 - limit)));
    Levels { values: cast(values), nonzero: above(0) as u16, above_one: above(1) as u16 }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn reconstruct(
    levels: &Levels,
    quantiser: &Quantiser,
    dc: i16,
    prediction: &Block4x4,
) -> Option<Block4x4> {
    const OWN_SIGNS: [i16; 4] = [1, -1, 1, 1];
    const PARTNER_SIGNS: [i16; 4] = [1, 1, 1, -1];
    // Sums saturate, so an overflow at any stage shows in the outputs of its pass.
    let add = |a, b| _mm256_adds_epi16(a, b);
    let subtract = |a, b| _mm256_subs_epi16(a, b);
    let signed = |x, signs| _mm256_sign_epi16(x, signs);

    let scaled = _mm256_mullo_epi16(cast(levels.values), cast(quantiser.scale));
    let dc = _mm256_zextsi128_si256(_mm_cvtsi32_si128(i32::from(dc as u16)));
    let x = permute(_mm256_add_epi16(scaled, dc), const { scan(false) });

    // The first pass transforms the rows. The blends halve the odd frequencies only, and then take
    // the sums for the first two outputs and the differences for the last two.
    let own = _mm256_blend_epi32::<0b1010_1010>(x, _mm256_srai_epi16::<1>(x));
    let partner = signed(pick_columns(x, [1, 0, 3, 2]), by_column(PARTNER_SIGNS));
    let x = add(signed(own, by_column(OWN_SIGNS)), partner);
    let (even, odd) = (pick_columns(x, [0, 1, 1, 0]), pick_columns(x, [2, 3, 3, 2]));
    let first = _mm256_blend_epi32::<0b1010_1010>(add(even, odd), subtract(even, odd));

    // The second pass does the same to the columns.
    let own = _mm256_blend_epi32::<0b1111_0000>(first, _mm256_srai_epi16::<1>(first));
    let partner = signed(_mm256_shuffle_epi32::<SWAP_ROW_PAIRS>(first), by_row(PARTNER_SIGNS));
    let x = add(signed(own, by_row(OWN_SIGNS)), partner);
    let even = _mm256_permute4x64_epi64::<0b00_01_01_00>(x);
    let odd = _mm256_permute4x64_epi64::<0b10_11_11_10>(x);
    let second = _mm256_blend_epi32::<0b1111_0000>(add(even, odd), subtract(even, odd));

    let peak = _mm256_max_epu16(_mm256_abs_epi16(first), _mm256_abs_epi16(second));
    let excess = _mm256_subs_epu16(peak, _mm256_set1_epi16(LARGEST_TERM));
    let residual = rounding_shift(second, 6);
    let samples = narrow(_mm256_add_epi16(widen(cast(*prediction)), residual));
    (_mm256_testz_si256(excess, excess) != 0).then_some(cast(samples))
}
