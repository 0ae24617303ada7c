//! These cover what common encoders never write: fields, long-term references, gaps and type 1.

use std::sync::Arc;

use super::{AccessUnit, CodedFrame, FrameAssembler, MISSING_FRAME, ReferenceFault};
use crate::h264::syntax::nal::{NalHeader, NalType};
use crate::h264::syntax::picture::{CodedPicture, Slice};
use crate::h264::syntax::slice_header::{
    ListModification, MarkingOperation, SliceHeader, Structure,
};
use crate::h264::syntax::sps::Sps;

fn sequence(max_num_ref_frames: u32) -> Sps {
    Sps { max_num_ref_frames, log2_max_pic_order_cnt_lsb_minus4: 1, ..Sps::default() }
}

fn idr() -> SliceHeader {
    SliceHeader {
        nal: NalHeader::new(NalType::IdrSlice, 1),
        slice_type: 2,
        ..SliceHeader::default()
    }
}

/// A P picture that is a reference, with `count` entries in its list.
fn p(frame_num: u32, pic_order_cnt_lsb: u32, count: u32) -> SliceHeader {
    let nal = NalHeader::new(NalType::Slice, 1);
    let num_ref_idx_active_minus1 = [count - 1; 2];
    SliceHeader {
        nal,
        frame_num,
        pic_order_cnt_lsb,
        num_ref_idx_active_minus1,
        ..SliceHeader::default()
    }
}

/// A B picture that is no reference.
fn b(frame_num: u32, order: u32, count: u32) -> SliceHeader {
    SliceHeader {
        nal: NalHeader::new(NalType::Slice, 0),
        slice_type: 1,
        ..p(frame_num, order, count)
    }
}

fn field(bottom_field_flag: bool, header: SliceHeader) -> SliceHeader {
    SliceHeader { field_pic_flag: true, bottom_field_flag, ..header }
}

/// Adds marking operations, each as its number and the value of all its arguments.
fn marking(header: SliceHeader, operations: &[(u32, u32)]) -> SliceHeader {
    let operation = |&(memory_management_control_operation, value): &(u32, u32)| MarkingOperation {
        memory_management_control_operation,
        difference_of_pic_nums_minus1: value,
        long_term_pic_num: value,
        long_term_frame_idx: value,
        max_long_term_frame_idx_plus1: value,
    };
    SliceHeader { marking_operations: Some(operations.iter().map(operation).collect()), ..header }
}

fn assemble(sps: Sps, headers: impl IntoIterator<Item = SliceHeader>) -> Vec<CodedFrame> {
    let sps = Arc::new(sps);
    let mut assembler = FrameAssembler::default();
    for header in headers {
        let structure = header.structure();
        let (pps, lists) = Default::default();
        let slice = Slice { header, pps, rbsp: Vec::new(), data_position: 0, offset: 0, lists };
        let picture = CodedPicture {
            sps: Arc::clone(&sps),
            structure,
            field_orders: [0; 2],
            slices: vec![slice],
        };
        assembler.push(AccessUnit {
            picture,
            offset: 0,
            end: 0,
            timing: None,
            recovery_point: None,
        });
    }
    assembler.finish();
    std::iter::from_fn(|| assembler.pop()).collect()
}

/// Returns the frame numbers in a list of the frame's last picture.
fn list(frame: &CodedFrame, list: usize) -> Vec<u64> {
    frame.units.last().unwrap().picture.slices[0].lists[list]
        .iter()
        .map(|entry| entry.frame)
        .collect()
}

fn orders(frames: &[CodedFrame]) -> Vec<i32> {
    frames.iter().map(CodedFrame::order).collect()
}

#[test]
fn the_window_slides_through_a_wrap_of_frame_num_and_of_the_order_count() {
    let pictures = (1..=18).map(|index| p(index % 16, 2 * index % 32, 3));
    let frames = assemble(sequence(3), [idr()].into_iter().chain(pictures));
    assert_eq!(list(&frames[1], 0), [0, MISSING_FRAME, MISSING_FRAME]);
    assert_eq!(list(&frames[17], 0), [16, 15, 14]);
    assert_eq!(frames[18].order(), 36);
}

#[test]
fn b_lists_go_outwards_in_time_and_never_start_alike() {
    let frames = assemble(sequence(3), [idr(), p(1, 4, 1), p(2, 12, 1), b(3, 8, 3), b(3, 14, 3)]);
    assert_eq!([list(&frames[3], 0), list(&frames[3], 1)], [[1, 0, 2], [2, 1, 0]]);
    assert_eq!([list(&frames[4], 0), list(&frames[4], 1)], [[2, 1, 0], [1, 2, 0]]);
}

#[test]
fn a_second_field_alternates_parities_and_may_use_the_first() {
    let pictures = [
        field(false, idr()),
        field(true, p(0, 1, 1)),
        field(false, p(1, 4, 2)),
        field(true, p(1, 5, 3)),
    ];
    let frames = assemble(sequence(2), pictures);
    assert_eq!(frames.iter().map(|frame| frame.field_orders).collect::<Vec<_>>(), [[0, 1], [4, 5]]);
    let entries = &frames[1].units[1].picture.slices[0].lists[0];
    let entries: Vec<_> = entries.iter().map(|entry| (entry.frame, entry.id.structure())).collect();
    assert_eq!(
        entries,
        [(0, Structure::BottomField), (1, Structure::TopField), (0, Structure::TopField)]
    );
}

#[test]
fn a_long_term_frame_outlasts_the_window_until_it_is_dropped() {
    let to_front =
        ListModification { modification_of_pic_nums_idc: 2, ..ListModification::default() };
    let pictures = [
        idr(),
        marking(p(1, 2, 1), &[(4, 1), (3, 0)]),
        p(2, 4, 2),
        p(3, 6, 2),
        marking(
            SliceHeader { modifications: [Some(vec![to_front]), None], ..p(4, 8, 2) },
            &[(2, 0)],
        ),
    ];
    let frames = assemble(sequence(2), pictures);
    assert_eq!([list(&frames[3], 0), list(&frames[4], 0)], [[2, 0], [0, 3]]);
    assert_eq!(frames[4].references_after, [3, 4]);
    assert!(frames.iter().all(|frame| frame.faults.is_empty()));
}

#[test]
fn operation_5_restarts_the_counts_and_drops_every_reference() {
    let frames =
        assemble(sequence(4), [idr(), p(1, 6, 1), marking(p(2, 12, 1), &[(5, 0)]), p(1, 2, 2)]);
    assert_eq!(orders(&frames), [0, 6, 0, 2]);
    assert!(frames[2].restarts_order);
    assert_eq!(list(&frames[3], 0), [2, MISSING_FRAME]);
}

#[test]
fn a_gap_in_frame_num_takes_places_in_the_window_and_is_a_fault_unless_allowed() {
    for is_allowed in [false, true] {
        let sps = Sps { gaps_in_frame_num_value_allowed_flag: is_allowed, ..sequence(3) };
        let frames = assemble(sps, [idr(), p(1, 2, 1), p(4, 8, 3)]);
        assert_eq!(list(&frames[2], 0), [MISSING_FRAME, MISSING_FRAME, 1]);
        let gap = ReferenceFault::FrameNumGap { expected: 2, found: 4 };
        assert_eq!(frames[2].faults.contains(&gap), !is_allowed);
    }
}

#[test]
fn counts_of_types_1_and_2_follow_frame_num() {
    let pictures = || [idr(), p(1, 0, 1), b(2, 0, 1), p(2, 0, 1), p(3, 0, 1)];
    let cyclic = Sps {
        pic_order_cnt_type: 1,
        offset_for_ref_frame: vec![4, 6],
        offset_for_non_ref_pic: -2,
        ..sequence(2)
    };
    assert_eq!(orders(&assemble(cyclic, pictures())), [0, 4, 2, 10, 14]);
    let in_order = Sps { pic_order_cnt_type: 2, ..sequence(2) };
    assert_eq!(orders(&assemble(in_order, pictures())), [0, 2, 3, 4, 6]);
}
