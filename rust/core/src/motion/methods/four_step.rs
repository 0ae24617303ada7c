//! The four-step search of Po and Ma, with as many steps as the range needs.

use super::patterns::{SQUARE, starts_from_zero};
use crate::motion::{Block, Probe, Vector};

/// Moves a 5x5 square from the best of `starts` until its centre wins, then tries a 3x3 one.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector]) {
    probe.try_starts(starts);
    while probe.try_pattern(probe.best(), &SQUARE, 2) {}
    probe.try_pattern(probe.best(), &SQUARE, 1);
}

starts_from_zero!();
