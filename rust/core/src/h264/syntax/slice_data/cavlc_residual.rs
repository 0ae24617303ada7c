//! The residual of a macroblock in CAVLC (7.3.5.3.2 and 9.2).

use std::array::from_fn;

use super::entropy::{CHROMA_DC_SCAN, LevelBuffer, SCANS};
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
/// These serve up to six zeros left. With more, codes are up to eleven bits long.
static RUN_LOOKUP: [VlcTable<8>; 7] = lookup_tables(&RUN_BEFORE);
static LONG_RUN_LOOKUP: VlcTable<2048> = VlcTable::new(&RUN_BEFORE[7]);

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
struct BlockReader<'a> {
    bits: BitReader<'a>,
    is_invalid: bool,
    has_long_prefix: bool,
}

/// Where the levels of a block go: `scan[first + step * index]`, plus `first_place`.
#[derive(Clone, Copy)]
struct Destination<'a> {
    scan: &'a [u8],
    first: usize,
    step: usize,
    first_place: usize,
}

impl BlockReader<'_> {
    /// Reads a block of up to `size` levels, and returns how many of them are not zero.
    #[inline(always)]
    fn block(
        &mut self,
        column: usize,
        size: usize,
        to: Destination<'_>,
        levels: &mut Levels,
    ) -> u8 {
        self.bits.refill();
        let next_bits = self.bits.peek(32);
        let zeros = (next_bits | 1 << 15).leading_zeros();
        let token = TOKENS[column][zeros as usize][(next_bits << zeros >> 26) as usize % 32];
        self.bits.skip(token.length.into());
        if token.total == 0 {
            self.is_invalid |= token.length == 0;
            return 0;
        }
        if self.levels(token, size, to, levels).is_none() {
            self.is_invalid = true;
        }
        token.total
    }

    #[inline(always)]
    fn levels(
        &mut self,
        token: Token,
        size: usize,
        to: Destination<'_>,
        levels: &mut Levels,
    ) -> Option<()> {
        let (total, trailing_ones) = (usize::from(token.total), usize::from(token.trailing_ones));
        // The values come last first. All three signs are set, and later values overwrite the spare.
        let mut values = [0i16; 16];
        let signs = self.bits.peek(3) as i16;
        self.bits.skip(token.trailing_ones.into());
        values[0] = 1 - (signs >> 1 & 2);
        values[1] = 1 - (signs & 2);
        values[2] = 1 - (signs << 1 & 2);

        let mut suffix_length = u32::from(total > 10 && trailing_ones < 3);
        // After fewer than three trailing ones, the next level cannot have a magnitude of one.
        let mut least_code = if trailing_ones < 3 { 2 } else { 0 };
        for index in trailing_ones..total {
            let code = self.level_code(suffix_length)? + least_code;
            let magnitude = (code >> 1) + 1;
            let sign = -(code as i32 & 1);
            values[index % 16] = ((magnitude as i32 ^ sign) - sign) as i16;
            suffix_length = suffix_length.max(1);
            suffix_length +=
                u32::from((magnitude > 3 << (suffix_length - 1)) & (suffix_length < 6));
            least_code = 0;
        }

        let mut zeros_left = 0;
        if total < size {
            self.bits.refill();
            zeros_left = usize::from(match size {
                4 => CHROMA_DC_TOTAL_ZEROS_LOOKUP[(total - 1) % 4].take(&mut self.bits)?,
                _ => TOTAL_ZEROS_LOOKUP[(total - 1) % 16].take(&mut self.bits)?,
            });
        }
        if total + zeros_left > size {
            return None;
        }
        for index in 0..total {
            let position = total - 1 - index + zeros_left;
            let place = usize::from(*to.scan.get(to.first + to.step * position)?);
            levels.0[(place + to.first_place) % 64] = values[index % 16];
            if zeros_left > 0 && index + 1 < total {
                let run = match RUN_LOOKUP.get(zeros_left) {
                    Some(table) => table.take_and_refill(&mut self.bits)?,
                    None => LONG_RUN_LOOKUP.take_and_refill(&mut self.bits)?,
                };
                zeros_left = zeros_left.checked_sub(run.into())?;
            }
        }
        Some(())
    }

    /// Reads `level_prefix` and `level_suffix`, and returns `levelCode` (9.2.2.1).
    #[inline(always)]
    fn level_code(&mut self, suffix_length: u32) -> Option<u32> {
        self.bits.refill();
        let prefix = self.bits.peek(32).leading_zeros();
        if prefix < 14 {
            self.bits.skip(prefix + 1);
            return Some((prefix << suffix_length) + self.bits.take(suffix_length));
        }
        std::hint::cold_path();
        // A longer prefix would give a level that needs more than sixteen bits.
        if prefix > 19 {
            return None;
        }
        self.bits.skip(prefix + 1);
        if prefix == 14 {
            let size = if suffix_length == 0 { 4 } else { suffix_length };
            return Some((14 << suffix_length) + self.bits.take(size));
        }
        self.has_long_prefix |= prefix > 15;
        let first_escape = if suffix_length == 0 { 30 } else { 15 << suffix_length };
        Some(first_escape + (1 << (prefix - 3)) - 4096 + self.bits.take(prefix - 3))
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
        let whole = |scan, first_place| Destination { scan, first: 0, step: 1, first_place };
        if is_intra_16x16 {
            let column = counts.token_column(0, 0);
            let total = self.block(column, 16, whole(&scans.luma_dc, 0), levels.open());
            levels.close(current, group::LUMA_DC, total.into());
            current.coded |= u32::from(total > 0) << coded::LUMA_DC_SHIFT;
        }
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
                skips_dc: is_intra_16x16,
                is_8x8: current.transform_size_8x8,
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
            for plane in 0..2 {
                let total =
                    self.block(CHROMA_DC_TOKENS, 4, whole(&CHROMA_DC_SCAN, 4 * plane), dc_levels);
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
                    skips_dc: true,
                    is_8x8: false,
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
        let scans = &SCANS[usize::from(current.is_field)];
        let first = usize::from(blocks.skips_dc);
        let mut coded = 0;
        for block in 0..4 {
            let (row, column) = (blocks.row + block / 2, blocks.column + block % 2);
            let bit = blocks.first_bit + block / 2 * blocks.width + block % 2;
            // An 8x8 block is coded as four blocks that take its levels in turn (7.4.5.3.2).
            let destination = if blocks.is_8x8 {
                Destination { scan: &scans.blocks_8x8, first: block, step: 4, first_place: 0 }
            } else {
                let first_place = Levels::place_4x4(block, 0, 0);
                Destination { scan: &scans.blocks_4x4, first, step: 1, first_place }
            };
            let total =
                self.block(counts.token_column(row, column), 16 - first, destination, levels);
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
    skips_dc: bool,
    is_8x8: bool,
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
            reader.macroblock(counts, current, levels);
            bits.catch_up(&reader.bits);
            *has_long_prefix |= reader.has_long_prefix;
            !reader.is_invalid
        },
    )
}
