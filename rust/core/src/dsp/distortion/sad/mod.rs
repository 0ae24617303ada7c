//! SADs at whole-sample positions.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::Window;

/// Returns the SAD of 16 columns by `ROWS`, which is even.
#[inline(always)]
pub fn sad16<const ROWS: usize>(simd: impl Simd, a: Window<'_>, b: Window<'_>) -> u32 {
    dispatch!(simd, [avx2, neon], sad16::<ROWS>(a, b))
}

/// A block of the current picture, ready to be compared with places in a reference.
pub trait SearchBlock: Copy {
    /// Returns the width and the height.
    fn size(&self) -> (usize, usize);

    /// Returns the SAD from the block at `other`.
    fn sad(&self, other: Window<'_>) -> u32;

    /// Returns the SADs at `other` and at the seven places to its right, reading `width + 8`
    /// columns. Where all eight are above `limit`, it may stop early and give any values above the
    /// limit.
    fn sads_along(&self, other: Window<'_>, limit: u32) -> [u32; 8];
}

/// Up to 16 rows of 16 samples. Each element is two rows, which fill an AVX2 register.
type RowPairs = [[u64; 4]; 8];

/// A copy of a block 16 wide, which stays in registers. `ROWS` is 4, 8, 12 or 16.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub struct Block16<S, const ROWS: usize> {
    rows: RowPairs,
    simd: S,
}

impl<S: Simd, const ROWS: usize> Block16<S, ROWS> {
    #[inline(always)]
    pub fn new(simd: S, source: Window<'_>) -> Self {
        const { assert!(ROWS.is_multiple_of(4) && ROWS <= 16) };
        Self { rows: load_row_pairs::<ROWS>(simd, source), simd }
    }
}

#[inline(always)]
fn load_row_pairs<const ROWS: usize>(simd: impl Simd, source: Window<'_>) -> RowPairs {
    dispatch!(simd, [avx2, neon], load_row_pairs::<ROWS>(source))
}

impl<S: Simd, const ROWS: usize> SearchBlock for Block16<S, ROWS> {
    #[inline(always)]
    fn size(&self) -> (usize, usize) {
        (16, ROWS)
    }

    #[inline(always)]
    fn sad(&self, other: Window<'_>) -> u32 {
        let simd = self.simd;
        dispatch!(simd, [avx2, neon], loaded_sad::<ROWS>(&self.rows, other))
    }

    #[inline(always)]
    fn sads_along(&self, other: Window<'_>, limit: u32) -> [u32; 8] {
        let simd = self.simd;
        dispatch!(simd, [avx2, neon], loaded_sads_along::<ROWS>(&self.rows, other, limit))
    }
}

/// A block of any size, which is read from its plane for each comparison.
#[derive(Clone, Copy, Debug)]
pub struct AnyBlock<'a, S> {
    source: Window<'a>,
    width: usize,
    height: usize,
    simd: S,
}

impl<'a, S: Simd> AnyBlock<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, source: Window<'a>, width: usize, height: usize) -> Self {
        Self { source, width, height, simd }
    }
}

impl<S: Simd> SearchBlock for AnyBlock<'_, S> {
    #[inline(always)]
    fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    #[inline(always)]
    fn sad(&self, other: Window<'_>) -> u32 {
        let simd = self.simd;
        dispatch!(simd, [avx2, neon], sad(self.source, other, self.width, self.height))
    }

    #[inline(always)]
    fn sads_along(&self, other: Window<'_>, _limit: u32) -> [u32; 8] {
        let simd = self.simd;
        dispatch!(simd, [avx2, neon], sads_along(self.source, other, self.width, self.height))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::{Input, compare_tiers};

    /// Returns a block's eight SADs, after checking that its other answers agree with them.
    #[inline(always)]
    fn sads_of(block: impl SearchBlock, input: &mut Input) -> [u32; 8] {
        let (width, height) = block.size();
        let reference = input.plane(width + 8, height);
        let sads = block.sads_along(reference.window(), u32::MAX);
        assert_eq!(block.sad(reference.window()), sads[0]);

        let smallest = *sads.iter().min().unwrap();
        assert_eq!(block.sads_along(reference.window(), smallest), sads);
        if smallest > 0 {
            let limit = smallest / 3;
            assert!(block.sads_along(reference.window(), limit).iter().all(|&sad| sad > limit));
        }
        sads
    }

    #[test]
    fn blocks_16_wide_equal_their_twins() {
        compare_tiers!(200, |simd, input| {
            let (source, reference) = (input.plane(16, 16), input.plane(16, 16));
            let (source, reference) = (source.window(), reference.window());
            (
                sad16::<16>(simd, source, reference),
                sad16::<8>(simd, source, reference),
                sads_of(Block16::<_, 16>::new(simd, source), input),
                sads_of(Block16::<_, 8>::new(simd, source), input),
            )
        });
    }

    #[test]
    fn blocks_of_every_size_equal_their_twins() {
        const HEIGHTS: [usize; 5] = [1, 2, 7, 16, 33];
        compare_tiers!(66 * HEIGHTS.len(), |simd, input| {
            let (width, height) = (1 + input.case % 66, HEIGHTS[input.case / 66]);
            let source = input.plane(width, height);
            sads_of(AnyBlock::new(simd, source.window(), width, height), input)
        });
    }

    #[test]
    fn the_sums_of_tall_blocks_do_not_overflow() {
        compare_tiers!(66, |simd, input| {
            let (width, height) = (1 + input.case, 130);
            let (white, black) = (Window::new(&[255; 74], 0), Window::new(&[0; 74], 0));
            let block = AnyBlock::new(simd, white, width, height);
            let expected = (255 * width * height) as u32;
            assert_eq!(block.sad(black), expected);
            assert_eq!(block.sads_along(black, u32::MAX), [expected; 8]);
        });
    }
}
