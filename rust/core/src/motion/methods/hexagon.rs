//! The hexagon-based search of Zhu, Lin and Chau.

use super::patterns::{CROSS, starts_from_zero};
use crate::motion::{Block, Probe, Vector};

const HEXAGON: [(i16, i16); 6] = [(-2, 0), (2, 0), (-1, -2), (1, -2), (-1, 2), (1, 2)];

/// Moves a hexagon from the best of `starts` until its centre wins, then tries the four nearest.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector]) {
    probe.try_starts(starts);
    probe.descend(&HEXAGON);
    probe.try_pattern(probe.best(), &CROSS, 1);
}

starts_from_zero!();
