//! Streams with sound headers and random slice data reach every tool, in any combination. FFmpeg
//! judges real streams in the Python tests.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::Decoder;
use crate::bits::BitWriter;
use crate::dsp::Cpu;
use crate::h264::syntax::coder::{Coder, HeaderResult};
use crate::h264::syntax::nal::{self, NalHeader, NalType};
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::slice_header::{ReferenceWeights, SliceHeader, Weight};
use crate::h264::syntax::sps::{Sps, profile};
use crate::random::Random;
use crate::stream::{Decode, Options};

fn append(
    stream: &mut Vec<u8>,
    header: NalHeader,
    data: &[u8],
    code: impl FnOnce(&mut Coder<'_>) -> HeaderResult,
) {
    let mut bits = BitWriter::new();
    code(&mut Coder::Write(&mut bits)).unwrap();
    for &byte in data {
        bits.put(byte.into(), 8);
    }
    nal::append(stream, header, &mut bits);
}

fn flag(random: &mut Random) -> bool {
    random.within(0..=1) == 1
}

fn random_parameter_sets(random: &mut Random, (columns, row_pairs): (u32, u32)) -> (Sps, Pps) {
    let frame_mbs_only_flag = flag(random);
    let sps = Sps {
        profile_idc: profile::HIGH,
        level_idc: 30,
        chroma_format_idc: (random.within(0..=5) > 0).into(),
        log2_max_pic_order_cnt_lsb_minus4: 2,
        max_num_ref_frames: 3,
        pic_width_in_mbs_minus1: columns - 1,
        pic_height_in_map_units_minus1: (row_pairs << u32::from(frame_mbs_only_flag)) - 1,
        frame_mbs_only_flag,
        mb_adaptive_frame_field_flag: !frame_mbs_only_flag && flag(random),
        direct_8x8_inference_flag: !frame_mbs_only_flag || flag(random),
        ..Sps::default()
    };
    let pps = Pps {
        entropy_coding_mode_flag: flag(random),
        num_ref_idx_l0_default_active_minus1: random.within(0..=2) as u32,
        weighted_pred_flag: flag(random),
        weighted_bipred_idc: random.within(0..=2) as u32,
        chroma_qp_index_offset: random.within(-12..=12),
        deblocking_filter_control_present_flag: true,
        constrained_intra_pred_flag: random.within(0..=3) == 0,
        has_extension: true,
        transform_8x8_mode_flag: flag(random),
        second_chroma_qp_index_offset: random.within(-12..=12),
        ..Pps::default()
    };
    (sps, pps)
}

fn append_random_slice(
    stream: &mut Vec<u8>,
    random: &mut Random,
    picture: &SliceHeader,
    (sps, pps): (&Sps, &Pps),
) {
    let mut header = SliceHeader {
        direct_spatial_mv_pred_flag: flag(random),
        cabac_init_idc: random.within(0..=2) as u32,
        slice_qp_delta: random.within(-26..=25),
        disable_deblocking_filter_idc: random.within(0..=2) as u32,
        ..picture.clone()
    };
    let weight = Weight { weight: random.within(-128..=127), offset: random.within(-128..=127) };
    header.weights.luma_log2_weight_denom = random.within(0..=7) as u32;
    header.weights.lists[0] =
        vec![ReferenceWeights { luma: flag(random).then_some(weight), chroma: None }];
    let data: Vec<u8> = (0..150).map(|_| random.bits() as u8).collect();
    append(stream, header.nal, &data, |coder| header.code(coder, sps, pps));
}

/// Makes the frames I P B P B, in many short slices, since random data soon runs into a fault.
fn random_stream(seed: u64, size: (u32, u32)) -> Vec<u8> {
    let mut random = Random(seed);
    let (mut sps, mut pps) = random_parameter_sets(&mut random, size);
    let mut stream = Vec::new();
    append(&mut stream, NalHeader::new(NalType::Sps, 1), &[], |coder| sps.code(coder));
    append(&mut stream, NalHeader::new(NalType::Pps, 1), &[], |coder| pps.code(coder, |_| 1));
    for (slice_type, frame_num, order) in [(2, 0, 0), (0, 1, 8), (1, 2, 4), (0, 2, 16), (1, 3, 12)]
    {
        let field_pic_flag = !sps.frame_mbs_only_flag && flag(&mut random);
        for parity in 0..=u32::from(field_pic_flag) {
            let kind = if order + parity == 0 { NalType::IdrSlice } else { NalType::Slice };
            let mut picture = SliceHeader {
                nal: NalHeader::new(kind, (slice_type != 1).into()),
                slice_type,
                frame_num,
                field_pic_flag,
                bottom_field_flag: parity == 1,
                pic_order_cnt_lsb: order + parity,
                ..SliceHeader::default()
            };
            let is_halved = field_pic_flag || sps.mb_adaptive_frame_field_flag;
            while picture.first_mb_in_slice < sps.size_in_mbs() as u32 >> u32::from(is_halved) {
                append_random_slice(&mut stream, &mut random, &picture, (&sps, &pps));
                picture.first_mb_in_slice += random.within(1..=12) as u32;
            }
        }
    }
    stream
}

/// Returns a hash of each frame's samples and of its damage, in display order.
fn decode(stream: &[u8], cpu: Cpu, threads: usize, chunk_size: usize) -> Vec<u64> {
    let mut decoder =
        Decoder::on_cpu(Options { threads: Some(threads), strict: false }, cpu).unwrap();
    let mut hashes = Vec::new();
    for chunk in stream.chunks(chunk_size).map(Some).chain([None]) {
        match chunk {
            Some(chunk) => decoder.push(chunk, None),
            None => decoder.finish(),
        }
        while let Ok(Some((frame, info))) = decoder.pull() {
            let mut hasher = DefaultHasher::new();
            for plane in frame.visible() {
                (0..plane.height()).for_each(|y| plane.row(y).hash(&mut hasher));
            }
            info.damage.hash(&mut hasher);
            hashes.push(hasher.finish());
        }
    }
    hashes
}

#[test]
fn random_slices_decode_alike_on_every_tier_and_in_any_chunks() {
    for seed in 0..40 {
        let stream = random_stream(seed, (1 + seed as u32 % 4, 2));
        let tiers = Cpu::all();
        let expected = decode(&stream, tiers[0], 1, stream.len());
        assert_eq!(expected.len(), 5, "seed {seed}");
        assert_eq!(
            decode(&stream, tiers[tiers.len() - 1], 1, 1 + seed as usize),
            expected,
            "seed {seed}"
        );
    }
}

#[test]
fn random_slices_decode_alike_on_any_number_of_threads() {
    let cpu = Cpu::chosen().unwrap();
    for seed in 0..4 {
        let stream = random_stream(seed, (10, 15));
        assert_eq!(decode(&stream, cpu, 3, 4096), decode(&stream, cpu, 1, 4096), "seed {seed}");
    }
}

#[test]
fn damaged_headers_give_the_same_frames_in_any_chunks() {
    let cpu = Cpu::chosen().unwrap();
    for seed in 0..40 {
        let mut stream = random_stream(seed, (2, 1));
        let mut random = Random(!seed);
        let starts: Vec<_> = memchr::memmem::find_iter(&stream, &[0, 0, 1]).collect();
        // The sequence parameter set is spared, since a larger size would only make the test slow.
        for _ in 0..4 {
            let start = starts[random.within(1..=starts.len() as i32 - 1) as usize];
            stream[start + random.within(3..=6) as usize] ^= 1 << random.within(0..=7);
        }
        assert_eq!(
            decode(&stream, cpu, 1, 7),
            decode(&stream, cpu, 1, stream.len()),
            "seed {seed}"
        );
    }
}

#[test]
fn many_slices_that_start_at_one_macroblock_are_read_once() {
    let mut stream = random_stream(1, (4, 2));
    let last_slice = memchr::memmem::rfind(&stream, &[0, 0, 1]).unwrap();
    stream.extend(stream[last_slice..].repeat(300));
    assert_eq!(decode(&stream, Cpu::chosen().unwrap(), 1, 4096).len(), 5);
}
