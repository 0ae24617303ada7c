//! The 4x4 transform, quantisation and their inverses (8.5.12).

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
pub(super) mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block4x4, Block16x8, Simd};

/// A block's coefficients in zig-zag order.
pub type Coefficients = [i16; 16];

/// The place in a block, row by row, of each coefficient (Table 8-13).
pub const ZIGZAG: [usize; 16] = [0, 1, 4, 8, 5, 2, 3, 6, 9, 12, 13, 10, 7, 11, 14, 15];

/// The inverse transform must stay within 16 bits, with its rounding added (8.5.12.2).
const LARGEST_TERM: i16 = i16::MAX - 32;

/// Quantised coefficients in zig-zag order. Bit `n` of each mask describes the magnitude of level
/// `n`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Levels {
    pub values: Coefficients,
    pub nonzero: u16,
    pub above_one: u16,
}

/// A level's magnitude is `(|coefficient| + bias) * multiplier >> (16 + shift)`.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct Quantiser {
    pub bias: [u16; 16],
    pub multiplier: [u16; 16],
    /// The decoder multiplies each level by this.
    pub scale: Coefficients,
    pub shift: u32,
}

/// Cuts 16x8 samples into eight 4x4 blocks, in raster order.
#[inline(always)]
pub fn split(simd: impl Simd, samples: &Block16x8) -> [Block4x4; 8] {
    dispatch!(simd, [avx2, neon], split(samples))
}

/// Puts together the blocks that [`split`] gave.
#[inline(always)]
pub fn join(simd: impl Simd, blocks: &[Block4x4; 8]) -> Block16x8 {
    dispatch!(simd, [avx2, neon], join(blocks))
}

/// Transforms the difference of two blocks.
#[inline(always)]
pub fn forward(simd: impl Simd, source: &Block4x4, prediction: &Block4x4) -> Coefficients {
    dispatch!(simd, [avx2, neon], forward(source, prediction))
}

/// Quantises a block. A coefficient's magnitude plus its bias must fit in 16 bits.
#[inline(always)]
pub fn quantise(simd: impl Simd, coefficients: &Coefficients, quantiser: &Quantiser) -> Levels {
    dispatch!(simd, [avx2, neon], quantise(coefficients, quantiser))
}

/// Scales the levels, adds `dc` to the first coefficient, and adds the inverse transform to the
/// prediction. Returns `None` if the transform overflows, since no stream may hold such levels.
#[inline(always)]
pub fn reconstruct(
    simd: impl Simd,
    levels: &Levels,
    quantiser: &Quantiser,
    dc: i16,
    prediction: &Block4x4,
) -> Option<Block4x4> {
    dispatch!(simd, [avx2, neon], reconstruct(levels, quantiser, dc, prediction))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::Cpu;
    use crate::dsp::harness::{Input, compare_tiers};

    fn any_quantiser(input: &mut Input) -> Quantiser {
        Quantiser {
            bias: from_fn(|_| input.within(0..=900) as u16),
            multiplier: from_fn(|_| input.within(0..=26214) as u16),
            scale: input.words(1..=8),
            shift: input.within(0..=9) as u32,
        }
    }

    #[test]
    fn splitting_equals_its_twin_and_joining_undoes_it() {
        compare_tiers!(20, |simd, input| {
            let samples = input.samples();
            let blocks = split(simd, &samples);
            assert_eq!(join(simd, &blocks), samples);
            blocks
        });
    }

    #[test]
    fn the_forward_path_equals_its_twin() {
        compare_tiers!(3000, |simd, input| {
            let coefficients = forward(simd, &input.samples(), &input.samples());
            (coefficients, quantise(simd, &coefficients, &any_quantiser(input)))
        });
    }

    #[test]
    fn reconstruction_equals_its_twin_and_sees_the_same_overflows() {
        let mut overflows = 0;
        compare_tiers!(3000, |simd, input| {
            let peak = 1 << input.within(2..=11);
            let levels = Levels { values: input.words(-peak..=peak), ..Levels::default() };
            let dc = input.within(-peak..=peak) as i16;
            let samples = reconstruct(simd, &levels, &any_quantiser(input), dc, &input.samples());
            overflows += usize::from(samples.is_none());
            samples
        });
        assert!((50..1500).contains(&(overflows / Cpu::all().len())), "{overflows}");
    }
}
