//! Predictions of a whole macroblock: Intra 16x16 (8.3.3) and chroma (8.3.4).

use std::array::from_fn;

use crate::dsp::Block16x8;

/// The ways to predict a whole macroblock. Luma and chroma number them differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WholeMode {
    Vertical,
    Horizontal,
    Dc,
    Plane,
}

impl WholeMode {
    /// The modes by `Intra16x16PredMode` (Table 8-4).
    pub const LUMA: [Self; 4] = [Self::Vertical, Self::Horizontal, Self::Dc, Self::Plane];
    /// The modes by `intra_chroma_pred_mode` (Table 8-5).
    pub const CHROMA: [Self; 4] = [Self::Dc, Self::Horizontal, Self::Vertical, Self::Plane];
}

/// The samples around a macroblock's luma, or around its Cb followed by those around its Cr.
/// Those that are not available may hold anything.
#[derive(Clone, Copy, Debug, Default)]
pub struct Surroundings {
    pub left: [u8; 16],
    pub top: [u8; 16],
    /// Luma uses only the first.
    pub corners: [u8; 2],
    /// Whether the upper and the lower half of the left edge are available.
    pub has_left: [bool; 2],
    pub has_top: bool,
}

#[inline(always)]
fn sum(samples: &[u8]) -> u32 {
    samples.iter().map(|&sample| u32::from(sample)).sum()
}

/// Returns the rounded mean of the sums that are present, each of `count` samples.
#[inline(always)]
fn mean(left: Option<u32>, top: Option<u32>, count: u32) -> u8 {
    let both = left.or(top).unwrap_or(128 * count) + top.or(left).unwrap_or(128 * count);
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
pub fn predict_luma(around: &Surroundings, mode: WholeMode, samples: &mut [Block16x8; 2]) {
    let Surroundings { left, top, .. } = around;
    let rows = samples.as_flattened_mut();
    match mode {
        WholeMode::Dc => {
            let left = (around.has_left == [true; 2]).then_some(sum(left));
            rows.fill([mean(left, around.has_top.then_some(sum(top)), 16); 16]);
        }
        WholeMode::Horizontal => {
            for (row, &sample) in rows.iter_mut().zip(left) {
                *row = [sample; 16];
            }
        }
        WholeMode::Vertical => rows.fill(*top),
        WholeMode::Plane => {
            let (first, step) = plane::<16>(left, top, around.corners[0]);
            fill_sloping(rows, first, [step; 16]);
        }
    }
}

#[inline(always)]
pub fn predict_chroma(around: &Surroundings, mode: WholeMode, rows: &mut Block16x8) {
    let Surroundings { left, top, .. } = around;
    match mode {
        WholeMode::Dc => {
            let mut means = [[[0; 4]; 4]; 2];
            for first in [0, 2] {
                let quarter = |edge: &[u8; 16], half: usize| sum(&edge[4 * (first + half)..][..4]);
                let upper = around.has_left[0].then_some(quarter(left, 0));
                let lower = around.has_left[1].then_some(quarter(left, 1));
                let near = around.has_top.then_some(quarter(top, 0));
                let far = around.has_top.then_some(quarter(top, 1));
                // The two blocks off the diagonal use only the edge that they touch, if it is there.
                means[0][first] = [mean(upper, near, 4); 4];
                means[0][first + 1] = [mean(None, far.or(upper), 4); 4];
                means[1][first] = [mean(lower.or(near), None, 4); 4];
                means[1][first + 1] = [mean(lower, far, 4); 4];
            }
            *rows = from_fn(|y| bytemuck::cast(means[y / 4]));
        }
        WholeMode::Horizontal => {
            *rows = from_fn(|y| bytemuck::cast([[left[y]; 8], [left[8 + y]; 8]]));
        }
        WholeMode::Vertical => rows.fill(*top),
        WholeMode::Plane => {
            let (cb, cb_step) = plane::<8>(&left[..8], &top[..8], around.corners[0]);
            let (cr, cr_step) = plane::<8>(&left[8..], &top[8..], around.corners[1]);
            fill_sloping(
                rows,
                bytemuck::cast([cb, cr]),
                bytemuck::cast([[cb_step; 8], [cr_step; 8]]),
            );
        }
    }
}
