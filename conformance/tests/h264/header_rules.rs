//! Streams that break a rule of the byte stream, of a parameter set, or of a profile.

use macroblock::h264::check::Rule::*;
use macroblock::h264::syntax::pps::Pps;
use macroblock::h264::syntax::sps::{Cropping, Sps, profile};
use macroblock::h264::syntax::vui::{
    AspectRatio, ChromaLocation, ColourDescription, EXTENDED_SAR, SignalType,
};

use crate::plain::{Case, Picture, Plain, delimiter, filler, pps_unit, sei, unit, with};

const USER_DATA: u32 = 5;

pub fn cases() -> Vec<Case> {
    [byte_stream(), unit_order(), parameter_sets(), messages(), profiles(), levels()].concat()
}

fn after_second(bytes: &[u8]) -> Vec<u8> {
    with(|plain| plain.pictures[1].after = bytes.to_vec())
}

fn before_third(bytes: &[u8]) -> Vec<u8> {
    with(|plain| plain.pictures[2].before = bytes.to_vec())
}

/// Returns a stream whose first picture has more slices than a checker keeps.
fn countless_slices() -> Vec<u8> {
    let picture_of = |slices: u32| {
        with(|plain| {
            plain.sps.vui = None;
            plain.sps.profile_idc = profile::HIGH_10;
            plain.sps.bit_depth_luma_minus8 = 2;
            plain.set_length(1);
            plain.pictures[0].set_data(&[]);
            for first in 1..slices {
                plain.pictures[0].add_slice(first);
            }
        })
    };
    let (one, two) = (picture_of(1), picture_of(2));
    [one.clone(), two[one.len()..].repeat(1 << 16)].concat()
}

fn byte_stream() -> Vec<Case> {
    let plain = with(|_| {});
    let then = |rest: &[u8]| [&plain[..], rest].concat();
    let orphan = &plain[with(|plain| plain.set_length(3)).len()..];
    vec![
        (NoPictures, Vec::new()),
        (NoPictures, pps_unit(&Pps::default())),
        (LeadingData, [b"junk", &plain[..]].concat()),
        (LeadingData, [orphan, &plain].concat()),
        (LeadingData, [filler(3), plain.clone()].concat()),
        (AfterEnd, [&plain[..], &unit(11, &[]), &plain].concat()),
        (CutShort, then(&delimiter(0))),
        (CutShort, then(&[0, 0, 0, 1])),
        (CutShort, then(&unit(0x41, &[0xC0]))),
        (CutShort, then(&unit(12, &[0xFF; 3]))),
        (Unsupported, countless_slices()),
        (ZeroByte, plain[1..].to_vec()),
        (ZeroByte, before_third(&delimiter(1)[1..])),
        (EmptyUnit, after_second(&[0, 0, 1])),
        (ForbiddenBit, with(|plain| plain.pictures[1].header().nal.forbidden_zero_bit = true)),
        (Emulation, after_second(&[0, 0, 1, 24, 7, 0, 0, 2, 7])),
        (Emulation, after_second(&[0, 0, 1, 24, 7, 0, 0, 0, 7])),
        (Emulation, after_second(&[0, 0, 1, 24, 7, 0, 0, 3, 4])),
        (NalRefIdc, before_third(&unit(0x29, &[0x30]))),
        (NalRefIdc, [&plain[..4], &[7], &plain[5..]].concat()),
        (ReservedData, after_second(&unit(22, &[0x80]))),
        (Padding, after_second(&unit(12, &[0xFF, 0x12, 0x80]))),
        (Padding, before_third(&unit(9, &[0x30, 0x80]))),
        (Padding, then(&unit(10, &[0x80]))),
    ]
}

fn unit_order() -> Vec<Case> {
    let user_data = sei(USER_DATA, &[7; 16]);
    vec![
        (Order, before_third(&[delimiter(1), delimiter(1)].concat())),
        (Order, before_third(&[user_data.clone(), delimiter(1)].concat())),
        (Order, before_third(&[delimiter(1), filler(2)].concat())),
        (Order, after_second(&unit(10, &[]))),
        (Order, before_third(&unit(0x6D, &[0xD0]))),
        (Order, after_second(&unit(0x23, &[0xC0]))),
        (Order, with(|plain| plain.pictures[1].add_slice(2).before = user_data.clone())),
        (
            SeiOrder,
            with(|plain| {
                plain.add_hrd();
                plain.pictures[0].before = user_data.clone();
            }),
        ),
    ]
}

fn with_colour(colour_primaries: u32, transfer_characteristics: u32, matrix: u32) -> Vec<u8> {
    let colour = ColourDescription {
        colour_primaries,
        transfer_characteristics,
        matrix_coefficients: matrix,
    };
    let signal_type = SignalType { colour_description: Some(colour), ..SignalType::default() };
    with(|plain| plain.vui().signal_type = Some(signal_type))
}

fn with_aspect(aspect_ratio_idc: u32, sar_width: u32, sar_height: u32) -> Vec<u8> {
    let aspect = AspectRatio { aspect_ratio_idc, sar_width, sar_height };
    with(|plain| plain.vui().aspect_ratio = Some(aspect))
}

/// Returns a stream that also sends a picture parameter set which no slice uses.
fn with_spare_pps(pps: Pps) -> Vec<u8> {
    before_third(&pps_unit(&Pps { pic_parameter_set_id: 1, ..pps }))
}

fn with_second_sps(change: fn(&mut Sps)) -> Vec<u8> {
    with(|plain| change(plain.pictures[2].sps.insert(plain.sps.clone())))
}

fn parameter_sets() -> Vec<Case> {
    let cropping = Cropping { frame_crop_left_offset: 16, ..Cropping::default() };
    let location = ChromaLocation { chroma_sample_loc_type_top_field: 6, ..Default::default() };
    let groups = |num_slice_groups_minus1, slice_group_map_type| Pps {
        num_slice_groups_minus1,
        slice_group_map_type,
        ..Pps::default()
    };
    vec![
        (CutHeader, before_third(&unit(0x67, &[100, 0, 0x80]))),
        (CutHeader, before_third(&unit(0x68, &[0xE0]))),
        (MissingParameterSet, with(|plain| plain.pictures[3].header().pic_parameter_set_id = 9)),
        (UnusedValue, with(|plain| plain.sps.reserved_zero_2bits = 1)),
        (UnusedValue, with(|plain| plain.sps.constraint_set1_flag = true)),
        (
            UnusedValue,
            with(|plain| {
                plain.sps.profile_idc = profile::MAIN;
                plain.pps.has_extension = true;
            }),
        ),
        (SequenceValue, with(|plain| plain.sps.cropping = Some(cropping))),
        (SequenceValue, with(|plain| plain.timing().num_units_in_tick = 0)),
        (SequenceValue, with(|plain| plain.claims().max_dec_frame_buffering = 1)),
        (SequenceValue, with(|plain| plain.claims().max_num_reorder_frames = 3)),
        (SequenceValue, with(|plain| plain.claims().log2_max_mv_length_vertical = 17)),
        (SequenceValue, with_second_sps(|sps| sps.seq_parameter_set_id = 32)),
        (
            SequenceValue,
            with(|plain| {
                plain.interlace();
                plain.sps.level_idc = 21;
                plain.sps.direct_8x8_inference_flag = false;
            }),
        ),
        (
            SequenceValue,
            with(|plain| {
                plain.add_hrd();
                plain.vui().low_delay_hrd_flag = true;
            }),
        ),
        (
            SequenceValue,
            with(|plain| {
                let mut hrd = plain.add_hrd().clone();
                hrd.time_offset_length = 3;
                plain.vui().vcl_hrd = Some(hrd);
            }),
        ),
        (DisplayValue, with_aspect(17, 0, 0)),
        (DisplayValue, with_aspect(EXTENDED_SAR, 4, 2)),
        (DisplayValue, with_colour(0, 1, 1)),
        (DisplayValue, with_colour(1, 3, 1)),
        (DisplayValue, with_colour(1, 1, 0)),
        (DisplayValue, with(|plain| plain.vui().chroma_location = Some(location))),
        (SequenceChanged, with_second_sps(|sps| sps.level_idc = 31)),
        (HintChanged, with_second_sps(|sps| sps.vui = None)),
        (PictureValue, with_spare_pps(Pps { pic_init_qp_minus26: -27, ..Pps::default() })),
        (PictureValue, with_spare_pps(Pps { chroma_qp_index_offset: 13, ..Pps::default() })),
        (PictureValue, with_spare_pps(groups(2, 3))),
        (PictureValue, with_spare_pps(groups(1, 6))),
    ]
}

fn messages() -> Vec<Case> {
    // This is pic_struct 0 with a full timestamp of 0 frames and 63 seconds.
    let timestamp = [0b0000_1000, 0b0000_0100, 0, 0b1111_1100, 0, 0, 0, 0, 0b0100_0000];
    vec![
        (SeiSyntax, before_third(&unit(6, &[5, 40, 1, 2, 0x80]))),
        (SeiSyntax, before_third(&sei(USER_DATA, &[7; 15]))),
        (SeiSyntax, before_third(&sei(6, &[0b0000_1000, 0b1000_0100]))),
        (SeiPresence, before_third(&sei(1, &[0x80]))),
        (SeiPresence, with(|plain| plain.vui().pic_struct_present_flag = true)),
        (
            SeiPresence,
            with(|plain| {
                plain.add_hrd();
                plain.pictures[0].period = None;
            }),
        ),
        (PictureStructure, with(|plain| plain.set_structure(1))),
        (
            PictureStructure,
            with(|plain| {
                plain.set_structure(7);
                plain.timing().fixed_frame_rate_flag = false;
            }),
        ),
        (
            TimeCode,
            with(|plain| {
                plain.set_structure(0);
                plain.pictures[2].timing = None;
                plain.pictures[2].before = sei(1, &timestamp);
            }),
        ),
    ]
}

fn in_profile(profile_idc: u32, change: fn(&mut Plain)) -> Vec<u8> {
    with(|plain| {
        plain.sps.profile_idc = profile_idc;
        change(plain);
    })
}

fn add_b_picture(plain: &mut Plain) {
    plain.pictures.push(Picture::new('b', 4, 5));
}

fn profiles() -> Vec<Case> {
    use profile::{BASELINE, CAVLC_444_INTRA, EXTENDED, HIGH, HIGH_10, HIGH_422, MAIN};
    let use_8x8 = |plain: &mut Plain| {
        plain.pps.has_extension = true;
        plain.pps.transform_8x8_mode_flag = true;
    };
    let reverse_slices = |plain: &mut Plain| {
        plain.pictures[1].add_slice(2);
        plain.pictures[1].slices.reverse();
    };
    vec![
        (LevelReserved, with(|plain| plain.sps.level_idc = 37)),
        (LevelReserved, in_profile(MAIN, |plain| plain.sps.level_idc = 9)),
        (LevelReserved, in_profile(99, |_| {})),
        (LevelUnknown, in_profile(118, |_| {})),
        (ProfileTool, in_profile(BASELINE, add_b_picture)),
        (ProfileTool, in_profile(BASELINE, Plain::interlace)),
        (ProfileTool, in_profile(BASELINE, |plain| plain.pps.weighted_pred_flag = true)),
        (ProfileTool, in_profile(MAIN, use_8x8)),
        (ProfileTool, in_profile(MAIN, reverse_slices)),
        (ProfileTool, in_profile(MAIN, |plain| plain.pps.num_slice_groups_minus1 = 1)),
        (ProfileTool, in_profile(MAIN, |plain| plain.pps.redundant_pic_cnt_present_flag = true)),
        (ProfileTool, in_profile(MAIN, |plain| plain.pictures[1].header().slice_type = 3)),
        (ProfileTool, in_profile(MAIN, |plain| plain.pictures[1].header().nal.nal_unit_type = 2)),
        (ProfileTool, in_profile(HIGH, |plain| plain.sps.bit_depth_luma_minus8 = 2)),
        (ProfileTool, in_profile(HIGH_10, |plain| plain.sps.chroma_format_idc = 2)),
        (ProfileTool, in_profile(HIGH_10, |plain| plain.sps.constraint_set3_flag = true)),
        (ProfileTool, in_profile(HIGH_422, |plain| plain.sps.bit_depth_chroma_minus8 = 4)),
        (ProfileTool, in_profile(CAVLC_444_INTRA, |plain| plain.sps.constraint_set3_flag = true)),
        (
            DirectInference,
            in_profile(EXTENDED, |plain| {
                plain.sps.level_idc = 20;
                plain.sps.direct_8x8_inference_flag = false;
            }),
        ),
        (
            ConstraintFlag,
            in_profile(MAIN, |plain| {
                plain.sps.constraint_set0_flag = true;
                add_b_picture(plain);
            }),
        ),
        (
            ConstraintFlag,
            in_profile(HIGH, |plain| {
                plain.sps.constraint_set4_flag = true;
                plain.interlace();
            }),
        ),
        (
            ConstraintFlag,
            in_profile(HIGH, |plain| {
                plain.sps.constraint_set5_flag = true;
                add_b_picture(plain);
            }),
        ),
    ]
}

/// Returns a stream at level 1 that states no rate.
fn at_level_1(columns: u32, rows: u32, references: u32) -> Vec<u8> {
    with(|plain| {
        plain.sps.level_idc = 10;
        plain.sps.vui = None;
        plain.sps.max_num_ref_frames = references;
        plain.set_size(columns, rows);
    })
}

fn levels() -> Vec<Case> {
    vec![
        (LevelSize, at_level_1(10, 10, 2)),
        (LevelSize, at_level_1(29, 1, 2)),
        (LevelPictureBuffer, at_level_1(11, 9, 5)),
        (LevelPictureBuffer, with(|plain| plain.claims().max_dec_frame_buffering = 17)),
        (DirectInference, with(|plain| plain.sps.direct_8x8_inference_flag = false)),
        (
            LevelTool,
            with(|plain| {
                plain.sps.level_idc = 42;
                plain.interlace();
            }),
        ),
    ]
}
