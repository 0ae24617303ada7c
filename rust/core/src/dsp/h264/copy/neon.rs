use std::arch::aarch64::*;

use bytemuck::cast;

use crate::dsp::Block16x8;
use crate::dsp::simd::aarch64::*;
use crate::picture::{Window, WindowMut};

/// Prefetches this block's share of the rows in the next cache line to its right.
#[inline]
#[target_feature(enable = "neon")]
pub fn prefetch_right<const SIZE: usize>(square: Window<'_>) {
    let corner = square.samples().as_ptr().addr();
    let share = SIZE * SIZE / 64;
    let first = corner % 64 / SIZE * share;
    for y in 0..share {
        prefetch_line(corner.wrapping_add((first + y) * square.stride() + 64));
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn gather([from, cb, cr]: [Window<'_>; 3], luma: &mut [Block16x8; 2], chroma: &mut Block16x8) {
    prefetch_right::<16>(from);
    prefetch_right::<8>(cb);
    prefetch_right::<8>(cr);
    let (from, cb, cr) = (Rows::new(from, 16, 16), Rows::new(cb, 8, 8), Rows::new(cr, 8, 8));
    unrolled!(y < 16 => { luma[y / 8][y % 8] = cast(from.load16(0, y)) });
    unrolled!(y < 8 => { chroma[y] = cast([cb.load8(0, y), cr.load8(0, y)]) });
}

#[inline]
#[target_feature(enable = "neon")]
fn put_luma(luma: &[Block16x8; 2], to: WindowMut<'_>) {
    prefetch_right::<16>(to.read());
    let mut to = RowsMut::new(to, 16, 16);
    unrolled!(y < 16 => { to.store16(0, y, cast(luma[y / 8][y % 8])) });
}

/// Copies Cb (plane 0) or Cr (plane 1).
#[inline]
#[target_feature(enable = "neon")]
fn put_chroma(chroma: &Block16x8, plane: usize, to: WindowMut<'_>) {
    let mut to = RowsMut::new(to, 8, 8);
    unrolled!(y < 8 => { to.store8(0, y, cast::<_, [uint8x8_t; 2]>(chroma[y])[plane]) });
}

#[inline]
#[target_feature(enable = "neon")]
pub fn scatter(
    luma: &[Block16x8; 2],
    chroma: &Block16x8,
    [to, mut both]: [WindowMut<'_>; 2],
    gap: usize,
) {
    put_luma(luma, to);
    put_chroma(chroma, 0, both.at(0, 0));
    put_chroma(chroma, 1, both.at(gap, 0));
}

#[inline]
#[target_feature(enable = "neon")]
pub fn into_frame(luma: &[Block16x8; 2], chroma: &Block16x8, [to, cb, cr]: [WindowMut<'_>; 3]) {
    prefetch_right::<8>(cb.read());
    prefetch_right::<8>(cr.read());
    put_luma(luma, to);
    put_chroma(chroma, 0, cb);
    put_chroma(chroma, 1, cr);
}

#[inline]
#[target_feature(enable = "neon")]
pub fn first_columns([luma, cb, cr]: [Window<'_>; 3]) -> [[u8; 16]; 2] {
    let (luma, chroma) = (Rows::new(luma, 1, 16), [Rows::new(cb, 1, 8), Rows::new(cr, 1, 8)]);
    let mut columns = [[0; 16]; 2];
    unrolled!(y < 16 => {
        [columns[0][y]] = luma.get(0, y);
        [columns[1][y]] = chroma[y / 8].get(0, y % 8);
    });
    columns
}

/// Copies `count` squares that lie side by side.
#[inline]
#[target_feature(enable = "neon")]
fn copy_squares<const SIZE: usize>(from: Window<'_>, mut to: WindowMut<'_>, count: usize) {
    let width = SIZE * count;
    // The CPU's own prefetching follows a long row.
    if width > 64 {
        for y in 0..SIZE {
            to.row(y, width).copy_from_slice(from.row(y, width));
        }
        return;
    }
    for x in (0..count).map(|square| SIZE * square) {
        let from = Rows::new(from.at(x, 0), SIZE, SIZE);
        let mut to = RowsMut::new(to.at(x, 0), SIZE, SIZE);
        unrolled!(y < SIZE => { to.store::<SIZE>(0, y, from.load::<SIZE>(0, y)) });
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn between_frames(
    [luma, cb, cr]: [Window<'_>; 3],
    [to_luma, to_cb, to_cr]: [WindowMut<'_>; 3],
    count: usize,
) {
    copy_squares::<16>(luma, to_luma, count);
    copy_squares::<8>(cb, to_cb, count);
    copy_squares::<8>(cr, to_cr, count);
}
