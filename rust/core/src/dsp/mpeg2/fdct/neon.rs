use std::arch::aarch64::*;

use bytemuck::cast;

use super::{BASIS, COLUMN_SHIFT};
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

/// The order of the frequencies in a [`Block`].
const FREQUENCIES: [usize; 8] = [0, 4, 2, 6, 1, 3, 5, 7];

/// Returns the sums of mirrored lines, which give the even frequencies, and their differences,
/// which give the odd ones.
#[inline]
#[target_feature(enable = "neon")]
fn fold(lines: Lines) -> [[int16x8_t; 4]; 2] {
    let mut folded = [[vdupq_n_s16(0); 4]; 2];
    unrolled!(n < 4 => { [folded[0][n], folded[1][n]] = butterfly([lines[n], lines[7 - n]]) });
    folded
}

/// Returns one frequency of eight transforms, in 32 bits.
#[inline]
#[target_feature(enable = "neon")]
fn frequency(folded: [[int16x8_t; 4]; 2], k: usize) -> [int32x4_t; 2] {
    let [mut low, mut high] = [vdupq_n_s32(0); 2];
    unrolled!(n < 4 => {
        low = vmlal_n_s16(low, vget_low_s16(folded[k % 2][n]), BASIS[k][n]);
        high = vmlal_high_n_s16(high, folded[k % 2][n], BASIS[k][n]);
    });
    [low, high]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn forward(source: Window<'_>, prediction: Window<'_>) -> Block {
    let (source, prediction) = (Rows::new(source, 8, 8), Rows::new(prediction, 8, 8));
    let mut rows = [vdupq_n_s16(0); 8];
    unrolled!(y < 8 => { rows[y] = cast(vsubl_u8(source.load8(0, y), prediction.load8(0, y))) });
    let folded = fold(rows);
    unrolled!(rank < 8 => {
        let [low, high] = frequency(folded, FREQUENCIES[rank]);
        rows[rank] = vshrn_high_n_s32::<COLUMN_SHIFT>(vshrn_n_s32::<COLUMN_SHIFT>(low), high);
    });
    let folded = fold(transpose_8x8(rows));
    let mut block = [[vdupq_n_s16(0); 2]; 4];
    unrolled!(pair < 4 => {
        let first = frequency(folded, FREQUENCIES[2 * pair]);
        let second = frequency(folded, FREQUENCIES[2 * pair + 1]);
        // Taking the high half of each sum is the last shift, by 16, and pairs the frequencies too.
        unrolled!(half < 2 => { block[pair][half] = vtrn2q_s16(cast(first[half]), cast(second[half])) });
    });
    cast(block)
}
