//! Scores nine quarter-sample positions of a block in one pass.
//!
//! The positions fill a cell whose corners are a full sample, the two half samples beside it and the
//! centre sample between those. Each position is a corner or the mean of two (8.4.2.2.1).

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;

/// A block at each corner of a cell: full, horizontal half, vertical half and centre.
pub type Corners<const ROWS: usize> = [[[u8; 16]; ROWS]; 4];

/// The two corners whose mean is each position. Position `3 * y + x` lies `x` and `y` quarter
/// samples from the full sample.
pub const POSITIONS: [[usize; 2]; 9] =
    [[0, 0], [0, 1], [1, 1], [0, 2], [1, 2], [1, 3], [2, 2], [2, 3], [3, 3]];

/// Returns each position's SAD over the left eight columns, and over the right eight.
/// `ROWS` is 8 or 16.
#[inline(always)]
pub fn cell_sads<const ROWS: usize>(
    simd: impl Simd,
    source: &[[u8; 16]; ROWS],
    corners: &Corners<ROWS>,
) -> [[u16; 9]; 2] {
    dispatch!(simd, [avx2, neon], cell_sads(source, corners))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn the_sads_equal_their_twin() {
        compare_tiers!(100, |simd, input| {
            let small = cell_sads::<8>(simd, &input.samples(), &input.samples());
            (small, cell_sads::<16>(simd, &input.samples(), &input.samples()))
        });
    }
}
