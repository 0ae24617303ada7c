//! Hands a macroblock's neighbours to the decoder's Intra 16x16 and chroma prediction.

use super::macroblock::Intra16x16Mode;
use super::neighbours::Neighbours;
use crate::dsp::Block16x8;
use crate::h264::reconstruct::intra_prediction::{self, Surroundings, WholeMode};

/// Returns the modes whose neighbouring samples exist.
#[inline(always)]
pub fn available_modes(neighbours: &Neighbours) -> &'static [Intra16x16Mode] {
    use Intra16x16Mode::*;
    match (neighbours.left.is_present(), neighbours.top.is_present()) {
        (false, false) => &[Dc],
        (true, false) => &[Dc, Horizontal],
        (false, true) => &[Dc, Vertical],
        (true, true) => &[Dc, Horizontal, Vertical, Plane],
    }
}

#[inline(always)]
pub fn predict_luma(neighbours: &Neighbours, mode: Intra16x16Mode, samples: &mut [Block16x8; 2]) {
    let Neighbours { left, top_left, top, .. } = neighbours;
    let around = Surroundings {
        left: left.luma,
        top: top.luma,
        corners: [top_left.luma[15]; 2],
        has_left: [left.is_present(); 2],
        has_top: top.is_present(),
    };
    intra_prediction::predict_luma(&around, WholeMode::CHROMA[mode as usize], samples);
}

#[inline(always)]
pub fn predict_chroma(neighbours: &Neighbours, mode: Intra16x16Mode, samples: &mut Block16x8) {
    let Neighbours { left, top_left, top, .. } = neighbours;
    let around = Surroundings {
        left: left.chroma,
        top: top.chroma,
        corners: [top_left.chroma[7], top_left.chroma[15]],
        has_left: [left.is_present(); 2],
        has_top: top.is_present(),
    };
    intra_prediction::predict_chroma(&around, WholeMode::CHROMA[mode as usize], samples);
}
