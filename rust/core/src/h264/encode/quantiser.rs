//! The encoder's quantisers, which invert the scaling of 8.5.9.

use std::array::from_fn;

use crate::dsp::h264::transform::{Quantiser, ZIGZAG};
use crate::dsp::h264::transform_8x8::Quantiser8x8;
use crate::h264::reconstruct::scaling::{NORM_ADJUST_4X4, NORM_ADJUST_8X8, position_class_8x8};

/// Below this QP the scaling of 8x8 levels rounds (8.5.13.1), so the encoder does without them.
pub const MIN_8X8_QP: u8 = 12;

/// The forward and the inverse 4x4 transform together multiply a position by one of these gains,
/// by how many of its coordinates are odd.
const GAINS_4X4: [u32; 3] = [16, 20, 25];
/// The squared length of each basis function of the 8x8 transform, by its frequency modulo 4.
const NORMS_8X8: [f64; 4] = [8.0, 289.0 / 32.0, 5.0, 289.0 / 32.0];

/// Returns sixteen times the quantiser's step, which doubles for every six of QP.
pub fn step(qp: u8) -> u32 {
    u32::from(NORM_ADJUST_4X4[usize::from(qp % 6)][0]) << (qp / 6)
}

/// The part of a step, in 64ths, that is added to a coefficient before it is truncated.
///
/// It falls towards the high frequencies, whose levels cost more bits and are seen less.
#[derive(Clone, Copy, Debug)]
pub struct Rounding {
    pub dc: u32,
    /// It falls by this much for each half of the way across or down a block.
    pub slope: u32,
}

impl Rounding {
    /// Returns the rounding for the sum of a position's coordinates in a block of `size`.
    fn at(self, frequency: usize, size: usize) -> u32 {
        self.dc.saturating_sub(self.slope * 2 * frequency as u32 / size as u32)
    }
}

/// The quantisers of a whole block, of a block whose DC term is coded apart, and of those DC terms.
#[derive(Clone, Debug)]
pub struct Quantisers {
    pub all: Quantiser,
    pub ac: Quantiser,
    pub dc: Quantiser,
}

impl Quantisers {
    pub fn new(qp: u8, rounding: Rounding) -> Self {
        let build = |positions: [usize; 16], shift: u32| {
            let classes = positions.map(|position| position % 2 + position / 4 % 2);
            let scales =
                classes.map(|class| u32::from(NORM_ADJUST_4X4[usize::from(qp % 6)][class]));
            let steps: [u32; 16] = from_fn(|i| scales[i] * GAINS_4X4[classes[i]]);
            let roundings = positions.map(|position| rounding.at(position % 4 + position / 4, 4));
            Quantiser {
                bias: from_fn(|i| ((((steps[i] * roundings[i]) << shift) + 2048) >> 12) as u16),
                multiplier: steps.map(|step| (1u32 << 22).div_ceil(step) as u16),
                scale: scales.map(|scale| (scale << (qp / 6)) as i16),
                shift,
            }
        };
        let all = build(ZIGZAG, u32::from(qp / 6));
        let mut ac = all;
        ac.multiplier[0] = 0;
        Self { all, ac, dc: build([0; 16], all.shift + 1) }
    }
}

/// Returns the 8x8 quantiser, which is valid from `MIN_8X8_QP` on.
pub fn quantiser_8x8(qp: u8, rounding: Rounding) -> Quantiser8x8 {
    // The multipliers keep this many more bits than a 16-bit fraction has.
    const EXTRA_BITS: u32 = 3;
    let doublings = u32::from(qp.saturating_sub(MIN_8X8_QP) / 6);
    let mut quantiser = Quantiser8x8 { shift: EXTRA_BITS + doublings, ..Quantiser8x8::default() };
    for u in 0..8 {
        for v in 0..8 {
            let scale = NORM_ADJUST_8X8[usize::from(qp % 6)][position_class_8x8(v, u)];
            let step = f64::from(scale) * NORMS_8X8[u % 4] * NORMS_8X8[v % 4] / 64.0;
            let bias = step * f64::from(rounding.at(u + v, 8) << doublings) / 64.0;
            quantiser.bias[u][v] = (bias + 0.5) as u16;
            quantiser.multiplier[u][v] = (f64::from(1 << (16 + EXTRA_BITS)) / step + 0.5) as u16;
            quantiser.scale[u][v] = i16::from(scale) << doublings;
        }
    }
    quantiser
}
