//! The parameter sets and the slice header (7.3.2, 7.3.3 and E.1).

use crate::bits::BitWriter;
use crate::bits::SyntaxWriter;
use crate::h264::encode::settings::Settings;
use crate::h264::syntax::level::Level;
use crate::h264::syntax::nal::{self, NalHeader, NalType};
use crate::picture::{Colour, Ratio};

const BASELINE: u32 = 66;
/// The stream obeys both Baseline and Main, which makes it Constrained Baseline.
const CONSTRAINTS: u32 = 0b1100_0000;
const FRAME_NUMBER_BITS: u32 = 8;
const INITIAL_QP: i32 = 26;

/// Appends both parameter sets to `stream`. `bits` is empty scratch.
pub fn append_parameter_sets(
    stream: &mut Vec<u8>,
    bits: &mut BitWriter,
    settings: &Settings,
    level: Level,
) {
    write_sps(bits, settings, level);
    nal::append(stream, NalHeader::new(NalType::Sps, 3), bits);
    write_pps(bits);
    nal::append(stream, NalHeader::new(NalType::Pps, 3), bits);
}

fn write_sps(out: &mut BitWriter, settings: &Settings, level: Level) {
    let (columns, rows) = settings.grid();
    out.put(BASELINE, 8);
    out.put(CONSTRAINTS, 8);
    out.put(level.idc.into(), 8);
    out.write_ue(0); // seq_parameter_set_id
    out.write_ue(FRAME_NUMBER_BITS - 4);
    out.write_ue(2); // pic_order_cnt_type: pictures are shown in coding order
    out.write_ue(1); // max_num_ref_frames
    out.write_flag(false); // gaps_in_frame_num_value_allowed_flag
    out.write_ue(columns as u32 - 1);
    out.write_ue(rows as u32 - 1);
    out.write_flag(true); // frame_mbs_only_flag
    out.write_flag(true); // direct_8x8_inference_flag
    let crop = [0, 16 * columns - settings.width, 0, 16 * rows - settings.height];
    out.write_flag(crop != [0; 4]);
    if crop != [0; 4] {
        crop.into_iter().for_each(|pixels| out.write_ue(pixels as u32 / 2));
    }
    out.write_flag(true); // vui_parameters_present_flag
    write_vui(out, settings);
}

fn write_vui(out: &mut BitWriter, settings: &Settings) {
    out.write_flag(true); // aspect_ratio_info_present_flag
    match settings.sample_aspect.reduced() {
        Ratio(1, 1) => out.put(1, 8),
        Ratio(width, height) => {
            out.put(255, 8); // Extended_SAR
            out.put(width << 16 | height, 32);
        }
    }
    out.write_flag(false); // overscan_info_present_flag
    let Colour { primaries, transfer, matrix } = settings.colour;
    out.write_flag(settings.colour != Colour::UNSPECIFIED);
    if settings.colour != Colour::UNSPECIFIED {
        out.put(5, 3); // video_format: unspecified
        out.write_flag(false); // video_full_range_flag
        out.write_flag(true); // colour_description_present_flag
        out.put(u32::from_be_bytes([0, primaries, transfer, matrix]), 24);
    }
    out.write_flag(false); // chroma_loc_info_present_flag
    let Ratio(frames, seconds) = settings.frame_rate.reduced();
    out.write_flag(true); // timing_info_present_flag
    out.put(seconds, 32);
    out.put(2 * frames, 32);
    out.write_flag(true); // fixed_frame_rate_flag
    out.put(0, 3); // no HRD parameters of either kind, and no pic_struct

    // Without these restrictions a decoder would hold pictures back, in case of reordering.
    out.write_flag(true);
    out.write_flag(true); // motion_vectors_over_pic_boundaries_flag
    out.write_ue(0); // max_bytes_per_pic_denom: no limit
    out.write_ue(0); // max_bits_per_mb_denom: no limit
    out.write_ue(11); // log2_max_mv_length_horizontal
    out.write_ue(11); // log2_max_mv_length_vertical
    out.write_ue(0); // max_num_reorder_frames
    out.write_ue(1); // max_dec_frame_buffering
}

fn write_pps(out: &mut BitWriter) {
    out.write_ue(0); // pic_parameter_set_id
    out.write_ue(0); // seq_parameter_set_id
    out.write_flag(false); // entropy_coding_mode_flag: CAVLC
    out.write_flag(false); // bottom_field_pic_order_in_frame_present_flag
    out.write_ue(0); // num_slice_groups_minus1
    out.write_ue(0); // num_ref_idx_l0_default_active_minus1
    out.write_ue(0); // num_ref_idx_l1_default_active_minus1
    out.put(0, 3); // no weighted prediction
    out.write_se(INITIAL_QP - 26);
    out.write_se(0); // pic_init_qs_minus26
    out.write_se(0); // chroma_qp_index_offset
    out.write_flag(false); // deblocking_filter_control_present_flag: always on, with no offsets
    out.write_flag(false); // constrained_intra_pred_flag
    out.write_flag(false); // redundant_pic_cnt_present_flag
}

/// `frames_since_idr` is 0 for an IDR picture, and `idr_count` counts those before it.
pub fn write_slice_header(out: &mut BitWriter, frames_since_idr: u32, idr_count: u64, qp: u8) {
    out.write_ue(0); // first_mb_in_slice
    out.write_ue(if frames_since_idr == 0 { 7 } else { 5 }); // slice_type: all I, or all P
    out.write_ue(0); // pic_parameter_set_id
    out.put(frames_since_idr % (1 << FRAME_NUMBER_BITS), FRAME_NUMBER_BITS);
    if frames_since_idr == 0 {
        out.write_ue((idr_count % 2) as u32); // idr_pic_id, which must differ from the last
        out.put(0, 2); // no_output_of_prior_pics_flag, long_term_reference_flag
    } else {
        out.put(0, 3); // the default reference count, list and marking
    }
    out.write_se(i32::from(qp) - INITIAL_QP);
}
