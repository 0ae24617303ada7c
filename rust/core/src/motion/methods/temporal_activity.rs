//! The temporally adapted search of Yim and Chung: a full search, as wide as the block is active.

use super::patterns::SQUARE;
use crate::dsp::Simd;
use crate::motion::neighbours::Neighbours;
use crate::motion::{Activity, Block, Match, Probe, Range, Vector};

/// The range of a block with no activity.
const MIN_RANGE: u32 = 2;
/// The mean magnitude of the LH band at which a block gets the whole range.
const FULL_ACTIVITY: u32 = 12;

/// Tries `starts`, and every position in an area around zero that grows with `activity`.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector], activity: Activity) {
    let full = 4 * FULL_ACTIVITY * probe.area();
    let reach = |whole: u16| {
        let added = u32::from(whole).saturating_sub(MIN_RANGE) * activity.lh.min(full);
        (MIN_RANGE + (added + full / 2) / full) as u16
    };
    let range = Range { x: reach(probe.range().x), y: reach(probe.range().y) };
    probe.try_starts(starts);
    probe.try_area(probe.bounds().around(Vector::ZERO, range));
    // A faint object is little active however fast it moves, so its match may lie outside.
    probe.descend(&SQUARE);
}

#[inline(always)]
pub(super) fn in_picture(
    _: impl Simd,
    probe: &mut Probe<'_, impl Block>,
    around: &Neighbours<'_>,
) -> Match {
    search(probe, &around.likely(), around.activity[around.column]);
    probe.found()
}
