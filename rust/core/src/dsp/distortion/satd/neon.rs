use std::arch::aarch64::*;

use bytemuck::cast;

use crate::dsp::simd::aarch64::*;
use crate::dsp::{Block4x4, Block16x8};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "neon")]
pub fn satd_4x4(a: &Block4x4, b: &Block4x4) -> u32 {
    let [sums, differences] = butterfly(difference(cast(*a), cast(*b)));
    let [first, second] = butterfly(transpose_2x2::<64>(sums, differences));
    vaddlvq_u16(satd_across(first, second))
}

/// Takes sixteen by eight samples as two sets of four rows. The words of the results add up to the
/// SATD of the left and of the right half.
#[inline]
#[target_feature(enable = "neon")]
pub fn side_satds(a: [[uint8x16_t; 4]; 2], b: [[uint8x16_t; 4]; 2]) -> [uint16x8_t; 2] {
    let (upper, lower) = (four_satds(a[0], b[0]), four_satds(a[1], b[1]));
    [vaddq_u16(upper[0], lower[0]), vaddq_u16(upper[1], lower[1])]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn satd_16x8(a: &Block16x8, b: &Block16x8) -> u32 {
    let [left, right] = side_satds(cast(*a), cast(*b));
    vaddlvq_u16(vaddq_u16(left, right))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn satd_from_mean<const SIZE: usize>(source: Window<'_>, [a, b]: [Window<'_>; 2]) -> u32 {
    let (a, b) = (Rows::new(a, SIZE, SIZE), Rows::new(b, SIZE, SIZE));
    let source = Rows::new(source, SIZE, SIZE);
    let mut sums = vdupq_n_u16(0);
    unrolled!(strip < SIZE / 4 => {
        let mut errors = [[vdupq_n_s16(0); 4]; 2];
        unrolled!(row < 4 => {
            let y = 4 * strip + row;
            let mean = vrhaddq_u8(a.load::<SIZE>(0, y), b.load::<SIZE>(0, y));
            [errors[0][row], errors[1][row]] = difference(source.load::<SIZE>(0, y), mean);
        });
        unrolled!(side < SIZE / 8 => { sums = vaddq_u16(sums, two_satds(errors[side])) });
    });
    vaddlvq_u16(sums)
}
