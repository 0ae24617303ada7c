//! The rules for the slice headers of one picture (7.4.3), alone and against each other.

use super::limits::{Limits, size_in_mbs};
use super::profiles::{self, Tool};
use super::rules::{Log, Reporter, Rule};
use crate::h264::syntax::nal::NalType;
use crate::h264::syntax::picture::{CodedPicture, Slice};
use crate::h264::syntax::slice_header::{SliceHeader, SliceType};
use crate::h264::syntax::sps::Sps;
use crate::stream::{Location, PictureType};

/// The slice types that each `primary_pic_type` allows (Table 7-5).
const DELIMITED_TYPES: [&[SliceType]; 8] = {
    use SliceType::{B, I, P, Si, Sp};
    [&[I], &[I, P], &[I, P, B], &[Si], &[Si, Sp], &[I, Si], &[I, Si, P, Sp], &[I, Si, P, Sp, B]]
};

/// Checks every slice header of a picture. `primary_pic_type` is from its delimiter.
pub fn check(picture: &CodedPicture, primary_pic_type: Option<u32>, frame: u64, log: &mut Log) {
    let (sps, slices) = (&*picture.sps, &picture.slices);
    let at = |slice: &Slice| Location { offset: slice.offset, frame: Some(frame) };
    // A slice_type above 4 promises that all slices of the picture are of its kind.
    let promise = slices.iter().find(|slice| slice.header.slice_type > 4);
    for slice in slices {
        let report = &mut log.at(at(slice));
        let kind = slice.header.kind();
        check_values(slice, sps, report);
        if let Some(promise) = promise.filter(|promise| promise.header.kind() != kind) {
            let allowed = format_args!("{:?}, as another slice promises", promise.header.kind());
            report.add(Rule::SlicesDiffer, "slice_type", format_args!("{kind:?}"), allowed);
        }
        if let Some(allowed) = primary_pic_type.map(|index| DELIMITED_TYPES[index as usize])
            && !allowed.contains(&kind)
        {
            let allowed = format_args!("one of {allowed:?}");
            report.add(Rule::Delimiter, "", format_args!("{kind:?}"), allowed);
        }
    }
    let report = &mut log.at(at(&slices[0]));
    check_marking(&slices[0].header, sps, report);
    if slices[0].header.is_idr() {
        check_idr(&slices[0].header, report);
    } else {
        profiles::check_use(Tool::InterPictures, sps, report);
    }

    // The slices are sorted by their first macroblock, and their offsets give the order sent.
    let has_one_order = !sps.separate_colour_plane_flag;
    for (previous, slice) in slices.iter().zip(&slices[1..]) {
        let report = &mut log.at(at(slice));
        check_agreement(slice, previous, report);
        if slice.offset < previous.offset && has_one_order && slice.pps.num_slice_groups_minus1 == 0
        {
            profiles::check_use(Tool::ArbitrarySliceOrder, sps, report);
        }
    }
}

fn check_values(slice: &Slice, sps: &Sps, report: &mut Reporter<'_>) {
    let (header, pps) = (&slice.header, &slice.pps);
    let kind = header.kind();
    let uses = [
        (Tool::BSlices, kind == SliceType::B),
        (Tool::SwitchingSlices, matches!(kind, SliceType::Sp | SliceType::Si)),
        (Tool::DataPartitions, header.nal.kind() == NalType::PartitionA),
    ];
    profiles::check_uses(&uses, sps, report);
    if kind.list_count() > 0 {
        let found = format_args!("{kind:?}");
        if header.is_idr() {
            report.add(Rule::Idr, "slice_type", found, "I or SI");
        } else if sps.max_num_ref_frames == 0 {
            report.add(Rule::SliceValue, "slice_type", found, "I or SI, without reference frames");
        }
    }
    report.within(Rule::SliceValue, "colour_plane_id", header.colour_plane_id, 0, 2);
    if header.modifications.iter().flatten().any(Vec::is_empty) {
        report.add(Rule::UnusedValue, "the first modification_of_pic_nums_idc", 3, "0 to 2");
    }
    if pps.num_slice_groups_minus1 > 0 {
        let map_units = sps.width_in_mbs() as u32 * (sps.pic_height_in_map_units_minus1 + 1);
        let max = map_units.div_ceil(pps.slice_group_change_rate_minus1 + 1).into();
        let cycle = header.slice_group_change_cycle;
        report.within(Rule::SliceValue, "slice_group_change_cycle", cycle, 0, max);
    }
}

fn check_idr(header: &SliceHeader, report: &mut Reporter<'_>) {
    report.within(Rule::Idr, "nal_ref_idc", header.nal.nal_ref_idc, 1, 3);
    report.equal(Rule::Idr, "frame_num", header.frame_num, 0);
    report.within(Rule::Idr, "idr_pic_id", header.idr_pic_id, 0, 65535);
}

/// Checks the elements that must be the same in all slices of a picture. Those that tell one
/// picture from the next cannot differ, since they would have started another.
fn check_agreement(slice: &Slice, other: &Slice, report: &mut Reporter<'_>) {
    let (a, b) = (&slice.header, &other.header);
    let same_marking = a.marking_operations == b.marking_operations
        && a.no_output_of_prior_pics_flag == b.no_output_of_prior_pics_flag
        && a.long_term_reference_flag == b.long_term_reference_flag;
    let are_both_sp = a.kind() == SliceType::Sp && b.kind() == SliceType::Sp;
    let has_one_pps = a.pic_parameter_set_id == b.pic_parameter_set_id;
    for (name, is_same) in [
        ("dec_ref_pic_marking", same_marking),
        ("sp_for_switch_flag", !are_both_sp || a.sp_for_switch_flag == b.sp_for_switch_flag),
        ("slice_group_change_cycle", a.slice_group_change_cycle == b.slice_group_change_cycle),
        ("the picture parameter set of one id", !has_one_pps || slice.pps == other.pps),
    ] {
        if !is_same {
            report.add(Rule::SlicesDiffer, name, "different", "the same in every slice");
        }
    }
}

/// Checks what 7.4.3.3 says of the operations themselves. Their targets are checked as they apply.
fn check_marking(header: &SliceHeader, sps: &Sps, report: &mut Reporter<'_>) {
    if header.long_term_reference_flag && sps.max_num_ref_frames == 0 {
        report.add(Rule::Marking, "long_term_reference_flag", 1, "0 without reference frames");
    }
    let mut counts = [0u64; 7];
    for step in header.marking_operations.iter().flatten() {
        let operation = step.memory_management_control_operation as usize;
        if operation == 5 && counts[6] > 0 {
            report.add(Rule::Marking, "operation 5", "after operation 6", "before it");
        }
        counts[operation] += 1;
        let (limit, max) = (step.max_long_term_frame_idx_plus1, sps.max_num_ref_frames.into());
        report.within(Rule::Marking, "max_long_term_frame_idx_plus1", limit, 0, max);
    }
    for (name, count) in ["operation 4", "operation 5", "operation 6"].into_iter().zip(&counts[4..])
    {
        report.at_most(Rule::Marking, name, *count, 1, "times");
    }
    if counts[5] > 0 && counts[1..=3] != [0; 3] {
        report.add(Rule::Marking, "operation 5", "beside operations 1 to 3", "without them");
    }
}

/// Holds the slices of a picture to the limits of A.3.3 that do not depend on time.
pub fn check_level(picture: &CodedPicture, limits: Limits, report: &mut Reporter<'_>) {
    check_slice_sizes(picture, limits, report);
    // The flag alone is only a warning, since it does nothing without B slices.
    if !picture.sps.direct_8x8_inference_flag
        && !limits.allows_small_direct()
        && picture.picture_type() == PictureType::B
    {
        report.add(Rule::LevelTool, "B slices without 8x8 inference", "used", "below level 3");
    }
}

/// Holds the slices of a large picture to a quarter of the level's frame (A.3.3, item k).
fn check_slice_sizes(picture: &CodedPicture, limits: Limits, report: &mut Reporter<'_>) {
    let size = size_in_mbs(picture);
    if !limits.is_professional() || limits.level.idc >= 60 || size <= 1620 {
        return;
    }
    let slices = picture.slices.iter().filter(|slice| slice.header.colour_plane_id == 0);
    let starts = slices
        .map(|slice| u64::from(slice.header.first_mb_in_slice) << u8::from(picture.is_mbaff()));
    let ends = starts.clone().skip(1).chain([size]);
    let longest = starts.zip(ends).map(|(start, end)| end - start).max().unwrap_or(0);
    let max = limits.level.max_frame_size / 4;
    report.at_most(Rule::LevelSlices, "the size of a slice", longest, max, "macroblocks");
}
