//! The filters here also serve the decoder's `inter`. They give a block with a register for each
//! row. If `WIDTH` is under 16, only the low half of each is worked out.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::LUMA_SPAN;
use crate::dsp::Block16x8;
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

/// Applies the six-tap filter, without rounding.
#[inline]
#[target_feature(enable = "neon")]
fn six_taps([a, b, c, d, e, f]: [uint8x16_t; 6]) -> Words {
    let (outer, middle, inner) = (wide_sum(a, f), wide_sum(b, e), wide_sum(c, d));
    let half = |n: usize| cast(vmlsq_n_u16(vmlaq_n_u16(outer[n], inner[n], 20), middle[n], 5));
    [half(0), half(1)]
}

/// Applies the six-tap filter along row `y`, without rounding.
#[inline]
#[target_feature(enable = "neon")]
fn sums_across<const WIDTH: usize>(rows: Rows<'_>, y: usize) -> Words {
    let first = rows.load16(0, y);
    let rest = if WIDTH == 16 { rows.load::<8>(16, y) } else { first };
    six_taps([
        first,
        vextq_u8::<1>(first, rest),
        vextq_u8::<2>(first, rest),
        vextq_u8::<3>(first, rest),
        vextq_u8::<4>(first, rest),
        vextq_u8::<5>(first, rest),
    ])
}

/// Shifts the sums right with rounding, and clips them to samples.
#[inline]
#[target_feature(enable = "neon")]
fn rounded<const WIDTH: usize, const SHIFT: i32>([low, high]: Words) -> uint8x16_t {
    let low = vqrshrun_n_s16::<SHIFT>(low);
    vcombine_u8(low, if WIDTH == 16 { vqrshrun_n_s16::<SHIFT>(high) } else { vdup_n_u8(0) })
}

/// Returns the half samples between the columns. `from` starts two samples left of the block.
#[inline]
#[target_feature(enable = "neon")]
pub fn horizontal<const WIDTH: usize, const HEIGHT: usize>(
    from: Window<'_>,
) -> [uint8x16_t; HEIGHT] {
    let rows = Rows::new(from, LUMA_SPAN, HEIGHT);
    let mut block = [vdupq_n_u8(0); HEIGHT];
    unrolled!(y < HEIGHT => { block[y] = rounded::<WIDTH, 5>(sums_across::<WIDTH>(rows, y)) });
    block
}

/// Returns the half samples between the rows. `from` starts two samples above the block.
#[inline]
#[target_feature(enable = "neon")]
pub fn vertical<const WIDTH: usize, const HEIGHT: usize>(from: Window<'_>) -> [uint8x16_t; HEIGHT] {
    let rows = Rows::new(from, 16, HEIGHT + 5);
    let row = |y: usize| rows.load::<WIDTH>(0, y);
    let mut block = [vdupq_n_u8(0); HEIGHT];
    let mut taps = [row(0), row(0), row(1), row(2), row(3), row(4)];
    unrolled!(y < HEIGHT => {
        taps = [taps[1], taps[2], taps[3], taps[4], taps[5], row(y + 5)];
        block[y] = rounded::<WIDTH, 5>(six_taps(taps));
    });
    block
}

/// Applies the six-tap filter to sums that it gave, and returns a sixteenth of the result.
#[inline]
#[target_feature(enable = "neon")]
fn six_taps_again([a, b, c, d, e, f]: [Words; 6], half: usize) -> int16x8_t {
    let sum = |first: Words, second: Words| vaddq_s16(first[half], second[half]);
    let (outer, middle, inner) = (sum(a, f), sum(b, e), sum(c, d));
    // This is `((outer - middle) / 4 - middle + inner) / 4 + inner`. The inner sum needs 17 bits,
    // so a halving addition takes it.
    let quarter = vshrq_n_s16::<2>(vsubq_s16(outer, middle));
    vsraq_n_s16::<1>(inner, vhaddq_s16(vsubq_s16(quarter, middle), inner))
}

/// Returns the half samples between both rows and columns. `from` starts two samples left of and
/// above the block.
#[inline]
#[target_feature(enable = "neon")]
pub fn centre<const WIDTH: usize, const HEIGHT: usize>(from: Window<'_>) -> [uint8x16_t; HEIGHT] {
    let rows = Rows::new(from, LUMA_SPAN, HEIGHT + 5);
    let mut block = [vdupq_n_u8(0); HEIGHT];
    let mut taps = [[vdupq_n_s16(0); 2]; 6];
    unrolled!(y < 5 => { taps[1 + y] = sums_across::<WIDTH>(rows, y) });
    unrolled!(y < HEIGHT => {
        taps = [taps[1], taps[2], taps[3], taps[4], taps[5], sums_across::<WIDTH>(rows, y + 5)];
        block[y] = rounded::<WIDTH, 6>([six_taps_again(taps, 0), six_taps_again(taps, 1)]);
    });
    block
}

/// Returns the whole samples at the start of `from`.
#[inline]
#[target_feature(enable = "neon")]
pub fn whole<const WIDTH: usize, const HEIGHT: usize>(from: Window<'_>) -> [uint8x16_t; HEIGHT] {
    let rows = Rows::new(from, 16, HEIGHT);
    let mut block = [vdupq_n_u8(0); HEIGHT];
    unrolled!(y < HEIGHT => { block[y] = rows.load::<WIDTH>(0, y) });
    block
}

#[inline]
#[target_feature(enable = "neon")]
pub fn half_samples<const ROWS: usize, const WIDTH: usize>(
    from: Window<'_>,
    right: bool,
    down: bool,
    to: &mut [[u8; WIDTH]; ROWS],
    column: usize,
) {
    let block = match (right, down) {
        (false, false) => whole::<16, ROWS>(from.at(2, 2)),
        (true, false) => horizontal::<16, ROWS>(from.at(0, 2)),
        (false, true) => vertical::<16, ROWS>(from.at(2, 0)),
        (true, true) => centre::<16, ROWS>(from),
    };
    for (row, samples) in to.iter_mut().zip(block) {
        row[column..][..16].copy_from_slice(&cast::<_, [u8; 16]>(samples));
    }
}

/// Interpolates eight columns of Cb and of Cr, in half as many rows as their luma block has.
#[inline]
#[target_feature(enable = "neon")]
pub fn chroma_rows<const LUMA_HEIGHT: usize>(
    planes: [Window<'_>; 2],
    (right, down): (u8, u8),
) -> [uint8x16_t; 8] {
    let planes = [
        Rows::new(planes[0], 9, LUMA_HEIGHT / 2 + 1),
        Rows::new(planes[1], 9, LUMA_HEIGHT / 2 + 1),
    ];
    let mut block = [vdupq_n_u8(0); 8];
    if right | down == 0 {
        unrolled!(y < LUMA_HEIGHT / 2 => {
            block[y] = vcombine_u8(planes[0].load8(0, y), planes[1].load8(0, y));
        });
        return block;
    }
    let (left, up) = (8 - right, 8 - down);
    let weights = [
        vdup_n_u8(left * up),
        vdup_n_u8(right * up),
        vdup_n_u8(left * down),
        vdup_n_u8(right * down),
    ];
    let mix = |rows: Rows<'_>, y: usize| {
        let sums = vmull_u8(rows.load8(0, y), weights[0]);
        let sums = vmlal_u8(sums, rows.load8(1, y), weights[1]);
        let sums = vmlal_u8(sums, rows.load8(0, y + 1), weights[2]);
        vrshrn_n_u16::<6>(vmlal_u8(sums, rows.load8(1, y + 1), weights[3]))
    };
    unrolled!(y < LUMA_HEIGHT / 2 => { block[y] = vcombine_u8(mix(planes[0], y), mix(planes[1], y)) });
    block
}

#[inline]
#[target_feature(enable = "neon")]
pub fn chroma(from: Window<'_>, gap: usize, eighths: (u8, u8)) -> Block16x8 {
    cast(chroma_rows::<16>([from, from.at(gap, 0)], eighths))
}
