use super::{OrderedLevels, Scan};
use crate::dsp::mpeg2::Block;

pub fn ordered_levels(levels: &Block, scan: &Scan) -> (OrderedLevels, u64) {
    let ordered = std::array::from_fn(|place| levels.0[scan.slot(place)].clamp(-128, 127) as i8);
    (ordered, nonzero_places(levels, scan))
}

pub fn nonzero_places(levels: &Block, scan: &Scan) -> u64 {
    (0..64).fold(0, |mask, place| mask | u64::from(levels.0[scan.slot(place)] != 0) << place)
}
