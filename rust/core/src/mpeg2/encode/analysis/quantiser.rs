//! The quantisers that the encoder can choose from, and what a bit is worth at each.

use super::presets::PresetTuning;
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::quantise::reciprocals;
use crate::mpeg2::syntax::tables::QUANTISER_SCALES;
use crate::mpeg2::syntax::{Matrices, Matrix};

/// The non-linear scale: it has finer steps at the low end, and reaches higher.
const SCALES: [u8; 32] = QUANTISER_SCALES[1];
pub(crate) const COARSEST_SCALE: f32 = SCALES[31] as f32;
/// The quantiser in force is kept within this factor of the one wanted, since a change costs bits.
const KEPT_WITHIN: f32 = 1.25;
/// A still block with a SAD of up to this many steps seldom has a level that is worth its bits.
const EMPTY_SAD: f32 = 16.0;

/// This matrix is far flatter than the default, which blurs I pictures that later pictures must
/// then repair.
pub(crate) const INTRA_MATRIX: Matrix = sloping_matrix(8, 6);
/// With no trellis to drop high frequencies that cost more than they are worth, this matrix does so.
pub(crate) const FAST_NON_INTRA_MATRIX: Matrix = sloping_matrix(16, 2);

/// Returns weights that rise from 16 by `quarters` for each step across or down.
const fn sloping_matrix(dc: u8, quarters: usize) -> Matrix {
    let mut weights = [dc; 64];
    let mut raster = 1;
    while raster < 64 {
        weights[raster] = (16 + (raster / 8 + raster % 8) * quarters / 4) as u8;
        raster += 1;
    }
    Matrix(weights)
}

/// The reciprocals of the non-intra and the intra steps, for each quantiser_scale_code. Chroma uses
/// luma's matrices.
#[derive(Debug)]
pub(crate) struct Reciprocals(Vec<[Block; 2]>);

impl Reciprocals {
    pub fn new(matrices: &Matrices) -> Self {
        let of_scale = |scale: u8| {
            [matrices.non_intra[0], matrices.intra[0]].map(|weights| {
                reciprocals(&Block(weights.0.map(|weight| weight * i16::from(scale))))
            })
        };
        Self(SCALES.into_iter().map(of_scale).collect())
    }

    #[inline(always)]
    pub fn at(&self, code: u8, intra: bool) -> &Block {
        &self.0[usize::from(code)][usize::from(intra)]
    }
}

/// The trade between error and bits for one macroblock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RdParameters {
    pub code: u8,
    /// A bit's worth in 64ths of squared error, which is how the DCT's coefficients count it.
    pub lambda: i64,
    /// The same, in the squared error of chroma.
    pub chroma_lambda: i64,
    pub sad_lambda: u32,
    /// The squared error under which a block is left uncoded.
    pub empty_block: u32,
    /// The SAD under which a block of a still macroblock is left uncoded.
    pub empty_sad: u32,
}

impl RdParameters {
    /// Leaves a block uncoded up to three times the usual error, as far as the reference's own
    /// noise explains that error. `reference_sad` is the last anchor's in this macroblock.
    #[inline(always)]
    pub fn tolerate_noise(&mut self, reference_sad: u16) {
        // Noise with this SAD over a macroblock has about 1.5 times this squared error in a block.
        let noise = u32::from(reference_sad).pow(2) / 1024;
        self.empty_block += noise.min(2 * self.empty_block);
    }

    /// Chooses the quantiser nearest to `scale`. Past the coarsest one, lambda goes on rising.
    #[inline(always)]
    pub fn new(tuning: &PresetTuning, scale: f32, code_in_force: Option<u8>) -> Self {
        static NEAREST: [u8; 256] = nearest_codes();
        let lambda = 64.0 * tuning.lambda * scale * scale;
        let is_near = |code: &u8| {
            let in_force = f32::from(SCALES[usize::from(*code) % 32]);
            in_force < scale * KEPT_WITHIN && scale < in_force * KEPT_WITHIN
        };
        Self {
            code: code_in_force
                .filter(is_near)
                .unwrap_or(NEAREST[usize::from((2.0 * scale) as u8)]),
            lambda: lambda as i64,
            chroma_lambda: (lambda * 8.0 / tuning.chroma_eighths as f32) as i64,
            sad_lambda: (tuning.sad_lambda * scale + 0.5) as u32,
            empty_block: (tuning.empty_block * scale * scale) as u32,
            empty_sad: (EMPTY_SAD * scale) as u32,
        }
    }
}

/// Returns the nearest quantiser_scale_code for each scale. The index is twice the scale, rounded
/// down.
const fn nearest_codes() -> [u8; 256] {
    let (mut codes, mut code, mut doubled) = ([0; 256], 1, 0);
    while doubled < 256 {
        if code < 31 && doubled >= (SCALES[code] + SCALES[code + 1]) as usize {
            code += 1;
        }
        codes[doubled] = code as u8;
        doubled += 1;
    }
    codes
}
