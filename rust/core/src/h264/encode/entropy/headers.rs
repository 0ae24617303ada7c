//! Fills in the parameter sets and the slice header.

use crate::bits::BitWriter;
use crate::h264::encode::settings::{Profile, Settings};
use crate::h264::syntax::coder::Coder;
use crate::h264::syntax::level::Level;
use crate::h264::syntax::nal::{self, NalHeader, NalType};
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::slice_header::SliceHeader;
use crate::h264::syntax::sps::{Cropping, Sps, profile};
use crate::h264::syntax::vui::{
    AspectRatio, BitstreamRestriction, ColourDescription, EXTENDED_SAR, SignalType, Timing, Vui,
};
use crate::picture::{Colour, Ratio};

/// These values of `slice_type` say that every slice of the picture has the type (Table 7-6).
const ALL_P: u32 = 5;
const ALL_I: u32 = 7;
const UNSPECIFIED_VIDEO_FORMAT: u32 = 5;
const WRITING_CHECKS_NOTHING: &str = "writing a header cannot fail";

/// The stream's SPS and PPS.
#[derive(Debug)]
pub struct Headers {
    pub sps: Sps,
    pub pps: Pps,
}

impl Headers {
    pub fn new(settings: &Settings, profile: Profile, level: Level) -> Self {
        let is_high = profile == Profile::High;
        let pps = Pps {
            entropy_coding_mode_flag: is_high,
            num_ref_idx_l0_default_active_minus1: settings.reference_count(profile) - 1,
            has_extension: is_high,
            transform_8x8_mode_flag: is_high,
            ..Pps::default()
        };
        Self { sps: sps(settings, profile, level), pps }
    }

    /// Appends both parameter sets to `stream`.
    pub fn append_parameter_sets(&mut self, stream: &mut Vec<u8>) {
        let mut bits = BitWriter::new();
        self.sps.code(&mut Coder::Write(&mut bits)).expect(WRITING_CHECKS_NOTHING);
        nal::append(stream, NalHeader::new(NalType::Sps, 3), &mut bits);
        self.pps.code(&mut Coder::Write(&mut bits), |_| 1).expect(WRITING_CHECKS_NOTHING);
        nal::append(stream, NalHeader::new(NalType::Pps, 3), &mut bits);
    }

    /// Returns a picture's slice header. `idr_count` counts the IDR pictures before it.
    pub fn slice_header(&self, frames_since_idr: u32, idr_count: u64, qp: u8) -> SliceHeader {
        let common = SliceHeader { slice_qp_delta: i32::from(qp) - 26, ..SliceHeader::default() };
        let max_references = self.sps.max_num_ref_frames;
        if frames_since_idr == 0 {
            return SliceHeader {
                nal: NalHeader::new(NalType::IdrSlice, 3),
                slice_type: ALL_I,
                // Successive IDR pictures must differ in this.
                idr_pic_id: (idr_count % 2) as u32,
                // The sliding window then keeps the IDR picture beside the latest one.
                long_term_reference_flag: max_references > 1,
                ..common
            };
        }
        let references = max_references.min(frames_since_idr);
        SliceHeader {
            nal: NalHeader::new(NalType::Slice, 2),
            slice_type: ALL_P,
            frame_num: frames_since_idr % self.sps.max_frame_num(),
            num_ref_idx_active_override_flag: references < max_references,
            num_ref_idx_active_minus1: [references - 1, 0],
            ..common
        }
    }

    pub fn write_slice_header(&self, header: &mut SliceHeader, bits: &mut BitWriter) {
        header.code(&mut Coder::Write(bits), &self.sps, &self.pps).expect(WRITING_CHECKS_NOTHING);
    }
}

fn sps(settings: &Settings, profile: Profile, level: Level) -> Sps {
    let (columns, rows) = settings.grid();
    let is_baseline = profile == Profile::Baseline;
    let cropping = Cropping {
        frame_crop_right_offset: (16 * columns - settings.width) as u32 / 2,
        frame_crop_bottom_offset: (16 * rows - settings.height) as u32 / 2,
        ..Cropping::default()
    };
    Sps {
        profile_idc: if is_baseline { profile::BASELINE } else { profile::HIGH },
        // A stream that obeys both Baseline and Main is Constrained Baseline.
        constraint_set0_flag: is_baseline,
        constraint_set1_flag: is_baseline,
        level_idc: level.idc.into(),
        chroma_format_idc: 1,
        log2_max_frame_num_minus4: 4,
        // Pictures are shown in the order of their coding.
        pic_order_cnt_type: 2,
        max_num_ref_frames: settings.reference_count(profile),
        pic_width_in_mbs_minus1: columns as u32 - 1,
        pic_height_in_map_units_minus1: rows as u32 - 1,
        frame_mbs_only_flag: true,
        direct_8x8_inference_flag: true,
        cropping: (cropping != Cropping::default()).then_some(cropping),
        vui: Some(vui(settings, profile)),
        ..Sps::default()
    }
}

fn vui(settings: &Settings, profile: Profile) -> Vui {
    let Ratio(sar_width, sar_height) = settings.sample_aspect.reduced();
    let aspect_ratio_idc = if sar_width == sar_height { 1 } else { EXTENDED_SAR };
    let Colour { primaries, transfer, matrix } = settings.colour;
    let signal_type = SignalType {
        video_format: UNSPECIFIED_VIDEO_FORMAT,
        video_full_range_flag: false,
        colour_description: Some(ColourDescription {
            colour_primaries: primaries.into(),
            transfer_characteristics: transfer.into(),
            matrix_coefficients: matrix.into(),
        }),
    };
    let Ratio(frames, seconds) = settings.frame_rate.reduced();
    Vui {
        aspect_ratio: Some(AspectRatio { aspect_ratio_idc, sar_width, sar_height }),
        signal_type: (settings.colour != Colour::UNSPECIFIED).then_some(signal_type),
        timing: Some(Timing {
            num_units_in_tick: seconds,
            time_scale: 2 * frames,
            fixed_frame_rate_flag: true,
        }),
        // Without these restrictions a decoder would hold pictures back, in case of reordering.
        restriction: Some(BitstreamRestriction {
            motion_vectors_over_pic_boundaries_flag: true,
            log2_max_mv_length_horizontal: 11,
            log2_max_mv_length_vertical: 11,
            max_num_reorder_frames: 0,
            max_dec_frame_buffering: settings.reference_count(profile),
            ..BitstreamRestriction::default()
        }),
        ..Vui::default()
    }
}
