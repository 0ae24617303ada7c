//! Chooses and codes an intra macroblock.

use super::context::MacroblockContext;
use super::residual::{CHROMA_PATTERN_BITS, code_chroma, code_intra_16x16_luma};
use super::tuning::Cost;
use super::{intra_4x4, intra_8x8};
use crate::dsp::distortion::satd_16x8;
use crate::dsp::{Block16x8, Simd};
use crate::h264::encode::intra_prediction::{self, available_modes};
use crate::h264::encode::macroblock::{
    CodedChroma, CodedLuma, Intra16x16Mode, IntraModes, Macroblock, Prediction,
};

/// These take so many more bits than Intra 16x16, even if every mode is the predicted one.
const INTRA_4X4_BITS: u32 = 28;
const INTRA_8X8_BITS: u32 = 6;
/// Where Intra 16x16 leaves no more SATD than this many bits, Intra 8x8 is not tried.
const FLAT_SATD_BITS: u32 = 20;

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
        IntraModes::Intra8x8(modes, _) if context.tuning.transform_8x8 => {
            intra_8x8::code(simd, context, Some(modes), u32::MAX, &mut out.luma);
        }
        IntraModes::Intra8x8(..) => return search(simd, context, out),
        IntraModes::Intra16x16(mode, _) => code_luma_in(simd, context, *mode, &mut out.luma),
    }
    let (IntraModes::Intra4x4(_, kept)
    | IntraModes::Intra8x8(_, kept)
    | IntraModes::Intra16x16(_, kept)) = *modes;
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

/// Picks the modes of Intra 16x16 by SATD, and codes them.
#[inline(always)]
pub fn search_16x16(simd: impl Simd, context: &MacroblockContext<'_>, out: &mut Macroblock) {
    let (_, mode) = luma_mode_by_satd(simd, context, &mut out.luma.samples);
    code_luma_in(simd, context, mode, &mut out.luma);
    code_chroma_in(simd, context, chroma_mode_by_satd(simd, context), &mut out.chroma);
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
            let Macroblock { luma, chroma, .. } = out;
            let (cost_16x16, mode) = luma_mode_by_satd(simd, context, &mut luma.samples);
            // Intra 4x4 seldom beats Intra 16x16 by a larger factor than this.
            if cost_16x16 * 9 / 16 > bound {
                return false;
            }
            let mut best_satd = cost_16x16.min(bound);
            let mut has_8x8 = false;
            if tuning.transform_8x8 && cost_16x16 > tuning.satd_of_bits(FLAT_SATD_BITS) {
                // A SATD of 4x4 blocks underrates the 8x8 transform.
                let bound_8x8 = (cost_16x16 * 17 / 16)
                    .min(bound)
                    .saturating_sub(tuning.satd_of_bits(INTRA_8X8_BITS));
                if let Some(satd) = intra_8x8::code(simd, context, None, bound_8x8, luma) {
                    has_8x8 = true;
                    best_satd = satd + tuning.satd_of_bits(INTRA_8X8_BITS);
                } else if bound < cost_16x16 {
                    return false;
                }
            }
            let bound_4x4 = best_satd.saturating_sub(tuning.satd_of_bits(INTRA_4X4_BITS));
            let worth_trying = bound_4x4 > tuning.satd_of_bits(tuning.effort.intra_4x4_bits);
            let mut rival = (has_8x8 && worth_trying).then(|| luma.clone());
            let has_4x4 = worth_trying && intra_4x4::search_by_satd(simd, context, bound_4x4, luma);
            if !has_4x4 && !has_8x8 {
                if cost_16x16 >= bound {
                    return false;
                }
                code_luma_in(simd, context, mode, luma);
            }
            code_chroma_in(simd, context, chroma_mode_by_satd(simd, context), chroma);
            if let Some(intra_8x8) = &mut rival
                && (!has_4x4
                    || context.luma_cost(simd, intra_8x8, chroma)
                        <= context.luma_cost(simd, luma, chroma))
            {
                luma.clone_from(intra_8x8);
            }
            true
        },
    )
}

#[inline(always)]
fn luma_mode_by_satd(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    scratch: &mut [Block16x8; 2],
) -> (u32, Intra16x16Mode) {
    let mut best = (u32::MAX, Intra16x16Mode::Dc);
    for &mode in available_modes(&context.neighbours) {
        intra_prediction::predict_luma(&context.neighbours, mode, scratch);
        let cost = context.luma_satd(simd, scratch);
        best = if cost < best.0 { (cost, mode) } else { best };
    }
    best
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
            if context.tuning.transform_8x8 {
                intra_8x8::code(simd, context, None, u32::MAX, &mut trial.luma);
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
    luma.transform_8x8 = false;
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
