//! Writes the levels of one block (7.2).

use super::PictureCoding;
use super::level_codes::{ESCAPE, LEVEL_CODES, LevelCodes};
use super::tables::DC_SIZES;
use crate::bits::{BitSink, Code};
use crate::dsp::Simd;
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::scan::{Scan, ordered_levels};

/// An escape takes this many bits in MPEG-2.
const ESCAPE_BITS: u32 = 24;
/// The entry of a level that needs an escape. Its flag makes any pair of codes too long to join.
const ESCAPED: u32 = 64 | ESCAPE_BITS;

/// A table indexed by the level as a byte, and then by the run. An entry is the code with its sign,
/// above eight bits of length. A level of 0 has no code.
type Table = [[u32; 64]; 256];

static TABLES: [Table; 2] = [table(&LEVEL_CODES[0]), table(&LEVEL_CODES[1])];

const fn table(codes: &LevelCodes) -> Table {
    let mut table = [[ESCAPED; _]; _];
    table[0] = [0; _];
    let mut run = 0;
    while run < codes.by_run.len() {
        let mut magnitude = 1;
        while magnitude <= codes.by_run[run].len() {
            let Code(value, length) = codes.by_run[run][magnitude - 1];
            let entry = (value as u32) << 9 | (length as u32 + 1);
            table[magnitude][run] = entry;
            table[256 - magnitude][run] = entry | 1 << 8;
            magnitude += 1;
        }
        run += 1;
    }
    table
}

/// Returns what a run and a level cost in MPEG-2, in table B.14 or (with `table_one`) B.15.
#[inline(always)]
pub fn level_bits(table_one: bool, run: usize, magnitude: usize) -> u32 {
    TABLES[usize::from(table_one)][magnitude.min(127)][run % 64] % 64
}

/// Writes the blocks of one picture.
#[derive(Clone, Copy, Debug)]
pub struct LevelWriter {
    scan: &'static Scan,
    intra_vlc_format: bool,
    mpeg1: bool,
}

impl LevelWriter {
    #[inline(always)]
    pub fn new(coding: &PictureCoding) -> Self {
        Self { scan: coding.scan(), intra_vlc_format: coding.intra_vlc_format, mpeg1: coding.mpeg1 }
    }

    #[inline(always)]
    pub fn dc_difference(out: &mut impl BitSink, difference: i32, chroma: bool) {
        let size = 32 - difference.unsigned_abs().leading_zeros();
        let Code(value, length) = DC_SIZES[usize::from(chroma)][size as usize];
        let digits = (difference + (difference >> 31)) as u32 & ((1 << size) - 1);
        out.put(u32::from(value) << size | digits, u32::from(length) + size);
    }

    #[inline(always)]
    pub fn intra_ac(self, simd: impl Simd, out: &mut impl BitSink, block: &Block) {
        self.levels(simd, out, self.intra_vlc_format, block, 1);
    }

    /// Writes a non-intra block, which must have a level that is not zero.
    #[inline(always)]
    pub fn non_intra(self, simd: impl Simd, out: &mut impl BitSink, block: &Block) {
        debug_assert!(*block != Block::ZERO);
        // A level of one at the first place has a shorter code.
        let short = u32::from(block.0[0].abs() == 1);
        out.put(short * (2 + u32::from(block.0[0] < 0)), 2 * short);
        self.levels(simd, out, false, block, short as usize);
    }

    /// Writes the levels from place `next` on, which is 0 or 1, and the end of the block.
    #[inline(always)]
    fn levels(
        self,
        simd: impl Simd,
        out: &mut impl BitSink,
        table_one: bool,
        block: &Block,
        mut next: usize,
    ) {
        let (ordered, mut places) = ordered_levels(simd, block, self.scan);
        places &= !(next as u64);
        // Once no level is left, the next place is 64, and the level there is 0.
        let mut levels = [0; 65];
        levels[..64].copy_from_slice(&ordered);
        let table = &TABLES[usize::from(table_one)];
        let entry = |run: usize, place: usize| table[usize::from(levels[place] as u8)][run % 64];
        // Joining the codes in pairs halves the work of writing them.
        while places != 0 {
            let first = places.trailing_zeros() as usize;
            places &= places - 1;
            let second = places.trailing_zeros() as usize;
            places &= places.wrapping_sub(1);
            let runs = [first - next, second - first - 1];
            next = second + 1;
            let (a, b) = (entry(runs[0], first), entry(runs[1], second));
            let length = (a + b) % 256;
            if length <= 32 {
                out.put(a >> 8 << (b % 32) | b >> 8, length);
            } else {
                std::hint::cold_path();
                self.level(out, a, runs[0], block.0[self.scan.slot(first)]);
                self.level(out, b, runs[1], block.0[self.scan.slot(second)]);
            }
        }
        out.put_code(if table_one {
            LEVEL_CODES[1].end_of_block
        } else {
            LEVEL_CODES[0].end_of_block
        });
    }

    /// Writes one level, given its entry in the table.
    #[inline(always)]
    fn level(self, out: &mut impl BitSink, entry: u32, run: usize, level: i16) {
        if entry != ESCAPED {
            return out.put(entry >> 8, entry % 256);
        }
        let (digits, count) = match i32::from(level) {
            level if !self.mpeg1 => (level & 0xFFF, 12),
            level @ -127..=127 => (level & 0xFF, 8),
            level => (level & 0x80FF, 16),
        };
        out.put((u32::from(ESCAPE.0) << 6 | run as u32) << count | digits as u32, 12 + count);
    }
}
