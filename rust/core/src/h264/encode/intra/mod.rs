//! Chooses and codes an intra macroblock.

mod blocks;
mod reuse;
mod whole;

pub use reuse::ModeMemory;
pub use whole::WholeMode;

use super::macroblock::{Chroma, Luma, Macroblock, Prediction, Site};
use super::residual::{CHROMA_PATTERN_BITS, code_chroma, code_whole_luma};
use super::tuning::Cost;

use crate::dsp::Simd;
use crate::dsp::h264::Half;
use crate::dsp::h264::compare::satd;

/// What Intra 4x4 takes beyond Intra 16x16, even with every mode the likely one.
const BLOCKS_BITS: u32 = 28;

/// The block size with its luma modes, and the chroma mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IntraModes {
    Blocks([u8; 16], WholeMode),
    Whole(WholeMode, WholeMode),
}

/// Codes the macroblock in modes that it had before. With `recheck`, each 4x4 mode has to beat one
/// rival, and the chroma mode is picked anew by SATD.
#[inline(always)]
pub fn code_as_before(
    simd: impl Simd,
    site: &Site<'_>,
    modes: &IntraModes,
    recheck: bool,
    out: &mut Macroblock,
) {
    match modes {
        IntraModes::Blocks(modes, _) if recheck => {
            blocks::recheck(simd, site, modes, &mut out.luma)
        }
        IntraModes::Blocks(modes, _) => blocks::code_as_before(simd, site, modes, &mut out.luma),
        IntraModes::Whole(mode, _) => code_luma_in(simd, site, *mode, &mut out.luma),
    }
    let (IntraModes::Blocks(_, kept) | IntraModes::Whole(_, kept)) = *modes;
    let mode = if recheck { chroma_mode_by_satd(simd, site) } else { kept };
    code_chroma_in(simd, site, mode, &mut out.chroma);
}

/// The fewest bits that an intra macroblock can take: its neighbours' mean, and no residual.
pub fn code_flat(site: &Site<'_>, out: &mut Macroblock) {
    whole::predict_luma(&site.neighbours, WholeMode::Dc, &mut out.luma.samples);
    whole::predict_chroma(&site.neighbours, WholeMode::Dc, &mut out.chroma.samples);
    (out.luma.prediction, out.chroma.mode) = (Prediction::Whole(WholeMode::Dc), WholeMode::Dc);
    out.drop_residual();
}

/// Searches every mode, and codes the best.
#[inline(always)]
pub fn search(simd: impl Simd, site: &Site<'_>, out: &mut Macroblock) {
    if site.tuning.effort.thorough {
        search_by_cost(simd, site, out);
    } else {
        search_by_satd(simd, site, u32::MAX, out);
    }
}

/// Picks modes by SATD, and codes them. Returns false, with `out` spoilt, if none is below `bound`.
#[inline(always)]
pub fn search_by_satd(simd: impl Simd, site: &Site<'_>, bound: u32, out: &mut Macroblock) -> bool {
    simd.vectorize(
        #[inline(always)]
        || {
            let (tuning, Macroblock { luma, chroma }) = (site.tuning, out);
            let mut best = (u32::MAX, WholeMode::Dc);
            for &mode in WholeMode::available(&site.neighbours) {
                whole::predict_luma(&site.neighbours, mode, &mut luma.samples);
                let [upper, lower] = &site.source.luma;
                let cost =
                    satd(simd, upper, &luma.samples[0]) + satd(simd, lower, &luma.samples[1]);
                best = if cost < best.0 { (cost, mode) } else { best };
            }
            let (whole_cost, mode) = best;
            // Blocks seldom do so much better than the whole.
            if whole_cost * 9 / 16 > bound {
                return false;
            }
            let blocks_bound =
                whole_cost.min(bound).saturating_sub(tuning.satd_of_bits(BLOCKS_BITS));
            let worth_trying = blocks_bound > tuning.satd_of_bits(tuning.effort.blocks_bits);
            if !(worth_trying && blocks::search_by_satd(simd, site, blocks_bound, luma)) {
                if whole_cost >= bound {
                    return false;
                }
                code_luma_in(simd, site, mode, luma);
            }
            code_chroma_in(simd, site, chroma_mode_by_satd(simd, site), chroma);
            true
        },
    )
}

#[inline(always)]
fn chroma_mode_by_satd(simd: impl Simd, site: &Site<'_>) -> WholeMode {
    let (mut best, mut samples) = ((u32::MAX, WholeMode::Dc), Half::default());
    for &mode in WholeMode::available(&site.neighbours) {
        whole::predict_chroma(&site.neighbours, mode, &mut samples);
        let cost = satd(simd, &site.source.chroma, &samples)
            + site.tuning.satd_of_bits(mode.chroma_bits());
        best = if cost < best.0 { (cost, mode) } else { best };
    }
    best.1
}

/// Codes the macroblock in every mode, and keeps those of least distortion and bits.
#[inline(always)]
pub fn search_by_cost(simd: impl Simd, site: &Site<'_>, out: &mut Macroblock) {
    simd.vectorize(
        #[inline(always)]
        || {
            let mut trial = Macroblock::default();
            let mut least = Cost::MAX;
            for &mode in WholeMode::available(&site.neighbours) {
                code_chroma_in(simd, site, mode, &mut trial.chroma);
                let bits =
                    mode.chroma_bits() + CHROMA_PATTERN_BITS * u32::from(trial.chroma.pattern);
                let cost = trial.chroma.cost(simd, site) + site.tuning.cost(0, bits);
                if cost < least {
                    (out.chroma, least) = (trial.chroma.clone(), cost);
                }
            }
            let mut least = Cost::MAX;
            for &mode in WholeMode::available(&site.neighbours) {
                code_luma_in(simd, site, mode, &mut trial.luma);
                let cost = trial.luma.cost(simd, site, &out.chroma);
                if cost < least {
                    (out.luma, least) = (trial.luma.clone(), cost);
                }
            }
            if blocks::search_by_cost(simd, site, least, &mut trial.luma)
                && trial.luma.cost(simd, site, &out.chroma) < least
            {
                out.luma = trial.luma;
            }
        },
    );
}

#[inline(always)]
fn code_luma_in(simd: impl Simd, site: &Site<'_>, mode: WholeMode, luma: &mut Luma) {
    whole::predict_luma(&site.neighbours, mode, &mut luma.samples);
    luma.prediction = Prediction::Whole(mode);
    code_whole_luma(simd, site, luma);
}

#[inline(always)]
fn code_chroma_in(simd: impl Simd, site: &Site<'_>, mode: WholeMode, chroma: &mut Chroma) {
    whole::predict_chroma(&site.neighbours, mode, &mut chroma.samples);
    chroma.mode = mode;
    code_chroma(simd, site, &site.tuning.intra_chroma, false, chroma);
}
