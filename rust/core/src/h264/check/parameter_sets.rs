//! The values of parameter sets that decoding does not depend on, and that reading lets pass.

use super::rules::{Reporter, Rule};
use crate::h264::syntax::coder::Trace;
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::sps::{Sps, profile};
use crate::h264::syntax::vui::{BitstreamRestriction, EXTENDED_SAR, Hrd, SignalType, Vui};
use crate::picture::Ratio;

/// Checks a sequence parameter set against 7.4.2.1.1 and E.2.
pub fn check_sps(sps: &Sps, report: &mut Reporter<'_>) {
    check_reserved_flags(sps, report);
    if !sps.frame_mbs_only_flag && !sps.direct_8x8_inference_flag {
        report.add(Rule::SequenceValue, "direct_8x8_inference_flag", 0, "1 in interlaced video");
    }
    if sps.visible_area().is_none() {
        report.add(Rule::SequenceValue, "the cropping", "nothing is left", "part of the frame");
    }
    let Some(vui) = &sps.vui else { return };
    check_display_hints(vui, sps, report);
    check_timing(vui, report);
    if let Some(restriction) = &vui.restriction {
        check_restriction(restriction, sps, report);
    }
}

/// Checks the constraint flags that have no meaning in the set's profile.
fn check_reserved_flags(sps: &Sps, report: &mut Reporter<'_>) {
    use profile::{BASELINE, CAVLC_444_INTRA, EXTENDED, HIGH, HIGH_10, MAIN};
    let (is_early, is_high) = match sps.profile_idc {
        BASELINE | MAIN | EXTENDED => (true, false),
        HIGH | HIGH_10 | profile::HIGH_422 | profile::HIGH_444_PREDICTIVE | CAVLC_444_INTRA => {
            (false, true)
        }
        _ => return,
    };
    let is_among = |profiles: &[u32]| profiles.contains(&sps.profile_idc);
    for (name, is_set, has_meaning) in [
        ("constraint_set0_flag", sps.constraint_set0_flag, is_early),
        ("constraint_set1_flag", sps.constraint_set1_flag, is_early),
        ("constraint_set2_flag", sps.constraint_set2_flag, is_early),
        ("constraint_set3_flag", sps.constraint_set3_flag, is_high || sps.level_idc == 11),
        (
            "constraint_set4_flag",
            sps.constraint_set4_flag,
            is_among(&[MAIN, EXTENDED, HIGH, HIGH_10]),
        ),
        ("constraint_set5_flag", sps.constraint_set5_flag, is_among(&[MAIN, EXTENDED, HIGH])),
    ] {
        report.equal(Rule::UnusedValue, name, is_set && !has_meaning, 0);
    }
    if sps.profile_idc == CAVLC_444_INTRA {
        report.equal(Rule::UnusedValue, "constraint_set3_flag", sps.constraint_set3_flag, 1);
    }
    report.equal(Rule::UnusedValue, "reserved_zero_2bits", sps.reserved_zero_2bits, 0);
}

fn check_display_hints(vui: &Vui, sps: &Sps, report: &mut Reporter<'_>) {
    if let Some(aspect) = vui.aspect_ratio {
        let sent = Ratio(aspect.sar_width, aspect.sar_height);
        if aspect.aspect_ratio_idc != EXTENDED_SAR {
            report.within(Rule::DisplayValue, "aspect_ratio_idc", aspect.aspect_ratio_idc, 0, 16);
        } else if let Some(reduced) = aspect.ratio().filter(|reduced| reduced.0 != sent.0) {
            let found = format_args!("{}:{}", sent.0, sent.1);
            let allowed = format_args!("{}:{}", reduced.0, reduced.1);
            report.add(Rule::DisplayValue, "sar_width and sar_height", found, allowed);
        }
    }
    if let Some(signal_type) = vui.signal_type {
        check_signal_type(signal_type, sps, report);
    }
    if let Some(location) = vui.chroma_location {
        for (name, value) in [
            ("chroma_sample_loc_type_top_field", location.chroma_sample_loc_type_top_field),
            ("chroma_sample_loc_type_bottom_field", location.chroma_sample_loc_type_bottom_field),
        ] {
            report.within(Rule::DisplayValue, name, value, 0, 5);
        }
    }
}

/// Checks the values against Tables E-2 to E-5.
fn check_signal_type(signal_type: SignalType, sps: &Sps, report: &mut Reporter<'_>) {
    report.within(Rule::DisplayValue, "video_format", signal_type.video_format, 0, 5);
    let Some(colour) = signal_type.colour_description else { return };
    let primaries = colour.colour_primaries;
    if !matches!(primaries, 1 | 2 | 4..=12 | 22) {
        report.add(Rule::DisplayValue, "colour_primaries", primaries, "1, 2, 4 to 12 or 22");
    }
    let transfer = colour.transfer_characteristics;
    if !matches!(transfer, 1 | 2 | 4..=18) {
        report.add(Rule::DisplayValue, "transfer_characteristics", transfer, "1, 2 or 4 to 18");
    }
    let is_444 = sps.chroma_format_idc == 3;
    let extra_chroma_bits = sps.bit_depth_chroma_minus8.checked_sub(sps.bit_depth_luma_minus8);
    let matrix = colour.matrix_coefficients;
    let allowed = match matrix {
        0 if !is_444 || extra_chroma_bits != Some(0) => "0 only in 4:4:4 of one bit depth",
        8 if extra_chroma_bits != Some(0) && !(is_444 && extra_chroma_bits == Some(1)) => {
            "8 only with matching bit depths"
        }
        3 | 15.. => "0 to 2, or 4 to 14",
        _ => return,
    };
    report.add(Rule::DisplayValue, "matrix_coefficients", matrix, allowed);
}

fn check_timing(vui: &Vui, report: &mut Reporter<'_>) {
    if let Some(timing) = vui.timing {
        for (name, value) in
            [("num_units_in_tick", timing.num_units_in_tick), ("time_scale", timing.time_scale)]
        {
            if value == 0 {
                report.add(Rule::SequenceValue, name, 0, "at least 1");
            }
        }
        if timing.fixed_frame_rate_flag && vui.low_delay_hrd_flag {
            report.add(Rule::SequenceValue, "low_delay_hrd_flag", 1, "0 at a fixed frame rate");
        }
    }
    for hrd in [&vui.nal_hrd, &vui.vcl_hrd].into_iter().flatten() {
        check_schedules(hrd, vui.low_delay_hrd_flag, report);
    }
    if let (Some(nal), Some(vcl)) = (&vui.nal_hrd, &vui.vcl_hrd) {
        for ((name, in_nal), (_, in_vcl)) in field_lengths(nal).into_iter().zip(field_lengths(vcl))
        {
            if in_nal != in_vcl {
                let allowed = format_args!("{in_nal}, as in the NAL parameters");
                report.add(Rule::SequenceValue, name, in_vcl, allowed);
            }
        }
    }
}

fn field_lengths(hrd: &Hrd) -> [(&'static str, u32); 4] {
    [
        ("initial_cpb_removal_delay_length_minus1", hrd.initial_cpb_removal_delay_length_minus1),
        ("cpb_removal_delay_length_minus1", hrd.cpb_removal_delay_length_minus1),
        ("dpb_output_delay_length_minus1", hrd.dpb_output_delay_length_minus1),
        ("time_offset_length", hrd.time_offset_length),
    ]
}

/// Each schedule must be faster than the one before it, and need no larger a buffer (E.2.2).
fn check_schedules(hrd: &Hrd, is_low_delay: bool, report: &mut Reporter<'_>) {
    if is_low_delay && hrd.schedules.len() > 1 {
        let found = hrd.schedules.len() - 1;
        report.add(Rule::SequenceValue, "cpb_cnt_minus1", found, "0 at low delay");
    }
    for (previous, next) in hrd.schedules.iter().zip(&hrd.schedules[1..]) {
        let (rate, previous_rate) = (next.bit_rate_value_minus1, previous.bit_rate_value_minus1);
        if rate <= previous_rate {
            let allowed = format_args!("more than {previous_rate}");
            report.add(Rule::SequenceValue, "bit_rate_value_minus1", rate, allowed);
        }
        let (size, max) = (next.cpb_size_value_minus1, previous.cpb_size_value_minus1.into());
        report.within(Rule::SequenceValue, "cpb_size_value_minus1", size, 0, max);
    }
}

fn check_restriction(restriction: &BitstreamRestriction, sps: &Sps, report: &mut Reporter<'_>) {
    // The 2016 edition lowered the vector lengths' limit to 15. Many encoders rightly sent 16.
    for (name, value) in [
        ("max_bytes_per_pic_denom", restriction.max_bytes_per_pic_denom),
        ("max_bits_per_mb_denom", restriction.max_bits_per_mb_denom),
        ("log2_max_mv_length_horizontal", restriction.log2_max_mv_length_horizontal),
        ("log2_max_mv_length_vertical", restriction.log2_max_mv_length_vertical),
    ] {
        report.within(Rule::SequenceValue, name, value, 0, 16);
    }
    let (reorder, frames) =
        (restriction.max_num_reorder_frames, restriction.max_dec_frame_buffering);
    report.within(Rule::SequenceValue, "max_num_reorder_frames", reorder, 0, frames.into());
    if frames < sps.max_num_ref_frames {
        let allowed = format_args!("at least max_num_ref_frames, {}", sps.max_num_ref_frames);
        report.add(Rule::SequenceValue, "max_dec_frame_buffering", frames, allowed);
    }
}

/// Checks a picture parameter set against 7.4.2.2. Only `trace` has the map of its slice groups.
pub fn check_pps(pps: &Pps, trace: &Trace, sps: &Sps, report: &mut Reporter<'_>) {
    let min_qp = -26 - 6 * sps.bit_depth_luma_minus8 as i32;
    if pps.pic_init_qp_minus26 < min_qp {
        let allowed = format_args!("{min_qp} to 25");
        report.add(Rule::PictureValue, "pic_init_qp_minus26", pps.pic_init_qp_minus26, allowed);
    }
    if pps.num_slice_groups_minus1 == 0 {
        return;
    }
    if matches!(pps.slice_group_map_type, 3..=5) {
        report.equal(Rule::PictureValue, "num_slice_groups_minus1", pps.num_slice_groups_minus1, 1);
    }
    let width = sps.width_in_mbs() as u64;
    let last_unit = width * (u64::from(sps.pic_height_in_map_units_minus1) + 1) - 1;
    let mut top_left = 0;
    for &(name, value) in trace {
        let value = value as u64;
        let (min, max) = match name {
            "run_length_minus1" | "slice_group_change_rate_minus1" => (0, last_unit),
            "pic_size_in_map_units_minus1" => (last_unit, last_unit),
            "slice_group_id" => (0, pps.num_slice_groups_minus1.into()),
            "top_left" => {
                top_left = value;
                (0, last_unit)
            }
            "bottom_right" => {
                let (column, first_column) = (value % width, top_left % width);
                let detail = "the column of bottom_right";
                report.within(Rule::PictureValue, detail, column, first_column, width - 1);
                (top_left.min(last_unit), last_unit)
            }
            _ => continue,
        };
        report.within(Rule::PictureValue, name, value, min, max);
    }
}
