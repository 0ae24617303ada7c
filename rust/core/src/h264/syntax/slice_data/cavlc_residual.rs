//! The residual of a macroblock in CAVLC (7.3.5.3.2 and 9.2).

use std::array::from_fn;

use super::entropy::{CHROMA_DC_SCANS, LevelBuffer, SCANS, Scan};
use super::neighbours::Neighbours;
use crate::bits::{BitReader, Code, VlcTable};
use crate::dsp::Simd;
use crate::dsp::h264::residual::Levels;
use crate::h264::syntax::cavlc_tables::{
    CHROMA_DC_TOTAL_ZEROS, COEFF_TOKEN, RUN_BEFORE, TOTAL_ZEROS,
};
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind, coded, first_block_of, group};

/// The count of a block that is not available. It is above any sum of two real counts.
const NO_COUNT: u8 = 64;
/// The column of Table 9-5 for chroma DC.
const CHROMA_DC_TOKENS: usize = 4;

/// One `coeff_token`. A length of 0 stands for no code.
#[derive(Clone, Copy)]
#[repr(align(4))]
struct Token {
    total: u8,
    trailing_ones: u8,
    length: u8,
}

/// Table 9-5, by its column, by the leading zeros of the next 16 bits, and by the five bits after
/// the first one. No code has more than five bits there.
static TOKENS: [[[Token; 32]; 17]; 5] = {
    let mut tokens = [[[Token { total: 0, trailing_ones: 0, length: 0 }; 32]; 17]; 5];
    let mut index = 0;
    while index < 5 * 17 * 4 {
        let (column, total, trailing_ones) = (index / 68, index / 4 % 17, index % 4);
        let Code(value, length) = COEFF_TOKEN[column][total][trailing_ones];
        let token = Token { total: total as u8, trailing_ones: trailing_ones as u8, length };
        let mut entry = 0;
        while length > 0 && entry < 17 * 32 {
            let next_bits = (32 + entry as u32 % 32) << 26 >> (entry / 32);
            if next_bits >> (32 - length) == value as u32 {
                tokens[column][entry / 32][entry % 32] = token;
            }
            entry += 1;
        }
        index += 1;
    }
    tokens
};

/// The column of Table 9-5 for each `nC`.
const TOKEN_COLUMNS: [u8; 32] = {
    let mut columns = [3; 32];
    let mut count = 0;
    while count < 8 {
        columns[count] = [0, 1, 2, 2][count / 2];
        count += 1;
    }
    columns
};

const fn lookup_tables<const SIZE: usize, const COUNT: usize>(
    rows: &[[Code; 16]],
) -> [VlcTable<SIZE>; COUNT] {
    let mut tables = [const { VlcTable::new(&[]) }; COUNT];
    let mut index = 0;
    while index < COUNT {
        tables[index] = VlcTable::new(&rows[index]);
        index += 1;
    }
    tables
}

static TOTAL_ZEROS_LOOKUP: [VlcTable<512>; 16] = lookup_tables(&TOTAL_ZEROS);
static CHROMA_DC_TOTAL_ZEROS_LOOKUP: [VlcTable<8>; 4] = lookup_tables(&CHROMA_DC_TOTAL_ZEROS);

/// The trailing ones that each three sign bits give.
const SIGNED_ONES: [[i16; 4]; 8] = {
    let mut ones = [[0; 4]; 8];
    let mut signs = 0;
    while signs < 8 {
        ones[signs as usize] = [1 - (signs >> 1 & 2), 1 - (signs & 2), 1 - (signs << 1 & 2), 0];
        signs += 1;
    }
    ones
};

/// By `suffixLength`: a larger magnitude than this lengthens the suffix, up to 6 (9.2.2.1).
const SUFFIX_THRESHOLDS: [u32; 8] = [0, 3, 6, 12, 24, 48, u32::MAX, u32::MAX];

/// This stands in [`RUNS`] for a code that is longer than three bits.
const LONG_RUN: u8 = 7;

/// Table 9-10: the run and its code's length, by the zeros left and by the next three bits.
/// With no zeros left, the run is 0 and takes no bits.
static RUNS: [[[u8; 2]; 8]; 16] = {
    let mut runs = [[[0; 2]; 8]; 16];
    let mut index = 8;
    while index < 16 * 8 {
        let (zeros_left, next_bits) = (index / 8, index % 8);
        let codes = &RUN_BEFORE[if zeros_left < 7 { zeros_left } else { 7 }];
        runs[zeros_left][next_bits] = [LONG_RUN, 0];
        let mut run = 0;
        while run < LONG_RUN {
            let Code(value, length) = codes[run as usize];
            if length > 0 && next_bits >> (3 - length) == value as usize {
                runs[zeros_left][next_bits] = [run, length];
            }
            run += 1;
        }
        index += 1;
    }
    runs
};

/// The `TotalCoeff` of the block last read in each row, and in each column: four of luma, and two
/// of each chroma plane. They start as those of the neighbouring macroblocks.
pub struct EdgeCounts {
    left: [u8; 8],
    top: [u8; 8],
}

impl EdgeCounts {
    #[inline(always)]
    pub fn new<const MBAFF: bool>(neighbours: &Neighbours<'_, MBAFF>) -> Self {
        let count = |other: &Macroblock, bit: usize| match other.is_available() {
            true => other.entropy_context[bit % 64],
            false => NO_COUNT,
        };
        let left = |index: usize| {
            if index < 4 {
                let (other, y) = neighbours.left_at(4 * index, 16);
                return count(other, y | 3);
            }
            let (other, y) = neighbours.left_at(4 * (index % 2), 8);
            count(other, coded::CHROMA_AC_SHIFT + 4 * (index / 2 - 2) + y / 4 * 2 + 1)
        };
        let bottom_blocks = [12, 13, 14, 15, 18, 19, 22, 23];
        Self { left: from_fn(left), top: bottom_blocks.map(|bit| count(neighbours.top, bit)) }
    }

    /// Returns the column of Table 9-5 for the block in a row and a column (9.2.1).
    #[inline(always)]
    fn token_column(&self, row: usize, column: usize) -> usize {
        let sum = usize::from(self.left[row % 8]) + usize::from(self.top[column % 8]);
        // With one neighbour missing, the low bits are the other's count. With both, they are 0.
        let count = if sum < NO_COUNT.into() { sum.div_ceil(2) } else { sum };
        TOKEN_COLUMNS[count % 32].into()
    }
}

/// Reads blocks with its own copy of the bit reader, which the compiler then keeps in registers.
///
/// A code is looked up before the refill that goes with it, so that it need not wait for the refill.
/// For that, at least 22 bits are always left in the reader's window between two codes.
struct BlockReader<'a> {
    bits: BitReader<'a>,
    is_invalid: bool,
    has_long_prefix: bool,
}

impl BlockReader<'_> {
    /// Reads a block of up to `size` levels, and returns how many of them are not zero.
    #[inline(always)]
    fn block(&mut self, column: usize, size: usize, scan: &Scan, levels: &mut Levels) -> u8 {
        let next_bits = self.bits.peek(22) << 10;
        let zeros = (next_bits | 1 << 15).leading_zeros();
        let token = TOKENS[column][zeros as usize][(next_bits << zeros >> 26) as usize % 32];
        self.bits.refill();
        self.bits.skip(token.length.into());
        if token.total == 0 {
            self.is_invalid |= token.length == 0;
            return 0;
        }
        if self.levels(token, size, scan, levels).is_none() {
            std::hint::cold_path();
            self.is_invalid = true;
        }
        self.bits.refill();
        token.total
    }

    #[inline(always)]
    fn levels(
        &mut self,
        token: Token,
        size: usize,
        scan: &Scan,
        levels: &mut Levels,
    ) -> Option<()> {
        let (total, trailing_ones) = (usize::from(token.total), usize::from(token.trailing_ones));
        // The values come last first. All three signs are set, and later values overwrite the spare.
        let mut values = [0i16; 16];
        values[..4].copy_from_slice(&SIGNED_ONES[self.bits.peek(3) as usize]);
        self.bits.skip(token.trailing_ones.into());

        let mut suffix_length = u32::from((total > 10) & (trailing_ones < 3));
        // After fewer than three trailing ones, the next level cannot have a magnitude of one.
        let mut least_code = if trailing_ones < 3 { 2 } else { 0 };
        for index in trailing_ones..total {
            let code = self.level_code(suffix_length)? + least_code;
            let magnitude = (code >> 1) + 1;
            let sign = -(code as i32 & 1);
            values[index % 16] = ((magnitude as i32 ^ sign) - sign) as i16;
            suffix_length = suffix_length.max(1);
            suffix_length += u32::from(magnitude > SUFFIX_THRESHOLDS[suffix_length as usize % 8]);
            least_code = 0;
        }

        let mut zeros_left = 0;
        if total < size {
            zeros_left = usize::from(match size {
                4 => {
                    CHROMA_DC_TOTAL_ZEROS_LOOKUP[(total - 1) % 4].take_and_refill(&mut self.bits)?
                }
                _ => TOTAL_ZEROS_LOOKUP[(total - 1) % 16].take_and_refill(&mut self.bits)?,
            });
        }
        if total + zeros_left > size {
            return None;
        }
        // All runs of a block take less than 45 bits, so they need no refill.
        let mut position = total - 1 + zeros_left;
        levels.0[usize::from(scan[position % 16]) % 64] = values[0];
        for index in 1..total {
            let [mut run, mut length] = RUNS[zeros_left % 16][self.bits.peek(3) as usize];
            if run == LONG_RUN {
                // From 7 on, a run is coded as four fewer zeros, and a one.
                length = (self.bits.peek(11) << 21 | 1 << 20).leading_zeros() as u8 + 1;
                run = length + 3;
                if usize::from(run) > zeros_left {
                    return None;
                }
            }
            self.bits.skip(length.into());
            zeros_left -= usize::from(run);
            position -= usize::from(run) + 1;
            levels.0[usize::from(scan[position % 16]) % 64] = values[index % 16];
        }
        Some(())
    }

    /// Reads `level_prefix` and `level_suffix`, and returns `levelCode` (9.2.2.1).
    #[inline(always)]
    fn level_code(&mut self, suffix_length: u32) -> Option<u32> {
        let next_bits = self.bits.peek(20);
        let prefix = next_bits.leading_zeros() - 12;
        self.bits.refill();
        self.bits.skip(prefix + 1);
        if prefix < 14 {
            return Some((prefix << suffix_length) + self.bits.take(suffix_length));
        }
        std::hint::cold_path();
        if prefix == 14 {
            let size = if suffix_length == 0 { 4 } else { suffix_length };
            return Some((14 << suffix_length) + self.bits.take(size));
        }
        // A longer prefix would give a level that needs more than sixteen bits.
        if prefix > 19 {
            return None;
        }
        self.has_long_prefix |= prefix > 15;
        let first_escape = if suffix_length == 0 { 30 } else { 15 << suffix_length };
        Some(first_escape + (1 << (prefix - 3)) - 4096 + self.bits.read(prefix - 3))
    }

    /// Reads the blocks that the macroblock's type and pattern call for.
    #[inline(always)]
    fn macroblock(
        &mut self,
        counts: &mut EdgeCounts,
        current: &mut Macroblock,
        levels: &mut LevelBuffer,
    ) {
        let scans = &SCANS[usize::from(current.is_field)];
        let is_intra_16x16 = current.kind == MacroblockKind::Intra16x16;
        if is_intra_16x16 {
            let column = counts.token_column(0, 0);
            let total = self.block(column, 16, &scans.luma_dc, levels.open());
            levels.close(current, group::LUMA_DC, total.into());
            current.coded |= u32::from(total > 0) << coded::LUMA_DC_SHIFT;
        }
        let luma_scans = match current.transform_size_8x8 {
            _ if is_intra_16x16 => &scans.ac_blocks,
            true => &scans.quarters_8x8,
            false => &scans.blocks_4x4,
        };
        for quadrant in 0..4 {
            let (row, column) = (quadrant & 2, 2 * (quadrant & 1));
            if current.coded_block_pattern >> quadrant & 1 == 0 {
                counts.left[row..row + 2].fill(0);
                counts.top[column..column + 2].fill(0);
                continue;
            }
            let blocks = FourBlocks {
                row,
                column,
                first_bit: first_block_of(quadrant),
                width: 4,
                size: 16 - usize::from(is_intra_16x16),
                scans: luma_scans,
            };
            let mut coded = self.four_blocks(blocks, counts, current, levels.open());
            if current.transform_size_8x8 && coded != 0 {
                coded = coded::QUADRANTS[quadrant];
            }
            levels.close(current, group::LUMA + quadrant, coded);
            current.coded |= coded;
        }

        let chroma_pattern = current.coded_block_pattern >> 4;
        if chroma_pattern >= 1 {
            let dc_levels = levels.open();
            let mut coded = 0;
            for (plane, scan) in CHROMA_DC_SCANS.iter().enumerate() {
                let total = self.block(CHROMA_DC_TOKENS, 4, scan, dc_levels);
                coded |= u32::from(total > 0) << (coded::CHROMA_DC_SHIFT + plane);
            }
            levels.close(current, group::CHROMA_DC, coded);
            current.coded |= coded;
        }
        if chroma_pattern == 2 {
            for plane in 0..2 {
                let blocks = FourBlocks {
                    row: 4 + 2 * plane,
                    column: 4 + 2 * plane,
                    first_bit: coded::CHROMA_AC_SHIFT + 4 * plane,
                    width: 2,
                    size: 15,
                    scans: &scans.ac_blocks,
                };
                let coded = self.four_blocks(blocks, counts, current, levels.open());
                levels.close(current, group::CHROMA_AC + plane, coded);
                current.coded |= coded;
            }
        }
    }

    /// Reads a group of four blocks, and returns their bits of [`Macroblock::coded`].
    #[inline(always)]
    fn four_blocks(
        &mut self,
        blocks: FourBlocks,
        counts: &mut EdgeCounts,
        current: &mut Macroblock,
        levels: &mut Levels,
    ) -> u32 {
        let mut coded = 0;
        for (block, scan) in blocks.scans.iter().enumerate() {
            let (row, column) = (blocks.row + block / 2, blocks.column + block % 2);
            let bit = blocks.first_bit + block / 2 * blocks.width + block % 2;
            let total = self.block(counts.token_column(row, column), blocks.size, scan, levels);
            counts.left[row % 8] = total;
            counts.top[column % 8] = total;
            current.entropy_context[bit % 64] = total;
            coded |= u32::from(total > 0) << bit;
        }
        coded
    }
}

/// A square of four 4x4 blocks.
#[derive(Clone, Copy)]
struct FourBlocks {
    /// The first block's places in [`EdgeCounts`].
    row: usize,
    column: usize,
    /// The first block's bit of [`Macroblock::coded`], and the number of blocks in a row there.
    first_bit: usize,
    width: usize,
    /// The number of levels in each block.
    size: usize,
    scans: &'static [Scan; 4],
}

/// Reads the residual of `current` into `levels`, and returns whether its codes were valid.
#[inline(always)]
pub fn read(
    simd: impl Simd,
    bits: &mut BitReader<'_>,
    counts: &mut EdgeCounts,
    current: &mut Macroblock,
    levels: &mut LevelBuffer,
    has_long_prefix: &mut bool,
) -> bool {
    simd.outlined(
        #[inline(always)]
        || {
            let mut reader = BlockReader { bits: *bits, is_invalid: false, has_long_prefix: false };
            reader.bits.refill();
            reader.macroblock(counts, current, levels);
            bits.catch_up(&reader.bits);
            *has_long_prefix |= reader.has_long_prefix;
            !reader.is_invalid
        },
    )
}
