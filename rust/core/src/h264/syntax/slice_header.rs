//! The slice header (7.3.3).

use std::sync::Arc;

use super::coder::{ANY_SIGNED, ANY_UNSIGNED, Coder, HeaderResult, element};
use super::nal::{NalHeader, NalType};
use super::parameter_sets::ParameterSets;
use super::pps::Pps;
use super::sps::Sps;

/// The most entries in a reference list, which a field reaches.
pub const MAX_REFERENCES: usize = 32;

/// Each of 32 fields can be made long-term and then dropped, beside operations 4 to 6 (7.4.3.3).
const MAX_MARKING_OPERATIONS: usize = 2 * MAX_REFERENCES + 3;

/// Table 7-6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SliceType {
    P,
    B,
    I,
    Sp,
    Si,
}

impl SliceType {
    /// Returns how many reference lists a slice of this type has.
    pub fn list_count(self) -> usize {
        match self {
            Self::I | Self::Si => 0,
            Self::P | Self::Sp => 1,
            Self::B => 2,
        }
    }
}

/// Which part of a frame a picture is. The values are masks, with a bit for each field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    TopField = 1,
    BottomField = 2,
    Frame = 3,
}

impl Structure {
    /// Returns the top field for parity 0, and the bottom field for parity 1.
    #[inline(always)]
    pub fn field(parity: usize) -> Self {
        if parity == 0 { Self::TopField } else { Self::BottomField }
    }

    /// Returns the number of the frame's first row that belongs to the picture.
    #[inline(always)]
    pub fn parity(self) -> usize {
        usize::from(self == Self::BottomField)
    }

    #[inline(always)]
    pub fn is_field(self) -> bool {
        self != Self::Frame
    }
}

/// A slice header. Its fields are the syntax elements of 7.4.3, and arrays hold one for each list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SliceHeader {
    pub nal: NalHeader,
    pub first_mb_in_slice: u32,
    pub slice_type: u32,
    pub pic_parameter_set_id: u32,
    pub colour_plane_id: u32,
    pub frame_num: u32,
    pub field_pic_flag: bool,
    pub bottom_field_flag: bool,
    pub idr_pic_id: u32,
    pub pic_order_cnt_lsb: u32,
    pub delta_pic_order_cnt_bottom: i32,
    pub delta_pic_order_cnt: [i32; 2],
    pub redundant_pic_cnt: u32,
    pub direct_spatial_mv_pred_flag: bool,
    pub num_ref_idx_active_override_flag: bool,
    /// Without an override, coding the header sets these to the picture parameter set's.
    pub num_ref_idx_active_minus1: [u32; 2],
    pub modifications: [Option<Vec<ListModification>>; 2],
    pub weights: PredWeightTable,
    pub no_output_of_prior_pics_flag: bool,
    pub long_term_reference_flag: bool,
    /// This is `None` if the sliding window marks the references.
    pub marking_operations: Option<Vec<MarkingOperation>>,
    pub cabac_init_idc: u32,
    pub slice_qp_delta: i32,
    pub sp_for_switch_flag: bool,
    pub slice_qs_delta: i32,
    pub disable_deblocking_filter_idc: u32,
    pub slice_alpha_c0_offset_div2: i32,
    pub slice_beta_offset_div2: i32,
    pub slice_group_change_cycle: u32,
}

/// One step of `ref_pic_list_modification()` (7.4.3.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ListModification {
    pub modification_of_pic_nums_idc: u32,
    pub abs_diff_pic_num_minus1: u32,
    pub long_term_pic_num: u32,
}

/// One step of `dec_ref_pic_marking()` (7.4.3.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MarkingOperation {
    pub memory_management_control_operation: u32,
    pub difference_of_pic_nums_minus1: u32,
    pub long_term_pic_num: u32,
    pub long_term_frame_idx: u32,
    pub max_long_term_frame_idx_plus1: u32,
}

/// `pred_weight_table()` (7.4.3.2). Its lists are empty unless the weights are explicit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PredWeightTable {
    pub luma_log2_weight_denom: u32,
    pub chroma_log2_weight_denom: u32,
    pub lists: [Vec<ReferenceWeights>; 2],
}

/// The weights of one reference. `None` stands for a weight of one and no offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReferenceWeights {
    pub luma: Option<Weight>,
    pub chroma: Option<[Weight; 2]>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Weight {
    pub weight: i32,
    pub offset: i32,
}

/// The names of the syntax elements that each reference list has its own of.
struct ListNames {
    active: &'static str,
    modification_flag: &'static str,
    /// The flag, the weight and the offset.
    luma: [&'static str; 3],
    chroma: [&'static str; 3],
}

const LIST_NAMES: [ListNames; 2] = [
    ListNames {
        active: "num_ref_idx_l0_active_minus1",
        modification_flag: "ref_pic_list_modification_flag_l0",
        luma: ["luma_weight_l0_flag", "luma_weight_l0", "luma_offset_l0"],
        chroma: ["chroma_weight_l0_flag", "chroma_weight_l0", "chroma_offset_l0"],
    },
    ListNames {
        active: "num_ref_idx_l1_active_minus1",
        modification_flag: "ref_pic_list_modification_flag_l1",
        luma: ["luma_weight_l1_flag", "luma_weight_l1", "luma_offset_l1"],
        chroma: ["chroma_weight_l1_flag", "chroma_weight_l1", "chroma_offset_l1"],
    },
];

impl SliceHeader {
    /// Reads a header, and returns it with the parameter sets that it refers to.
    pub fn read(
        coder: &mut Coder<'_>,
        nal: NalHeader,
        sets: &ParameterSets,
    ) -> HeaderResult<(Self, Arc<Sps>, Arc<Pps>)> {
        let mut header = Self { nal, ..Self::default() };
        header.code_start(coder)?;
        let pps = sets.pps(header.pic_parameter_set_id)?;
        let sps = sets.sps(pps.seq_parameter_set_id)?;
        header.code_rest(coder, sps, pps)?;
        Ok((header, Arc::clone(sps), Arc::clone(pps)))
    }

    /// Reads or writes a header whose parameter sets are known.
    pub fn code(&mut self, coder: &mut Coder<'_>, sps: &Sps, pps: &Pps) -> HeaderResult {
        self.code_start(coder)?;
        self.code_rest(coder, sps, pps)
    }

    fn code_start(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.ue(self.first_mb_in_slice, ANY_UNSIGNED));
        element!(coder.ue(self.slice_type, 9));
        element!(coder.ue(self.pic_parameter_set_id, 255));
        Ok(())
    }

    fn code_rest(&mut self, coder: &mut Coder<'_>, sps: &Sps, pps: &Pps) -> HeaderResult {
        let kind = self.kind();
        self.code_picture_identity(coder, sps, pps)?;
        if pps.redundant_pic_cnt_present_flag {
            element!(coder.ue(self.redundant_pic_cnt, 127));
        }
        if kind == SliceType::B {
            element!(coder.flag(self.direct_spatial_mv_pred_flag));
        }
        if kind.list_count() > 0 {
            self.code_lists(coder, sps, pps)?;
        }
        if self.has_explicit_weights(pps) {
            self.code_weights(coder, sps)?;
        }
        if self.is_reference() {
            self.code_marking(coder)?;
        }
        if pps.entropy_coding_mode_flag && kind.list_count() > 0 {
            element!(coder.ue(self.cabac_init_idc, 2));
        }
        let initial_qp = 26 + pps.pic_init_qp_minus26;
        let min_qp = -6 * sps.bit_depth_luma_minus8 as i32;
        element!(coder.se(self.slice_qp_delta, min_qp - initial_qp..=51 - initial_qp));
        if kind == SliceType::Sp {
            element!(coder.flag(self.sp_for_switch_flag));
        }
        if matches!(kind, SliceType::Sp | SliceType::Si) {
            let initial_qs = 26 + pps.pic_init_qs_minus26;
            element!(coder.se(self.slice_qs_delta, -initial_qs..=51 - initial_qs));
        }
        if pps.deblocking_filter_control_present_flag {
            element!(coder.ue(self.disable_deblocking_filter_idc, 2));
            if self.disable_deblocking_filter_idc != 1 {
                element!(coder.se(self.slice_alpha_c0_offset_div2, -6..=6));
                element!(coder.se(self.slice_beta_offset_div2, -6..=6));
            }
        }
        if pps.num_slice_groups_minus1 > 0 && matches!(pps.slice_group_map_type, 3..=5) {
            let map_units = sps.width_in_mbs() as u32 * (sps.pic_height_in_map_units_minus1 + 1);
            let max_cycle = map_units.div_ceil(pps.slice_group_change_rate_minus1 + 1);
            element!(coder.u(self.slice_group_change_cycle, max_cycle.ilog2() + 1));
        }
        Ok(())
    }

    /// Codes the elements that tell one picture from the next (7.4.1.2.4).
    fn code_picture_identity(
        &mut self,
        coder: &mut Coder<'_>,
        sps: &Sps,
        pps: &Pps,
    ) -> HeaderResult {
        if sps.separate_colour_plane_flag {
            element!(coder.u(self.colour_plane_id, 2));
        }
        element!(coder.u(self.frame_num, sps.log2_max_frame_num_minus4 + 4));
        if !sps.frame_mbs_only_flag {
            element!(coder.flag(self.field_pic_flag));
            if self.field_pic_flag {
                element!(coder.flag(self.bottom_field_flag));
            }
        }
        // A field has half of the frame's macroblocks, and an MBAFF frame counts them in pairs.
        let is_halved = self.field_pic_flag || sps.mb_adaptive_frame_field_flag;
        let addresses = (sps.size_in_mbs() >> u32::from(is_halved)) as i64;
        coder.require("first_mb_in_slice", self.first_mb_in_slice.into(), 0..=addresses - 1)?;
        if self.is_idr() {
            element!(coder.ue(self.idr_pic_id, ANY_UNSIGNED));
        }
        let has_bottom = pps.bottom_field_pic_order_in_frame_present_flag && !self.field_pic_flag;
        if sps.pic_order_cnt_type == 0 {
            element!(coder.u(self.pic_order_cnt_lsb, sps.log2_max_pic_order_cnt_lsb_minus4 + 4));
            if has_bottom {
                element!(coder.se(self.delta_pic_order_cnt_bottom, ANY_SIGNED));
            }
        }
        if sps.pic_order_cnt_type == 1 && !sps.delta_pic_order_always_zero_flag {
            for delta in &mut self.delta_pic_order_cnt[..1 + usize::from(has_bottom)] {
                coder.se("delta_pic_order_cnt", delta, ANY_SIGNED)?;
            }
        }
        Ok(())
    }

    fn code_lists(&mut self, coder: &mut Coder<'_>, sps: &Sps, pps: &Pps) -> HeaderResult {
        let names = &LIST_NAMES[..self.kind().list_count()];
        let max_index = if self.field_pic_flag { 31 } else { 15 };
        let defaults =
            [pps.num_ref_idx_l0_default_active_minus1, pps.num_ref_idx_l1_default_active_minus1];
        element!(coder.flag(self.num_ref_idx_active_override_flag));
        for (list, names) in names.iter().enumerate() {
            let last_index = &mut self.num_ref_idx_active_minus1[list];
            if self.num_ref_idx_active_override_flag {
                coder.ue(names.active, last_index, max_index)?;
            } else {
                *last_index = defaults[list];
                coder.require(names.active, defaults[list].into(), 0..=max_index.into())?;
            }
        }
        let max_pic_num = sps.max_frame_num() << u32::from(self.field_pic_flag);
        for (list, names) in names.iter().enumerate() {
            let max_steps = self.reference_count(list);
            let steps = coder.optional(names.modification_flag, &mut self.modifications[list])?;
            let Some(steps) = steps else { continue };
            let end = ListModification { modification_of_pic_nums_idc: 3, ..Default::default() };
            code_steps(
                coder,
                steps,
                end,
                "the number of list modifications",
                max_steps,
                |c, s| s.code(c, max_pic_num),
            )?;
        }
        Ok(())
    }

    fn code_weights(&mut self, coder: &mut Coder<'_>, sps: &Sps) -> HeaderResult {
        let counts = [self.reference_count(0), self.reference_count(1)];
        let table = &mut self.weights;
        element!(coder.ue(table.luma_log2_weight_denom, 7));
        if sps.has_chroma() {
            element!(coder.ue(table.chroma_log2_weight_denom, 7));
        }
        for (list, names) in LIST_NAMES.iter().enumerate() {
            table.lists[list].resize(counts[list], ReferenceWeights::default());
            for reference in &mut table.lists[list] {
                if let Some(weight) = coder.optional(names.luma[0], &mut reference.luma)? {
                    weight.code(coder, names.luma)?;
                }
                if sps.has_chroma()
                    && let Some([cb, cr]) =
                        coder.optional(names.chroma[0], &mut reference.chroma)?
                {
                    cb.code(coder, names.chroma)?;
                    cr.code(coder, names.chroma)?;
                }
            }
        }
        Ok(())
    }

    fn code_marking(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        if self.is_idr() {
            element!(coder.flag(self.no_output_of_prior_pics_flag));
            element!(coder.flag(self.long_term_reference_flag));
            return Ok(());
        }
        let operations = &mut self.marking_operations;
        if let Some(steps) = coder.optional("adaptive_ref_pic_marking_mode_flag", operations)? {
            let name = "the number of marking operations";
            let end = MarkingOperation::default();
            code_steps(coder, steps, end, name, MAX_MARKING_OPERATIONS, |c, step| step.code(c))?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn kind(&self) -> SliceType {
        use SliceType::{B, I, P, Si, Sp};
        [P, B, I, Sp, Si][self.slice_type as usize % 5]
    }

    pub fn is_idr(&self) -> bool {
        self.nal.kind() == NalType::IdrSlice
    }

    pub fn is_reference(&self) -> bool {
        self.nal.nal_ref_idc != 0
    }

    pub fn structure(&self) -> Structure {
        if !self.field_pic_flag {
            return Structure::Frame;
        }
        Structure::field(self.bottom_field_flag.into())
    }

    /// Returns `MbaffFrameFlag`.
    pub fn is_mbaff(&self, sps: &Sps) -> bool {
        sps.mb_adaptive_frame_field_flag && !self.field_pic_flag
    }

    /// Returns `SliceQPY`.
    pub fn qp(&self, pps: &Pps) -> i32 {
        26 + pps.pic_init_qp_minus26 + self.slice_qp_delta
    }

    /// Returns the length of a reference list, which is 0 if the slice does not have that list.
    pub fn reference_count(&self, list: usize) -> usize {
        if list >= self.kind().list_count() {
            return 0;
        }
        self.num_ref_idx_active_minus1[list] as usize + 1
    }

    pub fn has_explicit_weights(&self, pps: &Pps) -> bool {
        match self.kind().list_count() {
            0 => false,
            1 => pps.weighted_pred_flag,
            _ => pps.weighted_bipred_idc == 1,
        }
    }

    /// Returns whether marking operation 5 drops every reference and restarts the counts.
    pub fn resets_references(&self) -> bool {
        let mut operations = self.marking_operations.iter().flatten();
        operations.any(|operation| operation.memory_management_control_operation == 5)
    }

    /// Returns whether this slice starts another picture than that of `previous` (7.4.1.2.4).
    pub fn starts_picture_after(&self, previous: &Self) -> bool {
        self.frame_num != previous.frame_num
            || self.structure() != previous.structure()
            || self.is_reference() != previous.is_reference()
            || self.pic_order_cnt_lsb != previous.pic_order_cnt_lsb
            || self.delta_pic_order_cnt_bottom != previous.delta_pic_order_cnt_bottom
            || self.delta_pic_order_cnt != previous.delta_pic_order_cnt
            || self.is_idr() != previous.is_idr()
            || self.idr_pic_id != previous.idr_pic_id
    }
}

/// Codes a list that is closed by the step `end`, which the list itself does not hold.
fn code_steps<Step: Copy + Default + PartialEq>(
    coder: &mut Coder<'_>,
    steps: &mut Vec<Step>,
    mut end: Step,
    count_name: &'static str,
    max_count: usize,
    code: impl Fn(&mut Coder<'_>, &mut Step) -> HeaderResult,
) -> HeaderResult {
    if !coder.is_reading() {
        return steps.iter_mut().chain([&mut end]).try_for_each(|step| code(coder, step));
    }
    loop {
        let mut step = Step::default();
        code(coder, &mut step)?;
        if step == end {
            return Ok(());
        }
        steps.push(step);
        coder.require(count_name, steps.len() as i64, 0..=max_count as i64)?;
    }
}

impl ListModification {
    fn code(&mut self, coder: &mut Coder<'_>, max_pic_num: u32) -> HeaderResult {
        element!(coder.ue(self.modification_of_pic_nums_idc, 3));
        match self.modification_of_pic_nums_idc {
            0 | 1 => element!(coder.ue(self.abs_diff_pic_num_minus1, max_pic_num - 1)),
            2 => element!(coder.ue(self.long_term_pic_num, 31)),
            _ => {}
        }
        Ok(())
    }
}

impl MarkingOperation {
    fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.ue(self.memory_management_control_operation, 6));
        let operation = self.memory_management_control_operation;
        if matches!(operation, 1 | 3) {
            // Two fields for each of 65,536 frame numbers make the widest difference.
            element!(coder.ue(self.difference_of_pic_nums_minus1, 1 << 17));
        }
        if operation == 2 {
            element!(coder.ue(self.long_term_pic_num, 31));
        }
        if matches!(operation, 3 | 6) {
            element!(coder.ue(self.long_term_frame_idx, 15));
        }
        if operation == 4 {
            element!(coder.ue(self.max_long_term_frame_idx_plus1, 16));
        }
        Ok(())
    }
}

impl Weight {
    fn code(&mut self, coder: &mut Coder<'_>, names: [&'static str; 3]) -> HeaderResult {
        let [_, weight, offset] = names;
        coder.se(weight, &mut self.weight, -128..=127)?;
        coder.se(offset, &mut self.offset, -128..=127)
    }
}
