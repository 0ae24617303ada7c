//! The diamond search of Zhu and Ma.

use super::patterns::{CROSS, starts_from_zero};
use crate::motion::{Block, Probe, Vector};

const DIAMOND: [(i16, i16); 8] =
    [(-1, -1), (1, -1), (-1, 1), (1, 1), (0, -2), (-2, 0), (2, 0), (0, 2)];

/// Moves a large diamond from the best of `starts` until its centre wins, then tries a small one.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector]) {
    probe.try_starts(starts);
    probe.descend(&DIAMOND);
    probe.try_pattern(probe.best(), &CROSS, 1);
}

starts_from_zero!();
