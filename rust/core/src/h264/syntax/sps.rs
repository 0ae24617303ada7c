//! The sequence parameter set (7.3.2.1.1).

use super::coder::{ANY_SIGNED, ANY_UNSIGNED, Coder, HeaderFault, HeaderResult, element};
use super::level::Level;
use super::scaling::ScalingLists;
use super::vui::Vui;

/// The values of `profile_idc` (A.2).
pub mod profile {
    pub const CAVLC_444_INTRA: u32 = 44;
    pub const BASELINE: u32 = 66;
    pub const MAIN: u32 = 77;
    pub const EXTENDED: u32 = 88;
    pub const HIGH: u32 = 100;
    pub const HIGH_10: u32 = 110;
    pub const HIGH_422: u32 = 122;
    pub const HIGH_444_PREDICTIVE: u32 = 244;
}

/// The profiles whose sequence parameter sets state the chroma format and the bit depths.
const PROFILES_WITH_FORMAT: [u32; 13] =
    [100, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135];

/// The most frames that a decoded picture buffer holds, at any level (A.3.1).
pub const MAX_DPB_FRAMES: u32 = 16;

/// This bound keeps the arithmetic on sizes in range. The decoder's own limits are far lower.
const MAX_SIDE_IN_MBS: u32 = 1 << 14;

/// A sequence parameter set. Its fields are the syntax elements of 7.4.2.1.1.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sps {
    pub profile_idc: u32,
    pub constraint_set0_flag: bool,
    pub constraint_set1_flag: bool,
    pub constraint_set2_flag: bool,
    pub constraint_set3_flag: bool,
    pub constraint_set4_flag: bool,
    pub constraint_set5_flag: bool,
    pub reserved_zero_2bits: u32,
    pub level_idc: u32,
    pub seq_parameter_set_id: u32,
    pub chroma_format_idc: u32,
    pub separate_colour_plane_flag: bool,
    pub bit_depth_luma_minus8: u32,
    pub bit_depth_chroma_minus8: u32,
    pub qpprime_y_zero_transform_bypass_flag: bool,
    pub scaling_lists: Option<ScalingLists>,
    pub log2_max_frame_num_minus4: u32,
    pub pic_order_cnt_type: u32,
    pub log2_max_pic_order_cnt_lsb_minus4: u32,
    pub delta_pic_order_always_zero_flag: bool,
    pub offset_for_non_ref_pic: i32,
    pub offset_for_top_to_bottom_field: i32,
    pub offset_for_ref_frame: Vec<i32>,
    pub max_num_ref_frames: u32,
    pub gaps_in_frame_num_value_allowed_flag: bool,
    pub pic_width_in_mbs_minus1: u32,
    pub pic_height_in_map_units_minus1: u32,
    pub frame_mbs_only_flag: bool,
    pub mb_adaptive_frame_field_flag: bool,
    pub direct_8x8_inference_flag: bool,
    pub cropping: Option<Cropping>,
    pub vui: Option<Vui>,
    /// Why the VUI could not be read to its end. Some cameras cut it short, and since decoding does
    /// not depend on it, the whole groups before the fault are kept.
    pub vui_fault: Option<HeaderFault>,
}

/// How much is cropped from each side of a frame, in the units of 7.4.2.1.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cropping {
    pub frame_crop_left_offset: u32,
    pub frame_crop_right_offset: u32,
    pub frame_crop_top_offset: u32,
    pub frame_crop_bottom_offset: u32,
}

/// The part of a frame that is shown, in luma samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VisibleArea {
    pub left: usize,
    pub top: usize,
    pub width: usize,
    pub height: usize,
}

impl Sps {
    /// Reads or writes `seq_parameter_set_data()`.
    pub fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.u(self.profile_idc, 8));
        element!(coder.flag(self.constraint_set0_flag));
        element!(coder.flag(self.constraint_set1_flag));
        element!(coder.flag(self.constraint_set2_flag));
        element!(coder.flag(self.constraint_set3_flag));
        element!(coder.flag(self.constraint_set4_flag));
        element!(coder.flag(self.constraint_set5_flag));
        element!(coder.u(self.reserved_zero_2bits, 2));
        element!(coder.u(self.level_idc, 8));
        element!(coder.ue(self.seq_parameter_set_id, 31));
        if PROFILES_WITH_FORMAT.contains(&self.profile_idc) {
            self.code_format(coder)?;
        } else {
            self.chroma_format_idc = 1;
        }
        element!(coder.ue(self.log2_max_frame_num_minus4, 12));
        self.code_picture_order(coder)?;
        element!(coder.ue(self.max_num_ref_frames, MAX_DPB_FRAMES));
        element!(coder.flag(self.gaps_in_frame_num_value_allowed_flag));
        element!(coder.ue(self.pic_width_in_mbs_minus1, MAX_SIDE_IN_MBS - 1));
        element!(coder.ue(self.pic_height_in_map_units_minus1, MAX_SIDE_IN_MBS - 1));
        element!(coder.flag(self.frame_mbs_only_flag));
        if !self.frame_mbs_only_flag {
            element!(coder.flag(self.mb_adaptive_frame_field_flag));
        }
        element!(coder.flag(self.direct_8x8_inference_flag));
        if let Some(cropping) = coder.optional("frame_cropping_flag", &mut self.cropping)? {
            element!(coder.ue(cropping.frame_crop_left_offset, ANY_UNSIGNED));
            element!(coder.ue(cropping.frame_crop_right_offset, ANY_UNSIGNED));
            element!(coder.ue(cropping.frame_crop_top_offset, ANY_UNSIGNED));
            element!(coder.ue(cropping.frame_crop_bottom_offset, ANY_UNSIGNED));
        }
        if let Some(vui) = coder.optional("vui_parameters_present_flag", &mut self.vui)? {
            self.vui_fault = vui.code(coder).err();
        }
        Ok(())
    }

    fn code_format(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.ue(self.chroma_format_idc, 3));
        if self.chroma_format_idc == 3 {
            element!(coder.flag(self.separate_colour_plane_flag));
        }
        element!(coder.ue(self.bit_depth_luma_minus8, 6));
        element!(coder.ue(self.bit_depth_chroma_minus8, 6));
        element!(coder.flag(self.qpprime_y_zero_transform_bypass_flag));
        let count = if self.chroma_format_idc == 3 { 12 } else { 8 };
        let lists = coder.optional("seq_scaling_matrix_present_flag", &mut self.scaling_lists)?;
        if let Some(lists) = lists {
            lists.code(coder, "seq_scaling_list_present_flag", count)?;
        }
        Ok(())
    }

    fn code_picture_order(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.ue(self.pic_order_cnt_type, 2));
        if self.pic_order_cnt_type == 0 {
            element!(coder.ue(self.log2_max_pic_order_cnt_lsb_minus4, 12));
        } else if self.pic_order_cnt_type == 1 {
            element!(coder.flag(self.delta_pic_order_always_zero_flag));
            element!(coder.se(self.offset_for_non_ref_pic, ANY_SIGNED));
            element!(coder.se(self.offset_for_top_to_bottom_field, ANY_SIGNED));
            let mut count = self.offset_for_ref_frame.len() as u32;
            coder.ue("num_ref_frames_in_pic_order_cnt_cycle", &mut count, 255)?;
            self.offset_for_ref_frame.resize(count as usize, 0);
            for offset in &mut self.offset_for_ref_frame {
                coder.se("offset_for_ref_frame", offset, ANY_SIGNED)?;
            }
        }
        Ok(())
    }

    /// Returns `PicWidthInMbs`.
    pub fn width_in_mbs(&self) -> usize {
        self.pic_width_in_mbs_minus1 as usize + 1
    }

    /// Returns `FrameHeightInMbs`.
    pub fn height_in_mbs(&self) -> usize {
        let map_units = self.pic_height_in_map_units_minus1 as usize + 1;
        if self.frame_mbs_only_flag { map_units } else { 2 * map_units }
    }

    /// Returns the number of macroblocks in a frame.
    pub fn size_in_mbs(&self) -> usize {
        self.width_in_mbs() * self.height_in_mbs()
    }

    /// Returns `MaxFrameNum`.
    pub fn max_frame_num(&self) -> u32 {
        1 << (self.log2_max_frame_num_minus4 + 4)
    }

    /// Returns whether macroblocks carry chroma, which is when `ChromaArrayType` is not 0.
    pub fn has_chroma(&self) -> bool {
        self.chroma_format_idc != 0 && !self.separate_colour_plane_flag
    }

    /// Returns the part of the frame that is shown, or `None` if the cropping leaves nothing.
    pub fn visible_area(&self) -> Option<VisibleArea> {
        let cropping = self.cropping.unwrap_or_default();
        let (unit_x, chroma_rows) = match self.chroma_format_idc {
            1 => (2, 2),
            2 => (2, 1),
            _ => (1, 1),
        };
        let unit_y = if self.frame_mbs_only_flag { chroma_rows } else { 2 * chroma_rows };
        let remainder = |macroblocks: usize, unit: u64, first: u32, second: u32| {
            let cropped = unit * (u64::from(first) + u64::from(second));
            let rest = (16 * macroblocks as u64).checked_sub(cropped)?;
            (rest > 0).then_some(((unit * u64::from(first)) as usize, rest as usize))
        };
        let (left, width) = remainder(
            self.width_in_mbs(),
            unit_x,
            cropping.frame_crop_left_offset,
            cropping.frame_crop_right_offset,
        )?;
        let (top, height) = remainder(
            self.height_in_mbs(),
            unit_y,
            cropping.frame_crop_top_offset,
            cropping.frame_crop_bottom_offset,
        )?;
        Some(VisibleArea { left, top, width, height })
    }

    /// Returns the level, or `None` if `level_idc` is not in Table A-1.
    pub fn level(&self) -> Option<Level> {
        // The first three profiles mark level 1b with a constraint flag (A.3.1).
        let uses_flag =
            matches!(self.profile_idc, profile::BASELINE | profile::MAIN | profile::EXTENDED);
        let is_1b = uses_flag && self.level_idc == 11 && self.constraint_set3_flag;
        Level::from_idc(if is_1b { Level::IDC_1B } else { self.level_idc })
    }

    /// Returns `MaxDpbFrames` (A.3.1, item h). An unknown level gets the most that any has.
    pub fn max_dpb_frames(&self) -> u32 {
        let frames = self.level().map(|level| level.max_dpb_mbs / self.size_in_mbs() as u64);
        frames.unwrap_or(u64::MAX).min(MAX_DPB_FRAMES.into()) as u32
    }

    /// Returns whether the profile allows intra pictures only (A.2.8 to A.2.11).
    pub fn is_intra_profile(&self) -> bool {
        match self.profile_idc {
            profile::CAVLC_444_INTRA => true,
            profile::HIGH_10 | profile::HIGH_422 | profile::HIGH_444_PREDICTIVE => {
                self.constraint_set3_flag
            }
            _ => false,
        }
    }

    /// Returns the standard's name for the profile, if it has one.
    pub fn profile_name(&self) -> Option<&'static str> {
        let is_intra = self.is_intra_profile();
        Some(match self.profile_idc {
            profile::BASELINE if self.constraint_set1_flag => "Constrained Baseline",
            profile::BASELINE => "Baseline",
            profile::MAIN => "Main",
            profile::EXTENDED => "Extended",
            profile::HIGH if self.constraint_set4_flag && self.constraint_set5_flag => {
                "Constrained High"
            }
            profile::HIGH if self.constraint_set4_flag => "Progressive High",
            profile::HIGH => "High",
            profile::HIGH_10 if is_intra => "High 10 Intra",
            profile::HIGH_10 => "High 10",
            profile::HIGH_422 if is_intra => "High 4:2:2 Intra",
            profile::HIGH_422 => "High 4:2:2",
            profile::HIGH_444_PREDICTIVE if is_intra => "High 4:4:4 Intra",
            profile::HIGH_444_PREDICTIVE => "High 4:4:4 Predictive",
            profile::CAVLC_444_INTRA => "CAVLC 4:4:4 Intra",
            _ => return None,
        })
    }
}
