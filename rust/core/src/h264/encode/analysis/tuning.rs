//! The thresholds, quantisers and Lagrange multipliers that follow from the preset and the QP.

use crate::Preset;
use crate::dsp::h264::transform_8x8::Quantiser8x8;
use crate::h264::encode::quantiser::{MIN_8X8_QP, Quantisers, Rounding, quantiser_8x8, step};
use crate::h264::encode::settings::{Profile, Settings};
use crate::h264::reconstruct::scaling::chroma_qp;

/// A squared error plus lambda for each bit, in sixteenths.
pub type Cost = u32;

/// How hard a preset tries. A threshold in bits means the distortion that those bits are worth.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// If set, intra modes are chosen by coding each, and vectors are refined by SATD. Otherwise
    /// modes are chosen by SATD, and vectors are refined by SAD.
    pub full_rdo: bool,
    /// Intra 4x4 is tried only if the larger blocks leave a SATD of more bits than this.
    pub intra_4x4_bits: u32,
    /// 8x8 samples whose mean squared error is below this many 1024ths of a step squared are left
    /// as they are. The limit is doubled where the picture has long been still, since that is noise.
    negligible_share: u64,
    /// A skip's error may grow by this many bits before coding it is considered again.
    pub drift_bits: u32,
    /// A skip whose error is above this many bits always gets a motion search.
    pub search_bits: u32,
    /// Quadrants are searched if the whole leaves this many bits of SATD, and this many blocks with
    /// levels.
    pub split_bits: u32,
    pub split_blocks: u32,
    /// Intra is tried in a P picture unless the source varies this many times more than the inter
    /// prediction errs. The second ratio holds where that prediction needs a residual.
    pub intra_ratios: [u32; 2],
    /// Whether a residual that has the 8x8 transform is tried with the 4x4 one too.
    pub tries_both_transforms: bool,
}

impl Effort {
    fn of(preset: Preset, profile: Profile) -> Self {
        match preset {
            Preset::Fast => Self {
                full_rdo: false,
                intra_4x4_bits: 300,
                negligible_share: 48,
                drift_bits: 32,
                search_bits: 80,
                split_bits: u16::MAX.into(),
                split_blocks: u32::MAX,
                intra_ratios: [2, 3],
                tries_both_transforms: false,
            },
            Preset::Balanced => Self {
                full_rdo: false,
                intra_4x4_bits: 200,
                negligible_share: 32,
                drift_bits: 20,
                search_bits: 40,
                split_bits: 224,
                // An 8x8 transform counts as four blocks.
                split_blocks: if profile == Profile::High { 4 } else { 10 },
                intra_ratios: if profile == Profile::High { [4, 12] } else { [2, 3] },
                tries_both_transforms: true,
            },
            Preset::Best => Self {
                full_rdo: true,
                intra_4x4_bits: 0,
                negligible_share: 16,
                drift_bits: 8,
                search_bits: 40,
                split_bits: 128,
                split_blocks: 0,
                intra_ratios: [32, 64],
                tries_both_transforms: true,
            },
        }
    }
}

#[derive(Clone, Debug)]
pub struct Tuning {
    pub effort: Effort,
    pub qp: u8,
    pub cabac: bool,
    pub transform_8x8: bool,
    pub intra_luma: Quantisers,
    pub intra_luma_8x8: Quantiser8x8,
    pub intra_chroma: Quantisers,
    pub inter_luma: Quantisers,
    pub inter_luma_8x8: Quantiser8x8,
    pub inter_chroma: Quantisers,
    /// What the chroma's squared error counts for, in eighths. Each chroma sample covers four of
    /// luma, and at a high QP the chroma's quantiser is the finer one.
    pub chroma_weight: u32,
    /// The `Cost` of one bit.
    lambda: Cost,
    /// The SATD that one bit is worth, in sixteenths.
    satd_lambda: u32,
    /// 8x8 samples with no larger a squared error are not even transformed.
    pub negligible_error: u32,
}

impl Tuning {
    pub fn new(settings: &Settings, profile: Profile, qp: u8, in_p_picture: bool) -> Self {
        let effort = Effort::of(settings.preset, profile);
        let is_high = profile == Profile::High;
        let chroma_qp = chroma_qp(qp, 0);
        // This gives `part` 1024ths of a squared step, in sixteenths, as a step itself is.
        let share = |part: u64| (u64::from(step(qp).pow(2)) * part / (16 * 1024)) as u32;
        // Detail that an IDR picture rounds away stays lost for as long as it is copied.
        let is_copied = !in_p_picture && settings.gop > 1;
        let intra = |slope| {
            if is_copied { Rounding { dc: 32, slope } } else { Rounding { dc: 23, slope: 0 } }
        };
        Self {
            effort,
            qp,
            cabac: is_high,
            transform_8x8: is_high && qp >= MIN_8X8_QP,
            intra_luma: Quantisers::new(qp, intra(6)),
            intra_luma_8x8: quantiser_8x8(qp, intra(4)),
            intra_chroma: Quantisers::new(chroma_qp, Rounding { dc: 25, slope: 0 }),
            inter_luma: Quantisers::new(qp, Rounding { dc: 17, slope: 4 }),
            inter_luma_8x8: quantiser_8x8(qp, Rounding { dc: 19, slope: 4 }),
            inter_chroma: Quantisers::new(chroma_qp, Rounding { dc: 16, slope: 0 }),
            chroma_weight: (20 * step(qp) / step(chroma_qp)).min(64),
            lambda: share(if in_p_picture { 112 } else { 88 }).max(1),
            satd_lambda: 3 * step(qp) / 8,
            negligible_error: 64 * share(effort.negligible_share) / 16,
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
