//! The three-step search of Koga and others, with as many steps as the range needs.

use super::patterns::{SQUARE, starts_from_zero};
use crate::motion::{Block, Probe, Vector};

/// Returns half the range, rounded up: 4 for the original range of 7.
#[inline(always)]
pub(super) fn first_step(probe: &Probe<'_, impl Block>) -> i16 {
    probe.range().x.max(probe.range().y).div_ceil(2) as i16
}

/// Tries a square around the best position at `step`, then at half of it, and so on down to 1.
#[inline(always)]
pub(super) fn close_in(probe: &mut Probe<'_, impl Block>, mut step: i16) {
    while step > 0 {
        probe.try_pattern(probe.best(), &SQUARE, step);
        step = halved(step);
    }
}

/// Rounds up, so that the steps leave no position out of reach; 1 is the last.
#[inline(always)]
pub(super) fn halved(step: i16) -> i16 {
    if step > 1 { (step + 1) / 2 } else { 0 }
}

/// Closes in from the best of `starts`.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector]) {
    probe.try_starts(starts);
    close_in(probe, first_step(probe));
}

starts_from_zero!();
