//! The parameter sets and the slice header (7.3.2, 7.3.3 and E.1).

use super::Sink;
use crate::bits::BitWriter;
use crate::h264::encode::Settings;
use crate::h264::syntax::level::Level;
use crate::h264::syntax::nal::{self, Unit};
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
    write_sequence_parameters(bits, settings, level);
    nal::append(stream, Unit::SequenceParameters, bits);
    write_picture_parameters(bits);
    nal::append(stream, Unit::PictureParameters, bits);
}

fn write_sequence_parameters(out: &mut BitWriter, settings: &Settings, level: Level) {
    let (columns, rows) = settings.grid();
    out.put(BASELINE, 8);
    out.put(CONSTRAINTS, 8);
    out.put(level.idc.into(), 8);
    out.unsigned(0); // seq_parameter_set_id
    out.unsigned(FRAME_NUMBER_BITS - 4);
    out.unsigned(2); // pic_order_cnt_type: pictures are shown in coding order
    out.unsigned(1); // max_num_ref_frames
    out.flag(false); // gaps_in_frame_num_value_allowed_flag
    out.unsigned(columns as u32 - 1);
    out.unsigned(rows as u32 - 1);
    out.flag(true); // frame_mbs_only_flag
    out.flag(true); // direct_8x8_inference_flag
    let crop = [0, 16 * columns - settings.width, 0, 16 * rows - settings.height];
    out.flag(crop != [0; 4]);
    if crop != [0; 4] {
        crop.into_iter().for_each(|pixels| out.unsigned(pixels as u32 / 2));
    }
    out.flag(true); // vui_parameters_present_flag
    write_usability(out, settings);
}

fn write_usability(out: &mut BitWriter, settings: &Settings) {
    out.flag(true); // aspect_ratio_info_present_flag
    match settings.sample_aspect.reduced() {
        Ratio(1, 1) => out.put(1, 8),
        Ratio(width, height) => {
            out.put(255, 8); // Extended_SAR
            out.put(width << 16 | height, 32);
        }
    }
    out.flag(false); // overscan_info_present_flag
    let Colour { primaries, transfer, matrix } = settings.colour;
    out.flag(settings.colour != Colour::UNSPECIFIED);
    if settings.colour != Colour::UNSPECIFIED {
        out.put(5, 3); // video_format: unspecified
        out.flag(false); // video_full_range_flag
        out.flag(true); // colour_description_present_flag
        out.put(u32::from_be_bytes([0, primaries, transfer, matrix]), 24);
    }
    out.flag(false); // chroma_loc_info_present_flag
    let Ratio(frames, seconds) = settings.frame_rate.reduced();
    out.flag(true); // timing_info_present_flag
    out.put(seconds, 32);
    out.put(2 * frames, 32);
    out.flag(true); // fixed_frame_rate_flag
    out.put(0, 3); // no HRD parameters of either kind, and no pic_struct

    // Without these restrictions a decoder would hold pictures back, in case of reordering.
    out.flag(true);
    out.flag(true); // motion_vectors_over_pic_boundaries_flag
    out.unsigned(0); // max_bytes_per_pic_denom: no limit
    out.unsigned(0); // max_bits_per_mb_denom: no limit
    out.unsigned(11); // log2_max_mv_length_horizontal
    out.unsigned(11); // log2_max_mv_length_vertical
    out.unsigned(0); // max_num_reorder_frames
    out.unsigned(1); // max_dec_frame_buffering
}

fn write_picture_parameters(out: &mut BitWriter) {
    out.unsigned(0); // pic_parameter_set_id
    out.unsigned(0); // seq_parameter_set_id
    out.flag(false); // entropy_coding_mode_flag: CAVLC
    out.flag(false); // bottom_field_pic_order_in_frame_present_flag
    out.unsigned(0); // num_slice_groups_minus1
    out.unsigned(0); // num_ref_idx_l0_default_active_minus1
    out.unsigned(0); // num_ref_idx_l1_default_active_minus1
    out.put(0, 3); // no weighted prediction
    out.signed(INITIAL_QP - 26);
    out.signed(0); // pic_init_qs_minus26
    out.signed(0); // chroma_qp_index_offset
    out.flag(false); // deblocking_filter_control_present_flag: always on, with no offsets
    out.flag(false); // constrained_intra_pred_flag
    out.flag(false); // redundant_pic_cnt_present_flag
}

/// `since_key` is 0 for an IDR picture, and `keys` counts those before it.
pub fn write_slice_header(out: &mut BitWriter, since_key: u32, keys: u64, qp: u8) {
    out.unsigned(0); // first_mb_in_slice
    out.unsigned(if since_key == 0 { 7 } else { 5 }); // slice_type: all I, or all P
    out.unsigned(0); // pic_parameter_set_id
    out.put(since_key % (1 << FRAME_NUMBER_BITS), FRAME_NUMBER_BITS);
    if since_key == 0 {
        out.unsigned((keys % 2) as u32); // idr_pic_id, which must differ from the last
        out.put(0, 2); // no_output_of_prior_pics_flag, long_term_reference_flag
    } else {
        out.put(0, 3); // the default reference count, list and marking
    }
    out.signed(i32::from(qp) - INITIAL_QP);
}
