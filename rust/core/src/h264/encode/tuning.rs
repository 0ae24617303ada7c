//! Everything that follows from a picture's QP and the preset.

use std::array::from_fn;

use crate::Preset;
use crate::dsp::h264::transform::{Quantiser, ZIGZAG};

pub const MAX_QP: u8 = 51;

/// A squared error plus lambda for each bit, in sixteenths.
pub type Cost = u32;

/// normAdjust4x4 (8.5.9) by QP modulo 6, for none, one or both of a place's coordinates odd.
const SCALES: [[u32; 3]; 6] =
    [[10, 13, 16], [11, 14, 18], [13, 16, 20], [14, 18, 23], [16, 20, 25], [18, 23, 29]];
/// What the forward and the inverse transform together multiply those places by.
const GAINS: [u32; 3] = [16, 20, 25];

/// Table 8-15.
pub fn chroma_qp(qp: u8) -> u8 {
    const FROM_30: [u8; 22] =
        [29, 30, 31, 32, 32, 33, 34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, 39, 39, 39, 39];
    qp.checked_sub(30).map_or(qp, |excess| FROM_30[usize::from(excess)])
}

/// Sixteen times the quantiser's step. It doubles every six.
pub fn step(qp: u8) -> u32 {
    SCALES[usize::from(qp % 6)][0] << (qp / 6)
}

/// For a whole block, for one whose DC term is coded apart, and for such DC terms.
#[derive(Clone, Debug)]
pub struct Quantisers {
    pub all: Quantiser,
    pub ac: Quantiser,
    pub dc: Quantiser,
}

impl Quantisers {
    /// `rounding` is the part of a step, in 64ths, that is added before truncating.
    fn new(qp: u8, rounding: u32) -> Self {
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

/// How hard a preset tries. Bits stand for what they are worth at the picture's QP.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// Whether intra modes are chosen by coding each, and vectors refined by SATD; else the first
    /// goes by SATD and the second by SAD.
    pub thorough: bool,
    /// Intra 4x4 is tried only if Intra 16x16 leaves a SATD of more bits than this.
    pub blocks_bits: u32,
    /// The mean squared error, in 1024ths of a step squared, below which 8x8 samples are still.
    still_share: u64,
    /// A skip's error may grow by this many bits before coding it is considered again.
    pub drift_bits: u32,
    /// The rounds of quarter-pixel refinement.
    pub quarter_rounds: usize,
    /// Quadrants are searched if the whole leaves this many bits of SATD, and blocks with levels.
    pub split_bits: u32,
    pub split_blocks: u32,
    /// Intra is tried in a P picture if the best so far leaves this many blocks with levels.
    pub intra_blocks: u32,
}

impl Effort {
    fn of(preset: Preset) -> Self {
        match preset {
            Preset::Fast => Self {
                thorough: false,
                blocks_bits: 250,
                still_share: 96,
                drift_bits: 32,
                quarter_rounds: 1,
                split_bits: 0,
                split_blocks: u32::MAX,
                intra_blocks: 6,
            },
            Preset::Balanced => Self {
                thorough: false,
                blocks_bits: 160,
                still_share: 56,
                drift_bits: 20,
                quarter_rounds: 2,
                split_bits: 224,
                split_blocks: 4,
                intra_blocks: 3,
            },
            Preset::Best => Self {
                thorough: true,
                blocks_bits: 0,
                still_share: 24,
                drift_bits: 8,
                quarter_rounds: 3,
                split_bits: 128,
                split_blocks: 0,
                intra_blocks: 0,
            },
        }
    }
}

#[derive(Clone, Debug)]
pub struct Tuning {
    pub effort: Effort,
    pub qp: u8,
    pub intra_luma: Quantisers,
    pub intra_chroma: Quantisers,
    pub inter_luma: Quantisers,
    pub inter_chroma: Quantisers,
    /// What a bit is worth, as a `Cost`.
    lambda: Cost,
    /// What a bit is worth in SATD, in sixteenths.
    satd_lambda: u32,
    /// 8x8 samples with no larger a squared error are not even transformed.
    pub still_error: u32,
}

impl Tuning {
    pub fn new(preset: Preset, qp: u8, in_p_picture: bool) -> Self {
        let (effort, step) = (Effort::of(preset), step(qp));
        // The part of a step squared, given in 1024ths; `step` itself is in sixteenths.
        let share = |part: u64| (u64::from(step * step) * part / (16 * 1024)) as u32;
        Self {
            effort,
            qp,
            intra_luma: Quantisers::new(qp, 23),
            intra_chroma: Quantisers::new(chroma_qp(qp), 25),
            inter_luma: Quantisers::new(qp, 14),
            inter_chroma: Quantisers::new(chroma_qp(qp), 16),
            lambda: share(if in_p_picture { 128 } else { 88 }).max(1),
            satd_lambda: 3 * step / 8,
            still_error: 64 * share(effort.still_share) / 16,
        }
    }

    #[inline(always)]
    pub fn cost(&self, squared_error: u32, bits: u32) -> Cost {
        16 * squared_error + self.lambda * bits
    }

    /// What so many bits are worth in SATD or SAD.
    #[inline(always)]
    pub fn satd_of_bits(&self, bits: u32) -> u32 {
        (self.satd_lambda * bits + 8) / 16
    }
}
