use super::Scan;
use crate::dsp::mpeg2::Block;

pub fn nonzero_places(levels: &Block, scan: &Scan) -> u64 {
    (0..64).fold(0, |mask, place| mask | u64::from(levels.0[scan.slot(place)] != 0) << place)
}
