//! Writes the levels of one block (7.2).

use super::PictureCoding;
use super::level_codes::{ESCAPE, LEVEL_CODES, LevelCodes};
use super::tables::DC_SIZES;
use crate::bits::{BitSink, Code};
use crate::dsp::Simd;
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::scan::{Scan, nonzero_places};

/// One more than the largest magnitude that has a code.
const MAGNITUDES: usize = 41;
/// The entry of a level that needs an escape: only its length.
const ESCAPED: u32 = 24;

/// A table indexed by run, and then by `MAGNITUDES` plus the level. An entry is the code with its
/// sign, above eight bits of length.
type Table = [[u32; 2 * MAGNITUDES + 1]; 64];

static TABLES: [Table; 2] = [table(&LEVEL_CODES[0]), table(&LEVEL_CODES[1])];

const fn table(codes: &LevelCodes) -> Table {
    let mut table = [[ESCAPED; _]; _];
    let mut run = 0;
    while run < codes.by_run.len() {
        let mut magnitude = 1;
        while magnitude <= codes.by_run[run].len() {
            let Code(value, length) = codes.by_run[run][magnitude - 1];
            let entry = (value as u32) << 9 | (length as u32 + 1);
            table[run][MAGNITUDES + magnitude] = entry;
            table[run][MAGNITUDES - magnitude] = entry | 1 << 8;
            magnitude += 1;
        }
        run += 1;
    }
    table
}

#[inline(always)]
fn entry(table_one: bool, run: usize, level: isize) -> u32 {
    let column = MAGNITUDES.wrapping_add_signed(level).min(2 * MAGNITUDES);
    TABLES[usize::from(table_one)][run % 64][column]
}

/// Returns what a run and a level cost in MPEG-2, in table B.14 or (with `table_one`) B.15.
#[inline(always)]
pub fn level_bits(table_one: bool, run: usize, magnitude: usize) -> u32 {
    entry(table_one, run, magnitude as isize) % 256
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
        let places = nonzero_places(simd, block, self.scan) & !1;
        self.levels(out, self.intra_vlc_format, block, places, 1);
    }

    /// Writes a non-intra block, which must have a level that is not zero.
    #[inline(always)]
    pub fn non_intra(self, simd: impl Simd, out: &mut impl BitSink, block: &Block) {
        let places = nonzero_places(simd, block, self.scan);
        debug_assert!(places != 0);
        // A level of one at the first place has a shorter code.
        let short = u32::from(block.0[0].abs() == 1);
        out.put(short * (2 + u32::from(block.0[0] < 0)), 2 * short);
        self.levels(out, false, block, places & !u64::from(short), short as usize);
    }

    #[inline(always)]
    fn levels(
        self,
        out: &mut impl BitSink,
        table_one: bool,
        block: &Block,
        mut places: u64,
        mut next: usize,
    ) {
        while places != 0 {
            let place = places.trailing_zeros() as usize;
            places &= places - 1;
            let (run, level) = (place - next, i32::from(block.0[self.scan.slot(place)]));
            next = place + 1;
            let entry = entry(table_one, run, level as isize);
            if entry == ESCAPED {
                std::hint::cold_path();
                let (digits, count) = match level {
                    _ if !self.mpeg1 => (level & 0xFFF, 12),
                    -127..=127 => (level & 0xFF, 8),
                    _ => (level & 0x80FF, 16),
                };
                out.put(
                    (u32::from(ESCAPE.0) << 6 | run as u32) << count | digits as u32,
                    12 + count,
                );
            } else {
                out.put(entry >> 8, entry % 256);
            }
        }
        out.put_code(if table_one {
            LEVEL_CODES[1].end_of_block
        } else {
            LEVEL_CODES[0].end_of_block
        });
    }
}
