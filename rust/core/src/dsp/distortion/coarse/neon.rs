use std::arch::aarch64::*;

use bytemuck::cast;

use super::{CoarseArea, CoarseBlock, CoarseMatch, HalfSamples};
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

/// Returns partial SADs from the mean of two blocks. With `WHOLE` they are the same block.
#[inline]
#[target_feature(enable = "neon")]
fn partial_sads<const WHOLE: bool>(block: &CoarseBlock, [a, b]: [Window<'_>; 2]) -> uint16x8_t {
    let (a, b) = (Rows::new(a, 16, 8), Rows::new(b, 16, 8));
    let mut sums = vdupq_n_u16(0);
    unrolled!(y < 8 => {
        let row = if WHOLE { a.load16(0, y) } else { vrhaddq_u8(a.load16(0, y), b.load16(0, y)) };
        sums = add_sad(sums, cast(block.even_rows[y]), row);
    });
    sums
}

#[inline]
#[target_feature(enable = "neon")]
fn repeated(pair: HalfSamples) -> int16x8_t {
    cast(vdupq_n_u32(cast(pair)))
}

/// Returns the bits of each of four vectors.
#[inline]
#[target_feature(enable = "neon")]
fn bits_of(vectors: int16x8_t, predicted: HalfSamples, area: &CoarseArea<'_>) -> uint32x4_t {
    let differences: uint16x8_t = cast(vabsq_s16(vsubq_s16(vectors, repeated(predicted))));
    let shift = vdupq_n_s16(-(area.prices.shift as i16));
    let entries =
        vminq_u16(vshlq_u16(vsubq_u16(differences, vdupq_n_u16(1)), shift), vdupq_n_u16(15));
    // A place beyond the table gives 0, which is the price of no difference.
    let entries = vmovn_u16(vorrq_u16(entries, vceqzq_u16(differences)));
    vmovl_u16(vpaddl_u8(vqtbl1_u8(cast(area.prices.bits), entries)))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn best_of_four<const WHOLE: bool>(
    block: &CoarseBlock,
    area: &CoarseArea<'_>,
    predicted: HalfSamples,
    centre: HalfSamples,
    offsets: [HalfSamples; 4],
) -> CoarseMatch {
    let clamp = |values, min, max| vminq_s16(vmaxq_s16(values, min), max);
    let precision = vdupq_n_s16(if WHOLE { !1 } else { !0 });
    let (range, corner) = (vandq_s16(repeated(area.range), precision), repeated(block.corner));
    let wanted = clamp(vqaddq_s16(repeated(centre), cast(offsets)), vnegq_s16(range), range);
    let positions = vqaddq_s16(vandq_s16(wanted, precision), corner);
    let positions = clamp(positions, vdupq_n_s16(0), repeated(area.last));
    let vectors = vsubq_s16(positions, corner);

    // Each position is rounded down to whole samples, and up.
    let starts = |corners: int16x8_t| -> [u32; 4] {
        let (columns, rows) =
            (vandq_u32(cast(corners), vdupq_n_u32(0xFFFF)), vshrq_n_u32::<16>(cast(corners)));
        cast(vmlaq_n_u32(columns, rows, area.reference.stride() as u32))
    };
    let (down, up) = (starts(vshrq_n_s16::<1>(positions)), starts(vrshrq_n_s16::<1>(positions)));
    let even_rows = |start: u32| area.reference.cut_even_rows(start as usize, 0, 16, 8);
    let mut sums = [vdupq_n_u16(0); 4];
    unrolled!(n < 4 => {
        let pair = [even_rows(down[n]), even_rows(if WHOLE { down[n] } else { up[n] })];
        sums[n] = partial_sads::<WHOLE>(block, pair);
    });
    let sads = vshlq_n_u32::<1>(vpaddlq_u16(half_sums(sums)));
    let costs = vmlaq_n_u32(sads, bits_of(vectors, predicted, area), block.lambda as u32);

    // A key is a cost with its index in the low two bits, so one minimum finds both.
    let costs = vminq_u32(costs, vdupq_n_u32(u16::MAX.into()));
    let key = vminvq_u32(vsliq_n_u32::<2>(cast([0u32, 1, 2, 3]), costs));
    CoarseMatch { vector: cast::<_, [HalfSamples; 4]>(vectors)[key as usize % 4], cost: key >> 2 }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn sad_from_pair(block: &CoarseBlock, [[a, b], [c, d]]: [[Window<'_>; 2]; 2]) -> u32 {
    let [a, b, c, d] =
        [Rows::new(a, 16, 8), Rows::new(b, 16, 8), Rows::new(c, 16, 8), Rows::new(d, 16, 8)];
    let mut sums = vdupq_n_u16(0);
    unrolled!(y < 8 => {
        let first = vrhaddq_u8(a.load16(0, y), b.load16(0, y));
        let second = vrhaddq_u8(c.load16(0, y), d.load16(0, y));
        sums = add_sad(sums, cast(block.even_rows[y]), vrhaddq_u8(first, second));
    });
    2 * vaddlvq_u16(sums)
}
