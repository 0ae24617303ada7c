//! The residual of a macroblock in CABAC (7.3.5.3.3, 9.3.3.1.1.9 and 9.3.3.1.3).

use super::arithmetic::{ArithmeticDecoder, Contexts};
use super::entropy::{CHROMA_DC_SCANS, LevelBuffer, SCANS, Scan};
use super::neighbours::Neighbours;
use crate::dsp::Simd;
use crate::dsp::h264::residual::Levels;
use crate::h264::syntax::cabac_tables::{LAST_SIGNIFICANT_8X8, SIGNIFICANT_8X8};
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind, coded, first_block_of, group};

/// The first contexts of one `ctxBlockCat` (Tables 9-34 and 9-40).
#[derive(Clone, Copy)]
pub struct Category {
    pub coded_block_flag: usize,
    /// These two are for frame macroblocks, and then for field macroblocks.
    pub significant: [usize; 2],
    pub last: [usize; 2],
    pub level: usize,
}

const fn category(flag: usize, significance: usize, level: usize) -> Category {
    Category {
        coded_block_flag: 85 + flag,
        significant: [105 + significance, 277 + significance],
        last: [166 + significance, 338 + significance],
        level: 227 + level,
    }
}

pub const LUMA_DC: Category = category(0, 0, 0);
pub const LUMA_AC: Category = category(4, 15, 10);
pub const LUMA_4X4: Category = category(8, 29, 20);
pub const CHROMA_DC: Category = category(12, 44, 30);
pub const CHROMA_AC: Category = category(16, 47, 39);
/// In 4:2:0, an 8x8 block has no `coded_block_flag`.
pub const LUMA_8X8: Category =
    Category { coded_block_flag: 0, significant: [402, 436], last: [417, 451], level: 426 };

/// The context of a level's first bin counts the levels of magnitude 1 so far, from 1 to 4, and is 0
/// once a level was larger. This table has the context that follows a magnitude of 1.
const FIRST_BIN_AFTER_ONE: [u8; 8] = [0, 2, 3, 4, 4, 0, 0, 0];

/// Table 9-43 in one piece: the contexts of both flags at each position of an 8x8 block, counted
/// from the first of `significant_coeff_flag`. Frame macroblocks come first.
static FLAG_CONTEXTS_8X8: [[[u8; 2]; 64]; 2] = {
    let mut contexts = [[[0; 2]; 64]; 2];
    let mut index = 0;
    while index < 128 {
        let (field, position) = (index / 64, index % 64);
        let first_last = (LUMA_8X8.last[field] - LUMA_8X8.significant[field]) as u8;
        contexts[field][position] =
            [SIGNIFICANT_8X8[field][position], first_last + LAST_SIGNIFICANT_8X8[position]];
        index += 1;
    }
    contexts
};

/// In the smaller blocks, the contexts of the two flags are always this far apart.
const FLAG_CONTEXTS_APART: usize = LUMA_DC.last[0] - LUMA_DC.significant[0];

/// For each bit of [`Macroblock::coded`], whether the block to its left, and the block above it,
/// count as coded. Bits whose neighbour is in the current macroblock start as 0.
#[derive(Clone, Copy)]
pub struct CodedNeighbours {
    left: u32,
    top: u32,
}

impl CodedNeighbours {
    #[inline(always)]
    pub fn new<const MBAFF: bool>(neighbours: &Neighbours<'_, MBAFF>, is_intra: bool) -> Self {
        const DC_BLOCKS: u32 = 7 << coded::LUMA_DC_SHIFT;
        // To an intra macroblock, the blocks of a missing neighbour count as coded.
        let flags = |other: &Macroblock| match is_intra & !other.is_available() {
            true => coded::ALL,
            false => other.coded,
        };
        // The masks pick the first column, or the first row, of luma and of both chroma planes.
        let above = flags(neighbours.top);
        let top = (above >> 12 & 0xF) | (above >> 2 & 0x33_0000) | (above & DC_BLOCKS);
        let beside = flags(neighbours.left);
        let mut left = (beside >> 3 & 0x1111) | (beside >> 1 & 0x55_0000) | (beside & DC_BLOCKS);
        if MBAFF {
            left &= DC_BLOCKS;
            for row in 0..4 {
                let (other, y) = neighbours.left_at(4 * row, 16);
                left |= (flags(other) >> (y | 3) & 1) << (4 * row);
            }
            for row in 0..2 {
                let (other, y) = neighbours.left_at(4 * row, 8);
                left |= (flags(other) >> (y / 4 * 2 + 1) & 0x11_0000) << (2 * row);
            }
        }
        Self { left, top }
    }
}

/// Reads blocks with its own copy of the engine, which the compiler then keeps in registers.
struct BlockReader<'a, 'b> {
    engine: ArithmeticDecoder<'a>,
    states: &'b mut Contexts,
    around: CodedNeighbours,
    /// This is 1 in a field macroblock, and otherwise 0.
    field: usize,
    is_invalid: bool,
}

impl BlockReader<'_, '_> {
    #[inline(always)]
    fn is_coded(&mut self, category: Category, bit: usize) -> bool {
        let increment = (self.around.left >> bit & 1) + 2 * (self.around.top >> bit & 1);
        self.engine.decision(&mut self.states[category.coded_block_flag + increment as usize])
    }

    /// Reads a block of `count` levels, of which at least one is not zero.
    #[inline(always)]
    fn block<const SIZE: usize>(
        &mut self,
        category: Category,
        count: usize,
        scan: &Scan<SIZE>,
        levels: &mut Levels,
    ) {
        let mut significant = self.significance_map::<SIZE>(category, count);
        let Some(states) = self.states[category.level..].first_chunk_mut::<16>() else { return };
        let (mut first_context, mut later_context) = (1, 5);
        while significant != 0 {
            // The levels come last first.
            let position = significant.ilog2() as usize;
            significant ^= 1 << position;
            let mut magnitude = 1;
            if self.engine.decision_without_refill(&mut states[first_context % 8]) {
                let state = &mut states[later_context % 16];
                magnitude = 2;
                while magnitude < 15 && self.engine.decision(state) {
                    magnitude += 1;
                }
                if magnitude == 15 {
                    let suffix = self.engine.exp_golomb(0).filter(|&suffix| suffix <= 32768 - 15);
                    self.is_invalid |= suffix.is_none();
                    magnitude += suffix.unwrap_or(0) as i32;
                }
                // Chroma DC has one context fewer, but with four levels it never gets that far.
                later_context = (later_context + 1).min(9);
                first_context = 0;
            } else {
                first_context = FIRST_BIN_AFTER_ONE[first_context % 8].into();
            }
            levels.0[usize::from(scan[position % SIZE]) % 64] =
                self.engine.signed(magnitude) as i16;
        }
    }

    /// Returns a mask of the positions in the scan whose levels are not zero.
    #[inline(always)]
    fn significance_map<const SIZE: usize>(&mut self, category: Category, count: usize) -> u64 {
        let first_context = category.significant[self.field % 2];
        let Some(states) = self.states[first_context..].first_chunk_mut::<128>() else { return 0 };
        let contexts_8x8 = &FLAG_CONTEXTS_8X8[self.field % 2];
        let mut significant = 0;
        let mut position = 0;
        while position < count.min(SIZE) - 1 {
            let context = |flag: usize| match SIZE {
                64 => usize::from(contexts_8x8[position][flag]) % 128,
                _ => position + flag * FLAG_CONTEXTS_APART,
            };
            if self.engine.decision_without_refill(&mut states[context(0)]) {
                if self.engine.decision_without_refill(&mut states[context(1)]) {
                    break;
                }
                significant |= 1 << position;
            }
            self.engine.refill();
            position += 1;
        }
        self.engine.refill();
        // This level was marked as the last one, or else is the block's final one.
        significant | 1 << position
    }

    /// Reads a group of four 4x4 blocks, and returns their bits of [`Macroblock::coded`].
    /// Each has `count` levels. `first_bit` is the first block's, and the plane has `width` blocks in a row.
    #[inline(always)]
    fn four_blocks(
        &mut self,
        category: Category,
        (count, scans): (usize, &[Scan; 4]),
        first_bit: usize,
        width: usize,
        levels: &mut Levels,
    ) -> u32 {
        // A block at the right or the bottom of its plane has no neighbour on that side.
        const HAS_LEFT: u32 = 0xAA_EEEE;
        let has_top: u32 = if width == 4 { 0xFFF0 } else { 0xCC_0000 };
        let mut coded = 0;
        for (block, scan) in scans.iter().enumerate() {
            let bit = first_bit + block / 2 * width + block % 2;
            if self.is_coded(category, bit) {
                self.block(category, count, scan, levels);
                coded |= 1 << bit;
                self.around.left |= 2 << bit & HAS_LEFT;
                self.around.top |= 1 << width << bit & has_top;
            }
        }
        coded
    }

    #[inline(always)]
    fn luma(&mut self, current: &mut Macroblock, levels: &mut LevelBuffer) {
        let scans = &SCANS[self.field];
        let is_intra_16x16 = current.kind == MacroblockKind::Intra16x16;
        if is_intra_16x16 && self.is_coded(LUMA_DC, coded::LUMA_DC_SHIFT) {
            self.block(LUMA_DC, 16, &scans.luma_dc, levels.open());
            levels.close(current, group::LUMA_DC, 1);
            current.coded |= 1 << coded::LUMA_DC_SHIFT;
        }
        let mut pattern = current.coded_block_pattern & 0xF;
        while pattern != 0 {
            let quadrant = pattern.trailing_zeros() as usize % 4;
            pattern &= pattern - 1;
            let coded = if current.transform_size_8x8 {
                self.block(LUMA_8X8, 64, &scans.block_8x8, levels.open());
                coded::QUADRANTS[quadrant]
            } else {
                let category = if is_intra_16x16 { LUMA_AC } else { LUMA_4X4 };
                let scan =
                    if is_intra_16x16 { (15, &scans.ac_blocks) } else { (16, &scans.blocks_4x4) };
                self.four_blocks(category, scan, first_block_of(quadrant), 4, levels.open())
            };
            levels.close(current, group::LUMA + quadrant, coded);
            current.coded |= coded;
        }
    }

    #[inline(always)]
    fn chroma(&mut self, current: &mut Macroblock, levels: &mut LevelBuffer) {
        let dc_levels = levels.open();
        let mut coded = 0;
        for (plane, scan) in CHROMA_DC_SCANS.iter().enumerate() {
            let bit = coded::CHROMA_DC_SHIFT + plane;
            if self.is_coded(CHROMA_DC, bit) {
                self.block(CHROMA_DC, 4, scan, dc_levels);
                coded |= 1 << bit;
            }
        }
        levels.close(current, group::CHROMA_DC, coded);
        current.coded |= coded;
        if current.coded_block_pattern >> 4 < 2 {
            return;
        }
        let scan = (15, &SCANS[self.field].ac_blocks);
        for plane in 0..2 {
            let first_bit = coded::CHROMA_AC_SHIFT + 4 * plane;
            let coded = self.four_blocks(CHROMA_AC, scan, first_bit, 2, levels.open());
            levels.close(current, group::CHROMA_AC + plane, coded);
            current.coded |= coded;
        }
    }
}

/// Reads the residual of `current` into `levels`, and returns whether its codes were valid.
#[inline(always)]
pub(super) fn read(
    simd: impl Simd,
    engine: &mut ArithmeticDecoder<'_>,
    states: &mut Contexts,
    around: CodedNeighbours,
    current: &mut Macroblock,
    levels: &mut LevelBuffer,
) -> bool {
    simd.outlined(
        #[inline(always)]
        || {
            let field = current.is_field.into();
            let mut reader =
                BlockReader { engine: *engine, states, around, field, is_invalid: false };
            reader.luma(current, levels);
            if current.coded_block_pattern >> 4 != 0 {
                reader.chroma(current, levels);
            }
            *engine = reader.engine;
            !reader.is_invalid
        },
    )
}
