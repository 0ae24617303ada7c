//! What the checker says beside its verdict: places, values, records and notes.

use macroblock::PictureType;
use macroblock::h264::check::Rule;
use macroblock::h264::syntax::sps::profile;

use crate::buffer_rules::{make_constant, with_hrd};
use crate::plain::{Picture, broken_rules, checked, delimiter, filler, with};
use crate::slice_rules::{moving, with_data};

#[test]
fn a_finding_has_its_place_its_values_and_its_worst_case() {
    let stream = with_data(&moving(0, 1030), |plain| plain.pictures[3].set_data(&moving(0, -2000)));
    let mut checker = checked(&stream);
    let [first] = &checker.findings()[..] else { panic!("{:?}", checker.findings()) };
    // The second picture's start code follows its zero_byte.
    let offset = with(|plain| plain.set_length(1)).len() as u64 + 1;
    assert_eq!((first.offset, first.frame, first.count), (offset, Some(1), 2));
    assert_eq!(first.found, "257.5 samples in macroblock 3");
    assert_eq!(first.allowed, "-256 to 255.75");
    let worst = checker.details().worst(first).unwrap();
    assert_eq!((worst.frame, &worst.found[..]), (Some(3), "-500 samples in macroblock 3"));
}

#[test]
fn records_describe_each_access_unit() {
    let stream = with_data(&moving(4, 4), |plain| {
        plain.pictures[0].before = delimiter(0);
        plain.pictures[2].header().slice_qp_delta = 4;
        plain.pictures[2].add_slice(2).header.slice_qp_delta = 8;
        plain.pictures.push(Picture::new('b', 4, 5));
    });
    let records = checked(&stream).take_pictures();
    let types: Vec<_> = records.iter().map(|record| record.picture_type.letter()).collect();
    assert_eq!(types, ["I", "P", "P", "P", "B"]);
    let orders: Vec<_> = records.iter().map(|record| record.picture_order_count).collect();
    assert_eq!(orders, [0, 2, 4, 6, 5]);
    assert_eq!(records.iter().map(|record| record.size).sum::<u64>(), stream.len() as u64);
    assert_eq!((records[0].census.sent, records[0].duration), ([4, 0, 0, 0], 0.04));
    assert_eq!((records[1].census.sent, records[1].census.skipped), ([0, 1, 0, 0], 3));
    assert_eq!(records[2].quantiser, 32.0);
    assert_eq!((records[0].sequence.format.width, records[0].sequence.level), (32, Some("3")));

    let names = |index: usize| -> Vec<_> {
        records[index].headers().into_iter().map(|(name, _)| name).collect()
    };
    let first = ["access_unit_delimiter", "seq_parameter_set", "pic_parameter_set", "slice_header"];
    assert_eq!(names(0), first);
    assert_eq!(names(2), ["slice_header[0]", "slice_header[1]"]);
    assert!(records[2].headers()[1].1.contains(&("first_mb_in_slice".into(), 2)));
}

#[test]
fn the_buffer_level_is_what_has_arrived_and_has_not_left() {
    let stream = with_hrd(40, |plain| {
        make_constant(plain);
        for picture in &mut plain.pictures {
            picture.after = filler(300);
        }
    });
    let records = checked(&stream).take_pictures();
    assert_eq!(records.len(), 40);
    // The rate is 64,000 bits a second, and the first picture leaves after half a second.
    for (record, expected) in records.iter().zip([32_000, 34_560 - 8 * records[0].size]) {
        assert!(record.buffer_level.unwrap().abs_diff(expected) <= 1);
    }
    assert_eq!(records[39].buffer_level, Some(8 * records[39].size));
}

#[test]
fn notes_say_how_the_buffer_was_judged() {
    let note = |stream: Vec<u8>| checked(&stream).notes().join(" ");
    assert!(note(with_hrd(4, |_| {})).contains("the stream's own NAL HRD parameters"));
    assert!(note(with(|_| {})).contains("the limits of level 3, at 25 frames a second"));
    assert!(note(with(|plain| plain.sps.vui = None)).contains("frame rate is unknown"));
}

#[test]
fn a_stream_whose_slices_cannot_be_read_has_its_headers_checked() {
    let stream = with(|plain| {
        plain.sps.profile_idc = profile::HIGH_10;
        plain.sps.bit_depth_luma_minus8 = 2;
        plain.pictures.remove(2);
    });
    let mut checker = checked(&stream);
    assert_eq!(broken_rules(&checker), [Rule::FrameNum]);
    assert!(checker.notes().iter().any(|note| note.contains("10-bit samples was not checked")));
    let first = &checker.take_pictures()[0];
    assert_eq!((first.picture_type, first.quantiser), (PictureType::I, 26.0));
}
