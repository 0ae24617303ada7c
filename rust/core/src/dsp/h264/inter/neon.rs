use std::arch::aarch64::*;

use bytemuck::cast;

use super::{PATCH_STRIDE, Placement, TAPS_BEFORE, Weights, chroma_columns};
use crate::dsp::h264::interpolate::neon::{centre, chroma_rows, horizontal, vertical, whole};
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

#[inline]
#[target_feature(enable = "neon")]
fn store<const WIDTH: usize, const HEIGHT: usize>(
    mut block: [uint8x16_t; HEIGHT],
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    // The mask changes nothing, but it shows the compiler that the block lies within its rows.
    let x = placement.x & (16 - WIDTH);
    if placement.averages {
        unrolled!(y < HEIGHT => {
            let mut before = [0; 16];
            before[..WIDTH].copy_from_slice(&target[y][x..][..WIDTH]);
            block[y] = vrhaddq_u8(block[y], cast(before));
        });
    }
    unrolled!(y < HEIGHT => {
        target[y][x..][..WIDTH].copy_from_slice(&cast::<_, [u8; 16]>(block[y])[..WIDTH]);
    });
}

#[inline]
#[target_feature(enable = "neon")]
pub fn whole_luma<const WIDTH: usize, const HEIGHT: usize>(
    source: Window<'_>,
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    store::<WIDTH, HEIGHT>(whole::<WIDTH, HEIGHT>(source), target, placement);
}

#[inline]
#[target_feature(enable = "neon")]
fn mean<const HEIGHT: usize>(
    mut a: [uint8x16_t; HEIGHT],
    b: [uint8x16_t; HEIGHT],
) -> [uint8x16_t; HEIGHT] {
    unrolled!(y < HEIGHT => { a[y] = vrhaddq_u8(a[y], b[y]) });
    a
}

#[inline]
#[target_feature(enable = "neon")]
pub fn fractional_luma<const WIDTH: usize, const HEIGHT: usize>(
    source: Window<'_>,
    (x, y): (usize, usize),
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    // Each position is one kind of half sample, or its mean with a second kind of sample (Table
    // 8-12). Three quarters is nearer to the next row or column.
    let (column, row) = (TAPS_BEFORE + usize::from(x == 3), TAPS_BEFORE + usize::from(y == 3));
    let across = || horizontal::<WIDTH, HEIGHT>(source.at(0, row));
    let down = || vertical::<WIDTH, HEIGHT>(source.at(column, 0));
    let mut block = match (x, y) {
        (2, 1..) | (1.., 2) => centre::<WIDTH, HEIGHT>(source),
        (0, _) => down(),
        _ => across(),
    };
    if (x | y) % 2 == 1 {
        let second = match (x, y) {
            (0, _) | (_, 0) => whole::<WIDTH, HEIGHT>(source.at(column, row)),
            (2, _) => across(),
            _ => down(),
        };
        block = mean(block, second);
    }
    store::<WIDTH, HEIGHT>(block, target, placement);
}

#[inline]
#[target_feature(enable = "neon")]
pub fn chroma<const WIDTH: usize, const HEIGHT: usize>(
    sources: [Window<'_>; 2],
    (x, y): (usize, usize),
    target: &mut [[u8; 16]],
    placement: Placement,
) {
    let mut block = chroma_rows::<HEIGHT>(sources, (x as u8, y as u8));
    let target = &mut target[..HEIGHT / 2];
    if placement.averages {
        unrolled!(y < HEIGHT / 2 => { block[y] = vrhaddq_u8(block[y], cast(target[y])) });
    }
    let mask = byte_mask(chroma_columns(placement.x, WIDTH));
    unrolled!(y < HEIGHT / 2 => {
        target[y] = cast(if WIDTH == 16 { block[y] } else { vbslq_u8(mask, block[y], cast(target[y])) });
    });
}

#[inline]
#[target_feature(enable = "neon")]
pub fn weigh(first: &mut [[u8; 16]], second: &[[u8; 16]], columns: u16, weights: Weights) {
    let rounding = vdupq_n_s16((1 << weights.shift) >> 1);
    let right_shift = vdupq_n_s16(-(weights.shift as i16));
    let mask = byte_mask(columns);
    for (row, other) in first.iter_mut().zip(second) {
        let (a, b) = (widen(cast(*row)), widen(cast(*other)));
        let weighted = |half: usize| {
            let a = vmulq_n_s16(a[half], weights.first[half]);
            let b = vmulq_n_s16(b[half], weights.second[half]);
            let sum = vqaddq_s16(vqaddq_s16(a, b), rounding);
            vqaddq_s16(vshlq_s16(sum, right_shift), vdupq_n_s16(weights.offset[half]))
        };
        *row = cast(vbslq_u8(mask, narrow([weighted(0), weighted(1)]), cast(*row)));
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn copy_clamped(
    plane: Window<'_>,
    (width, height): (usize, usize),
    (x, y): (i32, i32),
    patch: &mut [[u8; PATCH_STRIDE]],
) {
    // Each half of a row is looked up in sixteen samples inside the plane, at places that repeat
    // the outermost one.
    let half = |x: i32| {
        let start = x.clamp(0, (width as i32 - 16).max(0));
        let places = vsqaddq_u8(cast(BYTE_PLACES), vdupq_n_s8((x - start).clamp(-16, 16) as i8));
        (start as usize, vminq_u8(places, vdupq_n_u8(width.min(16) as u8 - 1)))
    };
    let (left, right) = (half(x), half(x + 16));
    let rows = Rows::new(plane, width.max(16), height);
    for (target, y) in patch.iter_mut().zip(y..) {
        let y = y.min(height as i32 - 1).max(0) as usize;
        let look_up = |(start, places)| vqtbl1q_u8(rows.load16(start, y), places);
        *target = cast([look_up(left), look_up(right)]);
    }
}
