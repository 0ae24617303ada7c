//! Predictions of a whole macroblock: Intra 16x16 (8.3.3) and chroma (8.3.4).

use std::array::from_fn;

use super::macroblock::Intra16x16Mode;
use super::neighbours::Neighbours;
use crate::dsp::Block16x8;

/// Returns the modes whose neighbouring samples exist.
#[inline(always)]
pub fn available_modes(neighbours: &Neighbours) -> &'static [Intra16x16Mode] {
    use Intra16x16Mode::*;
    match (neighbours.left.is_present(), neighbours.top.is_present()) {
        (false, false) => &[Dc],
        (true, false) => &[Dc, Horizontal],
        (false, true) => &[Dc, Vertical],
        (true, true) => &[Dc, Horizontal, Vertical, Plane],
    }
}

#[inline(always)]
fn sum(samples: &[u8]) -> u32 {
    samples.iter().map(|&sample| u32::from(sample)).sum()
}

/// Returns the rounded mean of two sums of `count` samples, or of the one that is present.
#[inline(always)]
fn mean(neighbours: &Neighbours, left: u32, top: u32, count: u32) -> u8 {
    let both = match (neighbours.left.is_present(), neighbours.top.is_present()) {
        (true, true) => left + top,
        (true, false) => 2 * left,
        (false, _) => 2 * top,
    };
    ((both + count) / (2 * count)) as u8
}

/// Fits a plane to a square's edges. Returns 32 times its top row, and the step from row to row.
#[inline(always)]
fn plane<const SIZE: usize>(left: &[u8], top: &[u8], corner: u8) -> ([i16; SIZE], i16) {
    let middle = SIZE / 2;
    let slope = |edge: &[u8]| {
        let mut sum = middle as i32 * (i32::from(edge[SIZE - 1]) - i32::from(corner));
        for i in 1..middle {
            sum += i as i32 * (i32::from(edge[middle - 1 + i]) - i32::from(edge[middle - 1 - i]));
        }
        ((if SIZE == 16 { 5 } else { 34 } * sum + 32) >> 6) as i16
    };
    let across = slope(top);
    let down = slope(left);
    let centre = 16 * (i16::from(left[SIZE - 1]) + i16::from(top[SIZE - 1]) + 1);
    let first = centre - (middle as i16 - 1) * (across + down);
    (from_fn(|x| first + x as i16 * across), down)
}

#[inline(always)]
fn fill_sloping(rows: &mut [[u8; 16]], mut values: [i16; 16], steps: [i16; 16]) {
    for row in rows {
        for x in 0..16 {
            row[x] = (values[x] >> 5).clamp(0, 255) as u8;
            values[x] += steps[x];
        }
    }
}

#[inline(always)]
pub fn predict_luma(neighbours: &Neighbours, mode: Intra16x16Mode, samples: &mut [Block16x8; 2]) {
    let (left, top) = (&neighbours.left.luma, &neighbours.top.luma);
    let rows = samples.as_flattened_mut();
    match mode {
        Intra16x16Mode::Dc => rows.fill([mean(neighbours, sum(left), sum(top), 16); 16]),
        Intra16x16Mode::Horizontal => (0..16).for_each(|y| rows[y] = [left[y]; 16]),
        Intra16x16Mode::Vertical => rows.fill(*top),
        Intra16x16Mode::Plane => {
            let (first, step) = plane::<16>(left, top, neighbours.top_left.luma[15]);
            fill_sloping(rows, first, [step; 16]);
        }
    }
}

#[inline(always)]
pub fn predict_chroma(neighbours: &Neighbours, mode: Intra16x16Mode, rows: &mut Block16x8) {
    let (left, top) = (&neighbours.left.chroma, &neighbours.top.chroma);
    match mode {
        Intra16x16Mode::Dc => {
            let mut means = [[[0; 4]; 4]; 2];
            for plane in [0, 2] {
                let quarter = |edge: &[u8; 16], i: usize| sum(&edge[4 * (plane + i)..][..4]);
                let upper = quarter(left, 0);
                let lower = quarter(left, 1);
                let near = quarter(top, 0);
                let far = quarter(top, 1);
                // The two blocks off the diagonal use only the edge that they touch, if it is there.
                let right = if neighbours.top.is_present() { far } else { upper };
                let below = if neighbours.left.is_present() { lower } else { near };
                means[0][plane] = [mean(neighbours, upper, near, 4); 4];
                means[0][plane + 1] = [((right + 2) / 4) as u8; 4];
                means[1][plane] = [((below + 2) / 4) as u8; 4];
                means[1][plane + 1] = [mean(neighbours, lower, far, 4); 4];
            }
            (0..8).for_each(|y| rows[y] = bytemuck::cast(means[y / 4]));
        }
        Intra16x16Mode::Horizontal => {
            (0..8).for_each(|y| rows[y] = bytemuck::cast([[left[y]; 8], [left[8 + y]; 8]]));
        }
        Intra16x16Mode::Vertical => rows.fill(*top),
        Intra16x16Mode::Plane => {
            let corners = &neighbours.top_left.chroma;
            let cb = plane::<8>(&left[..8], &top[..8], corners[7]);
            let cr = plane::<8>(&left[8..], &top[8..], corners[15]);
            fill_sloping(
                rows,
                bytemuck::cast([cb.0, cr.0]),
                bytemuck::cast([[cb.1; 8], [cr.1; 8]]),
            );
        }
    }
}
