//! Writes macroblock records as a slice: the inverse of the slice reader.

use super::tables::{ADDRESS_ESCAPE, ADDRESS_INCREMENTS, MACROBLOCK_TYPES, MOTION_CODES, PATTERNS};
use super::{
    FORWARD, LevelWriter, Macroblock, MacroblockType, Motion, PictureCoding, Place, Prediction,
    Predictors, Vector,
};
use crate::PictureType;
use crate::bits::{BitSink, BitWriter, Code};
use crate::dsp::Simd;
use crate::picture::Chroma;

/// The state of a slice being written. Copy it to try a macroblock out on a counter.
///
/// It writes exactly what a record says, so the record must be legal where it stands.
#[derive(Clone, Copy, Debug)]
pub struct SliceWriter<'a> {
    coding: &'a PictureCoding,
    pub predictors: Predictors,
    /// The next macroblock's address increment.
    increment: usize,
}

/// Returns the bits of a vector component that differs by `delta` from its predictor (7.6.3.1).
#[inline(always)]
fn vector_component(delta: i32, f_code: u8) -> (u32, u32) {
    let r_size = u32::from(f_code) - 1;
    let delta = delta << (27 - r_size) >> (27 - r_size);
    let beyond_one = delta.abs() - 1;
    let Code(value, length) = MOTION_CODES[((beyond_one >> r_size) + 1) as usize];
    let tail = u32::from(delta < 0) << r_size | beyond_one as u32 & ((1 << r_size) - 1);
    let present = u32::from(delta != 0);
    (
        u32::from(value) << ((r_size + 1) * present) | (tail * present),
        u32::from(length) + (r_size + 1) * present,
    )
}

/// Returns what a vector component costs when it differs by `delta` from its predictor.
#[inline(always)]
pub fn vector_component_bits(delta: i32, f_code: u8) -> u32 {
    vector_component(delta, f_code).1
}

impl<'a> SliceWriter<'a> {
    /// Writes the header of a slice whose first macroblock is at `first`.
    #[inline(always)]
    pub fn start(
        out: &mut BitWriter,
        coding: &'a PictureCoding,
        first: Place,
        quantiser_code: u8,
    ) -> Self {
        if coding.tall {
            out.put_start_code((first.row % 128) as u8 + 1);
            out.put((first.row / 128) as u32, 3);
        } else {
            out.put_start_code(first.row as u8 + 1);
        }
        out.put(u32::from(quantiser_code) << 1, 6); // and no extra_bit_slice
        Self {
            coding,
            predictors: Predictors::new(coding, quantiser_code),
            increment: first.column + 1,
        }
    }

    /// Skips a macroblock. The first and the last of a slice cannot be skipped.
    #[inline(always)]
    pub fn skip(&mut self) {
        self.predictors.skip(self.coding);
        self.increment += 1;
    }

    #[inline(always)]
    pub fn macroblock(&mut self, simd: impl Simd, out: &mut impl BitSink, record: &Macroblock) {
        self.header(out, record);
        let levels = LevelWriter::new(self.coding);
        if !record.is_intra() {
            for number in record.coded_blocks() {
                levels.non_intra(simd, out, &record.blocks[number]);
            }
            return;
        }
        let dc_only = self.coding.picture_type == PictureType::D;
        for (number, block) in record.blocks.iter().enumerate().take(self.coding.blocks()) {
            let dc = &mut self.predictors.dc[Macroblock::plane_of(number)];
            LevelWriter::dc_difference(out, i32::from(block.0[0]) - *dc, number >= 4);
            *dc = block.0[0].into();
            if !dc_only {
                levels.intra_ac(simd, out, block);
            }
        }
        if dc_only {
            out.put(1, 1); // end_of_macroblock
        }
    }

    /// Writes all of a macroblock but its blocks.
    #[inline(always)]
    pub fn header(&mut self, out: &mut impl BitSink, record: &Macroblock) {
        let (coding, kind) = (self.coding, record.kind);
        while self.increment > 33 {
            out.put_code(ADDRESS_INCREMENTS[usize::from(ADDRESS_ESCAPE)]);
            self.increment -= 33;
        }
        out.put_code(ADDRESS_INCREMENTS[std::mem::replace(&mut self.increment, 1)]);
        let type_code = MACROBLOCK_TYPES[coding.picture_type as usize][usize::from(kind.0) % 32];
        debug_assert!(type_code != Code::NONE, "{kind:?} in a {:?} picture", coding.picture_type);
        out.put_code(type_code);
        if !coding.frame_pred_frame_dct {
            if kind.directions() != 0 {
                out.put([2, 1, 2, 3][record.motion.prediction as usize], 2);
            }
            if coding.is_frame() && kind.has(MacroblockType::INTRA | MacroblockType::PATTERN) {
                out.put(record.field_dct.into(), 1);
            }
        }
        if kind.has(MacroblockType::QUANT) {
            out.put(record.quantiser_code.into(), 5);
            self.predictors.quantiser_code = record.quantiser_code;
        }
        self.predictors.enter(coding, kind);

        let concealment = record.is_intra() & coding.concealment_motion_vectors;
        let mut directions = kind.directions() | u8::from(concealment) << FORWARD;
        while directions != 0 {
            self.vectors(out, directions.trailing_zeros() as usize % 2, &record.motion);
            directions &= directions - 1;
        }
        if concealment {
            out.put(1, 1); // marker_bit
        }
        if kind.has(MacroblockType::PATTERN) {
            out.put_code(PATTERNS[usize::from(record.coded) % 64]);
            if coding.chroma == Chroma::Yuv422 {
                out.put(u32::from(record.coded.reverse_bits()) % 4, 2);
            }
        }
    }

    #[inline(always)]
    fn vectors(&mut self, out: &mut impl BitSink, direction: usize, motion: &Motion) {
        let (coding, prediction) = (self.coding, motion.prediction);
        let whole = u8::from(coding.full_pel[direction]);
        let field_lines = u8::from(coding.is_frame() && prediction != Prediction::Frame);
        let (count, correction) = (coding.vector_count(prediction), motion.vectors[direction][1]);
        let predictors = &mut self.predictors.vectors[direction];
        for (part, predicted) in predictors.iter_mut().enumerate().take(count) {
            if matches!(prediction, Prediction::Field | Prediction::Halves) {
                out.put(motion.fields[direction][part].into(), 1);
            }
            let Vector { x, y } = motion.vectors[direction][part];
            let (x, y) = (x >> whole, y >> whole);
            let deltas =
                [(x - predicted.x, correction.x), (y - (predicted.y >> field_lines), correction.y)];
            for ((delta, correction), f_code) in deltas.into_iter().zip(coding.f_codes[direction]) {
                let (value, length) = vector_component(delta.into(), f_code);
                out.put(value, length);
                if prediction == Prediction::DualPrime {
                    out.put_code([Code(3, 2), Code(0, 1), Code(2, 2)][(correction + 1) as usize]);
                }
            }
            *predicted = Vector { x, y: y << field_lines };
        }
        if count == 1 {
            predictors[1] = predictors[0];
        }
    }
}
