//! Scores the positions of one block, and remembers the best.

use std::hint::select_unpredictable;

use super::patch::Patch;
use super::{Block, Bounds, Match, Range, Vector};
use crate::picture::{PlaneView, Window};

/// The most starts that are checked against each other for repeats.
const BATCH: usize = 8;

/// The search of one block. A position's cost is its SAD plus `lambda` for each bit of its
/// difference from the predicted vector; of equal costs, the first tried wins.
///
/// Use it inside [`with_simd`](crate::with_simd), so that the kernels inline.
#[derive(Debug)]
pub struct Probe<'a, B> {
    block: B,
    reference: PlaneView<'a>,
    corner: (usize, usize),
    range: Range,
    bounds: Bounds,
    predicted: Vector,
    lambda: u32,
    best: Vector,
    cost: u32,
    trials: u32,
    /// The positions scored lately, around `best`.
    seen: Patch,
}

impl<'a, B: Block> Probe<'a, B> {
    /// Makes a probe for a block whose zero vector points at `corner` in `reference`. Vectors stay
    /// within `range`, and keep the block inside `reference`. `lambda` is at most 65535.
    #[inline(always)]
    pub fn new(
        block: B,
        reference: PlaneView<'a>,
        corner: (usize, usize),
        range: Range,
        predicted: Vector,
        lambda: u32,
    ) -> Self {
        let ((x, y), (width, height)) = (corner, block.size());
        let range = range.limited(Range::MAX);
        let reach = |x: usize, y: usize| {
            Vector::new(x.min(range.x.into()) as i16, y.min(range.y.into()) as i16)
        };
        let bounds = Bounds {
            least: Vector::ZERO - reach(x, y),
            most: reach(reference.width() - width - x, reference.height() - height - y),
        };
        Self {
            block,
            reference,
            corner,
            range,
            bounds,
            predicted,
            lambda: lambda.min(0xFFFF),
            best: Vector::ZERO,
            cost: u32::MAX,
            trials: 0,
            seen: Patch::EMPTY,
        }
    }

    /// Returns the best vector so far.
    #[inline(always)]
    pub fn best(&self) -> Vector {
        self.best
    }

    #[inline(always)]
    pub fn cost(&self) -> u32 {
        self.cost
    }

    /// Returns the best match so far. A position must have been tried.
    #[inline(always)]
    pub fn found(&self) -> Match {
        Match { vector: self.best, sad: self.cost - self.penalty(self.best), margin: 0 }
    }

    #[inline(always)]
    pub fn trials(&self) -> u32 {
        self.trials
    }

    #[inline(always)]
    pub fn predicted(&self) -> Vector {
        self.predicted
    }

    #[inline(always)]
    pub fn range(&self) -> Range {
        self.range
    }

    #[inline(always)]
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    #[inline(always)]
    pub fn size(&self) -> (usize, usize) {
        self.block.size()
    }

    /// Returns the number of samples in the block.
    #[inline(always)]
    pub fn area(&self) -> u32 {
        let (width, height) = self.size();
        (width * height) as u32
    }

    #[inline(always)]
    pub(super) fn corner(&self) -> (usize, usize) {
        self.corner
    }

    #[inline(always)]
    pub(super) fn reference(&self) -> PlaneView<'a> {
        self.reference
    }

    #[inline(always)]
    pub(super) fn penalty(&self, vector: Vector) -> u32 {
        if self.lambda == 0 { 0 } else { self.lambda * (vector - self.predicted).bits() }
    }

    /// Returns where `vector`, which is in bounds, points.
    #[inline(always)]
    pub(super) fn window(&self, vector: Vector) -> Window<'a> {
        let x = self.corner.0.wrapping_add_signed(vector.x.into());
        self.reference.at(x, self.corner.1.wrapping_add_signed(vector.y.into()))
    }

    /// Tries one vector, moved into bounds. Tells whether it is the new best.
    #[inline(always)]
    pub fn try_one(&mut self, vector: Vector) -> bool {
        let vector = self.bounds.clamp(vector);
        if self.trials == 0 {
            (self.best, self.cost, self.trials) = (vector, self.cost_of(vector), 1);
            self.seen = Patch::at(Vector::ZERO);
            return true;
        }
        self.try_starts(&[vector])
    }

    /// Tries each of `starts`, moved into bounds. Tells whether one is the new best.
    #[inline(always)]
    pub fn try_starts(&mut self, starts: &[Vector]) -> bool {
        let mut improved = false;
        for batch in starts.chunks(BATCH) {
            let mut packed = [batch[0].packed(); BATCH];
            packed.iter_mut().zip(batch).for_each(|(packed, start)| *packed = start.packed());
            let repeats = |vector: Vector| {
                let same = |index: usize| u32::from(packed[index] == vector.packed()) << index;
                (0..BATCH).fold(0, |all, index| all | same(index))
            };
            let mut pending: u32 = (1 << BATCH) - 1;
            if self.trials > 0 {
                pending &= !repeats(self.best);
            }
            let mut least = (self.cost, self.best);
            while pending != 0 {
                let start = Vector::unpacked(packed[pending.trailing_zeros() as usize % BATCH]);
                pending &= !repeats(start);
                let vector = self.bounds.clamp(start);
                self.seen.0 |= Patch::at(vector - self.best).0;
                least = self.lesser(least, vector);
            }
            improved |= self.take(least);
        }
        improved
    }

    /// Tries those of `centre + step * offset` that are in bounds. Tells whether one is the new
    /// best.
    #[inline(always)]
    pub fn try_pattern(&mut self, centre: Vector, offsets: &[(i16, i16)], step: i16) -> bool {
        // An exact match, as on a still background, cannot be bettered.
        if self.cost == 0 {
            return false;
        }
        let mut least = (self.cost, self.best);
        if let Some(pattern) = Patch::of_pattern(offsets, step).filter(|_| centre == self.best) {
            let mut fresh = pattern.0 & !self.seen.0;
            self.seen.0 |= fresh;
            while fresh != 0 {
                let vector = centre + Patch::offset(fresh.trailing_zeros());
                fresh &= fresh - 1;
                if self.bounds.contains(vector) {
                    least = self.lesser(least, vector);
                }
            }
        } else {
            for &(x, y) in offsets {
                let vector = centre + Vector::new(x * step, y * step);
                if self.bounds.contains(vector) {
                    least = self.lesser(least, vector);
                }
            }
        }
        self.take(least)
    }

    /// Moves the pattern to the best position until its centre is the best.
    #[inline(always)]
    pub fn descend(&mut self, offsets: &[(i16, i16)]) {
        while self.try_pattern(self.best, offsets, 1) {}
    }

    /// Tries every position of `area`, which is in bounds, row by row.
    #[inline(always)]
    pub fn try_area(&mut self, area: Bounds) {
        let (columns, rows) = area.size();
        let counted = (self.seen.0 & Patch::of_area(area, self.best).0).count_ones();
        let trials = self.trials + (columns * rows) as u32 - counted;
        let mut least = (self.cost, self.best);
        for y in area.least.y..area.most.y + 1 {
            let mut x = area.least.x;
            // One or two positions are quicker alone.
            while x + 2 <= area.most.x
                && let Some(sads) = self.sads_along(Vector::new(x, y), least.0)
            {
                if sads.iter().fold(false, |any, &sad| any | (sad < least.0)) {
                    for (x, sad) in (x..area.most.x + 1).zip(sads) {
                        let cost = sad + self.penalty(Vector::new(x, y));
                        least = if cost < least.0 { (cost, Vector::new(x, y)) } else { least };
                    }
                }
                x += 8;
            }
            for x in x..area.most.x + 1 {
                least = self.lesser(least, Vector::new(x, y));
            }
        }
        self.take(least);
        self.seen.0 |= Patch::of_area(area, self.best).0;
        self.trials = trials;
    }

    /// Calls [`Block::sads_along`], unless `vector` is out of bounds or too near the right edge.
    #[inline(always)]
    pub(super) fn sads_along(&self, vector: Vector, limit: u32) -> Option<[u32; 8]> {
        let end = (self.corner.0 + self.size().0 + 8).wrapping_add_signed(vector.x.into());
        if !self.bounds.contains(vector) || end > self.reference.width() {
            return None;
        }
        Some(self.block.sads_along(self.window(vector), limit))
    }

    /// Counts the trials of a method that scores positions by itself.
    #[inline(always)]
    pub(super) fn count_trials(&mut self, trials: u32) {
        self.trials += trials;
    }

    #[inline(always)]
    fn cost_of(&self, vector: Vector) -> u32 {
        self.block.sad(self.window(vector)) + self.penalty(vector)
    }

    /// Scores `vector`, and gives it with its cost if that is below `least`'s. A branch here would
    /// often be mispredicted.
    #[inline(always)]
    fn lesser(&mut self, least: (u32, Vector), vector: Vector) -> (u32, Vector) {
        let cost = self.cost_of(vector);
        self.trials += 1;
        let best = select_unpredictable(cost < least.0, vector.packed(), least.1.packed());
        (cost.min(least.0), Vector::unpacked(best))
    }

    /// Makes `vector` the best if its cost is lower.
    #[inline(always)]
    fn take(&mut self, (cost, vector): (u32, Vector)) -> bool {
        let improved = cost < self.cost;
        if improved {
            self.seen =
                Patch(self.seen.recentred(vector - self.best).0 | Patch::at(Vector::ZERO).0);
            self.best = vector;
            self.cost = cost;
        }
        improved
    }
}
