//! The sink that reconstructs samples.
//!
//! It predicts each macroblock at once, and adds the blocks of many together.

use super::bands::{Conceal, is_damage};
use super::origins::Origins;
use super::prefetch::Prefetcher;
use crate::dsp::Simd;
use crate::dsp::mpeg2::Block;
use crate::mpeg2::reconstruct::{Queue, References, Steps, Target, mix_still, predict};
use crate::mpeg2::syntax::{
    FORWARD, Fault, Macroblock, Motion, PictureCoding, Place, Sink, SliceFault, Vector,
};

/// What one band writes to, and the state that goes with that.
pub(super) struct Canvas<'a> {
    pub target: Target<'a>,
    /// The macroblocks' origins, unless they are not being followed.
    pub origins: Option<Origins<'a>>,
    pub prefetcher: Prefetcher,
    pub first_row: usize,
}

pub(super) struct Reconstructor<'a, 'frame, S> {
    simd: S,
    coding: &'a PictureCoding,
    steps: &'a Steps,
    references: &'a References<'a>,
    canvas: &'a mut Canvas<'frame>,
    intra: &'a mut Queue<true>,
    non_intra: &'a mut Queue<false>,
    /// The row of the target's cursor, and of the blocks in the queues.
    row: usize,
    /// The index among the band's origins of that row's first.
    row_start: usize,
    fault: Option<(Fault, Place)>,
}

impl<'a, 'frame, S: Simd> Reconstructor<'a, 'frame, S> {
    #[inline(always)]
    pub fn new(
        simd: S,
        coding: &'a PictureCoding,
        steps: &'a Steps,
        references: &'a References<'a>,
        canvas: &'a mut Canvas<'frame>,
        (intra, non_intra): &'a mut (Queue<true>, Queue<false>),
    ) -> Self {
        let (row, row_start, fault) = (usize::MAX, 0, None);
        Self { simd, coding, steps, references, canvas, intra, non_intra, row, row_start, fault }
    }

    #[inline(always)]
    fn flush(&mut self) {
        let Self { simd, coding, steps, .. } = *self;
        let target = &mut self.canvas.target;
        self.intra.reconstruct(simd, coding.mpeg1, steps, target);
        self.non_intra.reconstruct(simd, coding.mpeg1, steps, target);
    }

    #[inline(always)]
    fn enter_row(&mut self, row: usize) {
        if row != self.row {
            std::hint::cold_path();
            self.flush();
            (self.row, self.row_start) = (row, (row - self.canvas.first_row) * self.coding.columns);
            self.canvas.target.move_to(Place { column: 0, row });
            self.canvas.prefetcher.enter_row(row);
        }
    }

    /// Goes to a macroblock of the row, which is about to get new samples.
    #[inline(always)]
    fn enter_column(&mut self, column: usize) {
        self.canvas.target.move_along(column);
        self.canvas.prefetcher.fetch(self.simd, column);
        if let Some(origins) = &mut self.canvas.origins {
            origins.note_sent(self.row_start + column);
        }
    }

    /// Takes the same place in the references, or in their fields of this picture's parity.
    #[inline(always)]
    fn still(&mut self, directions: [usize; 2], first: Place, count: usize) {
        let Self { simd, coding, references, .. } = *self;
        let (Canvas { target, origins, .. }, start) =
            (&mut *self.canvas, self.row_start + first.column);
        simd.outlined(
            #[inline(always)]
            move || {
                let source = |direction: usize| match coding.structure.parity() {
                    None => &references.frames[direction],
                    Some(parity) => &references.fields[direction][parity],
                };
                let mut write = |part: std::ops::Range<usize>, [a, b]: [usize; 2]| {
                    let first = Place { column: first.column + part.start, ..first };
                    mix_still(simd, [source(a), source(b)], first, part.len(), target);
                };
                match origins {
                    Some(origins) => origins.note_still(start..start + count, directions, write),
                    None => write(0..count, directions),
                }
            },
        );
    }

    #[inline(always)]
    fn predict(&mut self, place: Place, motion: &Motion) {
        if !predict(self.simd, self.coding, self.references, place, motion, &mut self.canvas.target)
        {
            std::hint::cold_path();
            self.fault.get_or_insert((Fault::VectorOutside, place));
        }
    }
}

impl<S: Simd> Sink for Reconstructor<'_, '_, S> {
    #[inline(always)]
    fn begin(&mut self, place: Place, record: &Macroblock) -> Option<&mut [Block; 8]> {
        self.enter_row(place.row);
        self.enter_column(place.column);
        let Self { simd, coding, steps, .. } = *self;
        if record.is_intra() {
            if self.intra.is_full() {
                self.intra.reconstruct(simd, coding.mpeg1, steps, &mut self.canvas.target);
            }
            return Some(self.intra.push(place.column, record));
        }
        self.predict(place, &record.motion);
        if record.coded == 0 {
            return None;
        }
        if self.non_intra.is_full() {
            self.non_intra.reconstruct(simd, coding.mpeg1, steps, &mut self.canvas.target);
        }
        Some(self.non_intra.push(place.column, record))
    }

    #[inline(always)]
    fn macroblock(&mut self, _: Place, _: &Macroblock, _: u32) {}

    #[inline(always)]
    fn skipped(&mut self, first: Place, count: usize, motion: &Motion, _: u8) {
        self.enter_row(first.row);
        if motion.vectors == [[Vector::ZERO; 2]; 2] {
            return self.still(motion.first_and_last(), first, count);
        }
        for column in first.column..first.column + count {
            self.enter_column(column);
            self.predict(Place { column, ..first }, motion);
        }
    }

    #[inline(always)]
    fn irregular(&mut self, SliceFault { fault, place, .. }: SliceFault) {
        self.fault = self.fault.or(is_damage(fault).then_some((fault, place)));
    }
}

impl<S: Simd> Conceal for Reconstructor<'_, '_, S> {
    #[inline(always)]
    fn lost(&mut self, first: Place, count: usize) {
        self.enter_row(first.row);
        self.still([FORWARD; 2], first, count);
    }

    #[inline(always)]
    fn end_slice(&mut self) -> Option<(Fault, Place)> {
        self.flush();
        self.fault.take()
    }
}
