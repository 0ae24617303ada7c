use std::arch::aarch64::*;
use std::borrow::Borrow;

use bytemuck::cast;

use super::{COLUMN_BIAS, COLUMN_SHIFT, ROW_BIAS, ROW_SHIFT, W};
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::aarch64::*;
use crate::picture::WindowMut;

/// The weights of the frequencies 1, 3, 5 and 7 at each of the first four samples.
const ODD_WEIGHTS: [[i16; 4]; 4] = [
    [W[1], W[3], W[5], W[7]],
    [W[3], -W[7], -W[1], -W[5]],
    [W[5], -W[1], W[7], W[3]],
    [W[7], -W[5], W[3], -W[1]],
];

/// The even and the odd frequencies' sums at each of the first four samples of four lines. The
/// other samples mirror them.
type Sums = [[int32x4_t; 2]; 4];

/// Transforms one `HALF` of eight lines. `dc` is their weighted first frequency.
#[inline]
#[target_feature(enable = "neon")]
fn sums<const HALF: usize>(frequencies: Lines, dc: int32x4_t) -> Sums {
    let add_term = |sum, frequency: usize, weight: i16| match HALF {
        0 => vmlal_n_s16(sum, vget_low_s16(frequencies[frequency]), weight),
        _ => vmlal_high_n_s16(sum, frequencies[frequency], weight),
    };
    let zero = vdupq_n_s32(0);
    let (sum, difference) = (add_term(dc, 4, W[4]), add_term(dc, 4, -W[4]));
    let outer = add_term(add_term(zero, 2, W[2]), 6, W[6]);
    let inner = add_term(add_term(zero, 2, W[6]), 6, -W[2]);
    let mut sums = [
        [vaddq_s32(sum, outer), zero],
        [vaddq_s32(difference, inner), zero],
        [vsubq_s32(difference, inner), zero],
        [vsubq_s32(sum, outer), zero],
    ];
    unrolled!(x < 4 => {
        unrolled!(n < 4 => { sums[x][1] = add_term(sums[x][1], 2 * n + 1, ODD_WEIGHTS[x][n]) });
    });
    sums
}

/// Transforms the rows, and returns each column with its rows in the order of a [`Block`].
#[inline]
#[target_feature(enable = "neon")]
pub fn inverse_rows(coefficients: impl Borrow<Block>) -> Block {
    let pairs: [Words; 4] = cast(*coefficients.borrow());
    let pair = |n: usize| -> Words { cast(vuzpq_s16(pairs[n][0], pairs[n][1])) };
    let [[f0, f4], [f2, f6], [f1, f3], [f5, f7]] = [pair(0), pair(1), pair(2), pair(3)];
    let frequencies = [f0, f1, f2, f3, f4, f5, f6, f7];

    // In a row with no AC term, raising the DC weight from 16383 to 16384 gives the scalar twin's
    // short cut. A mask that is set equals -1.
    let ac_terms = [f2, f3, f4, f5, f6, f7].into_iter().fold(f1, |any, line| vorrq_s16(any, line));
    let dc_weights = vsubq_s16(vdupq_n_s16(W[0]), cast(vceqzq_s16(ac_terms)));
    let first_bias = cast([ROW_BIAS + (COLUMN_BIAS << ROW_SHIFT), ROW_BIAS, ROW_BIAS, ROW_BIAS]);
    let low =
        sums::<0>(frequencies, vmlal_s16(first_bias, vget_low_s16(f0), vget_low_s16(dc_weights)));
    let high = sums::<1>(frequencies, vmlal_high_s16(vdupq_n_s32(ROW_BIAS), f0, dc_weights));

    let shifted = |low, high| vqshrn_high_n_s32::<ROW_SHIFT>(vqshrn_n_s32::<ROW_SHIFT>(low), high);
    let mut columns = frequencies;
    unrolled!(x < 4 => {
        columns[x] = shifted(vaddq_s32(low[x][0], low[x][1]), vaddq_s32(high[x][0], high[x][1]));
        columns[7 - x] = shifted(vsubq_s32(low[x][0], low[x][1]), vsubq_s32(high[x][0], high[x][1]));
    });
    cast(columns)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn inverse_columns<const ADD: bool>(half_done: impl Borrow<Block>, target: WindowMut<'_>) {
    /// Taking the high half of each sum leaves this much of the shift.
    const LAST_SHIFT: i32 = COLUMN_SHIFT - 16;
    let [f0, f4, f2, f6, f1, f3, f5, f7] = transpose_8x8(cast(*half_done.borrow()));
    let frequencies = [f0, f1, f2, f3, f4, f5, f6, f7];
    let low = sums::<0>(frequencies, vmull_n_s16(vget_low_s16(f0), W[0]));
    let high = sums::<1>(frequencies, vmull_high_n_s16(f0, W[0]));
    let mut rows = frequencies;
    unrolled!(y < 4 => {
        rows[y] = vaddhn_high_s32(vaddhn_s32(low[y][0], low[y][1]), high[y][0], high[y][1]);
        rows[7 - y] = vsubhn_high_s32(vsubhn_s32(low[y][0], low[y][1]), high[y][0], high[y][1]);
    });

    let mut target = RowsMut::new(target, 8, 8);
    unrolled!(y < 8 => {
        let samples = if ADD {
            let prediction = cast(vmovl_u8(target.read().load8(0, y)));
            vqmovun_s16(vsraq_n_s16::<LAST_SHIFT>(prediction, rows[y]))
        } else {
            vqshrun_n_s16::<LAST_SHIFT>(rows[y])
        };
        target.store8(0, y, samples);
    });
}

#[inline]
#[target_feature(enable = "neon")]
pub fn fill(sample: u8, target: WindowMut<'_>) {
    let mut target = RowsMut::new(target, 8, 8);
    unrolled!(y < 8 => { target.store8(0, y, vdup_n_u8(sample)) });
}
