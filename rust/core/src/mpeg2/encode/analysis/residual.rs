//! Transforms and quantises a macroblock, and says what it would cost.
//!
//! A cost is 64 times the squared error, plus lambda times the bits. With the `Fast` preset it
//! leaves out the blocks that skip the trellis, and so only says whether any block is worth coding.

use super::context::PictureContext;
use super::quantiser::RdParameters;
use super::samples::Samples;
use super::trellis::Trellis;
use crate::bits::BitCounter;
use crate::dsp::Simd;
use crate::dsp::distortion::{sad16, vertical_ssds};
use crate::dsp::mpeg2::dequantise::ac_energy;
use crate::dsp::mpeg2::quantise::quantise;
use crate::dsp::mpeg2::scan::nonzero_places;
use crate::dsp::mpeg2::{Block, fdct};
use crate::mpeg2::syntax::{LevelWriter, Macroblock};
use crate::picture::Window;

/// A coded block's end code, and about what it adds to the pattern.
const END_BITS: i64 = 2;
const PATTERN_BITS: i64 = 1;
/// Stands for the gain of a block that is plainly worth coding.
const PLAIN_GAIN: i64 = 1 << 32;

/// Returns the SAD of 16x16 samples from their mean: what they would cost with no prediction.
#[inline(always)]
pub(crate) fn deviation(simd: impl Simd, luma: Window<'_>) -> u32 {
    let sum = sad16::<16>(simd, luma, Window::new(&[0; 16], 0));
    sad16::<16>(simd, luma, Window::new(&[((sum + 128) / 256) as u8; 16], 0))
}

pub(crate) struct Residual<'a, S> {
    pub simd: S,
    pub picture: &'a PictureContext<'a>,
    pub rd: RdParameters,
    pub source: Samples<'a>,
    /// Room for the coefficients of each block.
    pub coefficients: &'a mut [Block; 8],
}

impl<S: Simd> Residual<'_, S> {
    #[inline(always)]
    fn prefers_field_dct(&self, prediction: &[u8; 256]) -> bool {
        let coding = &self.picture.coding;
        if coding.frame_pred_frame_dct || !coding.is_frame() {
            return false;
        }
        let [frame, field] = vertical_ssds(self.simd, self.source.luma, prediction);
        field < frame
    }

    /// Fills the `levels` of a block, and returns the places of those that the trellis may change.
    #[inline(always)]
    fn quantise<const INTRA: bool>(&self, number: usize, levels: &mut Block) -> u64 {
        let picture = self.picture;
        let rounding = picture.tuning.rounding[usize::from(INTRA)];
        let reciprocals = picture.reciprocals.at(self.rd.code, INTRA);
        *levels = quantise(self.simd, &self.coefficients[number], reciprocals, rounding);
        nonzero_places(self.simd, levels, picture.coding.scan()) & !u64::from(INTRA)
    }

    /// Improves the `levels` at `places`, and returns their cost against zeros.
    #[inline(always)]
    fn optimise<const INTRA: bool>(&self, number: usize, levels: &mut Block, places: u64) -> i64 {
        let picture = self.picture;
        let is_chroma = number >= 4;
        let trellis = Trellis {
            coefficients: &self.coefficients[number],
            steps: &picture.steps.at(self.rd.code, INTRA)[0],
            scan: picture.coding.scan(),
            table_one: INTRA && picture.coding.intra_vlc_format,
            lambda: if is_chroma { self.rd.chroma_lambda } else { self.rd.lambda },
        };
        let cost = trellis.solve::<INTRA>(levels, places);
        self.weighted(number, cost)
    }

    /// Returns what an error in block `number` counts for.
    #[inline(always)]
    fn weighted(&self, number: usize, error: i64) -> i64 {
        let eighths = if number >= 4 { self.picture.tuning.chroma_eighths } else { 8 };
        (error * i64::from(eighths)) >> 3
    }

    /// Fills the record's blocks. Returns the cost of leaving them out, and what coding them adds.
    #[inline(always)]
    pub fn inter(&mut self, prediction: Samples<'_>, record: &mut Macroblock) -> (i64, i64) {
        record.field_dct = self.prefers_field_dct(prediction.luma);
        let mut errors = self.source.errors(self.simd, prediction, record.field_dct);
        for error in &mut errors[4..] {
            *error = *error * self.picture.tuning.chroma_eighths / 8;
        }
        let is_worth_trying =
            |number: usize| u8::from(errors[number] > self.rd.empty_block) << number;
        record.coded = (0..8).fold(0, |mask, number| mask | is_worth_trying(number));
        // All blocks are quantised before any is judged, so that no branch waits for a transform.
        let mut places = [0; 8];
        let (mut plain, mut doubtful) = (0u8, 0u8);
        for number in record.coded_blocks() {
            let source = self.source.block(number, record.field_dct);
            let predicted = prediction.block(number, record.field_dct);
            self.coefficients[number] = fdct::forward(self.simd, source, Some(predicted));
            places[number] = self.quantise::<false>(number, &mut record.blocks[number]);
            let count = places[number].count_ones();
            plain |= u8::from(count > self.picture.tuning.trellis_levels) << number;
            doubtful |= u8::from(count > 0) << number;
        }
        let mut change = -PLAIN_GAIN * i64::from(plain != 0);
        record.coded = doubtful & !plain;
        for number in record.coded_blocks() {
            let cost = self.optimise::<false>(number, &mut record.blocks[number], places[number])
                + END_BITS * self.rd.lambda;
            let is_kept = cost + PATTERN_BITS * self.rd.lambda < 0;
            record.coded ^= u8::from(!is_kept) << number;
            change += cost * i64::from(is_kept);
        }
        record.coded |= plain;
        (64 * i64::from(errors.iter().sum::<u32>()), change)
    }

    /// Fills the record's blocks, and returns their cost. `dc` holds the predictors.
    #[inline(always)]
    pub fn intra(&mut self, mut dc: [i32; 3], record: &mut Macroblock) -> i64 {
        let coding = &self.picture.coding;
        record.field_dct = self.prefers_field_dct(&[0; 256]);
        record.coded = coding.all_blocks();
        let dc_shift = 6 - coding.intra_dc_precision;
        let mut cost = 0;
        let mut bits =
            BitCounter(coding.blocks() as u32 * if coding.intra_vlc_format { 4 } else { 2 });
        for (number, levels) in record.blocks.iter_mut().enumerate().take(coding.blocks()) {
            self.coefficients[number] =
                fdct::forward(self.simd, self.source.block(number, record.field_dct), None);
            let places = self.quantise::<true>(number, levels);
            // With one trial the cost is not compared, and the trellis seldom changes so few levels.
            if self.picture.tuning.trials > 1 {
                cost += self.optimise::<true>(number, levels, places);
            }
            let coefficients = &self.coefficients[number];
            let level = (i32::from(coefficients.0[0]) + (1 << dc_shift) / 2).max(0) >> dc_shift;
            levels.0[0] = level as i16;
            if self.picture.tuning.trials > 1 {
                let predictor = std::mem::replace(&mut dc[Macroblock::plane_of(number)], level);
                LevelWriter::dc_difference(&mut bits, level - predictor, number >= 4);
                let dc_error = i64::from(i32::from(coefficients.0[0]) - (level << dc_shift));
                let error = i64::from(ac_energy(self.simd, coefficients)) + dc_error * dc_error;
                cost += self.weighted(number, error);
            }
        }
        cost + self.rd.lambda * i64::from(bits.0)
    }
}
