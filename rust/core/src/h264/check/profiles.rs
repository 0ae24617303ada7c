//! The tools that each profile has (A.2), and what the constraint flags promise (7.4.2.1.1).

use super::rules::{Reporter, Rule};
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::sps::Sps;
use crate::h264::syntax::sps::profile::{
    BASELINE, CAVLC_444_INTRA, EXTENDED, HIGH, HIGH_10, HIGH_422, HIGH_444_PREDICTIVE, MAIN,
};

/// The profiles of Annexes G to J, which belong in a subset sequence parameter set.
const LAYERED_PROFILES: [u32; 8] = [83, 86, 118, 128, 134, 135, 138, 139];

/// A coding tool that some profile lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tool {
    InterPictures,
    BSlices,
    SwitchingSlices,
    DataPartitions,
    SliceGroups,
    ArbitrarySliceOrder,
    RedundantPictures,
    Interlace,
    WeightedPrediction,
    Cabac,
    Transform8x8,
    ScalingMatrices,
    SecondChromaOffset,
    LongLevelPrefix,
    Chroma422,
    Chroma444,
    Over8Bits,
    Over10Bits,
    Lossless,
}

impl Tool {
    fn name(self) -> &'static str {
        match self {
            Self::InterPictures => "reference frames, or pictures other than IDR",
            Self::BSlices => "B slices",
            Self::SwitchingSlices => "SP or SI slices",
            Self::DataPartitions => "data partitioning",
            Self::SliceGroups => "slice groups",
            Self::ArbitrarySliceOrder => "arbitrary slice order",
            Self::RedundantPictures => "redundant pictures",
            Self::Interlace => "interlaced coding",
            Self::WeightedPrediction => "weighted prediction",
            Self::Cabac => "CABAC",
            Self::Transform8x8 => "the 8x8 transform",
            Self::ScalingMatrices => "scaling matrices",
            Self::SecondChromaOffset => "second_chroma_qp_index_offset",
            Self::LongLevelPrefix => "a level_prefix above 15",
            Self::Chroma422 => "4:2:2",
            Self::Chroma444 => "4:4:4",
            Self::Over8Bits => "more than 8 bits",
            Self::Over10Bits => "more than 10 bits",
            Self::Lossless => "lossless coding",
        }
    }

    /// Returns whether a profile of Annex A has the tool, before any constraint flag.
    fn is_in(self, profile_idc: u32) -> bool {
        let is_444 = matches!(profile_idc, HIGH_444_PREDICTIVE | CAVLC_444_INTRA);
        match self {
            Self::InterPictures => profile_idc != CAVLC_444_INTRA,
            Self::BSlices | Self::Interlace | Self::WeightedPrediction => profile_idc != BASELINE,
            Self::SwitchingSlices | Self::DataPartitions => profile_idc == EXTENDED,
            Self::SliceGroups | Self::ArbitrarySliceOrder | Self::RedundantPictures => {
                matches!(profile_idc, BASELINE | EXTENDED)
            }
            Self::Cabac => !matches!(profile_idc, BASELINE | EXTENDED | CAVLC_444_INTRA),
            Self::Transform8x8
            | Self::ScalingMatrices
            | Self::SecondChromaOffset
            | Self::LongLevelPrefix => !is_early(profile_idc),
            Self::Over8Bits => is_444 || matches!(profile_idc, HIGH_10 | HIGH_422),
            Self::Chroma422 => is_444 || profile_idc == HIGH_422,
            Self::Chroma444 | Self::Over10Bits | Self::Lossless => is_444,
        }
    }
}

/// Returns whether a profile is one of the first edition's three.
pub fn is_early(profile_idc: u32) -> bool {
    matches!(profile_idc, BASELINE | MAIN | EXTENDED)
}

/// Adds a finding if the profile or a constraint flag of `sps` excludes a tool that is used.
pub fn check_use(tool: Tool, sps: &Sps, report: &mut Reporter<'_>) {
    let Some(profile) = sps.profile_name() else { return };
    if !tool.is_in(sps.profile_idc) || (tool == Tool::InterPictures && sps.is_intra_profile()) {
        let allowed = format_args!("not in the {profile} profile");
        report.add(Rule::ProfileTool, tool.name(), "used", allowed);
    } else if let Some(number) = excluding_flag(tool, sps) {
        let allowed = format_args!("not with constraint_set{number}_flag");
        report.add(Rule::ConstraintFlag, tool.name(), "used", allowed);
    }
}

/// Returns the number of the first constraint flag that is set, and that excludes the tool.
fn excluding_flag(tool: Tool, sps: &Sps) -> Option<usize> {
    let idc = sps.profile_idc;
    let excludes = [
        sps.constraint_set0_flag && is_early(idc) && !tool.is_in(BASELINE),
        sps.constraint_set1_flag && is_early(idc) && !tool.is_in(MAIN),
        sps.constraint_set2_flag && is_early(idc) && !tool.is_in(EXTENDED),
        sps.constraint_set3_flag && idc == HIGH && tool == Tool::InterPictures,
        sps.constraint_set4_flag
            && matches!(idc, MAIN | EXTENDED | HIGH | HIGH_10)
            && tool == Tool::Interlace,
        sps.constraint_set5_flag && matches!(idc, MAIN | EXTENDED | HIGH) && tool == Tool::BSlices,
    ];
    excludes.iter().position(|&is_excluded| is_excluded)
}

/// Calls [`check_use`] for each tool that is used.
pub fn check_uses(uses: &[(Tool, bool)], sps: &Sps, report: &mut Reporter<'_>) {
    for &(tool, is_used) in uses {
        if is_used {
            check_use(tool, sps, report);
        }
    }
}

/// Checks a sequence parameter set that has been activated.
pub fn check_sps(sps: &Sps, report: &mut Reporter<'_>) {
    if sps.profile_name().is_none() {
        let is_layered = LAYERED_PROFILES.contains(&sps.profile_idc);
        let rule = if is_layered { Rule::LevelUnknown } else { Rule::LevelReserved };
        report.add(rule, "profile_idc", sps.profile_idc, "a profile of Annex A");
    }
    let extra_bits = sps.bit_depth_luma_minus8.max(sps.bit_depth_chroma_minus8);
    let restriction = sps.vui.as_ref().and_then(|vui| vui.restriction);
    let stores_frames = sps.max_num_ref_frames > 0
        || restriction.is_some_and(|restriction| restriction.max_dec_frame_buffering > 0);
    let uses = [
        (Tool::InterPictures, stores_frames),
        (Tool::Interlace, !sps.frame_mbs_only_flag),
        (Tool::Chroma422, sps.chroma_format_idc == 2),
        (Tool::Chroma444, sps.chroma_format_idc == 3),
        (Tool::Over8Bits, matches!(extra_bits, 1 | 2)),
        (Tool::Over10Bits, extra_bits > 2),
        (Tool::Lossless, sps.qpprime_y_zero_transform_bypass_flag),
    ];
    check_uses(&uses, sps, report);
}

/// Checks a picture parameter set that has been activated.
pub fn check_pps(pps: &Pps, sps: &Sps, report: &mut Reporter<'_>) {
    let uses = [
        (Tool::Cabac, pps.entropy_coding_mode_flag),
        (Tool::SliceGroups, pps.num_slice_groups_minus1 > 0),
        (Tool::WeightedPrediction, pps.weighted_pred_flag || pps.weighted_bipred_idc > 0),
        (Tool::RedundantPictures, pps.redundant_pic_cnt_present_flag),
    ];
    check_uses(&uses, sps, report);
    let extension_uses = [
        (Tool::Transform8x8, pps.transform_8x8_mode_flag),
        (Tool::ScalingMatrices, pps.scaling_lists.is_some()),
        (Tool::SecondChromaOffset, pps.second_chroma_qp_index_offset != pps.chroma_qp_index_offset),
    ];
    check_uses(&extension_uses, sps, report);
    let is_unused = pps.has_extension && extension_uses.iter().all(|&(_, is_used)| !is_used);
    if is_unused && is_early(sps.profile_idc) {
        let allowed = "absent outside the High profiles";
        report.add(Rule::UnusedValue, "transform_8x8_mode_flag", "present", allowed);
    }
}
