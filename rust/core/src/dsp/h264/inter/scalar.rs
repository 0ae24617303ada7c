use std::array::from_fn;

use super::{EXTRA_TAPS, PATCH_STRIDE, Placement, TAPS_BEFORE, Weights};
use crate::picture::Window;

#[inline(always)]
fn mean(a: u8, b: u8) -> u8 {
    (u16::from(a) + u16::from(b)).div_ceil(2) as u8
}

#[inline(always)]
fn place(row: &mut [u8], samples: &[u8], averages: bool) {
    for (target, &sample) in row.iter_mut().zip(samples) {
        *target = if averages { mean(*target, sample) } else { sample };
    }
}

pub fn whole_luma<const WIDTH: usize, const HEIGHT: usize>(
    source: Window<'_>,
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    for (y, row) in target.iter_mut().enumerate() {
        place(&mut row[placement.x..][..WIDTH], source.row(y, WIDTH), placement.averages);
    }
}

#[inline(always)]
fn six_taps(value_at: impl Fn(usize) -> i32) -> i32 {
    value_at(0) + value_at(5) - 5 * (value_at(1) + value_at(4)) + 20 * (value_at(2) + value_at(3))
}

/// Returns the block at a position in half samples, each coordinate from 0 to 2 (Figure 8-4).
fn half_samples<const WIDTH: usize, const HEIGHT: usize>(
    source: Window<'_>,
    (half_x, half_y): (usize, usize),
) -> [[u8; WIDTH]; HEIGHT] {
    let rounded = |sum: i32, shift: u32| ((sum + (1 << (shift - 1))) >> shift).clamp(0, 255) as u8;
    let (whole_x, whole_y) = (TAPS_BEFORE + half_x / 2, TAPS_BEFORE + half_y / 2);
    let across = |y: usize| -> [i32; WIDTH] {
        let row = source.row(y, WIDTH + EXTRA_TAPS);
        from_fn(|x| six_taps(|tap| row[x + tap].into()))
    };
    let whole = |y: usize| &source.row(y, whole_x + WIDTH)[whole_x..];
    match (half_x == 1, half_y == 1) {
        (false, false) => from_fn(|y| from_fn(|x| whole(whole_y + y)[x])),
        (true, false) => from_fn(|y| across(whole_y + y).map(|sum| rounded(sum, 5))),
        (false, true) => from_fn(|y| {
            let rows: [&[u8]; 6] = from_fn(|tap| whole(y + tap));
            from_fn(|x| rounded(six_taps(|tap| rows[tap][x].into()), 5))
        }),
        (true, true) => {
            let mut sums = [[0; WIDTH]; 16 + EXTRA_TAPS];
            for (y, row) in sums.iter_mut().enumerate().take(HEIGHT + EXTRA_TAPS) {
                *row = across(y);
            }
            from_fn(|y| from_fn(|x| rounded(six_taps(|tap| sums[y + tap][x]), 10)))
        }
    }
}

pub fn fractional_luma<const WIDTH: usize, const HEIGHT: usize>(
    source: Window<'_>,
    (x, y): (usize, usize),
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    // A quarter sample is the mean of the two nearest whole or half samples. On a diagonal, those
    // are the half samples that lie in a row and in a column of whole ones.
    let (first, second) = match (x % 2, y % 2) {
        (1, 1) => ((1, y - 1), (x - 1, 1)),
        _ => ((x / 2, y / 2), (x.div_ceil(2), y.div_ceil(2))),
    };
    let mut block = half_samples::<WIDTH, HEIGHT>(source, first);
    if second != first {
        let other = half_samples::<WIDTH, HEIGHT>(source, second);
        place(block.as_flattened_mut(), other.as_flattened(), true);
    }
    for (row, samples) in target.iter_mut().zip(&block) {
        place(&mut row[placement.x..][..WIDTH], samples, placement.averages);
    }
}

pub fn chroma<const WIDTH: usize, const HEIGHT: usize>(
    sources: [Window<'_>; 2],
    (x, y): (usize, usize),
    target: &mut [[u8; 16]],
    placement: Placement,
) {
    let (right, down) = (x as u16, y as u16);
    let first = placement.x / 2;
    for (plane, source) in sources.into_iter().enumerate() {
        for (y, row) in target[..HEIGHT / 2].iter_mut().enumerate() {
            let across = |y: usize| -> [u16; 8] {
                let row = source.row(y, 9);
                from_fn(|x| (8 - right) * u16::from(row[x]) + right * u16::from(row[x + 1]))
            };
            let (upper, lower) = (across(y), across(y + 1));
            let samples: [u8; 8] =
                from_fn(|x| (((8 - down) * upper[x] + down * lower[x] + 32) >> 6) as u8);
            place(
                &mut row[8 * plane + first..][..WIDTH / 2],
                &samples[first..],
                placement.averages,
            );
        }
    }
}

/// The sums saturate, which changes nothing in a conforming stream (8.4.2.3).
pub fn weigh(first: &mut [[u8; 16]], second: &[[u8; 16]], columns: u16, weights: Weights) {
    for (first, second) in first.iter_mut().zip(second) {
        *first = from_fn(|x| {
            let sum = (i16::from(first[x]) * weights.first[x / 8])
                .saturating_add(i16::from(second[x]) * weights.second[x / 8])
                .saturating_add((1 << weights.shift) >> 1);
            let sample = (sum >> weights.shift).saturating_add(weights.offset[x / 8]);
            if columns >> x & 1 == 1 { sample.clamp(0, 255) as u8 } else { first[x] }
        });
    }
}

pub fn copy_clamped(
    plane: Window<'_>,
    (width, height): (usize, usize),
    (x, y): (i32, i32),
    patch: &mut [[u8; PATCH_STRIDE]],
) {
    for (target, y) in patch.iter_mut().zip(y..) {
        let row = plane.row(y.clamp(0, height as i32 - 1) as usize, width);
        *target = from_fn(|column| row[(x + column as i32).clamp(0, width as i32 - 1) as usize]);
    }
}
