//! Random but legal headers and slices, for the tests.

use super::tables::MACROBLOCK_TYPES;
use super::*;
use crate::PictureType;
use crate::bits::{BitWriter, Code};
use crate::dsp::Scalar;
use crate::dsp::mpeg2::Block;
use crate::random::Random;

/// What a slice holds at one place. A skipped macroblock has no type and no blocks.
#[derive(Clone, Debug, PartialEq)]
pub struct Sent {
    pub place: Place,
    pub kind: Option<MacroblockType>,
    pub motion: Motion,
    pub quantiser_code: u8,
    pub field_dct: bool,
    pub blocks: Vec<(usize, Block)>,
    pub bits: u32,
}

impl Sent {
    pub fn coded(place: Place, record: &Macroblock, bits: u32) -> Self {
        Self {
            kind: Some(record.kind),
            field_dct: record.field_dct,
            blocks: record.coded_blocks().map(|number| (number, record.blocks[number])).collect(),
            bits,
            ..Self::skipped(place, record.motion, record.quantiser_code)
        }
    }

    pub fn skipped(place: Place, motion: Motion, quantiser_code: u8) -> Self {
        Self {
            place,
            kind: None,
            motion,
            quantiser_code,
            field_dct: false,
            blocks: vec![],
            bits: 0,
        }
    }
}

pub fn sequence(width: u16, height: u16, chroma_format: Option<u8>) -> Sequence {
    Sequence {
        header: SequenceHeader {
            horizontal_size: width % 4096,
            vertical_size: height % 4096,
            frame_rate_code: 3,
            marker: true,
            ..SequenceHeader::default()
        },
        extension: chroma_format.map(|chroma_format| SequenceExtension {
            chroma_format,
            horizontal_size: (width / 4096) as u8,
            vertical_size: (height / 4096) as u8,
            marker: true,
            ..SequenceExtension::default()
        }),
        display: None,
    }
}

pub struct Sampler {
    pub random: Random,
    pub out: BitWriter,
    /// Whether vectors may point anywhere, rather than only inside the picture.
    pub wild: bool,
    /// The chance in a hundred that a macroblock that could be skipped is.
    pub stillness: i32,
}

impl Sampler {
    pub fn new(seed: u64) -> Self {
        let mut random = Random(seed);
        let stillness = [0, 30, 90, 99][random.within(0..=3) as usize];
        Self { random, out: BitWriter::new(), wild: false, stillness }
    }

    pub fn flag(&mut self) -> bool {
        self.random.within(0..=1) == 1
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.bits() as usize % choices.len()]
    }

    /// Writes the headers of a picture. `letter` is its type.
    pub fn headers(
        &mut self,
        sequence: &Sequence,
        letter: char,
        structure: Structure,
    ) -> PictureCoding {
        let mut f_codes = || [0; 2].map(|_| self.random.within(1..=9) as u8);
        let f_codes = [f_codes(), f_codes()];
        let header = PictureHeader {
            picture_coding_type: " IPBD".find(letter).unwrap() as u8,
            full_pel: [self.flag(), self.flag()],
            f_codes: f_codes[0].map(|f_code| f_code.min(7)),
            ..PictureHeader::default()
        };
        header.write(&mut self.out);
        let extension = (!sequence.is_mpeg1()).then(|| PictureExtension {
            f_codes,
            intra_dc_precision: self.random.within(0..=3) as u8,
            picture_structure: structure as u8,
            top_field_first: self.flag(),
            frame_pred_frame_dct: self.flag(),
            concealment_motion_vectors: self.flag(),
            q_scale_type: self.flag(),
            intra_vlc_format: self.flag(),
            alternate_scan: self.flag(),
            ..PictureExtension::default()
        });
        extension.iter().for_each(|extension| extension.write(&mut self.out));
        PictureCoding::new(sequence, &header, extension.as_ref()).unwrap()
    }

    /// Writes a whole picture. An MPEG-1 slice may run across rows.
    pub fn picture(
        &mut self,
        sequence: &Sequence,
        letter: char,
        structure: Structure,
    ) -> Vec<Sent> {
        let coding = self.headers(sequence, letter, structure);
        let (columns, mut sent) = (coding.columns, Vec::new());
        while sent.len() < columns * coding.rows {
            let first = sent.len();
            let rows = if coding.mpeg1 { self.pick(&[1, 1, 2, 3]) } else { 1 };
            let most = columns * (first / columns + rows).min(coding.rows) - first;
            let fewer = 1 + self.random.bits() as usize % most;
            let count = self.pick(&[most, most, fewer]);
            sent.extend(self.slice(&coding, first, count));
        }
        self.out.align();
        sent
    }

    fn slice(&mut self, coding: &PictureCoding, first: usize, count: usize) -> Vec<Sent> {
        let place = |at: usize| Place { column: at % coding.columns, row: at / coding.columns };
        let code = self.random.within(1..=31) as u8;
        let mut writer = SliceWriter::start(&mut self.out, coding, place(first), code);
        let send = |address: usize| {
            let (place, code) = (place(address), writer.predictors.quantiser_code);
            let free = self.wild
                || ((1..coding.columns - 1).contains(&place.column)
                    && (1..coding.rows - 1).contains(&place.row));
            if let Some(motion) = writer.predictors.skipped_motion(coding)
                && (first + 1..first + count - 1).contains(&address)
                && (free || motion.vectors == [[Vector::ZERO; 2]; 2])
                && self.random.within(0..=99) < self.stillness
            {
                writer.skip();
                return Sent::skipped(place, motion, code);
            }
            let (record, start) = (self.record(coding, code, free), self.out.position());
            writer.macroblock(Scalar, &mut self.out, &record);
            Sent::coded(place, &record, (self.out.position() - start) as u32)
        };
        (first..first + count).map(send).collect()
    }

    /// Returns a random macroblock. Only a `free` one has vectors that are not zero.
    fn record(&mut self, coding: &PictureCoding, quantiser_code: u8, free: bool) -> Macroblock {
        let codes = &MACROBLOCK_TYPES[coding.picture_type as usize];
        let kinds: Vec<u8> =
            (0..32).filter(|&kind| codes[usize::from(kind)] != Code::NONE).collect();
        let kind = MacroblockType(self.pick(&kinds));
        let mut record = Macroblock { kind, quantiser_code, ..Macroblock::default() };
        if kind.has(MacroblockType::QUANT) {
            record.quantiser_code = self.random.within(1..=31) as u8;
        }
        if record.is_intra() {
            record.coded = coding.all_blocks();
        } else if kind.has(MacroblockType::PATTERN) {
            record.coded = self.random.within(1..=coding.all_blocks().into()) as u8;
        }
        let adaptive = coding.is_frame() && !coding.frame_pred_frame_dct;
        record.field_dct = adaptive && record.coded != 0 && self.flag();
        record.motion = self.motion(coding, kind, free);
        for number in record.coded_blocks() {
            record.blocks[number] = self.levels(coding, record.is_intra());
        }
        record
    }

    fn motion(&mut self, coding: &PictureCoding, kind: MacroblockType, free: bool) -> Motion {
        let intra = kind.has(MacroblockType::INTRA);
        let mut motion = coding.still_motion(kind.directions().max(u8::from(!intra)));
        if kind.directions() != 0 && !coding.frame_pred_frame_dct {
            let other = if coding.is_frame() { Prediction::Frame } else { Prediction::Halves };
            let third = if free && coding.picture_type == PictureType::P {
                Prediction::DualPrime
            } else {
                other
            };
            motion.prediction = self.pick(&[Prediction::Field, other, third]);
        }
        let sent = kind.directions() | u8::from(intra && coding.concealment_motion_vectors);
        let moves = free && self.random.within(0..=2) > 0;
        for direction in (0..2).filter(|direction| sent >> direction & 1 != 0) {
            for part in 0..coding.vector_count(motion.prediction) {
                let [x, y] = coding.f_codes[direction].map(|f_code| {
                    let reach =
                        if self.wild { 8 << self.random.within(0..=f_code.into()) } else { 7 };
                    let value = if moves { self.random.within(-reach..=reach - 1) } else { 0 };
                    value << u8::from(coding.full_pel[direction])
                });
                // A field vector's predictor is doubled, and must stay in range.
                let halved = coding.is_frame() && motion.prediction != Prediction::Frame;
                motion.vectors[direction][part] = Vector::new(x, y >> u8::from(halved));
                motion.fields[direction][part] = match motion.prediction {
                    Prediction::Frame | Prediction::DualPrime => 0,
                    Prediction::Field | Prediction::Halves => self.flag().into(),
                };
            }
        }
        if motion.prediction == Prediction::DualPrime {
            motion.vectors[FORWARD][1] =
                Vector::new(self.random.within(-1..=1), self.random.within(-1..=1));
        }
        motion
    }

    fn levels(&mut self, coding: &PictureCoding, intra: bool) -> Block {
        let mut block = Block::ZERO;
        let peak = self.pick(&[1, 1, 3, 12, 45, if coding.mpeg1 { 255 } else { 2047 }]);
        let count = self.pick(&[0, 0, 1, 2, 5, 12, 200]) + usize::from(!intra);
        let reach = self.pick(&[0, 9, 63, 63]);
        for _ in 0..if coding.picture_type == PictureType::D { 0 } else { count } {
            let slot = coding.scan().slot(self.random.within(0..=reach) as usize);
            block.0[slot] = self.pick(&[-1, 1]) * self.random.within(1..=peak) as i16;
        }
        if intra {
            block.0[0] = self.random.within(0..=(256 << coding.intra_dc_precision) - 1) as i16;
        }
        block
    }
}
