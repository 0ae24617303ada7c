//! The residual of a macroblock in CABAC (7.3.5.3.3, 9.3.3.1.1.9 and 9.3.3.1.3).

use super::arithmetic::{ArithmeticDecoder, State, States};
use super::entropy::{CHROMA_DC_SCAN, LevelBuffer, SCANS};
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

/// The levels of a block pass through eight stages: none read yet, then one, two and three levels
/// of magnitude 1, then one to four larger ones. Each stage has its contexts for a level's first bin
/// and for its other bins, and its next stage after a level of 1 and after a larger one.
const FIRST_BIN_CONTEXT: [u8; 8] = [1, 2, 3, 4, 0, 0, 0, 0];
const LATER_BIN_CONTEXT: [u8; 8] = [5, 5, 5, 5, 6, 7, 8, 9];
const STAGE_AFTER_ONE: [u8; 8] = [1, 2, 3, 3, 4, 5, 6, 7];
const STAGE_AFTER_MORE: [u8; 8] = [4, 4, 4, 4, 5, 6, 7, 7];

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
    states: &'b mut States,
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

    /// Reads a block of `scan.len()` levels, of which at least one is not zero. `first_place` is
    /// added to the scan's places. `SIZE` is 4 for chroma DC, 64 for 8x8 blocks, and otherwise 16.
    #[inline(always)]
    fn block<const SIZE: usize>(
        &mut self,
        category: Category,
        scan: &[u8],
        first_place: usize,
        levels: &mut Levels,
    ) {
        let (significant, last) = (category.significant[self.field], category.last[self.field]);
        let mut places = [0u8; SIZE];
        let mut count = 0;
        let Some((&last_place, scan)) = scan.split_last() else { return };
        'map: {
            for (index, &place) in scan.iter().enumerate() {
                let (significant, last) = match SIZE {
                    64 => (
                        significant + usize::from(SIGNIFICANT_8X8[self.field][index % 64]),
                        last + usize::from(LAST_SIGNIFICANT_8X8[index % 64]),
                    ),
                    _ => (significant + index, last + index),
                };
                if self.engine.decision(&mut self.states[significant % 512]) {
                    places[count % SIZE] = place;
                    count += 1;
                    if self.engine.decision(&mut self.states[last % 512]) {
                        break 'map;
                    }
                }
            }
            // No level was marked as the last, so the block's final one is significant.
            places[count % SIZE] = last_place;
            count += 1;
        }

        let Some(states): Option<&mut [State; 16]> =
            self.states[category.level..].first_chunk_mut()
        else {
            return;
        };
        let mut stage = 0;
        while count > 0 {
            count -= 1;
            let mut magnitude = 1;
            if self.engine.decision(&mut states[usize::from(FIRST_BIN_CONTEXT[stage]) % 16]) {
                // Chroma DC has one context fewer, but with four levels it never reaches stage 7.
                let state = &mut states[usize::from(LATER_BIN_CONTEXT[stage]) % 16];
                magnitude = 2;
                while magnitude < 15 && self.engine.decision(state) {
                    magnitude += 1;
                }
                if magnitude == 15 {
                    let suffix = self.engine.exp_golomb(0).filter(|&suffix| suffix <= 32768 - 15);
                    self.is_invalid |= suffix.is_none();
                    magnitude += suffix.unwrap_or(0) as i32;
                }
                stage = usize::from(STAGE_AFTER_MORE[stage]) % 8;
            } else {
                stage = usize::from(STAGE_AFTER_ONE[stage]) % 8;
            }
            let place = usize::from(places[count % SIZE]) + first_place;
            levels.0[place % 64] = self.engine.signed(magnitude) as i16;
        }
    }

    /// Reads a group of four 4x4 blocks, and returns their bits of [`Macroblock::coded`].
    /// `first_bit` is the first block's, and the plane has `width` blocks in a row.
    #[inline(always)]
    fn four_blocks(
        &mut self,
        category: Category,
        scan: &[u8],
        first_bit: usize,
        width: usize,
        levels: &mut Levels,
    ) -> u32 {
        // A block at the right or the bottom of its plane has no neighbour on that side.
        const HAS_LEFT: u32 = 0xAA_EEEE;
        let has_top: u32 = if width == 4 { 0xFFF0 } else { 0xCC_0000 };
        let mut coded = 0;
        for block in 0..4 {
            let bit = first_bit + block / 2 * width + block % 2;
            if self.is_coded(category, bit) {
                self.block::<16>(category, scan, Levels::place_4x4(block, 0, 0), levels);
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
            self.block::<16>(LUMA_DC, &scans.luma_dc, 0, levels.open());
            levels.close(current, group::LUMA_DC, 1);
            current.coded |= 1 << coded::LUMA_DC_SHIFT;
        }
        let mut pattern = current.coded_block_pattern & 0xF;
        while pattern != 0 {
            let quadrant = pattern.trailing_zeros() as usize % 4;
            pattern &= pattern - 1;
            let coded = if current.transform_size_8x8 {
                self.block::<64>(LUMA_8X8, &scans.blocks_8x8, 0, levels.open());
                coded::QUADRANTS[quadrant]
            } else {
                let category = if is_intra_16x16 { LUMA_AC } else { LUMA_4X4 };
                let scan = &scans.blocks_4x4[usize::from(is_intra_16x16)..];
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
        for plane in 0..2 {
            let bit = coded::CHROMA_DC_SHIFT + plane;
            if self.is_coded(CHROMA_DC, bit) {
                self.block::<4>(CHROMA_DC, &CHROMA_DC_SCAN, 4 * plane, dc_levels);
                coded |= 1 << bit;
            }
        }
        levels.close(current, group::CHROMA_DC, coded);
        current.coded |= coded;
        if current.coded_block_pattern >> 4 < 2 {
            return;
        }
        let scan = &SCANS[self.field].blocks_4x4[1..];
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
    states: &mut States,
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
