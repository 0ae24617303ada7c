//! Estimates the bits of a block's levels, and puts those of an 8x8 block in scan order.
//!
//! CABAC's bits depend on contexts that only the serial pass knows, so decisions use a model. It is
//! quicker than counting CAVLC's bits, and decides about as well there too.

use crate::dsp::h264::transform::Levels;
use crate::dsp::h264::transform_8x8::LevelPair;
use crate::h264::encode::macroblock::{CodedChroma, CodedLuma, Prediction, QUADRANTS};
use crate::h264::syntax::scans::ZIGZAG_8X8;

/// The place in the zig-zag scan of each bit of `LevelPair::nonzero`.
const SCAN_POSITIONS: [u8; 64] = {
    let mut positions = [0; 64];
    let mut position = 0;
    while position < 64 {
        let raster = ZIGZAG_8X8[position] as usize;
        positions[raster % 8 * 8 + raster / 8] = position as u8;
        position += 1;
    }
    positions
};

/// A linear model of a block's bits. Its weights are in eighths of a bit.
struct Weights {
    block: u32,
    level: u32,
    /// For each zero before the last level.
    zero: u32,
    /// For each unit by which a magnitude exceeds 1.
    excess: u32,
}

const WEIGHTS_4X4: Weights = Weights { block: 16, level: 32, zero: 6, excess: 14 };
const WEIGHTS_8X8: Weights = Weights { block: 12, level: 28, zero: 4, excess: 14 };

/// Estimates the bits of a block that has `count` levels, the last at scan position `last`, whose
/// magnitudes exceed 1 by `excess` in all.
#[inline(always)]
fn estimate(count: u32, last: u32, excess: u32, weights: Weights) -> u32 {
    let zeros = last + 1 - count;
    (weights.block + weights.level * count + weights.zero * zeros + weights.excess * excess) / 8
}

/// Larger magnitudes cost little more, since their codes grow with the logarithm.
const MAX_PRICED_MAGNITUDE: u16 = 8;

#[inline(always)]
fn excess_of(levels: &Levels) -> u32 {
    let excess = |level: &i16| level.unsigned_abs().min(MAX_PRICED_MAGNITUDE).saturating_sub(1);
    if levels.above_one == 0 { 0 } else { levels.values.iter().map(excess).sum::<u16>().into() }
}

#[inline(always)]
pub fn bits_4x4(levels: &Levels) -> u32 {
    match levels.nonzero.checked_ilog2() {
        Some(last) => estimate(levels.nonzero.count_ones(), last, excess_of(levels), WEIGHTS_4X4),
        None => 1,
    }
}

/// Calls `visit` with the scan position and the value of each level of one block of a pair.
#[inline(always)]
fn for_each_level(levels: &LevelPair, side: usize, mut visit: impl FnMut(usize, i16)) {
    let mut rest = levels.nonzero[side % 2];
    while rest != 0 {
        let index = rest.trailing_zeros() as usize % 64;
        rest &= rest - 1;
        visit(SCAN_POSITIONS[index].into(), levels.values[index / 8][side % 2][index % 8]);
    }
}

/// Estimates the bits of one 8x8 block of a pair.
#[inline(always)]
pub fn bits_8x8(levels: &LevelPair, side: usize) -> u32 {
    let count = levels.nonzero[side % 2].count_ones();
    let mut last = 0;
    let mut magnitudes = 0;
    for_each_level(
        levels,
        side,
        #[inline(always)]
        |position, level| {
            last = last.max(position as u32);
            magnitudes += u32::from(level.unsigned_abs().min(MAX_PRICED_MAGNITUDE));
        },
    );
    if count == 0 { 0 } else { estimate(count, last, magnitudes - count, WEIGHTS_8X8) }
}

/// Stores one 8x8 block of a pair as a quadrant of `luma`, and marks it as coded if it has levels.
#[inline(always)]
pub fn store_8x8_levels(levels: &LevelPair, side: usize, quadrant: usize, luma: &mut CodedLuma) {
    let blocks = &QUADRANTS[quadrant % 4];
    for &block in blocks {
        luma.blocks[block] = Levels::default();
    }
    for_each_level(
        levels,
        side,
        #[inline(always)]
        |position, level| {
            let part = &mut luma.blocks[blocks[position / 16 % 4] % 16];
            part.values[position % 16] = level;
            part.nonzero |= 1 << (position % 16);
            part.above_one |= u16::from(level.abs() > 1) << (position % 16);
        },
    );
    luma.coded_block_pattern |= u8::from(levels.nonzero[side % 2] != 0) << quadrant;
}

/// Estimates the bits of all the luma levels.
#[inline(always)]
pub fn luma_level_bits(luma: &CodedLuma) -> u32 {
    let has_dc = matches!(luma.prediction, Prediction::Intra16x16(_));
    let mut bits = if has_dc { bits_4x4(&luma.dc) } else { 0 };
    for (quadrant, blocks) in QUADRANTS.iter().enumerate() {
        if luma.coded_block_pattern >> quadrant & 1 == 0 {
            continue;
        }
        let mut nonzero = 0;
        let mut excess = 0;
        for (part, &block) in blocks.iter().enumerate() {
            if luma.transform_8x8 {
                nonzero |= u64::from(luma.blocks[block].nonzero) << (16 * part);
                excess += excess_of(&luma.blocks[block]);
            } else {
                bits += bits_4x4(&luma.blocks[block]);
            }
        }
        if let Some(last) = nonzero.checked_ilog2() {
            bits += estimate(nonzero.count_ones(), last, excess, WEIGHTS_8X8);
        }
    }
    bits
}

/// Estimates the bits of all the chroma levels.
#[inline(always)]
pub fn chroma_level_bits(chroma: &CodedChroma) -> u32 {
    let mut bits = 0;
    if chroma.coded_block_pattern >= CodedChroma::DC_ONLY {
        for levels in &chroma.dc {
            bits += bits_4x4(levels);
        }
    }
    if chroma.coded_block_pattern > CodedChroma::DC_ONLY {
        for levels in &chroma.blocks {
            bits += bits_4x4(levels);
        }
    }
    bits
}
