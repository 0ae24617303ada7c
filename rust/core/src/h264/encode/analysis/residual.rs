//! Turns a prediction into levels, and into what a decoder makes of them (8.5).
//!
//! The blocks of Intra 4x4 are coded in `intra_4x4`, as each is predicted from the last.

use std::array::from_fn;

use super::context::MacroblockContext;
use super::levels::{bits_4x4, bits_8x8, store_8x8_levels};
use super::tuning::Cost;
use crate::dsp::distortion::ssd_4x4;
use crate::dsp::distortion::ssds_8x8;
use crate::dsp::h264::transform::{
    Levels, Quantiser, ZIGZAG, forward, join, quantise, reconstruct, split,
};
use crate::dsp::h264::transform_8x8;
use crate::dsp::{Block4x4, Block16x8, Simd};
use crate::h264::encode::entropy::cavlc_levels::MAX_LEVEL;
use crate::h264::encode::macroblock::{CHROMA_BLOCKS, CodedChroma, CodedLuma, QUADRANTS};
use crate::h264::encode::quantiser::Quantisers;

/// Coding a quadrant at all adds about this many bits, with the 4x4 and with the 8x8 transform.
const QUADRANT_BITS_4X4: u32 = 3;
const QUADRANT_BITS_8X8: u32 = 2;
/// Each step of CodedBlockPatternChroma adds about this many bits to the header.
pub const CHROMA_PATTERN_BITS: u32 = 2;

/// Quantises the AC terms of eight blocks. Returns their DC terms, and whether any level is left.
#[inline(always)]
fn quantise_ac(
    simd: impl Simd,
    source: &Block16x8,
    predictions: &[Block4x4; 8],
    quantiser: &Quantiser,
    levels: &mut [Levels],
) -> ([i32; 8], bool) {
    let (sources, mut dc, mut any) = (split(simd, source), [0; 8], 0);
    for block in 0..8 {
        let coefficients = forward(simd, &sources[block], &predictions[block]);
        dc[block] = i32::from(coefficients[0]);
        levels[block] = quantise(simd, &coefficients, quantiser);
        any |= levels[block].nonzero;
    }
    (dc, any != 0)
}

/// Adds AC levels and scaled DC terms to eight blocks. Returns whether they overflow.
#[inline(always)]
fn add_residual(
    simd: impl Simd,
    levels: &[Levels],
    quantiser: &Quantiser,
    dc: &[i32],
    mut blocks: [Block4x4; 8],
    samples: &mut Block16x8,
) -> bool {
    for (i, block) in blocks.iter_mut().enumerate() {
        match reconstruct(simd, &levels[i], quantiser, dc[i] as i16, block) {
            Some(rebuilt) => *block = rebuilt,
            None => return true,
        }
    }
    *samples = join(simd, &blocks);
    false
}

#[inline(always)]
fn is_too_large(levels: &Levels) -> bool {
    levels.values.iter().fold(0, |peak, level| level.unsigned_abs().max(peak)) > MAX_LEVEL
}

#[inline(always)]
fn hadamard([a, b, c, d]: [i32; 4]) -> [i32; 4] {
    [(a + b) + (c + d), (a + b) - (c + d), (a - b) - (c - d), (a - b) + (c - d)]
}

#[inline(always)]
fn hadamard_4x4(terms: [i32; 16]) -> [i32; 16] {
    let mut rows = [[0; 4]; 4];
    for y in 0..4 {
        rows[y] = hadamard(from_fn(|x| terms[4 * y + x]));
    }
    let mut result = [0; 16];
    for x in 0..4 {
        let column = hadamard(from_fn(|y| rows[y][x]));
        (0..4).for_each(|y| result[4 * y + x] = column[y]);
    }
    result
}

#[inline(always)]
fn hadamard_2x2(terms: [i32; 4]) -> [i32; 4] {
    let [a, c, d, b] = hadamard(terms);
    [a, b, c, d]
}

/// Returns CodedBlockPatternLuma for a mask of the blocks that have levels.
#[inline(always)]
pub fn coded_block_pattern(coded: u16) -> u8 {
    // 0x33 selects a 2x2 square of blocks in a mask that has four blocks to a row.
    let any = |quadrant: usize| u8::from(coded >> QUADRANTS[quadrant][0] & 0x33 != 0) << quadrant;
    any(0) | any(1) | any(2) | any(3)
}

/// Codes the residual of Intra 16x16.
#[inline(always)]
pub fn code_intra_16x16_luma(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    luma: &mut CodedLuma,
) {
    simd.vectorize(
        #[inline(always)]
        || {
            let Quantisers { ac, dc, .. } = &context.tuning.intra_luma;
            let predictions = [split(simd, &luma.samples[0]), split(simd, &luma.samples[1])];
            let mut terms = [0; 16];
            luma.coded_block_pattern = 0;
            for half in 0..2 {
                let source = &context.source.luma[half];
                let levels = &mut luma.blocks[8 * half..];
                let (own, any) = quantise_ac(simd, source, &predictions[half], ac, levels);
                terms[8 * half..][..8].copy_from_slice(&own);
                luma.coded_block_pattern |= 15 * u8::from(any);
            }
            let mut terms = hadamard_4x4(terms);
            luma.dc = quantise(simd, &from_fn(|i| (terms[ZIGZAG[i]] / 2) as i16), dc);
            luma.overflows = is_too_large(&luma.dc);
            if luma.coded_block_pattern == 0 && luma.dc.nonzero == 0 {
                return;
            }
            (0..16).for_each(|i| terms[ZIGZAG[i]] = luma.dc.values[i].into());
            let scaled = hadamard_4x4(terms).map(|term| (term * i32::from(dc.scale[0]) + 2) >> 2);
            for (half, samples) in luma.samples.iter_mut().enumerate() {
                let levels = &luma.blocks[8 * half..];
                let dc = &scaled[8 * half..];
                luma.overflows |= add_residual(simd, levels, ac, dc, predictions[half], samples);
            }
        },
    );
}

/// Codes the blocks of an inter residual that repay their bits. Returns the cost that they save.
/// `errors` are those of the prediction's quadrants.
#[inline(always)]
pub fn code_inter_luma_4x4(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    errors: [u32; 4],
    luma: &mut CodedLuma,
) -> Cost {
    simd.vectorize(
        #[inline(always)]
        || {
            let tuning = context.tuning;
            let quantiser = &context.tuning.inter_luma.all;
            let mut saved = 0;
            luma.coded_block_pattern = 0;
            luma.overflows = false;
            luma.transform_8x8 = false;
            for (half, samples) in luma.samples.iter_mut().enumerate() {
                let levels = &mut luma.blocks[8 * half..][..8];
                if errors[2 * half].max(errors[2 * half + 1]) <= tuning.negligible_error {
                    levels.iter_mut().for_each(|levels| levels.nonzero = 0);
                    continue;
                }
                let sources = split(simd, &context.source.luma[half]);
                let predictions = split(simd, samples);
                let mut pending = 0u32;
                for i in 0..8 {
                    levels[i] =
                        quantise(simd, &forward(simd, &sources[i], &predictions[i]), quantiser);
                    pending |= u32::from(levels[i].nonzero != 0) << i;
                }
                if pending == 0 {
                    continue;
                }
                let (mut blocks, mut gains) = (predictions, [0; 2]);
                while pending != 0 {
                    let i = pending.trailing_zeros() as usize % 8;
                    pending &= pending - 1;
                    let rebuilt = reconstruct(simd, &levels[i], quantiser, 0, &predictions[i]);
                    let rebuilt = rebuilt.unwrap_or(predictions[i]);
                    let uncoded_cost = tuning.cost(ssd_4x4(simd, &sources[i], &predictions[i]), 1);
                    let bits = bits_4x4(&levels[i]);
                    let coded_cost = tuning.cost(ssd_4x4(simd, &sources[i], &rebuilt), bits);
                    if coded_cost < uncoded_cost {
                        gains[i / 2 % 2] += uncoded_cost - coded_cost;
                        blocks[i] = rebuilt;
                    } else {
                        levels[i].nonzero = 0;
                    }
                }

                let overhead = tuning.cost(0, QUADRANT_BITS_4X4);
                for (side, gain) in gains.into_iter().enumerate() {
                    if gain > overhead {
                        saved += gain - overhead;
                        luma.coded_block_pattern |= 1 << (2 * half + side);
                    } else {
                        for i in QUADRANTS[side] {
                            blocks[i] = predictions[i];
                            levels[i].nonzero = 0;
                        }
                    }
                }
                *samples = join(simd, &blocks);
            }
            saved
        },
    )
}

/// As [`code_inter_luma_4x4`], with the 8x8 transform.
#[inline(always)]
pub fn code_inter_luma_8x8(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    errors: [u32; 4],
    luma: &mut CodedLuma,
) -> Cost {
    let tuning = context.tuning;
    let quantiser = &tuning.inter_luma_8x8;
    let mut saved = 0;
    luma.coded_block_pattern = 0;
    luma.overflows = false;
    luma.transform_8x8 = true;
    luma.blocks.iter_mut().for_each(|levels| levels.nonzero = 0);
    for half in 0..2 {
        if errors[2 * half].max(errors[2 * half + 1]) <= tuning.negligible_error {
            continue;
        }
        let source = &context.source.luma[half];
        let prediction = &luma.samples[half];
        let levels = transform_8x8::quantise_residual(simd, source, prediction, quantiser);
        if levels.nonzero == [0; 2] {
            continue;
        }
        let Some(rebuilt) = transform_8x8::reconstruct(simd, &levels, quantiser, prediction) else {
            luma.overflows = true;
            continue;
        };
        for (side, error) in ssds_8x8(simd, source, &rebuilt).into_iter().enumerate() {
            let quadrant = 2 * half + side;
            let uncoded_cost = tuning.cost(errors[quadrant], 0);
            let coded_cost = tuning.cost(error, bits_8x8(&levels, side) + QUADRANT_BITS_8X8);
            if coded_cost < uncoded_cost {
                saved += uncoded_cost - coded_cost;
                store_8x8_levels(&levels, side, quadrant, luma);
                for (row, rebuilt) in luma.samples[half].iter_mut().zip(&rebuilt) {
                    row[8 * side..][..8].copy_from_slice(&rebuilt[8 * side..][..8]);
                }
            }
        }
    }
    saved
}

/// Codes the chroma residual, or with `dc_only` its DC terms alone.
#[inline(always)]
pub fn code_chroma(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    quantisers: &Quantisers,
    dc_only: bool,
    chroma: &mut CodedChroma,
) {
    simd.vectorize(
        #[inline(always)]
        || {
            let Quantisers { ac, dc, .. } = quantisers;
            let predictions = split(simd, &chroma.samples);
            let (mut terms, any) =
                quantise_ac(simd, &context.source.chroma, &predictions, ac, &mut chroma.blocks);
            if dc_only {
                chroma.blocks = Default::default();
            }
            chroma.coded_block_pattern = 2 * u8::from(any && !dc_only);
            chroma.overflows = false;
            for (levels, blocks) in chroma.dc.iter_mut().zip(CHROMA_BLOCKS) {
                let own = hadamard_2x2(blocks.map(|block| terms[block]));
                *levels =
                    quantise(simd, &from_fn(|i| own.get(i).map_or(0, |&term| term as i16)), dc);
                chroma.coded_block_pattern =
                    chroma.coded_block_pattern.max(u8::from(levels.nonzero != 0));
                chroma.overflows |= is_too_large(levels);
                let restored = hadamard_2x2(from_fn(|i| levels.values[i].into()));
                (0..4).for_each(|i| terms[blocks[i]] = (restored[i] * i32::from(dc.scale[0])) >> 1);
            }
            if chroma.coded_block_pattern != 0 {
                chroma.overflows |= add_residual(
                    simd,
                    &chroma.blocks,
                    ac,
                    &terms,
                    predictions,
                    &mut chroma.samples,
                );
            }
        },
    );
}

/// Codes all of the chroma residual, its DC terms or nothing, whichever costs least. Returns that
/// cost.
#[inline(always)]
pub fn code_inter_chroma(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    chroma: &mut CodedChroma,
) -> Cost {
    let prediction = chroma.samples;
    let quantisers = &context.tuning.inter_chroma;
    let uncoded_cost = context.tuning.cost(context.chroma_error(simd, chroma), 0);
    if uncoded_cost <= context.tuning.cost(context.tuning.negligible_error, 0) {
        chroma.coded_block_pattern = 0;
        chroma.overflows = false;
        return uncoded_cost;
    }
    code_chroma(simd, context, quantisers, false, chroma);
    if chroma.coded_block_pattern == 0 {
        return uncoded_cost;
    }
    let pattern_cost = context.tuning.cost(0, CHROMA_PATTERN_BITS);
    let mut best_cost =
        context.chroma_cost(simd, chroma) + u32::from(chroma.coded_block_pattern) * pattern_cost;
    if chroma.coded_block_pattern > CodedChroma::DC_ONLY
        && chroma.dc[0].nonzero | chroma.dc[1].nonzero != 0
    {
        let mut dc_only =
            CodedChroma { samples: prediction, mode: chroma.mode, ..CodedChroma::default() };
        code_chroma(simd, context, quantisers, true, &mut dc_only);
        let cost = context.chroma_cost(simd, &dc_only) + pattern_cost;
        if cost < best_cost {
            *chroma = dc_only;
            best_cost = cost;
        }
    }
    if uncoded_cost <= best_cost {
        chroma.samples = prediction;
        chroma.coded_block_pattern = 0;
        chroma.overflows = false;
    }
    uncoded_cost.min(best_cost)
}
