use std::arch::aarch64::*;

use bytemuck::cast;

use crate::dsp::mpeg2::Block;
use crate::dsp::simd::aarch64::*;

/// The products are widened, so no block needs a slower path.
#[inline]
#[target_feature(enable = "neon")]
pub fn dequantise<const INTRA: bool, const ODD: bool>(levels: &Block, steps: &Block) -> Block {
    let mut values: Lines = cast(*levels);
    let steps: [uint16x8_t; 8] = cast(*steps);
    unrolled!(n < 8 => {
        // Each factor is twice the level's magnitude, plus one if the block is not intra.
        let factors = vsliq_n_u16::<1>(vdupq_n_u16((!INTRA).into()), cast(vabsq_s16(values[n])));
        let low = vqshrn_n_u32::<5>(vmull_u16(vget_low_u16(factors), vget_low_u16(steps[n])));
        let mut magnitudes = vqshrn_high_n_u32::<5>(low, vmull_high_u16(factors, steps[n]));
        // Any bound above 2049 keeps the magnitudes positive as signed words, and saturates too.
        magnitudes = vminq_u16(magnitudes, vdupq_n_u16(4095));
        if ODD {
            let odd = vsetq_lane_u16::<0>((!INTRA || n > 0).into(), vdupq_n_u16(1));
            magnitudes = vorrq_u16(vsubq_u16(magnitudes, odd), odd);
        }
        // A saturating shift by four bits, and the shift back, clamp to twelve.
        values[n] = vshrq_n_s16::<4>(vqshlq_n_s16::<4>(with_sign_of(magnitudes, values[n])));
    });
    cast(values)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn control_mismatch(coefficients: Block) -> Block {
    let mut lines: Lines = cast(coefficients);
    let sum = vaddvq_s16(lines.into_iter().fold(vdupq_n_s16(0), |sum, line| vaddq_s16(sum, line)));
    lines[7] = veorq_s16(lines[7], vsetq_lane_s16::<7>(!sum & 1, vdupq_n_s16(0)));
    cast(lines)
}

#[inline]
#[target_feature(enable = "neon")]
fn without_dc(block: &Block) -> Lines {
    let mut lines: Lines = cast(*block);
    lines[0] = vsetq_lane_s16::<0>(0, lines[0]);
    lines
}

#[inline]
#[target_feature(enable = "neon")]
pub fn has_ac(levels: &Block) -> bool {
    let any = without_dc(levels).into_iter().fold(vdupq_n_s16(0), |any, line| vorrq_s16(any, line));
    vmaxvq_u32(cast(any)) != 0
}

#[inline]
#[target_feature(enable = "neon")]
pub fn ac_energy(coefficients: &Block) -> u32 {
    let [mut low, mut high] = [vdupq_n_s32(0); 2];
    for line in without_dc(coefficients) {
        low = vmlal_s16(low, vget_low_s16(line), vget_low_s16(line));
        high = vmlal_high_s16(high, line, line);
    }
    vaddvq_s32(vaddq_s32(low, high)) as u32
}
