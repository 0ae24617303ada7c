//! Video usability information, and the parameters of the hypothetical reference decoder (E.1).

use super::coder::{ANY_UNSIGNED, Coder, HeaderResult, element};
use crate::picture::{Colour, Ratio};

/// The `aspect_ratio_idc` that is followed by the ratio itself.
pub const EXTENDED_SAR: u32 = 255;

/// Table E-1, from `aspect_ratio_idc` 1.
#[rustfmt::skip]
const SAMPLE_ASPECTS: [(u32, u32); 16] = [
    (1, 1), (12, 11), (10, 11), (16, 11), (40, 33), (24, 11), (20, 11), (32, 11),
    (80, 33), (18, 11), (15, 11), (64, 33), (160, 99), (4, 3), (3, 2), (2, 1),
];

/// The syntax elements of E.2.1. A group is `None` if its presence flag is 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Vui {
    pub aspect_ratio: Option<AspectRatio>,
    pub overscan_appropriate_flag: Option<bool>,
    pub signal_type: Option<SignalType>,
    pub chroma_location: Option<ChromaLocation>,
    pub timing: Option<Timing>,
    pub nal_hrd: Option<Hrd>,
    pub vcl_hrd: Option<Hrd>,
    pub low_delay_hrd_flag: bool,
    pub pic_struct_present_flag: bool,
    pub restriction: Option<BitstreamRestriction>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AspectRatio {
    pub aspect_ratio_idc: u32,
    pub sar_width: u32,
    pub sar_height: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SignalType {
    pub video_format: u32,
    pub video_full_range_flag: bool,
    pub colour_description: Option<ColourDescription>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ColourDescription {
    pub colour_primaries: u32,
    pub transfer_characteristics: u32,
    pub matrix_coefficients: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ChromaLocation {
    pub chroma_sample_loc_type_top_field: u32,
    pub chroma_sample_loc_type_bottom_field: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    pub num_units_in_tick: u32,
    pub time_scale: u32,
    pub fixed_frame_rate_flag: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BitstreamRestriction {
    pub motion_vectors_over_pic_boundaries_flag: bool,
    pub max_bytes_per_pic_denom: u32,
    pub max_bits_per_mb_denom: u32,
    pub log2_max_mv_length_horizontal: u32,
    pub log2_max_mv_length_vertical: u32,
    pub max_num_reorder_frames: u32,
    pub max_dec_frame_buffering: u32,
}

/// The syntax elements of E.2.2.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hrd {
    pub bit_rate_scale: u32,
    pub cpb_size_scale: u32,
    /// There is at least one, and `SchedSelIdx` indexes them.
    pub schedules: Vec<Schedule>,
    pub initial_cpb_removal_delay_length_minus1: u32,
    pub cpb_removal_delay_length_minus1: u32,
    pub dpb_output_delay_length_minus1: u32,
    pub time_offset_length: u32,
}

/// One pair of a bit rate and a buffer size at which the stream can be delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    pub bit_rate_value_minus1: u32,
    pub cpb_size_value_minus1: u32,
    pub cbr_flag: bool,
}

/// Codes a presence flag and its group. A group that cannot be read whole is left out.
fn code_group<T: Default>(
    coder: &mut Coder<'_>,
    flag: &'static str,
    group: &mut Option<T>,
    code: impl FnOnce(&mut T, &mut Coder<'_>) -> HeaderResult,
) -> HeaderResult {
    let Some(present) = coder.optional(flag, group)? else { return Ok(()) };
    code(present, coder).inspect_err(|_| *group = None)
}

impl Vui {
    pub(super) fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        let Self { aspect_ratio, signal_type, chroma_location, timing, restriction, .. } = self;
        code_group(coder, "aspect_ratio_info_present_flag", aspect_ratio, AspectRatio::code)?;
        let overscan = &mut self.overscan_appropriate_flag;
        if let Some(flag) = coder.optional("overscan_info_present_flag", overscan)? {
            coder.flag("overscan_appropriate_flag", flag)?;
        }
        code_group(coder, "video_signal_type_present_flag", signal_type, SignalType::code)?;
        code_group(coder, "chroma_loc_info_present_flag", chroma_location, ChromaLocation::code)?;
        code_group(coder, "timing_info_present_flag", timing, Timing::code)?;
        code_group(coder, "nal_hrd_parameters_present_flag", &mut self.nal_hrd, Hrd::code)?;
        code_group(coder, "vcl_hrd_parameters_present_flag", &mut self.vcl_hrd, Hrd::code)?;
        if self.nal_hrd.is_some() || self.vcl_hrd.is_some() {
            element!(coder.flag(self.low_delay_hrd_flag));
        }
        element!(coder.flag(self.pic_struct_present_flag));
        code_group(coder, "bitstream_restriction_flag", restriction, BitstreamRestriction::code)
    }

    /// Returns the NAL parameters if there are any, and otherwise the VCL ones.
    pub fn hrd(&self) -> Option<&Hrd> {
        self.nal_hrd.as_ref().or(self.vcl_hrd.as_ref())
    }
}

impl AspectRatio {
    fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.u(self.aspect_ratio_idc, 8));
        if self.aspect_ratio_idc == EXTENDED_SAR {
            element!(coder.u(self.sar_width, 16));
            element!(coder.u(self.sar_height, 16));
        }
        Ok(())
    }

    /// Returns a sample's width over its height, unless that is unspecified or reserved.
    pub fn ratio(self) -> Option<Ratio> {
        let (width, height) = match self.aspect_ratio_idc {
            EXTENDED_SAR => (self.sar_width, self.sar_height),
            idc => *SAMPLE_ASPECTS.get(idc.checked_sub(1)? as usize)?,
        };
        (width > 0 && height > 0).then(|| Ratio(width, height).reduced())
    }
}

impl SignalType {
    fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.u(self.video_format, 3));
        element!(coder.flag(self.video_full_range_flag));
        let description = &mut self.colour_description;
        if let Some(colour) = coder.optional("colour_description_present_flag", description)? {
            element!(coder.u(colour.colour_primaries, 8));
            element!(coder.u(colour.transfer_characteristics, 8));
            element!(coder.u(colour.matrix_coefficients, 8));
        }
        Ok(())
    }

    pub fn colour(self) -> Colour {
        self.colour_description.map_or(Colour::UNSPECIFIED, |description| Colour {
            primaries: description.colour_primaries as u8,
            transfer: description.transfer_characteristics as u8,
            matrix: description.matrix_coefficients as u8,
        })
    }
}

impl ChromaLocation {
    fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.ue(self.chroma_sample_loc_type_top_field, ANY_UNSIGNED));
        element!(coder.ue(self.chroma_sample_loc_type_bottom_field, ANY_UNSIGNED));
        Ok(())
    }
}

impl Timing {
    fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.u(self.num_units_in_tick, 32));
        element!(coder.u(self.time_scale, 32));
        element!(coder.flag(self.fixed_frame_rate_flag));
        Ok(())
    }

    /// Returns the frames in a second, at two ticks a frame, unless either number is 0.
    pub fn frame_rate(self) -> Option<Ratio> {
        if self.time_scale == 0 || self.num_units_in_tick == 0 {
            return None;
        }
        let Ratio(ticks, seconds) = Ratio(self.time_scale, self.num_units_in_tick).reduced();
        if ticks % 2 == 0 {
            return Some(Ratio(ticks / 2, seconds));
        }
        Some(Ratio(ticks, seconds.checked_mul(2)?))
    }
}

impl BitstreamRestriction {
    fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.flag(self.motion_vectors_over_pic_boundaries_flag));
        element!(coder.ue(self.max_bytes_per_pic_denom, ANY_UNSIGNED));
        element!(coder.ue(self.max_bits_per_mb_denom, ANY_UNSIGNED));
        element!(coder.ue(self.log2_max_mv_length_horizontal, ANY_UNSIGNED));
        element!(coder.ue(self.log2_max_mv_length_vertical, ANY_UNSIGNED));
        element!(coder.ue(self.max_num_reorder_frames, ANY_UNSIGNED));
        element!(coder.ue(self.max_dec_frame_buffering, ANY_UNSIGNED));
        Ok(())
    }
}

impl Hrd {
    fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        let mut last = self.schedules.len().saturating_sub(1) as u32;
        coder.ue("cpb_cnt_minus1", &mut last, 31)?;
        element!(coder.u(self.bit_rate_scale, 4));
        element!(coder.u(self.cpb_size_scale, 4));
        self.schedules.resize(last as usize + 1, Schedule::default());
        for schedule in &mut self.schedules {
            element!(coder.ue(schedule.bit_rate_value_minus1, ANY_UNSIGNED));
            element!(coder.ue(schedule.cpb_size_value_minus1, ANY_UNSIGNED));
            element!(coder.flag(schedule.cbr_flag));
        }
        element!(coder.u(self.initial_cpb_removal_delay_length_minus1, 5));
        element!(coder.u(self.cpb_removal_delay_length_minus1, 5));
        element!(coder.u(self.dpb_output_delay_length_minus1, 5));
        element!(coder.u(self.time_offset_length, 5));
        Ok(())
    }

    /// Returns `BitRate`, in bits a second (E.2.2).
    pub fn bit_rate(&self, schedule: &Schedule) -> u64 {
        (u64::from(schedule.bit_rate_value_minus1) + 1) << (6 + self.bit_rate_scale)
    }

    /// Returns `CpbSize`, in bits (E.2.2).
    pub fn cpb_size(&self, schedule: &Schedule) -> u64 {
        (u64::from(schedule.cpb_size_value_minus1) + 1) << (4 + self.cpb_size_scale)
    }
}
