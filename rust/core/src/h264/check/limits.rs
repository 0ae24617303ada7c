//! The limits of a level, as they apply in each profile (A.3).

use super::profiles::is_early;
use super::rules::{Reporter, Rule};
use crate::h264::syntax::level::Level;
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::sps::{Sps, profile};
use crate::h264::syntax::vui::Hrd;

/// What a sequence's profile and level allow.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub level: Level,
    profile_idc: u32,
}

/// The two points at which a buffer is tested (Figure C-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    /// Every byte of the stream counts.
    Nal,
    /// Slices and filler data count.
    Vcl,
}

impl Layer {
    pub const BOTH: [Self; 2] = [Self::Nal, Self::Vcl];

    pub fn name(self) -> &'static str {
        match self {
            Self::Nal => "NAL",
            Self::Vcl => "VCL",
        }
    }

    pub fn hrd(self, sps: &Sps) -> Option<&Hrd> {
        let vui = sps.vui.as_ref()?;
        match self {
            Self::Nal => vui.nal_hrd.as_ref(),
            Self::Vcl => vui.vcl_hrd.as_ref(),
        }
    }
}

/// Returns `RawMbBits`, the size of a macroblock's samples (7.4.2.1.1).
pub fn raw_macroblock_bits(sps: &Sps) -> u64 {
    let chroma_samples = if sps.has_chroma() { 64 << sps.chroma_format_idc } else { 0 };
    let luma_bits = 256 * (8 + sps.bit_depth_luma_minus8);
    (luma_bits + chroma_samples * (8 + sps.bit_depth_chroma_minus8)).into()
}

/// Returns `PicSizeInMbs`.
pub fn size_in_mbs(picture: &CodedPicture) -> u64 {
    (picture.sps.width_in_mbs() * picture.height_in_mbs()) as u64
}

impl Limits {
    /// Returns the limits, unless the profile or the level is not one of Annex A.
    pub fn of(sps: &Sps) -> Option<Self> {
        sps.profile_name()?;
        let level = sps.level()?;
        let is_wrong_1b = sps.level_idc == Level::IDC_1B && is_early(sps.profile_idc);
        (!is_wrong_1b).then_some(Self { level, profile_idc: sps.profile_idc })
    }

    /// Returns `cpbBrNalFactor` or `cpbBrVclFactor` (Table A-2).
    fn rate_factor(self, layer: Layer) -> u64 {
        let vcl_factor = match self.profile_idc {
            profile::BASELINE | profile::MAIN | profile::EXTENDED => 1000,
            profile::HIGH => 1250,
            profile::HIGH_10 => 3000,
            _ => 4000,
        };
        if layer == Layer::Nal { vcl_factor * 6 / 5 } else { vcl_factor }
    }

    pub fn max_bit_rate(self, layer: Layer) -> u64 {
        self.rate_factor(layer) * self.level.max_bit_rate
    }

    pub fn max_buffer_size(self, layer: Layer) -> u64 {
        self.rate_factor(layer) * self.level.max_cpb_size
    }

    /// Returns fR, the least seconds that any picture takes (A.3).
    pub fn shortest_period(self, is_field: bool) -> f64 {
        let pictures_in_frame = if is_field && self.level.idc < 60 { 2.0 } else { 1.0 };
        1.0 / (pictures_in_frame * self.level.max_frame_rate() as f64)
    }

    /// Returns the least seconds from a picture to the next (A.3.1, items a and b).
    pub fn min_interval(self, picture: &CodedPicture) -> f64 {
        let decoding_time = size_in_mbs(picture) as f64 / self.level.max_mbps as f64;
        decoding_time.max(self.shortest_period(picture.structure.is_field()))
    }

    /// Returns whether the profile is one for studios, which `MinCR` does not bind (A.3.3).
    pub fn is_professional(self) -> bool {
        !is_early(self.profile_idc) && self.profile_idc != profile::HIGH
    }

    /// Returns `SliceRate` (Table A-4).
    pub fn slice_rate(self) -> Option<u64> {
        match self.level.idc {
            _ if matches!(self.profile_idc, profile::BASELINE | profile::EXTENDED) => None,
            ..30 => None,
            30 => Some(22),
            31..=40 => Some(60),
            _ => Some(24),
        }
    }

    /// Returns the bound on horizontal vectors, in luma samples (A.3.1, item l).
    pub fn horizontal_range(self) -> u16 {
        if self.level.idc < 60 { 2048 } else { 8192 }
    }

    /// Returns whether blocks smaller than 8x8 may be bi-predicted (Tables ).
    pub fn allows_small_bipred(self) -> bool {
        self.level.idc <= 30
    }

    /// Returns whether direct prediction may take a vector for each 4x4 block (Table A-4).
    pub fn allows_small_direct(self) -> bool {
        self.level.idc < 30
    }

    /// Returns `MaxSubMbRectSize` (Tables ).
    pub fn max_sub_rectangle(self) -> Option<u64> {
        let applies = matches!(self.profile_idc, profile::BASELINE | profile::EXTENDED);
        (applies && self.level.idc <= 30).then_some(576)
    }

    /// Holds a sequence parameter set to the level.
    pub fn check_sps(self, sps: &Sps, report: &mut Reporter<'_>) {
        let max_size = self.level.max_frame_size;
        let size = sps.size_in_mbs() as u64;
        report.at_most(Rule::LevelSize, "the frame", size, max_size, "macroblocks");
        // A frame that is too large makes the next limits meaningless.
        if size <= max_size {
            let max_side = (8 * max_size).isqrt();
            for (name, side) in
                [("the width", sps.width_in_mbs()), ("the height", sps.height_in_mbs())]
            {
                report.at_most(Rule::LevelSize, name, side as u64, max_side, "macroblocks");
            }
            self.check_picture_buffer(sps, report);
        }
        self.check_tools(sps, report);
        for layer in Layer::BOTH {
            if let Some(hrd) = layer.hrd(sps) {
                self.check_hrd(hrd, layer, report);
            }
        }
    }

    fn check_picture_buffer(self, sps: &Sps, report: &mut Reporter<'_>) {
        let restriction = sps.vui.as_ref().and_then(|vui| vui.restriction);
        let (name, frames) = match restriction.map(|claims| claims.max_dec_frame_buffering) {
            Some(frames) if frames > sps.max_num_ref_frames => ("max_dec_frame_buffering", frames),
            _ => ("max_num_ref_frames", sps.max_num_ref_frames),
        };
        let max = sps.max_dpb_frames().into();
        report.at_most(Rule::LevelPictureBuffer, name, frames.into(), max, "frames");
    }

    /// Applies items c and d of A.3.3, and the first constraint of A.2.3.
    fn check_tools(self, sps: &Sps, report: &mut Reporter<'_>) {
        let is_baseline = self.profile_idc == profile::BASELINE;
        if !sps.frame_mbs_only_flag && !is_baseline && !(21..=41).contains(&self.level.idc) {
            let found = format_args!("used at level {}", self.level.name);
            report.add(Rule::LevelTool, "interlaced coding", found, "at levels 2.1 to 4.1");
        }
        if sps.direct_8x8_inference_flag {
            return;
        }
        let is_constrained_high = self.profile_idc == profile::HIGH
            && sps.constraint_set4_flag
            && sps.constraint_set5_flag;
        let has_b_slices = !is_baseline && !sps.is_intra_profile() && !is_constrained_high;
        let claims_extended = is_early(self.profile_idc) && sps.constraint_set2_flag;
        if self.profile_idc == profile::EXTENDED || claims_extended {
            let allowed = "1 in the Extended profile, and with constraint_set2_flag";
            report.add(Rule::DirectInference, "", 0, allowed);
        } else if has_b_slices && !self.allows_small_direct() {
            report.add(Rule::DirectInference, "", 0, "1 from level 3");
        }
    }

    /// One schedule must keep both limits. Buffers shrink as rates rise, so the best to try is the
    /// fastest whose rate is allowed.
    fn check_hrd(self, hrd: &Hrd, layer: Layer, report: &mut Reporter<'_>) {
        let max_rate = self.max_bit_rate(layer);
        let fastest = hrd.schedules.iter().rfind(|schedule| hrd.bit_rate(schedule) <= max_rate);
        let schedule = fastest.unwrap_or(&hrd.schedules[0]);
        let (rate, size) = (hrd.bit_rate(schedule), hrd.cpb_size(schedule));
        let detail = format!("in the {} HRD parameters", layer.name());
        report.at_most(Rule::LevelBitRate, &detail, rate, max_rate, "bits a second");
        report.at_most(Rule::LevelBufferSize, &detail, size, self.max_buffer_size(layer), "bits");
    }
}
