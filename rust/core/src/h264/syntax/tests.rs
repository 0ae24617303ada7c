use proptest::collection::vec;
use proptest::prelude::*;

use super::coder::{Coder, HeaderFault, HeaderResult, Trace};
use super::nal::{NalHeader, NalType};
use super::pps::Pps;
use super::scaling::{ScalingList, ScalingLists, ScalingMatrices};
use super::sei::SeiMessage;
use super::slice_header::SliceHeader;
use super::sps::{Cropping, Sps, VisibleArea};
use super::vui::{BitstreamRestriction, Timing, Vui};
use crate::bits::BitWriter;
use crate::picture::Ratio;
use crate::random::seeded;

fn written(code: impl FnOnce(&mut Coder<'_>) -> HeaderResult) -> Vec<u8> {
    let mut bits = BitWriter::new();
    code(&mut Coder::Write(&mut bits)).unwrap();
    bits.put_flag(true);
    bits.into_bytes()
}

/// Bytes with more ones than zeros, so that most Exp-Golomb codes in them are in range.
fn likely_header() -> impl Strategy<Value = Vec<u8>> {
    vec(any::<(u8, u8)>().prop_map(|(a, b)| a | b), 0..300)
}

/// Reads a header from `bytes`. If that works, what is written of it must read the same.
fn survives_a_round_trip<Header: Clone + PartialEq + std::fmt::Debug>(
    bytes: &[u8],
    blank: Header,
    code: impl Fn(&mut Header, &mut Coder<'_>) -> HeaderResult,
) {
    let mut first = blank.clone();
    if code(&mut first, &mut Coder::reader(bytes, None)).is_ok() {
        let rewritten = written(|coder| code(&mut first.clone(), coder));
        let mut second = blank;
        let mut reader = Coder::reader(&rewritten, None);
        assert_eq!(code(&mut second, &mut reader), Ok(()));
        assert!(!reader.has_more_data());
        assert_eq!(second, first);
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_sequence_parameter_set_is_refused_or_kept_whole(mut bytes in likely_header(), is_high: bool) {
        bytes.insert(0, if is_high { 100 } else { 77 });
        survives_a_round_trip(&bytes, Sps::default(), |sps, coder| {
            sps.code(coder)?;
            sps.vui_fault.map_or(Ok(()), Err)
        });
    }

    #[test]
    fn any_picture_parameter_set_is_refused_or_kept_whole(bytes in likely_header()) {
        survives_a_round_trip(&bytes, Pps::default(), |pps, coder| pps.code(coder, |_| 1));
    }

    #[test]
    fn any_slice_header_is_refused_or_kept_whole(bytes in likely_header(), flags: [bool; 6], order_type in 0..3u32) {
        let sps = Sps {
            chroma_format_idc: 1,
            pic_order_cnt_type: order_type,
            pic_width_in_mbs_minus1: 9,
            frame_mbs_only_flag: flags[0],
            ..Sps::default()
        };
        let pps = Pps {
            entropy_coding_mode_flag: flags[1],
            bottom_field_pic_order_in_frame_present_flag: flags[2],
            weighted_pred_flag: flags[3],
            weighted_bipred_idc: flags[3].into(),
            deblocking_filter_control_present_flag: true,
            ..Pps::default()
        };
        let nal = NalHeader::new(if flags[4] { NalType::IdrSlice } else { NalType::Slice }, flags[5].into());
        let blank = SliceHeader { nal, ..SliceHeader::default() };
        survives_a_round_trip(&bytes, blank, |header, coder| header.code(coder, &sps, &pps));
    }

    #[test]
    fn sei_messages_are_found_again(messages in vec((0..600u32, vec(any::<u8>(), 0..600)), 0..4)) {
        let mut bits = BitWriter::new();
        for (payload_type, payload) in &messages {
            SeiMessage { payload_type: *payload_type, payload }.write(&mut bits);
        }
        bits.put_flag(true);
        let rbsp = bits.into_bytes();
        let found = SeiMessage::split(&rbsp).flatten().map(|found| (found.payload_type, found.payload.to_vec()));
        prop_assert_eq!(found.collect::<Vec<_>>(), messages);
    }
}

fn interlaced_1080() -> Sps {
    let timing = Timing { num_units_in_tick: 1001, time_scale: 60000, fixed_frame_rate_flag: true };
    let restriction = BitstreamRestriction { max_dec_frame_buffering: 4, ..Default::default() };
    Sps {
        profile_idc: 77,
        level_idc: 40,
        chroma_format_idc: 1,
        pic_width_in_mbs_minus1: 119,
        pic_height_in_map_units_minus1: 33,
        cropping: Some(Cropping { frame_crop_bottom_offset: 2, ..Cropping::default() }),
        vui: Some(Vui { timing: Some(timing), restriction: Some(restriction), ..Vui::default() }),
        ..Sps::default()
    }
}

#[test]
fn sizes_and_rates_are_derived_as_the_standard_has_them() {
    let sps = interlaced_1080();
    assert_eq!(
        sps.visible_area(),
        Some(VisibleArea { left: 0, top: 0, width: 1920, height: 1080 })
    );
    assert_eq!(sps.max_dpb_frames(), 4);
    assert_eq!(sps.vui.unwrap().timing.unwrap().frame_rate(), Some(Ratio(30000, 1001)));
}

#[test]
fn a_vui_that_is_cut_short_keeps_its_whole_groups() {
    let mut bytes = written(|coder| interlaced_1080().code(coder));
    bytes.pop();
    let (mut sps, mut trace) = (Sps::default(), Trace::new());
    sps.code(&mut Coder::reader(&bytes, Some(&mut trace))).unwrap();
    assert!(matches!(sps.vui_fault, Some(HeaderFault::Truncated { .. })));
    assert!(sps.vui.is_some_and(|vui| vui.timing.is_some() && vui.restriction.is_none()));
    assert!(trace.contains(&("pic_width_in_mbs_minus1", 119)));
}

#[test]
fn a_value_out_of_range_is_named_with_its_range() {
    let bytes = written(|coder| Sps { max_num_ref_frames: 17, ..interlaced_1080() }.code(coder));
    let fault = Sps::default().code(&mut Coder::reader(&bytes, None)).unwrap_err();
    assert_eq!(fault.to_string(), "max_num_ref_frames is 17, but must be from 0 to 16");
}

#[test]
fn absent_scaling_lists_follow_the_fall_back_rules() {
    let mut sequence = ScalingLists::default();
    sequence.0[3] = ScalingList::Explicit(vec![40; 16]);
    let picture = ScalingLists::default();

    let rule_a = ScalingMatrices::new(None, Some(&picture));
    assert_eq!(rule_a.blocks_4x4.map(|matrix| matrix[0]), [6, 6, 6, 10, 10, 10]);
    assert_eq!(rule_a.blocks_8x8.map(|matrix| matrix[63]), [42, 35]);
    let rule_b = ScalingMatrices::new(Some(&sequence), Some(&picture));
    assert_eq!(rule_b.blocks_4x4.map(|matrix| matrix[0]), [6, 6, 6, 40, 40, 40]);
    assert_eq!(ScalingMatrices::new(None, None), ScalingMatrices::FLAT);
}
