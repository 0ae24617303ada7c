//! Refines one block's vector to half a sample.

use std::hint::select_unpredictable;

use super::context::VectorBits;
use crate::dsp::distortion::{half_pel_cross_sads, half_pel_sad};
use crate::dsp::mpeg2::predict::luma;
use crate::dsp::{HalfPel, Simd};
use crate::motion::{self, Range};
use crate::mpeg2::syntax::Vector;
use crate::picture::{PlaneView, Window, WindowMut};

pub(crate) const CROSS: [(i16, i16); 4] = [(-1, 0), (1, 0), (0, -1), (0, 1)];

#[derive(Clone, Copy, Debug)]
pub(crate) struct ScoredVector {
    pub vector: Vector,
    pub bits: u32,
    /// The SAD, plus the worth of the bits.
    pub cost: u32,
}

impl ScoredVector {
    pub const NONE: Self = Self { vector: Vector::ZERO, bits: 0, cost: u32::MAX };

    #[inline(always)]
    fn or_better(self, other: Self) -> Self {
        select_unpredictable(other.cost < self.cost, other, self)
    }
}

/// A block of 16 by `ROWS` samples, and where it may be found.
#[derive(Clone, Copy)]
pub(crate) struct Refiner<'a, S, const ROWS: usize> {
    pub simd: S,
    pub source: Window<'a>,
    pub reference: &'a PlaneView<'a>,
    pub corner: (usize, usize),
    pub range: Range,
    pub predicted: Vector,
    pub bits: &'a VectorBits,
    pub lambda: u32,
}

impl<'a, S: Simd, const ROWS: usize> Refiner<'a, S, ROWS> {
    #[inline(always)]
    fn found(&self, vector: Vector, sad: u32) -> ScoredVector {
        let bits = self.bits.of(vector, self.predicted);
        ScoredVector { vector, bits, cost: sad + self.lambda * bits }
    }

    /// Returns where a vector points, unless that is out of range or outside the picture.
    #[inline(always)]
    fn locate(&self, vector: Vector) -> Option<(Window<'a>, HalfPel)> {
        let left = (2 * self.corner.0).wrapping_add_signed(vector.x.into());
        let top = (2 * self.corner.1).wrapping_add_signed(vector.y.into());
        let is_inside = (left <= 2 * (self.reference.width() - 16))
            & (top <= 2 * (self.reference.height() - ROWS));
        let is_in_range = (vector.x.unsigned_abs() <= 2 * self.range.x + 1)
            & (vector.y.unsigned_abs() <= 2 * self.range.y + 1);
        let halves = HalfPel { right: left % 2 == 1, down: top % 2 == 1 };
        (is_inside & is_in_range).then(
            #[inline(always)]
            || (self.reference.at(left / 2, top / 2), halves),
        )
    }

    #[inline(always)]
    pub fn score(&self, vector: Vector) -> ScoredVector {
        self.simd.outlined(
            #[inline(always)]
            move || match self.locate(vector) {
                Some((window, halves)) => {
                    self.found(vector, half_pel_sad::<ROWS>(self.simd, self.source, window, halves))
                }
                None => ScoredVector { vector, ..ScoredVector::NONE },
            },
        )
    }

    /// Writes the luma that a scored vector predicts, or with `AVERAGE` takes the mean with it.
    #[inline(always)]
    pub fn predict<const AVERAGE: bool>(&self, vector: Vector, target: &mut [u8]) {
        if let Some((window, halves)) = self.locate(vector) {
            luma::<ROWS, AVERAGE>(self.simd, window, halves, WindowMut::new(target, 16));
        }
    }

    /// Returns the best of a whole-sample match, its neighbours, and the predicted vector.
    #[inline(always)]
    pub fn refine(&self, whole: motion::Vector, sad: u32, descends: bool) -> ScoredVector {
        let centre = Vector { x: 2 * whole.x, y: 2 * whole.y };
        let beside = |(x, y): (i16, i16)| Vector { x: centre.x + x, y: centre.y + y };
        let left = self.corner.0.wrapping_add_signed(whole.x.into());
        let top = self.corner.1.wrapping_add_signed(whole.y.into());
        let has_margin = (1..self.reference.width() - 16).contains(&left)
            && (1..self.reference.height() - ROWS).contains(&top);
        let mut best = self.found(centre, sad);
        let mut sides = [best; 4];
        if has_margin {
            let sads = half_pel_cross_sads::<ROWS>(
                self.simd,
                self.source,
                self.reference.at(left - 1, top - 1),
            );
            for side in 0..4 {
                sides[side] = self.found(beside(CROSS[side]), sads[side]);
            }
        } else {
            for side in 0..4 {
                sides[side] = self.score(beside(CROSS[side]));
            }
        }
        let (across, down) = (sides[0].or_better(sides[1]), sides[2].or_better(sides[3]));
        let diagonal = Vector { x: across.vector.x, y: down.vector.y };
        best = best.or_better(across).or_better(down);
        if best.vector != centre {
            best = best.or_better(self.score(diagonal));
        }
        let offset = (self.predicted.x - centre.x).abs() + (self.predicted.y - centre.y).abs();
        if offset > 1 && best.vector != self.predicted {
            best = best.or_better(self.score(self.predicted));
        }
        if descends { self.descend(best) } else { best }
    }

    /// Steps by half samples while that lowers the cost.
    #[inline(always)]
    pub fn descend(&self, mut best: ScoredVector) -> ScoredVector {
        let mut before = best.vector;
        loop {
            let centre = best.vector;
            // On each axis, a step that pays makes the opposite one pointless.
            for axis in CROSS.as_chunks::<2>().0 {
                let from = best.vector;
                for &(x, y) in axis {
                    let vector = Vector { x: from.x + x, y: from.y + y };
                    if vector != before && best.vector == from {
                        best = best.or_better(self.score(vector));
                    }
                }
            }
            if best.vector == centre {
                return best;
            }
            before = centre;
        }
    }
}
