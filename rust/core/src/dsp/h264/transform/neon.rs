//! A block is two registers, each with two of its lines. A pass of a transform works on all four
//! lines at once, and a table look-up turns the block for the next.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Coefficients, LARGEST_TERM, Levels, Quantiser, ZIGZAG};
use crate::dsp::simd::aarch64::*;
use crate::dsp::{Block4x4, Block16x8};

/// The place in a block, row by row, of each of sixteen words.
type Order = [usize; 16];

const ROWS: Order = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
const COLUMNS: Order = [0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15];
/// This has the columns 0, 1, 3 and 2, so that mirrored ones lie in the same half of each register.
const MIRRORED_COLUMNS: Order = [0, 4, 8, 12, 1, 5, 9, 13, 3, 7, 11, 15, 2, 6, 10, 14];

/// Returns the places of the bytes that take words from one order to another.
const fn reordering(from: Order, to: Order) -> [[u8; 2]; 16] {
    let mut places = [[0; 2]; 16];
    let mut i = 0;
    while i < 16 * 16 {
        let (source, target) = (i / 16, i % 16);
        if from[source] == to[target] {
            places[target] = [2 * source as u8, 2 * source as u8 + 1];
        }
        i += 1;
    }
    places
}

#[inline]
#[target_feature(enable = "neon")]
fn reorder([low, high]: Words, places: [[u8; 2]; 16]) -> Words {
    let table = uint8x16x2_t(cast(low), cast(high));
    let places: [uint8x16_t; 2] = cast(places);
    [cast(vqtbl2q_u8(table, places[0])), cast(vqtbl2q_u8(table, places[1]))]
}

/// Swaps the last two lines.
#[inline]
#[target_feature(enable = "neon")]
fn mirror([low, high]: Words) -> Words {
    [low, vextq_s16::<4>(high, high)]
}

/// Transposes 4x4 groups of four samples, which turns rows into blocks and back.
#[inline]
#[target_feature(enable = "neon")]
pub fn split(samples: &Block16x8) -> [Block4x4; 8] {
    let transpose = |[a, b, c, d]: [int16x8_t; 4]| {
        let ([a, b], [c, d]) = (transpose_2x2::<32>(a, b), transpose_2x2::<32>(c, d));
        let ([a, c], [b, d]) = (transpose_2x2::<64>(a, c), transpose_2x2::<64>(b, d));
        [a, b, c, d]
    };
    let [upper, lower] = cast(*samples);
    cast([transpose(upper), transpose(lower)])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn join(blocks: &[Block4x4; 8]) -> Block16x8 {
    split(blocks)
}

/// Takes the lines 0, 1, 3 and 2, and returns the four frequencies in order.
#[inline]
#[target_feature(enable = "neon")]
fn forward_pass(lines: Words) -> Words {
    let weights: int16x8_t = cast([[1i16; 4], [2; 4]]);
    let [sums, differences] = butterfly(lines);
    let [outer, inner] = transpose_2x2::<64>(sums, differences);
    [vmlaq_s16(inner, outer, weights), vmlsq_s16(outer, inner, weights)]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn forward(source: &Block4x4, prediction: &Block4x4) -> Coefficients {
    let rows = forward_pass(mirror(difference(cast(*source), cast(*prediction))));
    let columns = forward_pass(reorder(rows, const { reordering(ROWS, MIRRORED_COLUMNS) }));
    cast(reorder(columns, const { reordering(COLUMNS, ZIGZAG) }))
}

/// Returns eight levels, by the formula of [`Quantiser`].
#[inline]
#[target_feature(enable = "neon")]
pub fn quantised(
    coefficients: int16x8_t,
    bias: uint16x8_t,
    multiplier: uint16x8_t,
    shift: u32,
) -> int16x8_t {
    let biased = vabaq_s16(cast(bias), coefficients, vdupq_n_s16(0));
    let magnitudes =
        vshlq_u16(high_product(cast(biased), multiplier), vdupq_n_s16(-(shift as i16)));
    with_sign_of(magnitudes, coefficients)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn quantise(coefficients: &Coefficients, quantiser: &Quantiser) -> Levels {
    let coefficients: Words = cast(*coefficients);
    let [bias, multiplier]: [[uint16x8_t; 2]; 2] = cast([quantiser.bias, quantiser.multiplier]);
    let half = |n: usize| quantised(coefficients[n], bias[n], multiplier[n], quantiser.shift);
    let values = [half(0), half(1)];
    let magnitudes = vqabsq_s8(vqmovn_high_s16(vqmovn_s16(values[0]), values[1]));
    let [nonzero, above_one] =
        bits_of_two([vcgtzq_s8(magnitudes), vcgtq_s8(magnitudes, vdupq_n_s8(1))]);
    Levels { values: cast(values), nonzero, above_one }
}

/// Takes the four frequencies in order, and returns the lines 0, 1, 3 and 2. Sums saturate, so an
/// overflow at any stage shows in the result.
#[inline]
#[target_feature(enable = "neon")]
fn inverse_pass([low, high]: Words) -> Words {
    let halve_odd = |pair| vshlq_s16(pair, cast([[0i16; 4], [-1; 4]]));
    let [even, odd] =
        transpose_2x2::<64>(vqaddq_s16(low, halve_odd(high)), vqsubq_s16(halve_odd(low), high));
    [vqaddq_s16(even, odd), vqsubq_s16(even, odd)]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn reconstruct(
    levels: &Levels,
    quantiser: &Quantiser,
    dc: i16,
    prediction: &Block4x4,
) -> Option<Block4x4> {
    let (values, scale): (Words, Words) = (cast(levels.values), cast(quantiser.scale));
    let dc = vsetq_lane_s16::<0>(dc, vdupq_n_s16(0));
    let scaled = [vmlaq_s16(dc, values[0], scale[0]), vmulq_s16(values[1], scale[1])];
    let columns = inverse_pass(reorder(scaled, const { reordering(ZIGZAG, COLUMNS) }));
    let rows = mirror(inverse_pass(reorder(columns, const { reordering(MIRRORED_COLUMNS, ROWS) })));

    let peaks = |[low, high]: Words| vmaxq_s16(vqabsq_s16(low), vqabsq_s16(high));
    let fits = vmaxvq_s16(vmaxq_s16(peaks(columns), peaks(rows))) <= LARGEST_TERM;
    let residual = [vrshrq_n_s16::<6>(rows[0]), vrshrq_n_s16::<6>(rows[1])];
    fits.then_some(cast(add_residual(cast(*prediction), residual)))
}
