//! The quantiser steps and scale factors of each QP (8.5.9).

use std::array::from_fn;

use crate::dsp::h264::transform::{Quantiser, ZIGZAG};

pub const MAX_QP: u8 = 51;

/// normAdjust4x4 (8.5.9), by QP modulo 6 and by how many of a position's coordinates are odd.
const SCALES: [[u32; 3]; 6] =
    [[10, 13, 16], [11, 14, 18], [13, 16, 20], [14, 18, 23], [16, 20, 25], [18, 23, 29]];
/// The forward and the inverse transform together multiply those positions by these gains.
const GAINS: [u32; 3] = [16, 20, 25];

/// Returns QPc for a luma QP (Table 8-15).
pub fn chroma_qp(qp: u8) -> u8 {
    const FROM_30: [u8; 22] =
        [29, 30, 31, 32, 32, 33, 34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, 39, 39, 39, 39];
    qp.checked_sub(30).map_or(qp, |excess| FROM_30[usize::from(excess)])
}

/// Returns sixteen times the quantiser's step, which doubles for every six of QP.
pub fn step(qp: u8) -> u32 {
    SCALES[usize::from(qp % 6)][0] << (qp / 6)
}

/// The quantisers of a whole block, of a block whose DC term is coded apart, and of those DC terms.
#[derive(Clone, Debug)]
pub struct Quantisers {
    pub all: Quantiser,
    pub ac: Quantiser,
    pub dc: Quantiser,
}

impl Quantisers {
    /// `rounding` is the part of a step, in 64ths, that is added before truncating.
    pub fn new(qp: u8, rounding: u32) -> Self {
        let build = |classes: [usize; 16], shift: u32| {
            let scales = classes.map(|class| SCALES[usize::from(qp % 6)][class]);
            let steps: [u32; 16] = from_fn(|i| scales[i] * GAINS[classes[i]]);
            Quantiser {
                bias: steps.map(|step| ((((step * rounding) << shift) + 2048) >> 12) as u16),
                multiplier: steps.map(|step| (1u32 << 22).div_ceil(step) as u16),
                scale: scales.map(|scale| (scale << (qp / 6)) as i16),
                shift,
            }
        };
        let all = build(ZIGZAG.map(|place| place % 2 + place / 4 % 2), u32::from(qp / 6));
        let mut ac = all;
        ac.multiplier[0] = 0;
        Self { all, ac, dc: build([0; 16], all.shift + 1) }
    }
}
