//! Streams that break the rules of the stream, its syntax, its sequences and its level.

use macroblock::mpeg2::check::Rule::*;
use macroblock::mpeg2::syntax::{Matrix, MatrixExtension};
use macroblock::picture::{Chroma, Colour};
use macroblock_conformance::Shape;

use crate::plain::{Case, Plain, in_fields, interlaced, mpeg1, progressive};

const USER_DATA: &[u8] = b"\0\0\x01\xB2text";
pub const KLV: &[u8] =
    b"\x06\x0E\x2B\x34\x01\x02\x01\x01\x0D\x01\x03\x01\x05\x01\x01\x00\x83\x03\xD0\x90";
pub const SEQUENCE_SCALABLE: &[u8] = b"\0\0\x01\xB5\x54\x00";
const TEMPORAL_SCALABLE: &[u8] = b"\0\0\x01\xB5\xA0\x00\x80\x00";
pub const COPYRIGHT: &[u8] = b"\0\0\x01\xB5\x40\x00\x04\x00\x00\x20\x00\x00\x40\x00\x00";
pub const ONE_FRAME_CENTRE: &[u8] = b"\0\0\x01\xB5\x70\x00\x08\x00\x04";

#[rustfmt::skip]
pub fn syntax() -> Vec<Case> {
    let with = |change: fn(&mut Plain)| Plain::changed(progressive(), change);
    let whole = with(|_| {});
    let extras = || Shape { extras: true, ..progressive() };
    let high = || Shape { profile: Some(0x18), ..progressive() };
    let cleared = |bytes: &[u8], index: usize| [&bytes[..index], &[0], &bytes[index + 1..]].concat();
    vec![
        (NoPictures, Vec::new()),
        (NoPictures, b"no video at all".to_vec()),
        (NoPictures, with(|s| s.items().truncate(2))),
        (LeadingData, with(|s| s.insert(0, b"junk"))),
        (LeadingData, with(|s| drop(s.items().drain(..4)))),
        (NoEndCode, with(|s| s.items().truncate(11))),
        (ExtraEndCode, with(|s| s.insert(12, b"\0\0\x01\xB7"))),
        (CutShort, whole[..whole.len() - 6].to_vec()),
        (CutShort, with(|s| s.items().truncate(8))),
        (CutShort, Plain::changed(in_fields(), |s| s.items().truncate(5))),
        (Unsupported, with(|s| s.extensions(|e| e.chroma_format = 3))),
        (Unsupported, with(|s| s.extensions(|e| (e.horizontal_size, e.vertical_size) = (3, 3)))),
        (Unsupported, Plain::changed(high(), |s| s.insert(1, SEQUENCE_SCALABLE))),
        (Order, Plain::changed(high(), |s| s.picture(1).extras = TEMPORAL_SCALABLE.to_vec())),
        (ProfileTool, with(|s| s.picture(1).extras = TEMPORAL_SCALABLE.to_vec())),
        (PictureDisplay, with(|s| s.picture(1).extras = ONE_FRAME_CENTRE.to_vec())),
        (Order, with(|s| s.picture(2).extension = None)),
        (Order, with(|s| s.insert(3, USER_DATA))),
        (Order, with(|s| s.insert(2, COPYRIGHT))),
        (Order, with(|s| s.picture(1).extras = COPYRIGHT.repeat(2))),
        (Order, with(|s| { let group = s.items()[1].clone(); s.items().insert(1, group) })),
        (StartCode, with(|s| s.insert(2, b"\0\0\x01\xB0"))),
        (StartCode, with(|s| s.insert(3, b"\0\0\x01\xB4"))),
        (StartCode, with(|s| s.insert(3, b"\0\0\x01\xE0\x07\xEC"))),
        (CutHeader, with(|s| s.picture(1).extras = b"\0\0\x01\xB5\x38\x40".to_vec())),
        (MarkerBit, with(|s| s.repeat().header.marker = false)),
        (MarkerBit, with(|s| s.extensions(|e| e.marker = false))),
        (MarkerBit, with(|s| s.second_group().marker = false)),
        (MarkerBit, Plain::changed(extras(), |s| s.sequences(|q| q.display.as_mut().unwrap().marker = false))),
        (MarkerBit, Plain::changed(progressive(), |s| s.picture(1).extras = cleared(COPYRIGHT, 9))),
        (MarkerBit, Plain::changed(extras(), |s| s.picture(1).extras = cleared(ONE_FRAME_CENTRE, 6))),
        (TrailingBits, with(|s| s.insert(2, &[0, 7]))),
        (TrailingBits, with(|s| s.insert(3, &[0, 0, 0, 0, 7]))),
        (TrailingBits, with(|s| s.insert(12, b"junk"))),
        (KlvKey, with(|s| s.insert(3, b"\0\0\0\x06\x0E\x2B\x34\x01\x02\x01\x01"))),
        (KlvKey, with(|s| for item in [12, 6, 0] { s.insert(item, KLV) })),
        (ReservedData, with(|s| s.picture(1).slices[2].flags = vec![0, 7])),
        (ReservedData, with(|s| s.picture(1).extras = b"\0\0\x01\xB5\xE1".to_vec())),
        (ReservedData, Plain::changed(mpeg1(), |s| s.insert(2, b"\0\0\x01\xB5\x21"))),
    ]
}

#[rustfmt::skip]
pub fn values() -> Vec<Case> {
    let with = |change: fn(&mut Plain)| Plain::changed(progressive(), change);
    let displayed = |colour, video_format| Plain::changed(Shape { extras: true, ..progressive() }, |s| s.sequences(|q| {
        let display = q.display.as_mut().unwrap();
        (display.colour, display.video_format) = (colour, video_format);
    }));
    let ntsc = Shape { frame_rate_code: 4, ..progressive() };
    vec![
        (SequenceValue, with(|s| s.sequences(|q| q.header.horizontal_size = 0))),
        (SequenceValue, with(|s| s.sequences(|q| q.header.aspect_ratio_code = 5))),
        (SequenceValue, with(|s| s.sequences(|q| q.header.frame_rate_code = 9))),
        (SequenceValue, with(|s| s.sequences(|q| q.header.bit_rate = 0))),
        (SequenceValue, with(|s| s.extensions(|e| e.chroma_format = 0))),
        (SequenceValue, Plain::changed(mpeg1(), |s| s.sequences(|q| q.header.aspect_ratio_code = 15))),
        (DisplayValue, displayed(None, 6)),
        (DisplayValue, displayed(Some(Colour { primaries: 1, transfer: 0, matrix: 1 }), 1)),
        (SequenceChanged, with(|s| s.repeat().header.frame_rate_code = 5)),
        (SequenceChanged, with(|s| { s.repeat().header.horizontal_size = 48; s.refill() })),
        (HintChanged, with(|s| s.repeat().header.aspect_ratio_code = 3)),
        (HintChanged, with(|s| s.repeat().header.bit_rate = 9000)),
        (FrameRateExtension, with(|s| s.extensions(|e| e.frame_rate_d = 1))),
        (MatrixValue, with(|s| s.repeat().header.non_intra_matrix = Some(Matrix(std::array::from_fn(|i| i as u8))))),
        (MatrixValue, with(|s| s.picture(1).matrices = Some(MatrixExtension { chroma_intra: Some(Matrix::DEFAULT_INTRA), ..Default::default() }))),
        (UnusedValue, with(|s| s.repeat().header.intra_matrix = Some(Matrix([16; 64])))),
        (UnusedValue, with(|s| s.sequences(|q| q.header.constrained_parameters = true))),
        (TimeCode, with(|s| s.second_group().minutes = 60)),
        (TimeCode, with(|s| s.second_group().drop_frame = true)),
        (TimeCode, Plain::changed(ntsc, |s| { let g = s.second_group(); (g.drop_frame, g.minutes, g.pictures) = (true, 1, 1) })),
    ]
}

#[rustfmt::skip]
pub fn levels() -> Vec<Case> {
    let of = |shape| Plain::changed(shape, |_| {});
    let with = |change: fn(&mut Plain)| Plain::changed(progressive(), change);
    let small = || Shape { frames: "IP", ..progressive() };
    let claiming = |shape, buffer| Plain::changed(shape, |s| s.sequences(|q| {
        (q.header.constrained_parameters, q.header.vbv_buffer_size) = (true, buffer)
    }));
    vec![
        (LevelUnknown, of(Shape { profile: Some(0x40), ..small() })),
        (ProfileTool, of(Shape { chroma: Chroma::Yuv422, ..small() })),
        (ProfileTool, of(Shape { dc_precisions: 3..=3, ..small() })),
        (ProfileTool, of(Shape { profile: Some(0x58), ..progressive() })),
        (LevelSize, of(Shape { size: (721, 16), ..small() })),
        (LevelSize, of(Shape { size: (16, 289), profile: Some(0x4A), ..small() })),
        (LevelFrameRate, of(Shape { frame_rate_code: 6, ..small() })),
        (LevelSampleRate, of(Shape { size: (720, 576), frame_rate_code: 4, profile: Some(0x85), ..small() })),
        (LevelSampleRate, of(Shape { size: (720, 576), frame_rate_code: 4, profile: Some(0x18), chroma: Chroma::Yuv422, ..small() })),
        (LevelBitRate, with(|s| s.sequences(|q| q.header.bit_rate += 1))),
        (LevelBufferSize, with(|s| s.sequences(|q| q.header.vbv_buffer_size += 1))),
        (LevelFCode, with(|s| { s.flags(1).f_codes[0][0] = 9; s.refill() })),
        (LevelFCode, Plain::changed(in_fields(), |s| { s.flags(2).f_codes[0][1] = 5; s.refill() })),
        (LevelDisplay, with(|s| s.sequences(|q| q.header.aspect_ratio_code = 4))),
        (LevelDisplay, with(|s| s.flags(1).repeat_first_field = true)),
        (LevelDisplay, of(Shape { size: (16, 576), frame_rate_code: 2, ..small() })),
        (LevelDisplay, of(Shape { frames: "IPBBPBBPBB", pulldown: true, ..interlaced() })),
        (LevelDisplay, of(Shape { size: (16, 576), frame_rate_code: 2, profile: Some(0x58), ..small() })),
        (Constrained, claiming(mpeg1(), 21)),
        (Constrained, claiming(Shape { f_codes: 5..=5, ..mpeg1() }, 20)),
        (NoRate, with(|s| s.sequences(|q| q.header.bit_rate = 0x3FFFF))),
    ]
}
