//! Refines a whole-pixel match on bilinear samples of the reference.

use super::methods::SQUARE;
use super::overlap::{Overlap, scaled_sad};
use super::{Grid, Match, Range};
use crate::dsp::Simd;
use crate::dsp::distortion::bilinear_sad;
use crate::picture::PlaneView;

/// Shifts here are in quarters of a pixel.
const QUARTERS: isize = 4;

/// A block's match, perhaps between pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FineMatch {
    pub vector: [f32; 2],
    pub sad: u32,
    /// The side of the block that chose the vector, were it not cut short by an edge.
    pub side: u8,
}

pub(super) struct Refiner<'a> {
    pub current: PlaneView<'a>,
    pub reference: PlaneView<'a>,
    pub grid: Grid,
    pub range: Range,
    /// The number of steps to a pixel: 1, 2 or 4.
    pub precision: u8,
}

/// One axis of a block.
#[derive(Clone, Copy)]
struct Axis {
    start: usize,
    length: usize,
    /// The picture's length.
    limit: usize,
    /// The shifts allowed: in range, and no further out of the picture than the match already is.
    least: isize,
    most: isize,
}

impl Axis {
    #[inline(always)]
    fn new(start: usize, length: usize, limit: usize, range: u16, whole: i16) -> Self {
        let reach = |room: usize| room.min(range.into()) as isize;
        let least = QUARTERS * (-reach(start)).min(whole.into());
        let most = QUARTERS * reach(limit - length - start).max(whole.into());
        Self { start, length, limit, least, most }
    }

    #[inline(always)]
    fn allows(self, shift: isize) -> bool {
        (self.least..=self.most).contains(&shift)
    }

    /// Returns the samples to compare at `shift`, and the quarters by which it passes a whole
    /// pixel.
    #[inline(always)]
    fn overlap(self, shift: isize, margin: u8) -> (Overlap, u8) {
        let whole = shift.div_euclid(QUARTERS);
        let quarters = shift.rem_euclid(QUARTERS) as u8;
        let mut part = Overlap::new(self.start, self.length, margin, whole, self.limit);
        // Between pixels, one more sample of the reference is read.
        part.length -= usize::from(quarters > 0 && part.moved + part.length == self.limit);
        (part, quarters)
    }
}

impl Refiner<'_> {
    /// Returns the best of the half pixels around `found`, then of the quarters around that, and
    /// the number of positions scored.
    #[inline(always)]
    pub fn refine(
        &self,
        simd: impl Simd,
        (column, row): (usize, usize),
        found: Match,
    ) -> (FineMatch, u32) {
        let whole = found.vector;
        let side = self.grid.block.0 as u8 + 2 * found.margin;
        if self.precision == 1 {
            let vector = [whole.x.into(), whole.y.into()];
            return (FineMatch { vector, sad: found.sad, side }, 0);
        }
        let ((x, y), (width, height)) = self.grid.place(column, row);
        let axes = (
            Axis::new(x, width, self.grid.picture.0, self.range.x, whole.x),
            Axis::new(y, height, self.grid.picture.1, self.range.y, whole.y),
        );
        let mut best = (isize::from(whole.x) * QUARTERS, isize::from(whole.y) * QUARTERS);
        let mut least = self.sad(simd, axes, best, found.margin);
        let mut trials = 0;
        for step in [2, 1].into_iter().take(self.precision.ilog2() as usize) {
            let centre = best;
            for (dx, dy) in SQUARE {
                let shift = (centre.0 + step * isize::from(dx), centre.1 + step * isize::from(dy));
                if axes.0.allows(shift.0) && axes.1.allows(shift.1) {
                    let sad = self.sad(simd, axes, shift, found.margin);
                    trials += 1;
                    if sad < least {
                        best = shift;
                        least = sad;
                    }
                }
            }
        }
        let sad = if found.margin == 0 { least } else { self.sad(simd, axes, best, 0) };
        let vector = [best.0, best.1].map(|quarters| quarters as f32 / QUARTERS as f32);
        (FineMatch { vector, sad, side }, trials)
    }

    #[inline(always)]
    fn sad(&self, simd: impl Simd, axes: (Axis, Axis), shift: (isize, isize), margin: u8) -> u32 {
        let (x, right) = axes.0.overlap(shift.0, margin);
        let (y, below) = axes.1.overlap(shift.1, margin);
        let own = self.current.at(x.start, y.start);
        let other = self.reference.at(x.moved, y.moved);
        let sad = bilinear_sad(simd, own, other, (x.length, y.length), (right, below));
        let grown = |axis: Axis| axis.length + 2 * usize::from(margin);
        scaled_sad(sad, x.length * y.length, grown(axes.0) * grown(axes.1))
    }
}
