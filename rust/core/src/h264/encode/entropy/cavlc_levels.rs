//! Writes a block's levels with CAVLC (9.2).

use crate::bits::Code;
use crate::bits::SyntaxWriter;
use crate::dsp::h264::transform::Levels;
use crate::h264::syntax::cavlc_tables::{
    CHROMA_DC_TOTAL_ZEROS, COEFF_TOKEN, RUN_BEFORE, TOTAL_ZEROS,
};

/// The Baseline profile's longest code holds this magnitude whatever came before it.
pub const MAX_LEVEL: u16 = 2063;

/// Says which of a block's sixteen coefficients are coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockKind {
    All,
    /// The first coefficient is coded apart, with the other blocks' DC terms.
    Ac,
    /// Only the first four coefficients exist.
    ChromaDc,
}

/// How the next level is coded. Below `TRAILING_ONES` it is the suffix length. From there on it counts
/// the trailing ones so far, from `MANY_COEFFICIENTS` in a block of more than ten coefficients.
type State = u8;
const TRAILING_ONES: State = 8;
const MANY_COEFFICIENTS: State = 12;

#[derive(Clone, Copy)]
struct LevelCode {
    bits: u16,
    length: u8,
    next: State,
}

/// Returns `level_prefix` and `level_suffix` as one code, by inverting the parsing in 9.2.2.
const fn level_code(state: State, level: i16) -> LevelCode {
    let size = level.unsigned_abs();
    let sign = (level < 0) as u16;
    if state >= TRAILING_ONES && size <= 1 {
        return LevelCode {
            bits: sign,
            length: 1,
            next: if state % 4 == 2 { 0 } else { state + 1 },
        };
    }
    // The level after fewer than three trailing ones cannot be 1, so its code starts from 2.
    let (suffix, min_size) = match state {
        MANY_COEFFICIENTS.. => (1, 2),
        TRAILING_ONES.. => (0, 2),
        _ => (state, 1),
    };
    let code = 2 * size.saturating_sub(min_size) + sign;
    let (bits, length) = match (suffix, code) {
        (0, 14..30) => (1 << 4 | (code - 14), 19),
        (0, 30..) => (1 << 12 | (code - 30), 28),
        _ if code >> suffix >= 15 => (1 << 12 | (code - (15 << suffix)), 28),
        _ => (1 << suffix | code & ((1 << suffix) - 1), (code >> suffix) as u8 + 1 + suffix),
    };
    let suffix = if suffix == 0 { 1 } else { suffix };
    LevelCode { bits, length, next: suffix + (suffix < 6 && size > 3 << (suffix - 1)) as u8 }
}

/// The codes of the levels from -32 to 31, for each state.
static SMALL_LEVELS: [[LevelCode; 64]; 16] = {
    let mut table = [[level_code(0, 1); 64]; 16];
    let mut i = 0;
    while i < 16 * 64 {
        table[i / 64][i % 64] = level_code((i / 64) as State, (i % 64) as i16 - 32);
        i += 1;
    }
    table
};

/// Writes residual_block_cavlc. `nc` is the number of levels that the neighbours predict.
#[inline(always)]
pub fn write_block(sink: &mut impl SyntaxWriter, levels: &Levels, kind: BlockKind, nc: u8) {
    const TABLES: [u8; 9] = [0, 0, 1, 1, 2, 2, 2, 2, 3];
    let table = if kind == BlockKind::ChromaDc { 4 } else { TABLES[usize::from(nc.min(8))] };
    let tokens = &COEFF_TOKEN[usize::from(table)];
    let mut rest = u32::from(levels.nonzero);
    if rest == 0 {
        return sink.put_code(tokens[0][0]);
    }
    let total = rest.count_ones();
    // The trailing ones are the levels that lie past the last one whose magnitude exceeds 1.
    let ones = (rest >> (16 - levels.above_one.leading_zeros())).count_ones().min(3);
    sink.put_code(tokens[total as usize][ones as usize]);

    let mut place = rest.ilog2();
    let mut zeros = place + 1 - total - u32::from(kind == BlockKind::Ac);
    let table = if kind == BlockKind::ChromaDc { &CHROMA_DC_TOTAL_ZEROS } else { &TOTAL_ZEROS };
    let Code(bits, length) = table[(total as usize - 1) % 16][zeros as usize % 16];
    // The runs are gathered beside the levels and written after them. They never pass 32 bits.
    let full = kind == BlockKind::Ac && total == 15;
    let (mut runs, mut runs_length) = if full { (0, 0) } else { (bits.into(), length.into()) };
    let mut state = if total > 10 { MANY_COEFFICIENTS } else { TRAILING_ONES };
    loop {
        let level = levels.values[place as usize % 16];
        let small = SMALL_LEVELS[usize::from(state % 16)].get((level + 32) as usize);
        let code = small.copied().unwrap_or_else(|| large_level_code(state, level));
        sink.put(code.bits.into(), code.length.into());
        state = code.next;
        rest ^= 1 << place;
        let Some(next) = rest.checked_ilog2() else { break };
        let run = place - next - 1;
        let Code(bits, length) = RUN_BEFORE[zeros.min(7) as usize][run as usize % 16];
        runs = runs << length | u32::from(bits);
        runs_length += u32::from(length);
        place = next;
        zeros -= run;
    }
    sink.put(runs, runs_length);
}

#[cold]
fn large_level_code(state: State, level: i16) -> LevelCode {
    level_code(state, level)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bits::BitWriter;

    #[test]
    fn every_pattern_of_coefficients_can_be_written() {
        let mut bits = BitWriter::new();
        for nonzero in 0..=u16::MAX {
            let values = std::array::from_fn(|i| (nonzero >> i & 1) as i16 * MAX_LEVEL as i16);
            // The writer checks that each code fits its length, and that none passes 32 bits.
            write_block(
                &mut bits,
                &Levels { values, nonzero, above_one: nonzero },
                BlockKind::All,
                0,
            );
            assert!(bits.position() > 28 * nonzero.count_ones() as usize);
            bits.rewind(0);
        }
    }
}
