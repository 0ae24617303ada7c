//! Streams that break a rule of slice data.

use macroblock::h264::check::Rule::*;
use macroblock::h264::syntax::pps::Pps;
use macroblock::h264::syntax::slice_header::{ReferenceWeights, Weight};
use macroblock::h264::syntax::sps::profile;

use crate::plain::Code::{self, Align, Bits, Se, Ue};
use crate::plain::{Case, FLAT, Picture, Plain, with};

pub fn cases() -> Vec<Case> {
    [coverage(), values(), vectors()].concat()
}

/// Returns a stream whose second picture has this data.
pub fn with_data(data: &[Code], change: impl FnOnce(&mut Plain)) -> Vec<u8> {
    with(|plain| {
        plain.pictures[1].set_data(data);
        change(plain);
    })
}

fn of_data(data: &[Code]) -> Vec<u8> {
    with_data(data, |_| {})
}

/// Returns a stream whose last picture is one skipped macroblock in CABAC, and then `rest`.
pub fn with_cabac(alignment: bool, rest: &[Code]) -> Vec<u8> {
    with(|plain| {
        plain.set_size(1, 1);
        plain.pictures[3].pps = Some(Pps { entropy_coding_mode_flag: true, ..Pps::default() });
        // The code is 333, and its last bit is the stop bit.
        plain.pictures[3].set_data(&[&[Align(alignment), Bits(333 >> 1, 8)], rest].concat());
    })
}

/// Returns the data of a P picture whose last macroblock has this vector, in quarter samples.
pub fn moving(x: i32, y: i32) -> [Code; 5] {
    [Ue(3), Ue(0), Se(x), Se(y), Ue(0)]
}

/// Returns the data of a P picture whose last macroblock is PCM.
pub fn pcm(sample: u32) -> Vec<Code> {
    [&[Ue(3), Ue(30), Align(false)][..], &[Bits(sample, 8); 384]].concat()
}

/// Returns the data of a P picture whose last macroblock has one DC level, with this `level_prefix`.
pub fn with_level_prefix(prefix: u32) -> Vec<Code> {
    let level = [Bits(1, prefix + 1), Bits(0, prefix - 3)];
    [&[Ue(3), Ue(8), Ue(0), Se(0), Bits(0b000101, 6)][..], &level, &[Bits(1, 1)]].concat()
}

/// Returns a `P_8x8` macroblock whose four blocks have one `sub_mb_type`, and that does not move.
pub fn divided(sub_mb_type: u32) -> Vec<Code> {
    let vectors = [4, 8, 8, 16][sub_mb_type as usize];
    [vec![Ue(3)], vec![Ue(sub_mb_type); 4], vec![Se(0); 2 * vectors], vec![Ue(0)]].concat()
}

fn coverage() -> Vec<Case> {
    vec![
        (SliceMissing, of_data(&[Ue(3)])),
        (SliceMissing, with(|plain| plain.pictures[0].header().first_mb_in_slice = 1)),
        (SliceExtent, of_data(&[Ue(5)])),
        (SliceExtent, with_data(&[Ue(3)], |plain| plain.pictures[1].add_slice(2).data = None)),
        (SliceCutShort, of_data(&[Ue(3), Ue(0), Se(0)])),
        (CutShort, with(|plain| plain.pictures[3].set_data(&[Ue(3), Ue(0), Se(0)]))),
        (CutShort, with(|plain| plain.pictures[3].set_data(&[Ue(3)]))),
        (TrailingBits, with_cabac(true, &[Bits(1, 1), Align(false), Bits(0x55, 8)])),
        (Padding, with_cabac(true, &[Bits(0b100, 3)])),
        (Padding, with_cabac(false, &[])),
    ]
}

/// Returns the data of a P picture whose last macroblock has 256 levels of 28 bits or so.
fn costly_macroblock() -> Vec<Code> {
    let mut data = vec![Ue(3), Ue(0), Se(0), Se(0), Ue(11), Se(0)];
    for block in 0..16 {
        // This is coeff_token for sixteen levels. Only the first block has no full neighbour.
        data.push(if block == 0 { Bits(4, 16) } else { Bits(0b111100, 6) });
        data.extend([Bits(1, 16), Bits(0, 12)].repeat(16));
    }
    data
}

fn values() -> Vec<Case> {
    let weights = ReferenceWeights { luma: Some(Weight { weight: 65, offset: 0 }), chroma: None };
    let in_main = |plain: &mut Plain| plain.sps.profile_idc = profile::MAIN;
    vec![
        (MacroblockValue, of_data(&[Ue(3), Ue(31)])),
        (MacroblockValue, of_data(&[Ue(3), Ue(0), Se(0), Se(0), Ue(48)])),
        (MacroblockValue, of_data(&[Ue(3), Ue(8), Ue(0), Se(26), Bits(1, 1)])),
        (MacroblockValue, of_data(&moving(40_000, 0))),
        (
            IntraMode,
            with(|plain| {
                let vertical = [Ue(1), Ue(0), Se(0), Bits(1, 1)];
                plain.pictures[0].set_data(&[vertical, FLAT, FLAT, FLAT].concat());
            }),
        ),
        (BlockValue, of_data(&[Ue(3), Ue(8), Ue(0), Se(0), Bits(1, 20), Bits(0xFFFF, 16)])),
        (EmptyPattern, of_data(&[Ue(3), Ue(0), Se(0), Se(0), Ue(2), Se(0), Bits(0xF, 4)])),
        (PcmSample, with_data(&pcm(0), in_main)),
        (ProfileTool, with_data(&with_level_prefix(16), in_main)),
        (MacroblockBits, of_data(&costly_macroblock())),
        (Restriction, with_data(&pcm(1), |plain| plain.claims().max_bits_per_mb_denom = 2)),
        (Restriction, with_data(&pcm(1), |plain| plain.claims().max_bytes_per_pic_denom = 4)),
        (
            Weights,
            with(|plain| {
                plain.pps.weighted_bipred_idc = 1;
                let mut picture = Picture::new('b', 4, 5);
                picture.header().weights.lists = [vec![weights], vec![weights]];
                plain.pictures.push(picture);
            }),
        ),
    ]
}

/// Returns a stream with a B picture whose last macroblock has bi-predicted 8x4 blocks.
pub fn with_small_bipred(level_idc: u32) -> Vec<u8> {
    with(|plain| {
        plain.sps.level_idc = level_idc;
        let mut picture = Picture::new('b', 4, 5);
        let types = [Ue(3), Ue(22), Ue(8), Ue(1), Ue(1), Ue(1)];
        picture.set_data(&[&types[..], &[Se(0); 14], &[Ue(0)]].concat());
        plain.pictures.push(picture);
    })
}

fn vectors() -> Vec<Case> {
    // The second 8x4 partition is predicted from sixteen samples further on in both directions.
    let spread = [Ue(3), Ue(3), Ue(1), Ue(0), Ue(0), Ue(0), Se(0), Se(0), Se(64), Se(64)];
    let spread = [&spread[..], &[Se(0); 6], &[Ue(0)]].concat();
    let at_level_31 = |plain: &mut Plain| plain.sps.level_idc = 31;
    vec![
        (LevelVectorRange, of_data(&moving(0, 1024))),
        (LevelVectorRange, of_data(&moving(0, -1025))),
        (LevelVectorRange, of_data(&moving(8192, 0))),
        (LevelVectorRange, with_data(&spread, |plain| plain.sps.profile_idc = profile::BASELINE)),
        (
            LevelVectorRange,
            with(|plain| {
                plain.interlace();
                let mut field = Picture::new('P', 4, 8).into_field(false);
                field.set_data(&[Ue(1), Ue(0), Se(0), Se(512), Ue(0)]);
                plain.pictures.push(field);
            }),
        ),
        (
            LevelVectorRange,
            with(|plain| {
                // Temporal direct prediction scales this vector by three, from a frame that was
                // parsed before the stream was known to have B slices.
                plain.set_pictures(&[('I', 0, 0), ('P', 1, 2), ('b', 2, 6)]);
                plain.pictures[1].set_data(&moving(0, 400));
                let header = plain.pictures[2].header();
                header.direct_spatial_mv_pred_flag = false;
                header.num_ref_idx_active_override_flag = true;
                header.num_ref_idx_active_minus1 = [1, 0];
                header.modifications[1] = Some(vec![Default::default()]);
            }),
        ),
        (LevelVectorCount, with_data(&[vec![Ue(3)], divided(3)].concat(), at_level_31)),
        (
            LevelVectorCount,
            with_data(&[vec![Ue(0)], divided(3), vec![Ue(3)]].concat(), at_level_31),
        ),
        (LevelTool, with_small_bipred(31)),
        (
            Restriction,
            with_data(&moving(16, 0), |plain| plain.claims().log2_max_mv_length_horizontal = 4),
        ),
        (
            Restriction,
            with_data(&moving(-1, 0), |plain| {
                plain.claims().motion_vectors_over_pic_boundaries_flag = false;
            }),
        ),
    ]
}
