//! Intra 4x4 prediction (8.3.1.2). Every mode is a selection from a block's filtered edge.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block4x4, Simd};

/// The number of modes. They are numbered as Intra4x4PredMode is (Table 8-2).
pub const MODES: u8 = 9;
pub const DC: u8 = 2;

/// Which of its neighbours a block may be predicted from.
#[derive(Clone, Copy, Debug)]
pub struct Available {
    pub left: bool,
    pub top: bool,
    pub top_right: bool,
}

impl Available {
    /// Returns a mask in which bit `n` is set if mode `n` may be used.
    #[inline(always)]
    pub fn modes(self) -> u32 {
        // DC needs no neighbour. Modes 1 and 8 need the left, 0, 3 and 7 the top, and the rest
        // both.
        [0b0_0000_0100, 0b1_0000_0110, 0b0_1000_1101, 0b1_1111_1111][self.sides()]
    }

    /// Returns 0 for neither side, 1 for the left, 2 for the top and 3 for both.
    #[inline(always)]
    fn sides(self) -> usize {
        usize::from(self.left) + 2 * usize::from(self.top)
    }
}

/// The samples around a block, and their filtered forms.
///
/// The first array runs up the left edge (its lowest sample twice), through the corner and along
/// the top (its last sample twice), and ends with the DC prediction. The second holds the mean of
/// each sample and the next, and the third each sample smoothed with both its neighbours.
pub type Taps = [[u8; 16]; 3];

/// The places in the edge that DC prediction averages, by `Available::sides`.
const DC_SOURCES: [[u8; 8]; 4] = [
    [1, 2, 3, 4, 6, 7, 8, 9],
    [1, 2, 3, 4, 1, 2, 3, 4],
    [6, 7, 8, 9, 6, 7, 8, 9],
    [1, 2, 3, 4, 6, 7, 8, 9],
];

/// Returns the array of `Taps`, and the index in it, that predicts the sample at (x, y).
const fn tap(mode: usize, x: usize, y: usize) -> (usize, usize) {
    match mode {
        // Intra_4x4_Vertical
        0 => (0, 6 + x),
        // Intra_4x4_Horizontal
        1 => (0, 4 - y),
        // Intra_4x4_DC
        2 => (0, 15),
        // Intra_4x4_Diagonal_Down_Left
        3 => (2, 7 + x + y),
        // Intra_4x4_Diagonal_Down_Right
        4 => (2, 5 + x - y),
        // Intra_4x4_Vertical_Right
        5 if 2 * x + 1 < y => (2, 6 - y),
        5 => (1 + y % 2, 5 + x - y / 2),
        // Intra_4x4_Horizontal_Down
        6 if 2 * y + 1 < x => (2, 4 + x),
        6 => (1 + x % 2, 4 + x % 2 + x / 2 - y),
        // Intra_4x4_Vertical_Left
        7 => (1 + y % 2, 6 + y % 2 + x + y / 2),
        // Intra_4x4_Horizontal_Up
        _ if x + 2 * y > 5 => (1, 0),
        _ => (1 + x % 2, 3 - y - x / 2),
    }
}

/// Gathers and filters the edge from the blocks to the left, top left, top and top right. Where
/// neither the left nor the top block is available, both must hold 128.
#[inline(always)]
pub fn taps(simd: impl Simd, around: [&Block4x4; 4], available: Available) -> Taps {
    dispatch!(simd, [avx2, neon], taps(around, available))
}

/// Returns the prediction of one mode.
#[inline(always)]
pub fn predict(simd: impl Simd, taps: &Taps, mode: u8) -> Block4x4 {
    dispatch!(simd, [avx2, neon], predict(taps, mode))
}

/// Returns the cheapest of the modes in the mask `allowed`, and its cost. The cost is the SATD,
/// plus `penalty` for any mode but `predicted_mode`. A tie goes to the lower mode.
#[inline(always)]
pub fn cheapest_mode(
    simd: impl Simd,
    taps: &Taps,
    source: &Block4x4,
    allowed: u32,
    (predicted_mode, penalty): (u8, u32),
) -> (u8, u32) {
    dispatch!(simd, [avx2, neon], cheapest_mode(taps, source, allowed, predicted_mode, penalty))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn predictions_and_their_costs_equal_their_twins() {
        compare_tiers!(2000, |simd, input| {
            let available =
                Available { left: input.flag(), top: input.flag(), top_right: input.flag() };
            let around: [Block4x4; 4] = std::array::from_fn(|_| input.samples());
            let taps = taps(simd, around.each_ref(), available);
            let predictions: Vec<_> = (0..MODES).map(|mode| predict(simd, &taps, mode)).collect();

            let predicted_mode = input.within(0..=8) as u8;
            let penalty = input.within(0..=400) as u32;
            let source = input.samples();
            let best =
                cheapest_mode(simd, &taps, &source, available.modes(), (predicted_mode, penalty));
            (predictions, best)
        });
    }
}
