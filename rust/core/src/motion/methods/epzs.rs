//! The enhanced predictive zonal search of Tourapis: likely vectors first, and early stops.

use super::patterns::{CROSS, SQUARE};
use crate::dsp::Simd;
use crate::motion::neighbours::{Neighbours, vector_of};
use crate::motion::{Block, Match, Probe, Vector};

/// A mean difference, in sixteenths of a level, at which the predicted vector is taken at once.
const AT_ONCE: u32 = 16;
/// A mean difference above which a match is in doubt, unless the neighbours' are as poor.
const DOUBTFUL: u32 = 6 * 16;
/// However poorly the neighbours match, a mean difference above this is refined.
const ALWAYS_REFINED: u32 = 3 * 16;
/// The corners are tried where the cross finds nothing better, for valleys that run diagonally.
const CORNERS: [(i16, i16); 4] = [(-1, -1), (1, -1), (-1, 1), (1, 1)];
/// The steps of the squares that look for motion which no neighbour has.
const WIDE_STEPS: [i16; 3] = [3, 7, 14];

/// Tries the predicted vector, then `starts`, then descends; it stops as soon as the match is good.
/// `expected_sad` is the least that the neighbours reached, or 0 if that is not known.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector], expected_sad: u32) {
    if !predicted_is_good(probe) {
        search_further(probe, starts, expected_sad);
    }
}

#[inline(always)]
fn predicted_is_good(probe: &mut Probe<'_, impl Block>) -> bool {
    probe.try_one(probe.predicted());
    probe.cost() <= probe.area() * AT_ONCE / 16
}

#[inline(always)]
fn search_further(probe: &mut Probe<'_, impl Block>, starts: &[Vector], expected_sad: u32) {
    let area = probe.area();
    probe.try_starts(starts);
    if probe.cost() <= expected_sad.min(area * ALWAYS_REFINED / 16) {
        return;
    }
    let mut looked_wide = false;
    loop {
        while probe.try_pattern(probe.best(), &CROSS, 1)
            || probe.cost() > area * ALWAYS_REFINED / 16
                && probe.try_pattern(probe.best(), &CORNERS, 1)
        {}
        if looked_wide || probe.cost() / 2 <= expected_sad.max(area * DOUBTFUL / 32) {
            return;
        }
        let centre = probe.best();
        for step in WIDE_STEPS {
            probe.try_pattern(centre, &SQUARE, step);
        }
        looked_wide = true;
    }
}

#[inline(always)]
pub(super) fn in_picture(
    _: impl Simd,
    probe: &mut Probe<'_, impl Block>,
    around: &Neighbours<'_>,
) -> Match {
    if !predicted_is_good(probe) {
        let beside = around.beside;
        let above = around.above(0);
        let before = around.before(0, 0);
        let starts = [
            Vector::ZERO,
            vector_of(beside),
            vector_of(above),
            vector_of(around.above(1)),
            vector_of(before),
            vector_of(around.before(1, 0)),
            vector_of(around.before(0, 1)),
        ];
        let sad = |found: Option<Match>| found.map_or(u32::MAX, |found| found.sad);
        let least = sad(beside).min(sad(above)).min(sad(before));
        let expected = if least == u32::MAX { 0 } else { least + least / 8 + probe.area() / 4 };
        search_further(probe, &starts, expected);
    }
    probe.found()
}
