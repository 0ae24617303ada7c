//! The new three-step search of Li, Zeng and Liou, which stops early on small motion.

use super::patterns::{SQUARE, starts_from_zero};
use super::three_step::{close_in, first_step, halved};
use crate::motion::{Block, Probe, Vector};

/// Tries a near and a far square around the best of `starts`, and goes on as the better suggests.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector]) {
    probe.try_starts(starts);
    let (centre, step) = (probe.best(), first_step(probe));
    let near = probe.try_pattern(centre, &SQUARE, 1);
    let far = probe.try_pattern(centre, &SQUARE, step);
    close_in(probe, if far { halved(step) } else { near.into() });
}

starts_from_zero!();
