//! The thresholds, quantisers and Lagrange multipliers that follow from the preset and the QP.

use crate::Preset;
use crate::h264::encode::quantiser::{Quantisers, chroma_qp, step};

/// A squared error plus lambda for each bit, in sixteenths.
pub type Cost = u32;

/// How hard a preset tries. A threshold in bits means the distortion that those bits are worth.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// If set, intra modes are chosen by coding each, and vectors are refined by SATD. Otherwise
    /// modes are chosen by SATD, and vectors are refined by SAD.
    pub full_rdo: bool,
    /// Intra 4x4 is tried only if Intra 16x16 leaves a SATD of more bits than this.
    pub intra_4x4_bits: u32,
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
                full_rdo: false,
                intra_4x4_bits: 250,
                still_share: 96,
                drift_bits: 32,
                quarter_rounds: 1,
                split_bits: 0,
                split_blocks: u32::MAX,
                intra_blocks: 6,
            },
            Preset::Balanced => Self {
                full_rdo: false,
                intra_4x4_bits: 160,
                still_share: 56,
                drift_bits: 20,
                quarter_rounds: 2,
                split_bits: 224,
                split_blocks: 4,
                intra_blocks: 3,
            },
            Preset::Best => Self {
                full_rdo: true,
                intra_4x4_bits: 0,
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
    /// The `Cost` of one bit.
    lambda: Cost,
    /// The SATD that one bit is worth, in sixteenths.
    satd_lambda: u32,
    /// 8x8 samples with no larger a squared error are not even transformed.
    pub still_error: u32,
}

impl Tuning {
    pub fn new(preset: Preset, qp: u8, in_p_picture: bool) -> Self {
        let effort = Effort::of(preset);
        let step = step(qp);
        // This gives `part` 1024ths of a squared step, in sixteenths, as `step` itself is.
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

    /// Returns the SATD or SAD that so many bits are worth.
    #[inline(always)]
    pub fn satd_of_bits(&self, bits: u32) -> u32 {
        (self.satd_lambda * bits + 8) / 16
    }
}
