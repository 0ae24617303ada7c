use std::arch::x86_64::*;

use bytemuck::{cast, cast_mut};

use crate::dsp::Block16x8;
use crate::dsp::simd::x86::{Rows, RowsMut};
use crate::picture::{Window, WindowMut};

/// Prefetches some rows of the next cache line to the right of a square block. The CPU cannot
/// follow so many rows at once by itself.
#[inline]
#[target_feature(enable = "avx2")]
pub fn prefetch_right<const SIZE: usize>(square: Window<'_>) {
    let corner = square.samples().as_ptr();
    // `64 / SIZE` blocks lie along a cache line, and each takes its own share of the rows.
    let count = SIZE * SIZE / 64;
    let first = corner.addr() % 64 / SIZE * count;
    for y in first..first + count {
        _mm_prefetch::<_MM_HINT_T0>(corner.wrapping_add(y * square.stride() + 64).cast());
    }
}

/// Stores two rows at a time, since a wider load would have to wait for narrower stores.
#[inline]
#[target_feature(enable = "avx2")]
pub fn gather([from, cb, cr]: [Window<'_>; 3], luma: &mut [Block16x8; 2], chroma: &mut Block16x8) {
    prefetch_right::<16>(from);
    prefetch_right::<8>(cb);
    prefetch_right::<8>(cr);
    let (from, cb, cr) = (Rows::new(from, 16, 16), Rows::new(cb, 8, 8), Rows::new(cr, 8, 8));
    for (pair, rows) in cast_mut::<_, [[u8; 32]; 8]>(luma).iter_mut().enumerate() {
        *rows = cast(from.load16x2(0, 2 * pair));
    }
    let both = |y: usize| _mm_unpacklo_epi64(cb.load8(0, y), cr.load8(0, y));
    for (pair, rows) in cast_mut::<_, [[u8; 32]; 4]>(chroma).iter_mut().enumerate() {
        *rows = cast(_mm256_set_m128i(both(2 * pair + 1), both(2 * pair)));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn scatter(
    luma: &[Block16x8; 2],
    chroma: &Block16x8,
    [to, cb]: [WindowMut<'_>; 2],
    gap: usize,
) {
    prefetch_right::<16>(to.read());
    let (mut to, mut both) = (RowsMut::new(to, 16, 16), RowsMut::new(cb, gap + 8, 8));
    for (y, row) in luma.as_flattened().iter().enumerate() {
        to.store16(0, y, cast(*row));
    }
    for (y, row) in chroma.iter().enumerate() {
        both.store8(0, y, cast(*row));
        both.store8_high(gap, y, cast(*row));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn into_frame(luma: &[Block16x8; 2], chroma: &Block16x8, [to, cb, cr]: [WindowMut<'_>; 3]) {
    prefetch_right::<16>(to.read());
    prefetch_right::<8>(cb.read());
    prefetch_right::<8>(cr.read());
    let mut to = RowsMut::new(to, 16, 16).grouped();
    let (mut cb, mut cr) = (RowsMut::new(cb, 8, 8).grouped(), RowsMut::new(cr, 8, 8).grouped());
    for (y, row) in luma.as_flattened().iter().enumerate() {
        to.store16(0, y, cast(*row));
    }
    for (y, row) in chroma.iter().enumerate() {
        cb.store8(0, y, cast(*row));
        cr.store8_high(0, y, cast(*row));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn first_columns([luma, cb, cr]: [Window<'_>; 3]) -> [[u8; 16]; 2] {
    let luma = Rows::new(luma, 1, 16).grouped();
    let (cb, cr) = (Rows::new(cb, 1, 8).grouped(), Rows::new(cr, 1, 8).grouped());
    let mut columns = [[0; 16]; 2];
    for y in 0..8 {
        [columns[0][y]] = luma.get(0, y);
        [columns[0][y + 8]] = luma.get(0, y + 8);
        [columns[1][y]] = cb.get(0, y);
        [columns[1][y + 8]] = cr.get(0, y);
    }
    columns
}

/// Copies `ROWS` rows of a `width` that is a multiple of `ROWS`, in strips of up to 32 columns.
#[inline]
#[target_feature(enable = "avx2")]
fn copy_plane<const ROWS: usize>(from: Window<'_>, to: WindowMut<'_>, width: usize) {
    #[inline(always)]
    fn strip<const ROWS: usize, const WIDTH: usize>(
        from: Window<'_>,
        to: &mut WindowMut<'_>,
        x: usize,
    ) {
        let from = Rows::new(from.at(x, 0), WIDTH, ROWS).grouped();
        let mut to = RowsMut::new(to.at(x, 0), WIDTH, ROWS).grouped();
        for y in 0..ROWS {
            to.set::<WIDTH>(0, y, from.get(0, y));
        }
    }
    let mut to = to;
    // The last strip overlaps the one before it, rather than being narrower.
    match width {
        ..16 => strip::<ROWS, 8>(from, &mut to, 0),
        16 => strip::<ROWS, 16>(from, &mut to, 0),
        17..32 => {
            strip::<ROWS, 16>(from, &mut to, 0);
            strip::<ROWS, 16>(from, &mut to, width - 16);
        }
        32..=64 => {
            strip::<ROWS, 32>(from, &mut to, 0);
            strip::<ROWS, 32>(from, &mut to, width - 32);
        }
        // The CPU's own prefetching follows a long row.
        _ => {
            for y in 0..ROWS {
                to.row(y, width).copy_from_slice(from.row(y, width));
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn between_frames(
    [luma, cb, cr]: [Window<'_>; 3],
    [to_luma, to_cb, to_cr]: [WindowMut<'_>; 3],
    count: usize,
) {
    copy_plane::<16>(luma, to_luma, 16 * count);
    copy_plane::<8>(cb, to_cb, 8 * count);
    copy_plane::<8>(cr, to_cr, 8 * count);
}
