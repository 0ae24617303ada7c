//! The picture parameter set (7.3.2.2).

use super::coder::{ANY_UNSIGNED, Coder, HeaderResult, element};
use super::scaling::ScalingLists;

/// The most macroblocks in a frame of any level (Table A-1).
const MAX_MAP_UNITS: u32 = 139_264;

/// A picture parameter set. Its fields are the syntax elements of 7.4.2.2.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pps {
    pub pic_parameter_set_id: u32,
    pub seq_parameter_set_id: u32,
    pub entropy_coding_mode_flag: bool,
    pub bottom_field_pic_order_in_frame_present_flag: bool,
    pub num_slice_groups_minus1: u32,
    pub slice_group_map_type: u32,
    pub slice_group_change_rate_minus1: u32,
    pub num_ref_idx_l0_default_active_minus1: u32,
    pub num_ref_idx_l1_default_active_minus1: u32,
    pub weighted_pred_flag: bool,
    pub weighted_bipred_idc: u32,
    pub pic_init_qp_minus26: i32,
    pub pic_init_qs_minus26: i32,
    pub chroma_qp_index_offset: i32,
    pub deblocking_filter_control_present_flag: bool,
    pub constrained_intra_pred_flag: bool,
    pub redundant_pic_cnt_present_flag: bool,
    /// Whether the elements below are present. The High profiles added them.
    pub has_extension: bool,
    pub transform_8x8_mode_flag: bool,
    pub scaling_lists: Option<ScalingLists>,
    pub second_chroma_qp_index_offset: i32,
}

impl Pps {
    /// Reads or writes the set. `chroma_format_of` gives the `chroma_format_idc` of the sequence
    /// parameter set with an id, which decides how many scaling lists there are.
    pub fn code(
        &mut self,
        coder: &mut Coder<'_>,
        chroma_format_of: impl FnOnce(u32) -> u32,
    ) -> HeaderResult {
        element!(coder.ue(self.pic_parameter_set_id, 255));
        element!(coder.ue(self.seq_parameter_set_id, 31));
        element!(coder.flag(self.entropy_coding_mode_flag));
        element!(coder.flag(self.bottom_field_pic_order_in_frame_present_flag));
        element!(coder.ue(self.num_slice_groups_minus1, 7));
        if self.num_slice_groups_minus1 > 0 {
            self.code_slice_groups(coder)?;
        }
        element!(coder.ue(self.num_ref_idx_l0_default_active_minus1, 31));
        element!(coder.ue(self.num_ref_idx_l1_default_active_minus1, 31));
        element!(coder.flag(self.weighted_pred_flag));
        element!(coder.u(self.weighted_bipred_idc, 2));
        coder.require("weighted_bipred_idc", self.weighted_bipred_idc.into(), 0..=2)?;
        // The lower bound is that of 14-bit samples. The slice header holds QP to the real depth.
        element!(coder.se(self.pic_init_qp_minus26, -62..=25));
        element!(coder.se(self.pic_init_qs_minus26, -26..=25));
        element!(coder.se(self.chroma_qp_index_offset, -12..=12));
        element!(coder.flag(self.deblocking_filter_control_present_flag));
        element!(coder.flag(self.constrained_intra_pred_flag));
        element!(coder.flag(self.redundant_pic_cnt_present_flag));
        self.has_extension |= coder.has_more_data();
        if !self.has_extension {
            self.second_chroma_qp_index_offset = self.chroma_qp_index_offset;
            return Ok(());
        }
        element!(coder.flag(self.transform_8x8_mode_flag));
        let lists = coder.optional("pic_scaling_matrix_present_flag", &mut self.scaling_lists)?;
        if let Some(lists) = lists {
            let count = match chroma_format_of(self.seq_parameter_set_id) {
                _ if !self.transform_8x8_mode_flag => 6,
                3 => 12,
                _ => 8,
            };
            lists.code(coder, "pic_scaling_list_present_flag", count)?;
        }
        element!(coder.se(self.second_chroma_qp_index_offset, -12..=12));
        Ok(())
    }

    /// Slice groups are not decoded, so only what the slice header's syntax needs is kept.
    /// The rest is read past, and written as zeros.
    fn code_slice_groups(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        let last_group = self.num_slice_groups_minus1;
        element!(coder.ue(self.slice_group_map_type, 6));
        match self.slice_group_map_type {
            0 => {
                for _ in 0..=last_group {
                    coder.ue("run_length_minus1", &mut 0, ANY_UNSIGNED)?;
                }
            }
            2 => {
                for _ in 0..last_group {
                    coder.ue("top_left", &mut 0, ANY_UNSIGNED)?;
                    coder.ue("bottom_right", &mut 0, ANY_UNSIGNED)?;
                }
            }
            3..=5 => {
                coder.flag("slice_group_change_direction_flag", &mut false)?;
                element!(coder.ue(self.slice_group_change_rate_minus1, MAX_MAP_UNITS - 1));
            }
            6 => {
                let mut last_unit = 0;
                coder.ue("pic_size_in_map_units_minus1", &mut last_unit, MAX_MAP_UNITS - 1)?;
                for _ in 0..=last_unit {
                    coder.u("slice_group_id", &mut 0, last_group.ilog2() + 1)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Returns the offsets from the luma QP to those of Cb and Cr.
    pub fn chroma_qp_offsets(&self) -> [i32; 2] {
        [self.chroma_qp_index_offset, self.second_chroma_qp_index_offset]
    }
}
