//! Every position in range.

use super::patterns::starts_from_zero;
use crate::motion::{Block, Probe, Vector};

/// Scores every position in range. Of equal costs, `starts` win, and then the first in reading
/// order.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector]) {
    probe.try_starts(starts);
    probe.try_area(probe.bounds());
}

starts_from_zero!();
