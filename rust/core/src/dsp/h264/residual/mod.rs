//! Scales levels and transforms them into residual samples, an 8x8 area at a time (8.5.12, 8.5.13).
//!
//! A conforming stream keeps every intermediate value within 16 bits. In any other they wrap.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
pub(super) mod neon;
mod scalar;

use bytemuck::{Pod, Zeroable};

use crate::dsp::simd::dispatch;
use crate::dsp::{Block4x4, Block16x8, Simd};

/// The levels of an 8x8 area: one 8x8 block, or four 4x4 blocks.
///
/// They are kept column by column. So the transform along the rows, which comes first, works on
/// whole registers, and one transposition serves both passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Levels(pub [i16; 64]);

impl Levels {
    pub const ZERO: Self = Self([0; 64]);

    /// Returns the place of a level in one of four 4x4 blocks, which are in raster order.
    #[inline(always)]
    pub const fn place_4x4(block: usize, row: usize, column: usize) -> usize {
        16 * column + 4 * block + row
    }

    /// Returns the place of a level in an 8x8 block.
    #[inline(always)]
    pub const fn place_8x8(row: usize, column: usize) -> usize {
        8 * column + row
    }
}

/// The factor of each level, in the places of [`Levels`].
///
/// The standard multiplies, and then shifts either way with rounding. Splitting the factor into a
/// whole number and a fraction of 32768 gives the same result without leaving 16 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Scales {
    pub whole: Levels,
    pub fraction: Levels,
}

impl Scales {
    /// Makes the scales from each place's factor, which has `fraction_bits` below its point.
    pub fn new(fraction_bits: u32, factor_at: impl Fn(usize) -> i32) -> Self {
        let mut scales = Self::zeroed();
        for place in 0..64 {
            let factor = factor_at(place);
            scales.whole.0[place] = (factor >> fraction_bits) as i16;
            scales.fraction.0[place] = (factor << (15 - fraction_bits) & 0x7FFF) as i16;
        }
        scales
    }
}

/// The residual of an 8x8 area. Each array has one of the upper four rows, then the row four below.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Residual(pub [[i16; 16]; 4]);

impl Residual {
    pub const ZERO: Self = Self([[0; 16]; 4]);

    #[inline(always)]
    pub fn at(&self, x: usize, y: usize) -> i16 {
        self.0[y % 4][y / 4 * 8 + x]
    }

    #[inline(always)]
    fn from_fn(value_at: impl Fn(usize, usize) -> i16) -> Self {
        use std::array::from_fn;
        Self(from_fn(|row| from_fn(|index| value_at(index % 8, index / 8 * 4 + row))))
    }
}

/// 8x8 samples in raster order.
pub type Block8x8 = [[u8; 8]; 8];

/// Returns the residual of four 4x4 blocks. `dc` is added to each block's scaled DC coefficient.
#[inline(always)]
pub fn inverse_4x4(simd: impl Simd, levels: &Levels, scales: &Scales, dc: [i16; 4]) -> Residual {
    dispatch!(simd, [avx2, neon], inverse_4x4(levels, scales, dc))
}

/// Returns the residual of four 4x4 blocks that have nothing but these DC coefficients.
#[inline(always)]
pub fn flat_4x4(simd: impl Simd, dc: [i16; 4]) -> Residual {
    dispatch!(simd, [avx2, neon], flat_4x4(dc))
}

/// Returns the residual of one 8x8 block.
#[inline(always)]
pub fn inverse_8x8(simd: impl Simd, levels: &Levels, scales: &Scales) -> Residual {
    dispatch!(simd, [avx2, neon], inverse_8x8(levels, scales))
}

/// Adds a residual to each side of sixteen by eight samples.
#[inline(always)]
pub fn add_16x8(simd: impl Simd, samples: &mut Block16x8, left: &Residual, right: &Residual) {
    dispatch!(simd, [avx2, neon], add_16x8(samples, left, right))
}

#[inline(always)]
pub fn add_8x8(simd: impl Simd, samples: &Block8x8, residual: &Residual) -> Block8x8 {
    dispatch!(simd, [avx2, neon], add_8x8(samples, residual))
}

/// Adds one of the residual's four 4x4 blocks, which are in raster order.
#[inline(always)]
pub fn add_4x4(simd: impl Simd, samples: &Block4x4, residual: &Residual, block: usize) -> Block4x4 {
    dispatch!(simd, [avx2, neon], add_4x4(samples, residual, block))
}

/// Returns the sum of the squared levels, each times its weight. Eight sums run side by side, so
/// that every tier adds in the same order.
#[inline(always)]
pub fn weighted_squares(simd: impl Simd, levels: &Levels, weights: &[f32; 64]) -> f32 {
    dispatch!(simd, [avx2, neon], weighted_squares(levels, weights))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Scalar;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn transforms_and_sums_equal_their_twins() {
        compare_tiers!(400, |simd, input| {
            let bound = [3, 300, 32767][input.case % 3];
            let levels = Levels(input.words(-bound..=bound));
            let factors: [i16; 64] = input.words(1..=7000);
            let shift = input.within(0..=8);
            let scales = Scales::new(6, |place| i32::from(factors[place]) << shift);
            let dc = input.words(-bound..=bound);
            let four = inverse_4x4(simd, &levels, &scales, dc);
            let one = inverse_8x8(simd, &levels, &scales);

            let mut half = input.samples();
            add_16x8(simd, &mut half, &four, &one);
            let block = add_4x4(simd, &input.samples(), &four, input.case % 4);
            (four, one, flat_4x4(simd, dc), half, block, add_8x8(simd, &input.samples(), &one))
        });
    }

    #[test]
    fn sums_of_squares_equal_their_twins() {
        compare_tiers!(200, |simd, input| {
            let weights = input.words::<64>(0..=9000).map(|weight| f32::from(weight) / 77.0);
            weighted_squares(simd, &Levels(input.words(-32768..=32767)), &weights)
        });
    }

    #[test]
    fn the_short_path_for_dc_equals_the_transform() {
        let dc = [-32768, -33, 31, 32767];
        let whole = inverse_4x4(Scalar, &Levels::ZERO, &Scales::zeroed(), dc);
        assert_eq!(flat_4x4(Scalar, dc), whole);
    }
}
