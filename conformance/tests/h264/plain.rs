//! A small legal stream, which each test changes in one way.

use macroblock::bits::BitWriter;
use macroblock::h264::check::{Checker, Options, Rule};
use macroblock::h264::syntax::coder::{Coder, HeaderResult};
use macroblock::h264::syntax::nal::{self, NalHeader, NalType};
use macroblock::h264::syntax::parameter_sets::ParameterSets;
use macroblock::h264::syntax::pps::Pps;
use macroblock::h264::syntax::sei::{
    BufferingPeriod, InitialDelay, PictureTiming, SeiMessage, payload_type,
};
use macroblock::h264::syntax::slice_header::{MarkingOperation, SliceHeader, SliceType};
use macroblock::h264::syntax::sps::{Sps, profile};
use macroblock::h264::syntax::vui::{BitstreamRestriction, Hrd, Schedule, Timing, Vui};

/// A stream, and the one rule that it breaks.
pub type Case = (Rule, Vec<u8>);

/// One syntax element of slice data.
#[derive(Clone, Copy)]
pub enum Code {
    Ue(u32),
    Se(i32),
    /// A value, and its number of bits.
    Bits(u32, u32),
    /// Copies of a bit, up to the end of the byte.
    Align(bool),
}

use Code::{Bits, Se, Ue};

/// An Intra 16x16 macroblock with DC prediction, and with no coefficients.
pub const FLAT: [Code; 4] = [Ue(3), Ue(0), Se(0), Bits(1, 1)];

#[derive(Clone)]
pub struct Slice {
    pub header: SliceHeader,
    /// Without data, its macroblocks are flat or skipped, up to the next slice.
    pub data: Option<Vec<Code>>,
    /// These bytes come before its start code.
    pub before: Vec<u8>,
}

#[derive(Clone, Default)]
pub struct Picture {
    /// These bytes come first in the access unit.
    pub before: Vec<u8>,
    /// A set is sent with the picture, and stays in force.
    pub sps: Option<Sps>,
    pub pps: Option<Pps>,
    pub period: Option<BufferingPeriod>,
    pub timing: Option<PictureTiming>,
    pub slices: Vec<Slice>,
    pub after: Vec<u8>,
}

impl Picture {
    /// Makes a picture of one slice. `kind` is `I` for IDR, `P` or `B` for a reference, and `p` or
    /// `b` for a picture that is not one.
    pub fn new(kind: char, frame_num: u32, order: u32) -> Self {
        let nal_type = if kind == 'I' { NalType::IdrSlice } else { NalType::Slice };
        let header = SliceHeader {
            nal: NalHeader::new(nal_type, kind.is_uppercase().into()),
            slice_type: "pbi".find(kind.to_ascii_lowercase()).unwrap() as u32,
            frame_num,
            pic_order_cnt_lsb: order,
            direct_spatial_mv_pred_flag: true,
            ..SliceHeader::default()
        };
        Self { slices: vec![Slice { header, data: None, before: Vec::new() }], ..Self::default() }
    }

    pub fn header(&mut self) -> &mut SliceHeader {
        &mut self.slices[0].header
    }

    pub fn set_data(&mut self, data: &[Code]) {
        self.slices[0].data = Some(data.to_vec());
    }

    /// Adds a slice like the first, and returns it.
    pub fn add_slice(&mut self, first_macroblock: u32) -> &mut Slice {
        let mut slice = self.slices[0].clone();
        slice.header.first_mb_in_slice = first_macroblock;
        self.slices.push(slice);
        self.slices.last_mut().unwrap()
    }

    /// Gives it marking operations, each with the value of its one argument.
    pub fn mark(&mut self, operations: &[(u32, u32)]) {
        let step = |&(operation, argument)| MarkingOperation {
            memory_management_control_operation: operation,
            difference_of_pic_nums_minus1: argument,
            long_term_pic_num: argument,
            long_term_frame_idx: argument,
            max_long_term_frame_idx_plus1: if operation == 4 { argument } else { 0 },
        };
        self.header().marking_operations = Some(operations.iter().map(step).collect());
    }

    pub fn into_field(mut self, is_bottom: bool) -> Self {
        self.header().field_pic_flag = true;
        self.header().bottom_field_flag = is_bottom;
        self
    }
}

/// Four frames of 2x2 macroblocks at 25 a second, in the High profile at level 3.
#[derive(Clone)]
pub struct Plain {
    pub sps: Sps,
    pub pps: Pps,
    pub pictures: Vec<Picture>,
}

/// Returns the plain stream after a change.
pub fn with(change: impl FnOnce(&mut Plain)) -> Vec<u8> {
    let timing = Timing { num_units_in_tick: 1, time_scale: 50, fixed_frame_rate_flag: true };
    let sps = Sps {
        profile_idc: profile::HIGH,
        level_idc: 30,
        chroma_format_idc: 1,
        log2_max_pic_order_cnt_lsb_minus4: 4,
        max_num_ref_frames: 2,
        pic_width_in_mbs_minus1: 1,
        pic_height_in_map_units_minus1: 1,
        frame_mbs_only_flag: true,
        direct_8x8_inference_flag: true,
        vui: Some(Vui { timing: Some(timing), ..Vui::default() }),
        ..Sps::default()
    };
    let mut plain = Plain { sps, pps: Pps::default(), pictures: Vec::new() };
    plain.set_length(4);
    change(&mut plain);
    plain.bytes()
}

impl Plain {
    /// Makes the pictures an IDR picture and then P pictures.
    pub fn set_length(&mut self, frames: u32) {
        let picture = |n| Picture::new(if n == 0 { 'I' } else { 'P' }, n % 16, 2 * n % 256);
        self.pictures = (0..frames).map(picture).collect();
    }

    /// Sets each picture's kind, `frame_num` and order count.
    pub fn set_pictures(&mut self, pictures: &[(char, u32, u32)]) {
        let picture = |&(kind, frame_num, order)| Picture::new(kind, frame_num, order);
        self.pictures = pictures.iter().map(picture).collect();
    }

    pub fn set_size(&mut self, columns: u32, rows: u32) {
        self.sps.pic_width_in_mbs_minus1 = columns - 1;
        self.sps.pic_height_in_map_units_minus1 = rows - 1;
    }

    /// Makes the same frames interlaced.
    pub fn interlace(&mut self) {
        self.sps.frame_mbs_only_flag = false;
        self.sps.pic_height_in_map_units_minus1 = 0;
    }

    pub fn vui(&mut self) -> &mut Vui {
        self.sps.vui.get_or_insert_default()
    }

    pub fn timing(&mut self) -> &mut Timing {
        self.vui().timing.as_mut().unwrap()
    }

    /// Adds a bitstream restriction that the plain stream keeps, and returns it.
    pub fn claims(&mut self) -> &mut BitstreamRestriction {
        self.vui().restriction.get_or_insert(BitstreamRestriction {
            motion_vectors_over_pic_boundaries_flag: true,
            log2_max_mv_length_horizontal: 15,
            log2_max_mv_length_vertical: 15,
            max_dec_frame_buffering: 2,
            ..BitstreamRestriction::default()
        })
    }

    /// Adds a NAL buffer of 64,000 bits that fills at 64,000 a second. The pictures leave it from
    /// half a second on, one in each frame period, and are shown at once.
    pub fn add_hrd(&mut self) -> &mut Hrd {
        for (number, picture) in self.pictures.iter_mut().enumerate() {
            let cpb_removal_delay = 2 * number as u32 % 256;
            picture.timing = Some(PictureTiming { cpb_removal_delay, ..PictureTiming::default() });
        }
        self.pictures[0].period = Some(period(45_000, 0));
        let schedule =
            Schedule { bit_rate_value_minus1: 999, cpb_size_value_minus1: 3999, cbr_flag: false };
        self.vui().nal_hrd.insert(Hrd {
            schedules: vec![schedule],
            initial_cpb_removal_delay_length_minus1: 23,
            cpb_removal_delay_length_minus1: 7,
            dpb_output_delay_length_minus1: 7,
            ..Hrd::default()
        })
    }

    /// Gives every picture a timing message with this `pic_struct`.
    pub fn set_structure(&mut self, pic_struct: u32) {
        self.vui().pic_struct_present_flag = true;
        for picture in &mut self.pictures {
            picture.timing.get_or_insert_default().pic_struct = Some(pic_struct);
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let (mut sps, mut pps) = (self.sps.clone(), self.pps.clone());
        let mut stream = Vec::new();
        for (number, picture) in self.pictures.iter().enumerate() {
            stream.extend(&picture.before);
            if number == 0 || picture.sps.is_some() {
                sps = picture.sps.clone().unwrap_or(sps);
                stream.extend(header_unit(NalType::Sps, |coder| sps.code(coder)));
            }
            if number == 0 || picture.pps.is_some() {
                pps = picture.pps.clone().unwrap_or(pps);
                stream.extend(pps_unit(&pps));
            }
            stream.extend(timing_messages(picture, &sps));
            for slice in &picture.slices {
                stream.extend(&slice.before);
                stream.extend(slice_unit(slice, picture, &sps, &pps));
            }
            stream.extend(&picture.after);
        }
        stream
    }
}

pub fn period(delay: u32, offset: u32) -> BufferingPeriod {
    let delays = vec![InitialDelay {
        initial_cpb_removal_delay: delay,
        initial_cpb_removal_delay_offset: offset,
    }];
    BufferingPeriod { seq_parameter_set_id: 0, nal_delays: delays.clone(), vcl_delays: delays }
}

/// Returns what a header writes, with a stop bit if it needs one.
fn written(needs_stop_bit: bool, code: impl FnOnce(&mut Coder<'_>) -> HeaderResult) -> Vec<u8> {
    let mut bits = BitWriter::new();
    code(&mut Coder::Write(&mut bits)).unwrap();
    if needs_stop_bit || !bits.position().is_multiple_of(8) {
        bits.put_flag(true);
    }
    bits.align();
    bits.into_bytes()
}

/// Returns a NAL unit with its start code.
pub fn unit(first_byte: u8, rbsp: &[u8]) -> Vec<u8> {
    let mut stream = Vec::new();
    nal::append_rbsp(&mut stream, NalHeader::from_byte(first_byte), rbsp);
    stream
}

fn header_unit(kind: NalType, code: impl FnOnce(&mut Coder<'_>) -> HeaderResult) -> Vec<u8> {
    unit(NalHeader::new(kind, 3).to_byte(), &written(true, code))
}

pub fn pps_unit(pps: &Pps) -> Vec<u8> {
    header_unit(NalType::Pps, |coder| pps.clone().code(coder, |_| 1))
}

pub fn sei(payload_type: u32, payload: &[u8]) -> Vec<u8> {
    let (mut bits, mut stream) = (BitWriter::new(), Vec::new());
    SeiMessage { payload_type, payload }.write(&mut bits);
    nal::append(&mut stream, NalHeader::new(NalType::Sei, 0), &mut bits);
    stream
}

pub fn delimiter(primary_pic_type: u8) -> Vec<u8> {
    unit(9, &[primary_pic_type << 5 | 0x10])
}

pub fn filler(bytes: usize) -> Vec<u8> {
    unit(12, &[vec![0xFF; bytes], vec![0x80]].concat())
}

fn timing_messages(picture: &Picture, sps: &Sps) -> Vec<u8> {
    let mut stream = Vec::new();
    if let Some(mut period) = picture.period.clone() {
        let mut sets = ParameterSets::default();
        let rbsp = written(true, |coder| sps.clone().code(coder));
        sets.read_sps(&mut Coder::reader(&rbsp, None)).unwrap();
        let payload = written(false, |coder| period.code(coder, &sets));
        stream.extend(sei(payload_type::BUFFERING_PERIOD, &payload));
    }
    if let Some(mut timing) = picture.timing {
        let payload = written(false, |coder| timing.code(coder, sps));
        stream.extend(sei(payload_type::PIC_TIMING, &payload));
    }
    stream
}

fn slice_unit(slice: &Slice, picture: &Picture, sps: &Sps, pps: &Pps) -> Vec<u8> {
    let (mut bits, mut stream) = (BitWriter::new(), Vec::new());
    let mut header = slice.header.clone();
    header.code(&mut Coder::Write(&mut bits), sps, pps).unwrap();

    let first = header.first_mb_in_slice;
    let starts = picture.slices.iter().map(|other| other.header.first_mb_in_slice);
    let size = sps.size_in_mbs() as u32 >> u32::from(header.field_pic_flag);
    let count = starts.filter(|&start| start > first).min().unwrap_or(size) - first;
    let data = slice.data.clone().unwrap_or_else(|| match header.kind() {
        SliceType::I => FLAT.repeat(count as usize),
        _ => vec![Ue(count)],
    });
    for code in data {
        match code {
            Ue(value) => bits.write_long_ue(value),
            Se(value) => bits.write_long_se(value),
            Bits(value, count) => bits.put(value, count),
            Code::Align(bit) => {
                while !bits.position().is_multiple_of(8) {
                    bits.put_flag(bit);
                }
            }
        }
    }
    nal::append(&mut stream, header.nal, &mut bits);
    stream
}

pub fn checked_with(options: Options, stream: &[u8]) -> Checker {
    let mut checker = Checker::new(options).unwrap();
    checker.push(stream);
    checker.finish();
    checker
}

pub fn checked(stream: &[u8]) -> Checker {
    let mut options = Options::default();
    options.keep_pictures = true;
    checked_with(options, stream)
}

/// Returns the rules that a checker has found broken, each once.
pub fn broken_rules(checker: &Checker) -> Vec<Rule> {
    let mut rules: Vec<_> = checker.findings().iter().map(|finding| finding.rule).collect();
    rules.sort();
    rules.dedup();
    rules
}
