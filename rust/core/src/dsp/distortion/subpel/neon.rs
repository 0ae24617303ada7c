use std::arch::aarch64::*;

use bytemuck::cast;

use super::scalar;
use crate::dsp::HalfPel;
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

/// Returns the SAD of a block from the mean of two others.
#[inline]
#[target_feature(enable = "neon")]
fn block_sad_from_mean<const WIDTH: usize, const ROWS: usize>(
    source: Window<'_>,
    [a, b]: [Window<'_>; 2],
) -> u32 {
    let (a, b) = (Rows::new(a, WIDTH, ROWS), Rows::new(b, WIDTH, ROWS));
    let source = Rows::new(source, WIDTH, ROWS);
    let mut sums = vdupq_n_u16(0);
    unrolled!(y < ROWS => {
        sums = match WIDTH {
            16 => add_sad(sums, source.load16(0, y), vrhaddq_u8(a.load16(0, y), b.load16(0, y))),
            _ => vabal_u8(sums, source.load8(0, y), vrhadd_u8(a.load8(0, y), b.load8(0, y))),
        };
    });
    vaddlvq_u16(sums)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn half_pel_sad<const ROWS: usize>(
    source: Window<'_>,
    reference: Window<'_>,
    half_pel: HalfPel,
) -> u32 {
    if !(half_pel.right && half_pel.down) {
        // At a whole-sample position this is the same block, whose mean with itself changes nothing.
        let other = reference.at(half_pel.right.into(), half_pel.down.into());
        return block_sad_from_mean::<16, ROWS>(source, [reference, other]);
    }
    let (source, reference) = (Rows::new(source, 16, ROWS), Rows::new(reference, 17, ROWS + 1));
    let pair_sums = |y: usize| wide_sum(reference.load16(0, y), reference.load16(1, y));
    let mut sums = vdupq_n_u16(0);
    unrolled!(y < ROWS => {
        sums = add_sad(sums, source.load16(0, y), mean_of_four(pair_sums(y), pair_sums(y + 1)));
    });
    vaddlvq_u16(sums)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn half_pel_cross_sads<const ROWS: usize>(source: Window<'_>, around: Window<'_>) -> [u32; 4] {
    let (source, around) = (Rows::new(source, 16, ROWS), Rows::new(around, 18, ROWS + 2));
    let mut sums = [vdupq_n_u16(0); 4];
    // The half samples below one row are those above the next.
    let between_rows = |y: usize| vrhaddq_u8(around.load16(1, y), around.load16(1, y + 1));
    unrolled!(y < ROWS => {
        let beside = |x: usize| vrhaddq_u8(around.load16(1, y + 1), around.load16(x, y + 1));
        let predictions = [beside(0), beside(2), between_rows(y), between_rows(y + 1)];
        unrolled!(n < 4 => { sums[n] = add_sad(sums[n], source.load16(0, y), predictions[n]) });
    });
    cast(vpaddlq_u16(half_sums(sums)))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn sad_from_mean<const SIZE: usize>(source: Window<'_>, pair: [Window<'_>; 2]) -> u32 {
    block_sad_from_mean::<SIZE, SIZE>(source, pair)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn even_rows_sad_from_mean(source: &[u8; 256], pair: [Window<'_>; 2]) -> u32 {
    block_sad_from_mean::<16, 8>(Window::new(source, 32), pair)
}

/// Takes a block that is at least `STEP` wide. The last `STEP` columns may overlap those before
/// them, and a mask then clears the differences that would count twice.
#[inline]
#[target_feature(enable = "neon")]
fn bilinear_sad_in_steps<const STEP: usize>(
    source: Window<'_>,
    corners: [(Window<'_>, u8); 4],
    (width, height): (usize, usize),
) -> u32 {
    let mut sums = vdupq_n_u32(0);
    for start in (0..width).step_by(STEP) {
        let x = start.min(width - STEP);
        let mask = all_but_first(start - x);
        let strip = |window| Rows::new(Window::at(window, x, 0), STEP, height);
        let source = strip(source);
        let strips =
            [strip(corners[0].0), strip(corners[1].0), strip(corners[2].0), strip(corners[3].0)];
        for y in 0..height {
            let [mut low, mut high] = [vdupq_n_u16(0); 2];
            unrolled!(n < 4 => {
                let (samples, weight) = (strips[n].load::<STEP>(0, y), vdupq_n_u8(corners[n].1));
                low = vmlal_u8(low, vget_low_u8(samples), vget_low_u8(weight));
                high = vmlal_high_u8(high, samples, weight);
            });
            let mixed = vrshrn_high_n_u16::<4>(vrshrn_n_u16::<4>(low), high);
            let distances = vandq_u8(vabdq_u8(source.load::<STEP>(0, y), mixed), mask);
            sums = vpadalq_u16(sums, vpaddlq_u8(distances));
        }
    }
    vaddvq_u32(sums)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn bilinear_sad(
    source: Window<'_>,
    reference: Window<'_>,
    size @ (width, _): (usize, usize),
    quarters: (u8, u8),
) -> u32 {
    match width {
        ..8 => scalar::bilinear_sad(source, reference, size, quarters),
        8..16 => bilinear_sad_in_steps::<8>(source, super::corners(reference, quarters), size),
        _ => bilinear_sad_in_steps::<16>(source, super::corners(reference, quarters), size),
    }
}
