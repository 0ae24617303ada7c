//! A half-sample search that sees only every second row, and has hardly a branch to miss.

use super::context::VectorBits;
use super::halfpel::{CROSS, Refiner, ScoredVector};
use crate::dsp::Simd;
use crate::dsp::distortion::even_rows_sad_from_mean;
use crate::mpeg2::syntax::Vector;
use crate::picture::Window;

/// The descent stops after this many steps, because the likely vector was then a poor start.
const MAX_STEPS: usize = 4;

/// A cost above a vector, so that one comparison picks both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PackedScore(u64);

impl PackedScore {
    #[inline(always)]
    pub fn cost(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    pub fn vector(self) -> Vector {
        Vector { x: (self.0 >> 16) as i16, y: self.0 as i16 }
    }
}

pub(crate) struct SubsampledSearch<'a, S> {
    simd: S,
    source: &'a [u8; 256],
    reference: Window<'a>,
    /// The macroblock's position in half samples. `min` and `max` bound the vectors that are in
    /// range and inside the picture.
    corner: [i32; 2],
    min: [i32; 2],
    max: [i32; 2],
    predicted: Vector,
    bits: &'a VectorBits,
    lambda: u32,
}

impl<'a, S: Simd> SubsampledSearch<'a, S> {
    #[inline(always)]
    pub fn new(source: &'a [u8; 256], refiner: &Refiner<'a, S, 16>) -> Self {
        let Refiner { simd, reference, corner: (x, y), range, predicted, bits, lambda, .. } =
            *refiner;
        let reach = |room: usize, range: u16| (2 * room as i32).min(2 * i32::from(range) + 1);
        Self {
            simd,
            source,
            reference: reference.at(0, 0),
            corner: [2 * x as i32, 2 * y as i32],
            min: [-reach(x, range.x), -reach(y, range.y)],
            max: [
                reach(reference.width() - 16 - x, range.x),
                reach(reference.height() - 16 - y, range.y),
            ],
            predicted,
            bits,
            lambda,
        }
    }

    /// Scores the nearest vector that is allowed. Between four samples, it takes the mean of two.
    #[inline(always)]
    fn score(&self, x: i32, y: i32) -> PackedScore {
        let x = x.max(self.min[0]).min(self.max[0]);
        let y = y.max(self.min[1]).min(self.max[1]);
        let (left, top) = ((self.corner[0] + x) as usize, (self.corner[1] + y) as usize);
        let rows = |x, y| self.reference.cut_even_rows(x, y, 16, 8);
        let pair = [rows(left / 2, top / 2), rows(left.div_ceil(2), top.div_ceil(2))];
        let bits = self.bits.of(Vector::new(x, y), self.predicted);
        let cost = 2 * even_rows_sad_from_mean(self.simd, self.source, pair) + self.lambda * bits;
        PackedScore(u64::from(cost) << 32 | u64::from(x as u16) << 16 | u64::from(y as u16))
    }

    #[inline(always)]
    pub fn best_of(&self, vectors: [Vector; 3]) -> PackedScore {
        let mut best = PackedScore(u64::MAX);
        for vector in vectors {
            best = best.min(self.score(vector.x.into(), vector.y.into()));
        }
        best
    }

    /// Steps by half samples while that lowers the cost.
    #[inline(always)]
    pub fn descend(&self, mut best: PackedScore) -> PackedScore {
        for _ in 0..MAX_STEPS {
            let (centre, Vector { x, y }) = (best, best.vector());
            for (across, down) in CROSS {
                best = best.min(self.score((x + across).into(), (y + down).into()));
            }
            if best == centre {
                break;
            }
        }
        best
    }

    #[inline(always)]
    pub fn found(&self, best: PackedScore) -> ScoredVector {
        let vector = best.vector();
        ScoredVector { vector, bits: self.bits.of(vector, self.predicted), cost: best.cost() }
    }
}
