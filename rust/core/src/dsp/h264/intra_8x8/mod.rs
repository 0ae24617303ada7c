//! Intra 8x8 prediction (8.3.2.2). As for 4x4 blocks, each mode selects from the filtered edge.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use super::intra::DC;
use super::residual::Block8x8;
use crate::dsp::Simd;
use crate::dsp::simd::dispatch;

/// The samples around a block. Those that are not available may hold anything.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// The left column, from the top down.
    pub left: [u8; 8],
    pub corner: u8,
    /// The row above, and its continuation. If that is not available, it repeats the eighth sample.
    pub top: [u8; 16],
    pub has_left: bool,
    pub has_top: bool,
    pub has_corner: bool,
}

/// The filtered edge (8.3.2.2.1), the mean of each of its samples and the next, and each of its
/// samples smoothed with both neighbours.
///
/// The edge runs up the left side, through the corner and along the top, with both ends repeated.
pub type Taps = [[u8; 32]; 3];

/// The places of the corner and of the last sample in the edge.
const CORNER: usize = 9;
const LAST: usize = CORNER + 16;

/// Returns the array of `Taps`, and the index in it, that predicts the sample at (x, y).
const fn tap(mode: usize, x: usize, y: usize) -> (usize, usize) {
    match mode {
        // Intra_8x8_Vertical. The DC mode is computed apart, and never comes here.
        0 | 2 => (0, CORNER + 1 + x),
        // Intra_8x8_Horizontal
        1 => (0, CORNER - 1 - y),
        // Intra_8x8_Diagonal_Down_Left
        3 => (2, CORNER + 2 + x + y),
        // Intra_8x8_Diagonal_Down_Right
        4 => (2, CORNER + x - y),
        // Intra_8x8_Vertical_Right
        5 if 2 * x + 1 < y => (2, CORNER + 1 + 2 * x - y),
        5 => (1 + y % 2, CORNER + x - y / 2),
        // Intra_8x8_Horizontal_Down
        6 if 2 * y + 1 < x => (2, CORNER - 1 + x - 2 * y),
        6 => (1 + x % 2, CORNER - 1 + x % 2 + x / 2 - y),
        // Intra_8x8_Vertical_Left
        7 => (1 + y % 2, CORNER + 1 + y % 2 + x + y / 2),
        // Intra_8x8_Horizontal_Up
        _ if x + 2 * y > 13 => (1, 0),
        _ => (1 + x % 2, CORNER - 2 - y - x / 2),
    }
}

/// Filters the edge, once for all modes.
#[inline(always)]
pub fn taps(simd: impl Simd, edge: &Edge) -> Taps {
    dispatch!(simd, [avx2, neon], taps(edge))
}

/// Returns the prediction of one mode, which is numbered as Intra8x8PredMode is (Table 8-3).
#[inline(always)]
pub fn predict(simd: impl Simd, edge: &Edge, taps: &Taps, mode: u8) -> Block8x8 {
    if mode != DC {
        dispatch!(simd, [avx2, neon], select(taps, mode))
    } else {
        let sum = |first: usize| {
            taps[0][first..][..8].iter().map(|&sample| u32::from(sample)).sum::<u32>()
        };
        let mean = match (edge.has_left, edge.has_top) {
            (true, true) => (sum(1) + sum(CORNER + 1) + 8) >> 4,
            (true, false) => (sum(1) + 4) >> 3,
            (false, true) => (sum(CORNER + 1) + 4) >> 3,
            (false, false) => 128,
        };
        [[mean as u8; 8]; 8]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::h264::intra::MODES;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn predictions_equal_their_twins() {
        compare_tiers!(300, |simd, input| {
            let edge = Edge {
                left: input.samples(),
                corner: input.samples(),
                top: input.samples(),
                has_left: input.flag(),
                has_top: input.flag(),
                has_corner: input.flag(),
            };
            let taps = taps(simd, &edge);
            let predictions: Vec<_> =
                (0..MODES).map(|mode| predict(simd, &edge, &taps, mode)).collect();
            predictions
        });
    }
}
