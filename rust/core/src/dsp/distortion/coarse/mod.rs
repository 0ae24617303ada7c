//! Coarse SADs for a quick motion search. They see only the even rows of a macroblock, and take a
//! position between four samples as the mean of two. Each is doubled, to stand for the whole SAD.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::{PlaneView, Window};

/// A vector or a position in half samples: across, then down.
pub type HalfSamples = [i16; 2];

/// The macroblock that is searched for.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(32))]
pub struct CoarseBlock {
    even_rows: [[u8; 16]; 8],
    corner: HalfSamples,
    /// The SAD that one bit of a vector is worth.
    lambda: i16,
}

impl CoarseBlock {
    /// Takes the macroblock in `source`, whose zero vector points at (x, y) in an area.
    #[inline(always)]
    pub fn new(source: Window<'_>, (x, y): (usize, usize), lambda: u32) -> Self {
        let mut even_rows = [[0; 16]; 8];
        for (index, row) in even_rows.iter_mut().enumerate() {
            row.copy_from_slice(source.row(2 * index, 16));
        }
        Self { even_rows, corner: [2 * x as i16, 2 * y as i16], lambda: lambda.min(1024) as i16 }
    }
}

/// The bits of one component of a vector, beyond those of a component that equals its prediction.
#[derive(Clone, Copy, Debug)]
pub struct VectorPrices {
    /// A difference of `d` half samples takes entry `(|d| - 1) >> shift`, or else the last one.
    pub bits: [u8; 16],
    pub shift: u32,
}

/// The reference in which a picture's macroblocks are searched for.
#[derive(Clone, Copy, Debug)]
pub struct CoarseArea<'a> {
    reference: Window<'a>,
    /// The last position at which a macroblock lies inside the reference.
    last: HalfSamples,
    range: HalfSamples,
    prices: VectorPrices,
}

impl<'a> CoarseArea<'a> {
    /// Positions in half samples fit 16 bits up to this many samples.
    const MAX_SIDE: usize = 16384;

    /// Allows vectors of up to `range` either way. Each side of `reference` is from 16 to `MAX_SIDE`.
    pub fn new(reference: PlaneView<'a>, range: HalfSamples, prices: VectorPrices) -> Self {
        let (width, height) = (reference.width(), reference.height());
        assert!(width.min(height) >= 16 && width.max(height) <= Self::MAX_SIDE);
        let last = [width, height].map(|side| 2 * (side - 16) as i16);
        Self { reference: reference.at(0, 0).cut(0, 0, width, height), last, range, prices }
    }

    /// Returns the even rows of the two blocks whose mean a vector points at, if they lie inside.
    #[inline(always)]
    pub fn locate(&self, block: &CoarseBlock, [x, y]: HalfSamples) -> Option<[Window<'a>; 2]> {
        let left = block.corner[0].wrapping_add(x) as u16;
        let top = block.corner[1].wrapping_add(y) as u16;
        if (left > self.last[0] as u16) | (top > self.last[1] as u16) {
            return None;
        }
        let (left, top) = (usize::from(left), usize::from(top));
        Some([
            self.reference.cut_even_rows(left / 2, top / 2, 16, 8),
            self.reference.cut_even_rows(left.div_ceil(2), top.div_ceil(2), 16, 8),
        ])
    }
}

/// A vector, and its coarse SAD plus the worth of its bits. The cost stops at 65535.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CoarseMatch {
    pub vector: HalfSamples,
    pub cost: u32,
}

/// Returns the first of the cheapest of four vectors, `centre` plus each of `offsets`. Each is first
/// moved into the area's range and inside its reference, and with `WHOLE` down to whole samples.
#[inline(always)]
pub fn best_of_four<const WHOLE: bool>(
    simd: impl Simd,
    (block, area): (&CoarseBlock, &CoarseArea<'_>),
    predicted: HalfSamples,
    (centre, offsets): (HalfSamples, [HalfSamples; 4]),
) -> CoarseMatch {
    dispatch!(simd, [avx2, neon], best_of_four::<WHOLE>(block, area, predicted, centre, offsets))
}

/// Returns the coarse SAD from the mean of two predictions that [`CoarseArea::locate`] gave.
#[inline(always)]
pub fn sad_from_pair(simd: impl Simd, block: &CoarseBlock, pair: [[Window<'_>; 2]; 2]) -> u32 {
    dispatch!(simd, [avx2, neon], sad_from_pair(block, pair))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::harness::{Input, compare_tiers};

    fn any_vector(input: &mut Input) -> HalfSamples {
        let reach = [3, 50, i16::MAX.into()][input.case % 3];
        from_fn(|_| input.within(-reach..=reach) as i16)
    }

    #[test]
    fn coarse_sads_equal_their_twins_and_stay_in_range() {
        compare_tiers!(600, |simd, input| {
            let (source, reference) = (input.plane(16, 16), input.plane(40, 36));
            let reference = reference.window();
            let reference = PlaneView::new(reference.samples(), reference.stride(), 40, 36);
            let corner = (input.within(0..=24) as usize, input.within(0..=20) as usize);
            let block = CoarseBlock::new(source.window(), corner, input.within(0..=2000) as u32);
            let prices = VectorPrices {
                bits: from_fn(|_| input.within(0..=30) as u8),
                shift: input.within(0..=8) as u32,
            };
            let range = from_fn(|_| input.within(0..=60) as i16);
            let area = CoarseArea::new(reference, range, prices);
            let predicted = any_vector(input);
            let vectors = (any_vector(input), from_fn(|_| any_vector(input)));
            let matches = [
                best_of_four::<false>(simd, (&block, &area), predicted, vectors),
                best_of_four::<true>(simd, (&block, &area), predicted, vectors),
            ];
            for CoarseMatch { vector: [x, y], .. } in matches {
                assert!(x.abs() <= range[0] && y.abs() <= range[1]);
            }
            let pair = matches.map(|found| area.locate(&block, found.vector).unwrap());
            (matches, sad_from_pair(simd, &block, pair))
        });
    }
}
