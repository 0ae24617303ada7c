//! Streams that break a rule of slice headers, of references, or of the order of display.

use macroblock::h264::check::Rule::*;
use macroblock::h264::syntax::pps::Pps;
use macroblock::h264::syntax::slice_header::ListModification;

use crate::plain::Code::{Bits, Se, Ue};
use crate::plain::{Case, Picture, delimiter, pps_unit, with};

pub fn cases() -> Vec<Case> {
    [slice_headers(), references(), display_order()].concat()
}

fn of_pictures(pictures: &[(char, u32, u32)]) -> Vec<u8> {
    with(|plain| plain.set_pictures(pictures))
}

fn slice_headers() -> Vec<Case> {
    let other_pps = pps_unit(&Pps { chroma_qp_index_offset: 1, ..Pps::default() });
    vec![
        (
            NoIdr,
            with(|plain| {
                plain.pictures.remove(0);
                plain.pictures[0].header().slice_type = 2;
            }),
        ),
        (Delimiter, with(|plain| plain.pictures[1].before = delimiter(0))),
        (Idr, of_pictures(&[('I', 1, 0)])),
        (Idr, of_pictures(&[('I', 0, 2)])),
        (Idr, of_pictures(&[('I', 0, 0), ('I', 0, 0)])),
        (Idr, with(|plain| plain.pictures[0].header().slice_type = 0)),
        (Idr, with(|plain| plain.pictures[0].header().idr_pic_id = 1 << 16)),
        (
            Idr,
            with(|plain| {
                plain.set_length(1);
                plain.pictures[0].header().nal.nal_ref_idc = 0;
            }),
        ),
        (SliceValue, with(|plain| plain.pictures[3].header().slice_qp_delta = 26)),
        (SliceValue, with(|plain| plain.sps.max_num_ref_frames = 0)),
        (SlicesDiffer, with(|plain| plain.pictures[1].add_slice(2).header.slice_type = 7)),
        (SlicesDiffer, with(|plain| plain.pictures[1].add_slice(2).before = other_pps)),
        (
            SlicesDiffer,
            with(|plain| plain.pictures[1].add_slice(2).header.marking_operations = Some(vec![])),
        ),
        (UnusedValue, with(|plain| plain.pictures[1].header().modifications[0] = Some(vec![]))),
    ]
}

fn with_marking(operations: &[(u32, u32)]) -> Vec<u8> {
    with(|plain| plain.pictures[3].mark(operations))
}

fn with_two_entries(picture: &mut Picture) {
    picture.header().num_ref_idx_active_override_flag = true;
    picture.header().num_ref_idx_active_minus1[0] = 1;
}

fn references() -> Vec<Case> {
    let far_back = ListModification { abs_diff_pic_num_minus1: 2, ..ListModification::default() };
    vec![
        (FrameNum, of_pictures(&[('I', 0, 0), ('P', 1, 2), ('P', 3, 6)])),
        (FrameNum, of_pictures(&[('I', 0, 0), ('P', 1, 2), ('P', 1, 4)])),
        (
            FrameNum,
            with(|plain| {
                plain.sps.gaps_in_frame_num_value_allowed_flag = true;
                plain.sps.max_num_ref_frames = 4;
                plain.pictures.push(Picture::new('P', 2, 8));
            }),
        ),
        (
            MissingReference,
            with(|plain| plain.pictures[3].header().modifications[0] = Some(vec![far_back])),
        ),
        (
            MissingReference,
            with(|plain| {
                // The second entry is empty, and a single 0 bit chooses it.
                with_two_entries(&mut plain.pictures[1]);
                plain.pictures[1].set_data(&[Ue(3), Ue(0), Bits(0, 1), Se(0), Se(0), Ue(0)]);
            }),
        ),
        (
            MissingReference,
            with(|plain| {
                plain.sps.gaps_in_frame_num_value_allowed_flag = true;
                plain.pictures.remove(2);
            }),
        ),
        (ListLength, with(|plain| with_two_entries(&mut plain.pictures[1]))),
        (Marking, with_marking(&[(1, 0), (1, 7)])),
        (Marking, with_marking(&[(1, 0), (2, 0)])),
        (Marking, with_marking(&[(1, 0), (6, 0)])),
        (Marking, with_marking(&[(1, 0), (4, 3)])),
        (Marking, with_marking(&[(1, 0), (4, 1), (4, 1)])),
        (Marking, with_marking(&[(1, 0), (5, 0)])),
        (ReferenceCount, with_marking(&[])),
        (
            ReferenceCount,
            with(|plain| {
                // The sliding window has no short-term frame to drop.
                plain.set_length(2);
                plain.sps.max_num_ref_frames = 1;
                plain.pictures[0].header().long_term_reference_flag = true;
            }),
        ),
    ]
}

fn display_order() -> Vec<Case> {
    let pyramid = [('I', 0, 0), ('P', 1, 8), ('B', 2, 4), ('b', 3, 2), ('b', 3, 6)];
    vec![
        (OrderCount, of_pictures(&[('I', 0, 0), ('P', 1, 2), ('P', 2, 2)])),
        (
            OrderCount,
            with(|plain| {
                plain.sps.pic_order_cnt_type = 2;
                plain.set_pictures(&[('I', 0, 0), ('p', 1, 0), ('p', 1, 0)]);
            }),
        ),
        (
            OrderCount,
            with(|plain| {
                plain.pictures[3].mark(&[(5, 0)]);
                plain.pictures[3].header().pic_order_cnt_lsb = 3;
            }),
        ),
        (NonReferenceOrder, of_pictures(&[('I', 0, 0), ('P', 1, 6), ('b', 2, 4), ('b', 2, 2)])),
        (
            FieldOrder,
            with(|plain| {
                plain.set_length(6);
                plain.claims();
                plain.set_structure(5);
            }),
        ),
        (
            Reorder,
            with(|plain| {
                plain.set_pictures(&pyramid);
                plain.claims().max_num_reorder_frames = 1;
                plain.claims().max_dec_frame_buffering = 4;
            }),
        ),
        (
            OutputBuffer,
            with(|plain| {
                // To store the second reference, a buffer of one must show the first too soon.
                plain.set_pictures(&[('I', 0, 0), ('P', 1, 4), ('P', 2, 2)]);
                plain.sps.max_num_ref_frames = 1;
                plain.claims().max_num_reorder_frames = 1;
                plain.claims().max_dec_frame_buffering = 1;
            }),
        ),
    ]
}
