//! A quick search for a macroblock. It follows the plan of EPZS, but scores four vectors
//! at a time, each by its even rows alone.

use std::hint::select_unpredictable;

use crate::dsp::Simd;
use crate::dsp::distortion::coarse::{
    CoarseArea, CoarseBlock, CoarseMatch, HalfSamples, best_of_four,
};

/// Four offsets from a vector, in half samples.
type Pattern = [HalfSamples; 4];

const fn cross(step: i16) -> Pattern {
    [[0, -step], [-step, 0], [step, 0], [0, step]]
}

const fn corners(step: i16) -> Pattern {
    [[-step, -step], [step, -step], [-step, step], [step, step]]
}

/// These look for motion that no neighbour has.
const WIDE_PATTERNS: [Pattern; 3] = [cross(8), corners(14), cross(28)];
/// However poorly the neighbours match, a SAD above this is refined, along the diagonals too.
const POOR_SAD: u32 = 3 * 256;
/// A descent by half samples stops after this many steps, because its start was then a poor one.
const MAX_HALF_STEPS: usize = 3;

pub(crate) struct QuickSearch<'a, S> {
    pub simd: S,
    pub block: &'a CoarseBlock,
    pub area: &'a CoarseArea<'a>,
    /// The vector that costs the fewest bits.
    pub predicted: HalfSamples,
}

impl<S: Simd> QuickSearch<'_, S> {
    /// Returns the best of four vectors. With `WHOLE`, they are rounded down to whole samples.
    #[inline(always)]
    pub fn best_of<const WHOLE: bool>(&self, vectors: [HalfSamples; 4]) -> CoarseMatch {
        best_of_four::<WHOLE>(self.simd, (self.block, self.area), self.predicted, ([0; 2], vectors))
    }

    /// Tries a pattern around `centre`, and tells whether that improved `best`.
    #[inline(always)]
    fn improve<const WHOLE: bool>(
        &self,
        best: &mut CoarseMatch,
        centre: HalfSamples,
        pattern: Pattern,
    ) -> bool {
        let place = (self.block, self.area);
        let found = best_of_four::<WHOLE>(self.simd, place, self.predicted, (centre, pattern));
        let is_better = found.cost < best.cost;
        *best = select_unpredictable(is_better, found, *best);
        is_better
    }

    /// Steps by half samples while that lowers the cost.
    #[inline(always)]
    pub fn descend_by_halves(&self, mut best: CoarseMatch) -> CoarseMatch {
        for _ in 0..MAX_HALF_STEPS {
            let centre = best.vector;
            if !self.improve::<false>(&mut best, centre, cross(1)) {
                break;
            }
        }
        best
    }

    /// Descends by whole samples from `best`, and looks far only if the result is much worse than
    /// `expected_cost`.
    #[inline(always)]
    pub fn search(&self, mut best: CoarseMatch, expected_cost: u32) -> CoarseMatch {
        if best.cost <= expected_cost.min(POOR_SAD) {
            return best;
        }
        let mut has_looked_wide = false;
        loop {
            let mut is_diagonal = false;
            loop {
                let centre = best.vector;
                let pattern = if is_diagonal { corners(2) } else { cross(2) };
                if self.improve::<true>(&mut best, centre, pattern) {
                    is_diagonal = false;
                } else if is_diagonal || best.cost <= POOR_SAD {
                    break;
                } else {
                    is_diagonal = true;
                }
            }
            if has_looked_wide || best.cost <= expected_cost.max(POOR_SAD) * 5 / 2 {
                return best;
            }
            let centre = best.vector;
            for pattern in WIDE_PATTERNS {
                self.improve::<true>(&mut best, centre, pattern);
            }
            if best.vector == centre {
                return best;
            }
            has_looked_wide = true;
        }
    }
}
