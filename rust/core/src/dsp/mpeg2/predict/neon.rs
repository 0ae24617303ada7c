use std::arch::aarch64::*;

use bytemuck::cast;

use crate::dsp::HalfPel;
use crate::dsp::simd::aarch64::*;
use crate::picture::{Window, WindowMut};

/// Sets row `y` to the first `WIDTH` samples of `row`, or with `AVERAGE` to their mean with it.
#[inline]
#[target_feature(enable = "neon")]
fn put<const WIDTH: usize, const AVERAGE: bool>(
    target: &mut RowsMut<'_>,
    y: usize,
    row: uint8x16_t,
) {
    if WIDTH == 16 {
        target.store16(
            0,
            y,
            if AVERAGE { vrhaddq_u8(row, target.read().load16(0, y)) } else { row },
        );
    } else {
        let row = vget_low_u8(row);
        target.store8(0, y, if AVERAGE { vrhadd_u8(row, target.read().load8(0, y)) } else { row });
    }
}

/// Predicts a block from its source's whole rows of sixteen, of which it keeps `WIDTH` columns.
#[inline]
#[target_feature(enable = "neon")]
fn block<const WIDTH: usize, const ROWS: usize, const AVERAGE: bool>(
    source: Window<'_>,
    half_pel: HalfPel,
    target: WindowMut<'_>,
) {
    let source = Rows::new(source, 17, ROWS + 1);
    let mut target = RowsMut::new(target, WIDTH, ROWS);
    let mut put = |y: usize, row| put::<WIDTH, AVERAGE>(&mut target, y, row);
    let load = |x: usize, y: usize| source.load16(x, y);
    match (half_pel.right, half_pel.down) {
        (false, false) => {
            unrolled!(y < ROWS => { put(y, load(0, y)) });
        }
        (true, false) => {
            unrolled!(y < ROWS => { put(y, vrhaddq_u8(load(0, y), load(1, y))) });
        }
        (false, true) => {
            let mut rows = [load(0, 0); 2];
            unrolled!(y < ROWS => {
                rows = [rows[1], load(0, y + 1)];
                put(y, vrhaddq_u8(rows[0], rows[1]));
            });
        }
        (true, true) => {
            let mut sums = [wide_sum(load(0, 0), load(1, 0)); 2];
            unrolled!(y < ROWS => {
                sums = [sums[1], wide_sum(load(0, y + 1), load(1, y + 1))];
                put(y, mean_of_four(sums[0], sums[1]));
            });
        }
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn luma<const ROWS: usize, const AVERAGE: bool>(
    source: Window<'_>,
    half_pel: HalfPel,
    target: WindowMut<'_>,
) {
    block::<16, ROWS, AVERAGE>(source, half_pel, target);
}

#[inline]
#[target_feature(enable = "neon")]
pub fn chroma<const ROWS: usize, const AVERAGE: bool>(
    [cb, cr]: [Window<'_>; 2],
    half_pel: HalfPel,
    [cb_target, cr_target]: [WindowMut<'_>; 2],
) {
    block::<8, ROWS, AVERAGE>(cb, half_pel, cb_target);
    block::<8, ROWS, AVERAGE>(cr, half_pel, cr_target);
}

#[inline]
#[target_feature(enable = "neon")]
pub fn mean_block<const WIDTH: usize, const ROWS: usize>(
    [a, b]: [Window<'_>; 2],
    target: WindowMut<'_>,
) {
    let (a, b) = (Rows::new(a, 16, ROWS), Rows::new(b, 16, ROWS));
    let mut target = RowsMut::new(target, WIDTH, ROWS);
    unrolled!(y < ROWS => { target.store::<WIDTH>(0, y, vrhaddq_u8(a.load16(0, y), b.load16(0, y))) });
}

#[inline]
#[target_feature(enable = "neon")]
pub fn mean_span([a, b]: [Window<'_>; 2], width: usize, rows: usize, mut target: WindowMut<'_>) {
    let mean = |a: &[u8; 32], b: &[u8; 32]| -> [u8; 32] {
        let (a, b): ([uint8x16_t; 2], [uint8x16_t; 2]) = (cast(*a), cast(*b));
        cast([vrhaddq_u8(a[0], b[0]), vrhaddq_u8(a[1], b[1])])
    };
    let last = width.checked_sub(32).expect("a span fills two registers");
    for y in 0..rows {
        let (a, b, target) = (a.row(y, width), b.row(y, width), target.row(y, width));
        // The last piece overlaps the one before it, rather than being narrower.
        target[last..].as_chunks_mut().0[0] =
            mean(&a[last..].as_chunks().0[0], &b[last..].as_chunks().0[0]);
        let pieces = a.as_chunks().0.iter().zip(b.as_chunks().0);
        for (target, (a, b)) in target[..width - 1].as_chunks_mut().0.iter_mut().zip(pieces) {
            *target = mean(a, b);
        }
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn prefetch<const LINES: usize>(address: usize) {
    for line in 0..LINES {
        prefetch_line(address.wrapping_add(64 * line));
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn copy_block<const WIDTH: usize, const ROWS: usize>(
    source: Window<'_>,
    target: WindowMut<'_>,
) {
    let (source, mut target) = (Rows::new(source, WIDTH, ROWS), RowsMut::new(target, WIDTH, ROWS));
    unrolled!(y < ROWS => { target.store::<WIDTH>(0, y, source.load::<WIDTH>(0, y)) });
}
