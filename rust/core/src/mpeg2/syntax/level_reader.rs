//! Reads the levels of blocks (7.2).
//!
//! No predictor can guess where a block ends, so one loop runs through all the blocks of a non-intra
//! macroblock without a branch between them. Its cursor is `256 * block + place`.

use super::level_codes::{ESCAPE, LEVEL_CODES};
use super::level_table::{
    BLOCK_START, DC_TABLES, ESCAPE_STEP, LONG_CODE, STATE, TABLES, Table, WINDOW,
};
use super::{ALTERNATE_SCAN, Fault, PictureCoding, ZIGZAG_SCAN};
use crate::bits::{BitReader, Code};
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::dequantise::Scatter;
use crate::dsp::mpeg2::scan::Scan;

/// Four windows leave enough of a refill for the look-up after them.
const LOOK_UPS_PER_REFILL: usize = 4;
const CURSORS: usize = 8 * 256;
/// One of these bits is set in a cursor that has run off its block.
const PAST_BLOCK: usize = !(7 * 256 + 63);

/// Where the level at each cursor goes, among the 512 of eight blocks; from cursor -255.
type Slots = Scatter<{ CURSORS + 256 }>;

/// The index is alternate_scan.
static SLOTS: [Slots; 2] = [slots(&ZIGZAG_SCAN), slots(&ALTERNATE_SCAN)];

const fn slots(scan: &Scan) -> Slots {
    let mut slots = [0; _];
    let mut cursor = 0;
    while cursor < CURSORS {
        slots[255 + cursor] = (cursor / 256 * 64) as u16 + scan.slots[cursor % 64] as u16;
        cursor += 1;
    }
    Scatter::new(slots)
}

/// Reads the blocks of one picture. It needs 12 bits in the reader's window, and leaves as many.
///
/// `irregular` is set by an escape whose level the standard forbids, though it has a meaning.
/// Without `KEEP` the levels are checked and passed over, and the blocks are left as they are.
#[derive(Clone, Copy)]
pub(super) struct LevelReader {
    slots: &'static Slots,
    intra_table: &'static Table,
    intra_end: Code,
    mpeg1: bool,
}

impl LevelReader {
    #[inline(always)]
    pub fn new(coding: &PictureCoding) -> Self {
        let format = usize::from(coding.intra_vlc_format);
        Self {
            slots: &SLOTS[usize::from(coding.alternate_scan)],
            intra_table: &TABLES[format],
            intra_end: [LEVEL_CODES[0].end_of_block, LEVEL_CODES[1].end_of_block][format],
            mpeg1: coding.mpeg1,
        }
    }

    /// Reads the difference from the DC predictor (7.2.1).
    #[inline(always)]
    pub fn dc_difference(bits: &mut BitReader<'_>, chroma: bool) -> i16 {
        let entry = DC_TABLES[usize::from(chroma)][bits.peek(WINDOW) as usize];
        bits.refill();
        let digits = bits.peek_some(entry.length.into()) as u16;
        bits.skip(entry.length.into());
        digits.wrapping_add(entry.bias) as i16
    }

    /// Reads the AC levels of block `number`, which must be zero so far.
    #[inline(always)]
    pub fn intra_ac<const KEEP: bool>(
        &self,
        bits: &mut BitReader<'_>,
        blocks: &mut [Block; 8],
        number: usize,
        irregular: &mut Option<Fault>,
    ) -> Result<(), Fault> {
        let Code(end, length) = self.intra_end;
        if bits.peek_some(length.into()) == end.into() {
            bits.skip(length.into());
            return Ok(());
        }
        self.levels::<true, KEEP>(bits, blocks, number, irregular)
    }

    /// Reads the first `count` blocks, at least one, which must be zero so far.
    #[inline(always)]
    pub fn non_intra<const KEEP: bool>(
        &self,
        bits: &mut BitReader<'_>,
        blocks: &mut [Block; 8],
        count: usize,
        irregular: &mut Option<Fault>,
    ) -> Result<(), Fault> {
        self.levels::<false, KEEP>(bits, blocks, count - 1, irregular)
    }

    #[inline(always)]
    fn levels<const INTRA: bool, const KEEP: bool>(
        &self,
        bits: &mut BitReader<'_>,
        blocks: &mut [Block; 8],
        last_block: usize,
        irregular: &mut Option<Fault>,
    ) -> Result<(), Fault> {
        let table = if INTRA { self.intra_table } else { &TABLES[0] };
        let slots = self.slots;
        // The cursor is on the last place that was filled; after a block, just before the next.
        let (mut cursor, mut state) =
            if INTRA { (256 * last_block, 0) } else { (usize::MAX, BLOCK_START as usize) };
        let end = 256 * last_block + 255;
        'refill: loop {
            // The first look-up does not wait for the refill.
            let mut window = bits.peek(WINDOW) as usize;
            bits.refill();
            for _ in 0..LOOK_UPS_PER_REFILL {
                // The state picks its part of the table while the window is still being shifted.
                let moves = &table.moves[state & STATE as usize..][..1 << WINDOW];
                let (advance, pair) = (i64::from(moves[window]), &table.pairs[window | state]);
                let next = cursor.wrapping_add(pair.step.into());
                if next & PAST_BLOCK == 0 {
                    if KEEP {
                        slots.put(blocks, next + usize::from(pair.first), pair.levels[0].into());
                        slots.put(blocks, next + 255, pair.levels[1].into());
                    }
                } else if pair.step == ESCAPE_STEP {
                    std::hint::cold_path();
                    bits.refill();
                    if state & LONG_CODE as usize != 0 {
                        return Err(Fault::LevelCode);
                    }
                    let (run, level) = self.escape(bits, irregular)?;
                    (cursor, state) = (cursor.wrapping_add(1 + run), 0);
                    if cursor & PAST_BLOCK != 0 {
                        return Err(Fault::TooManyLevels);
                    }
                    if KEEP {
                        slots.put(blocks, cursor + 255, level as i16);
                    }
                    continue 'refill;
                } else if advance > 0 || pair.levels[0] != 0 {
                    // Only the end of the block may follow its last place.
                    std::hint::cold_path();
                    return Err(Fault::TooManyLevels);
                }
                bits.skip(advance as u32 % 64);
                // At the end of a block, the sign fills every high bit.
                cursor = if INTRA { next } else { next | (advance as u64 >> 56) as usize };
                if (INTRA && advance < 0) || (!INTRA && cursor == end) {
                    std::hint::cold_path();
                    return Ok(());
                }
                state = advance as usize & STATE as usize;
                window = bits.peek(WINDOW) as usize;
            }
        }
    }

    /// Reads the run and the level that follow an escape code.
    #[inline(always)]
    fn escape(
        &self,
        bits: &mut BitReader<'_>,
        irregular: &mut Option<Fault>,
    ) -> Result<(usize, i32), Fault> {
        if bits.take(ESCAPE.1.into()) != ESCAPE.0.into() {
            return Err(Fault::LevelCode);
        }
        let run = bits.take(6) as usize;
        let (level, forbidden) = if self.mpeg1 {
            let level = match bits.take(8) as i8 {
                0 => bits.take(8) as i32,
                -128 => bits.take(8) as i32 - 256,
                level => level.into(),
            };
            (level, level % 256 == 0)
        } else {
            let level = (bits.take(12) as i32) << 20 >> 20;
            (level, level % 2048 == 0)
        };
        if forbidden {
            std::hint::cold_path();
            *irregular = Some(Fault::ForbiddenLevel);
        }
        Ok((run, level))
    }
}
