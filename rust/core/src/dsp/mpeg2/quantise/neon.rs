use std::arch::aarch64::*;

use bytemuck::cast;

use super::LARGEST;
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::aarch64::*;

#[inline]
#[target_feature(enable = "neon")]
pub fn quantise(coefficients: &Block, reciprocals: &Block, rounding: i16) -> Block {
    let mut values: Lines = cast(*coefficients);
    let reciprocals: [uint16x8_t; 8] = cast(*reciprocals);
    unrolled!(n < 8 => {
        let magnitudes = vminq_s16(vabsq_s16(values[n]), vdupq_n_s16(LARGEST));
        let sixteenths = high_product(cast(vaddq_s16(magnitudes, magnitudes)), reciprocals[n]);
        // This addition of a signed number to an unsigned one stops at zero.
        let rounded = vsqaddq_u16(sixteenths, vdupq_n_s16(rounding));
        values[n] = with_sign_of(vshrq_n_u16::<4>(rounded), values[n]);
    });
    cast(values)
}
