//! Chooses and codes an intra macroblock.

use super::context::MacroblockContext;
use super::intra_4x4;
use super::residual::{CHROMA_PATTERN_BITS, code_chroma, code_intra_16x16_luma};
use super::tuning::Cost;
use crate::dsp::distortion::satd_16x8;
use crate::dsp::{Block16x8, Simd};
use crate::h264::encode::intra_prediction::{self, available_modes};
use crate::h264::encode::macroblock::{
    CodedChroma, CodedLuma, Intra16x16Mode, IntraModes, Macroblock, Prediction,
};

/// Intra 4x4 takes this many more bits than Intra 16x16, even if every mode is the predicted one.
const INTRA_4X4_BITS: u32 = 28;

/// Codes the macroblock in modes that it had before. With `recheck`, each 4x4 mode has to beat one
/// rival, and the chroma mode is picked anew by SATD.
#[inline(always)]
pub fn code_with_modes(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    modes: &IntraModes,
    recheck: bool,
    out: &mut Macroblock,
) {
    match modes {
        IntraModes::Intra4x4(modes, _) if recheck => {
            intra_4x4::recheck(simd, context, modes, &mut out.luma)
        }
        IntraModes::Intra4x4(modes, _) => {
            intra_4x4::code_with_modes(simd, context, modes, &mut out.luma)
        }
        IntraModes::Intra16x16(mode, _) => code_luma_in(simd, context, *mode, &mut out.luma),
    }
    let (IntraModes::Intra4x4(_, kept) | IntraModes::Intra16x16(_, kept)) = *modes;
    let mode = if recheck { chroma_mode_by_satd(simd, context) } else { kept };
    code_chroma_in(simd, context, mode, &mut out.chroma);
}

/// Codes an intra macroblock in the fewest bits possible: DC prediction and no residual.
pub fn code_flat(context: &MacroblockContext<'_>, out: &mut Macroblock) {
    intra_prediction::predict_luma(&context.neighbours, Intra16x16Mode::Dc, &mut out.luma.samples);
    intra_prediction::predict_chroma(
        &context.neighbours,
        Intra16x16Mode::Dc,
        &mut out.chroma.samples,
    );
    out.luma.prediction = Prediction::Intra16x16(Intra16x16Mode::Dc);
    out.chroma.mode = Intra16x16Mode::Dc;
    out.drop_residual();
}

/// Searches every mode, and codes the best.
#[inline(always)]
pub fn search(simd: impl Simd, context: &MacroblockContext<'_>, out: &mut Macroblock) {
    if context.tuning.effort.full_rdo {
        search_by_cost(simd, context, out);
    } else {
        search_by_satd(simd, context, u32::MAX, out);
    }
}

/// Picks modes by SATD, and codes them. Returns false, with `out` undefined, if none is below `bound`.
#[inline(always)]
pub fn search_by_satd(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    bound: u32,
    out: &mut Macroblock,
) -> bool {
    simd.vectorize(
        #[inline(always)]
        || {
            let tuning = context.tuning;
            let Macroblock { luma, chroma } = out;
            let mut best = (u32::MAX, Intra16x16Mode::Dc);
            for &mode in available_modes(&context.neighbours) {
                intra_prediction::predict_luma(&context.neighbours, mode, &mut luma.samples);
                let [upper, lower] = &context.source.luma;
                let cost = satd_16x8(simd, upper, &luma.samples[0])
                    + satd_16x8(simd, lower, &luma.samples[1]);
                best = if cost < best.0 { (cost, mode) } else { best };
            }
            let (cost_16x16, mode) = best;
            // Intra 4x4 seldom beats Intra 16x16 by a larger factor than this.
            if cost_16x16 * 9 / 16 > bound {
                return false;
            }
            let bound_4x4 =
                cost_16x16.min(bound).saturating_sub(tuning.satd_of_bits(INTRA_4X4_BITS));
            let worth_trying = bound_4x4 > tuning.satd_of_bits(tuning.effort.intra_4x4_bits);
            if !(worth_trying && intra_4x4::search_by_satd(simd, context, bound_4x4, luma)) {
                if cost_16x16 >= bound {
                    return false;
                }
                code_luma_in(simd, context, mode, luma);
            }
            code_chroma_in(simd, context, chroma_mode_by_satd(simd, context), chroma);
            true
        },
    )
}

#[inline(always)]
fn chroma_mode_by_satd(simd: impl Simd, context: &MacroblockContext<'_>) -> Intra16x16Mode {
    let mut best = (u32::MAX, Intra16x16Mode::Dc);
    let mut samples = Block16x8::default();
    for &mode in available_modes(&context.neighbours) {
        intra_prediction::predict_chroma(&context.neighbours, mode, &mut samples);
        let cost = satd_16x8(simd, &context.source.chroma, &samples)
            + context.tuning.satd_of_bits(mode.chroma_bits());
        best = if cost < best.0 { (cost, mode) } else { best };
    }
    best.1
}

/// Codes the macroblock in every mode, and keeps those of least distortion and bits.
#[inline(always)]
pub fn search_by_cost(simd: impl Simd, context: &MacroblockContext<'_>, out: &mut Macroblock) {
    simd.vectorize(
        #[inline(always)]
        || {
            let mut trial = Macroblock::default();
            let mut best_cost = Cost::MAX;
            for &mode in available_modes(&context.neighbours) {
                code_chroma_in(simd, context, mode, &mut trial.chroma);
                let bits = mode.chroma_bits()
                    + CHROMA_PATTERN_BITS * u32::from(trial.chroma.coded_block_pattern);
                let cost = context.chroma_cost(simd, &trial.chroma) + context.tuning.cost(0, bits);
                if cost < best_cost {
                    out.chroma = trial.chroma.clone();
                    best_cost = cost;
                }
            }
            let mut best_cost = Cost::MAX;
            for &mode in available_modes(&context.neighbours) {
                code_luma_in(simd, context, mode, &mut trial.luma);
                let cost = context.luma_cost(simd, &trial.luma, &out.chroma);
                if cost < best_cost {
                    out.luma = trial.luma.clone();
                    best_cost = cost;
                }
            }
            if intra_4x4::search_by_cost(simd, context, best_cost, &mut trial.luma)
                && context.luma_cost(simd, &trial.luma, &out.chroma) < best_cost
            {
                out.luma = trial.luma;
            }
        },
    );
}

#[inline(always)]
fn code_luma_in(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    mode: Intra16x16Mode,
    luma: &mut CodedLuma,
) {
    intra_prediction::predict_luma(&context.neighbours, mode, &mut luma.samples);
    luma.prediction = Prediction::Intra16x16(mode);
    code_intra_16x16_luma(simd, context, luma);
}

#[inline(always)]
fn code_chroma_in(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    mode: Intra16x16Mode,
    chroma: &mut CodedChroma,
) {
    intra_prediction::predict_chroma(&context.neighbours, mode, &mut chroma.samples);
    chroma.mode = mode;
    code_chroma(simd, context, &context.tuning.intra_chroma, false, chroma);
}
