use std::arch::aarch64::*;

use bytemuck::cast;

use super::{RowPairs, scalar};
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

/// This many rows of `add_sad` fit in words.
const STRIP_ROWS: usize = 128;

#[inline]
#[target_feature(enable = "neon")]
pub fn sad16<const ROWS: usize>(a: Window<'_>, b: Window<'_>) -> u32 {
    let (a, b) = (Rows::new(a, 16, ROWS), Rows::new(b, 16, ROWS));
    let mut sums = vdupq_n_u16(0);
    unrolled!(y < ROWS => { sums = add_sad(sums, a.load16(0, y), b.load16(0, y)) });
    vaddlvq_u16(sums)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn load_row_pairs<const ROWS: usize>(source: Window<'_>) -> RowPairs {
    let source = Rows::new(source, 16, ROWS);
    let mut rows = [vdupq_n_u8(0); 16];
    unrolled!(y < ROWS => { rows[y] = source.load16(0, y) });
    cast(rows)
}

#[inline]
#[target_feature(enable = "neon")]
fn row_of(rows: &RowPairs, y: usize) -> uint8x16_t {
    cast::<_, [uint8x16_t; 2]>(rows[y / 2])[y % 2]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn loaded_sad<const ROWS: usize>(rows: &RowPairs, other: Window<'_>) -> u32 {
    let other = Rows::new(other, 16, ROWS);
    let mut sums = vdupq_n_u16(0);
    unrolled!(y < ROWS => { sums = add_sad(sums, row_of(rows, y), other.load16(0, y)) });
    vaddlvq_u16(sums)
}

/// The SAD of 256 samples fits in a word, so the eight totals fill one register.
#[inline]
#[target_feature(enable = "neon")]
pub fn loaded_sads_along<const ROWS: usize>(
    rows: &RowPairs,
    other: Window<'_>,
    limit: u32,
) -> [u32; 8] {
    let other = Rows::new(other, 24, ROWS);
    let mut totals = vdupq_n_u16(0);
    for group in 0..ROWS / 4 {
        let mut sums = [[vdupq_n_u16(0); 4]; 2];
        unrolled!(row < 4 => {
            let y = 4 * group + row;
            unrolled!(x < 8 => {
                sums[x / 4][x % 4] = add_sad(sums[x / 4][x % 4], row_of(rows, y), other.load16(x, y));
            });
        });
        totals = vaddq_u16(totals, vpaddq_u16(half_sums(sums[0]), half_sums(sums[1])));
        if u32::from(vminvq_u16(totals)) > limit {
            break;
        }
    }
    cast([vmovl_u16(vget_low_u16(totals)), vmovl_high_u16(totals)])
}

/// Returns the SADs at `PLACES` neighbouring places, for a block that is at least `STEP` wide.
///
/// The last `STEP` columns may overlap those before them. A mask then clears the differences that
/// would count twice.
#[inline]
#[target_feature(enable = "neon")]
fn sads_in_steps<const STEP: usize, const PLACES: usize>(
    a: Window<'_>,
    b: Window<'_>,
    width: usize,
    height: usize,
) -> [u32; PLACES] {
    let mut totals = [0; PLACES];
    for top in (0..height).step_by(STRIP_ROWS) {
        let rows = STRIP_ROWS.min(height - top);
        for start in (0..width).step_by(STEP) {
            let x = start.min(width - STEP);
            let mask = all_but_first(start - x);
            let a = Rows::new(a.at(x, top), STEP, rows);
            let b = Rows::new(b.at(x, top), STEP + PLACES - 1, rows);
            let mut sums = [vdupq_n_u16(0); PLACES];
            for y in 0..rows {
                unrolled!(place < PLACES => {
                    let distances = vabdq_u8(a.load::<STEP>(0, y), b.load::<STEP>(place, y));
                    sums[place] = vpadalq_u8(sums[place], vandq_u8(distances, mask));
                });
            }
            unrolled!(place < PLACES => { totals[place] += vaddlvq_u16(sums[place]) });
        }
    }
    totals
}

#[inline]
#[target_feature(enable = "neon")]
pub fn sad(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> u32 {
    match width {
        ..8 => scalar::sad(a, b, width, height),
        8..16 => sads_in_steps::<8, 1>(a, b, width, height)[0],
        _ => sads_in_steps::<16, 1>(a, b, width, height)[0],
    }
}

/// Takes the source sample by sample, and compares each with all eight places at once.
#[inline]
#[target_feature(enable = "neon")]
fn narrow_sads_along(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> [u32; 8] {
    let b = Rows::new(b, width + 8, height);
    let [mut low, mut high] = [vdupq_n_u32(0); 2];
    for y in 0..height {
        let mut sums = vdupq_n_u16(0);
        for (x, &sample) in a.row(y, width).iter().enumerate() {
            sums = vabal_u8(sums, vdup_n_u8(sample), b.load8(x, y));
        }
        low = vaddw_u16(low, vget_low_u16(sums));
        high = vaddw_high_u16(high, sums);
    }
    cast([low, high])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn sads_along(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> [u32; 8] {
    match width {
        ..8 => narrow_sads_along(a, b, width, height),
        8..16 => sads_in_steps::<8, 8>(a, b, width, height),
        _ => sads_in_steps::<16, 8>(a, b, width, height),
    }
}
