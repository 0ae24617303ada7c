//! Predicts motion vectors from those of the neighbouring partitions (8.4.1.1 and 8.4.1.3).

use std::hint::select_unpredictable;

use super::neighbours::{Neighbours, Place};
use super::partitions::{Partition, Preferred, WHOLE};
use crate::h264::syntax::macroblock::{Macroblock, Mv, quadrant_of};

/// The motion of a neighbouring partition in one list, on the current macroblock's scale.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub mv: Mv,
    pub ref_idx: i8,
}

impl Candidate {
    #[inline(always)]
    fn is_available(self) -> bool {
        self.ref_idx != Macroblock::UNAVAILABLE_REFERENCE
    }
}

impl<const MBAFF: bool> Neighbours<'_, MBAFF> {
    /// Returns the motion at a place (8.4.1.3.2).
    #[inline(always)]
    pub fn candidate(&self, current: &Macroblock, list: usize, place: Place) -> Candidate {
        let (owner, block) = self.locate(current, place);
        let mut mv = owner.vectors[list][block];
        let mut ref_idx = owner.ref_idx[list][quadrant_of(block)];
        if MBAFF && owner.is_field != self.is_field && ref_idx >= 0 {
            // A field has half the rows of a frame, and its lists have twice the entries.
            if self.is_field {
                mv.y /= 2;
                ref_idx *= 2;
            } else {
                mv.y = mv.y.wrapping_mul(2);
                ref_idx /= 2;
            }
        }
        Candidate { mv, ref_idx }
    }

    /// Returns the neighbours A, B and C of a partition. D stands in for C if that is unavailable.
    #[inline(always)]
    pub fn candidates(
        &self,
        current: &Macroblock,
        list: usize,
        partition: &Partition,
    ) -> [Candidate; 3] {
        let a = self.candidate(current, list, partition.a);
        let b = self.candidate(current, list, partition.b);
        let c = self.candidate(current, list, partition.c);
        if c.is_available() {
            [a, b, c]
        } else {
            [a, b, self.candidate(current, list, partition.d)]
        }
    }

    /// Returns the vector of a `P_Skip` macroblock (8.4.1.1).
    #[inline(always)]
    pub fn skip_vector(&self, current: &Macroblock) -> Mv {
        let forces_zero = |place: Place| {
            let candidate = self.candidate(current, 0, place);
            // This is true of a zero vector whose index is 0, or -2 for an unavailable neighbour.
            (candidate.mv == Mv::ZERO) & (candidate.ref_idx <= 0) & (candidate.ref_idx != -1)
        };
        if forces_zero(WHOLE.a) | forces_zero(WHOLE.b) {
            return Mv::ZERO;
        }
        predict(self.candidates(current, 0, &WHOLE), 0, Preferred::None)
    }
}

/// Returns the predicted vector of a partition that refers to `ref_idx` (8.4.1.3).
#[inline(always)]
pub fn predict([a, b, c]: [Candidate; 3], ref_idx: i8, preferred: Preferred) -> Mv {
    let matches = |candidate: Candidate| u8::from(candidate.ref_idx == ref_idx);
    // Bits 1, 2 and 3 stand for A, B and C, as the values of `Preferred` do.
    let matching = matches(a) << 1 | matches(b) << 2 | matches(c) << 3;
    let favourite = matching & (1 << preferred as u8);
    let chosen = select_unpredictable(favourite != 0, favourite, matching);

    let middle = |a: i16, b: i16, c: i16| a.min(b).max(a.max(b).min(c));
    let median = Mv { x: middle(a.mv.x, b.mv.x, c.mv.x), y: middle(a.mv.y, b.mv.y, c.mv.y) };
    let only_a_exists = !b.is_available() & !c.is_available();
    let mut mv = median.packed();
    mv = select_unpredictable(chosen == 1 << 3, c.mv.packed(), mv);
    mv = select_unpredictable(chosen == 1 << 2, b.mv.packed(), mv);
    mv = select_unpredictable((chosen == 1 << 1) | only_a_exists, a.mv.packed(), mv);
    bytemuck::cast(mv)
}
