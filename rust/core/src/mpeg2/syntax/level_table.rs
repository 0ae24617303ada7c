//! Tables B.14 and B.15 as a state machine, each of whose steps reads up to two levels and the end
//! of the block. Only an escape needs a branch.

use super::level_codes::{LEVEL_CODES, LevelCodes};
use super::tables::DC_SIZES;
use crate::bits::Code;

/// The bits that one look-up sees.
pub const WINDOW: u32 = 11;
const WINDOWS: usize = 1 << WINDOW;
/// There is room for the windows of every state, so that any index made of `STATE` bits is in
/// bounds.
const ENTRIES: usize = 4 * WINDOWS;

/// The bits of a move that are added to the next window, to say how it is read.
pub const STATE: i16 = 3 << WINDOW;
/// The state at the start of a non-intra block, where a level of one has a shorter code.
pub const BLOCK_START: i16 = 1 << WINDOW;
/// The state after the zeros that start a code too long for one window. They count as a level of
/// zero.
pub const LONG_CODE: i16 = 2 << WINDOW;
const LONG_PREFIX: u8 = 7;
/// Leads out of any block, and no two codes add up to it.
pub const ESCAPE_STEP: u8 = 128;

/// The levels in a window. A lone level is there twice; a lone end of block is a level of zero.
#[derive(Clone, Copy)]
#[repr(C, align(4))]
pub struct Pair {
    /// How far the second is from the last place that was filled, or `ESCAPE_STEP`.
    pub step: u8,
    /// It is 255 less the distance from the first level to the second.
    pub first: u8,
    pub levels: [i8; 2],
}

pub struct Table {
    /// The bits that a window's symbols take, and the next state; negative if they end the block,
    /// and 0 for an escape. The next look-up waits only for this, so it is kept in few cache lines.
    pub moves: [i16; ENTRIES],
    pub pairs: [Pair; ENTRIES],
}

/// The index is intra_vlc_format.
pub static TABLES: [Table; 2] = [Table::new(&LEVEL_CODES[0]), Table::new(&LEVEL_CODES[1])];

/// The first thing in a window. A length of 0 stands for an escape, or for no code.
#[derive(Clone, Copy)]
struct Symbol {
    length: u8,
    step: u8,
    level: i8,
    next_state: i16,
}

const ENDS_BLOCK: i16 = i16::MIN | BLOCK_START;

struct Symbols([Symbol; ENTRIES]);

impl Symbols {
    const fn new(codes: &LevelCodes) -> Self {
        let mut symbols =
            Self([Symbol { length: 0, step: ESCAPE_STEP, level: 0, next_state: 0 }; _]);
        symbols.add(0, codes.end_of_block, 1, 0, ENDS_BLOCK);
        symbols.add(0, Code(0, LONG_PREFIX), 1, 0, LONG_CODE);
        let mut run = 0;
        while run < codes.by_run.len() {
            let mut level = 1;
            while level <= codes.by_run[run].len() {
                let Code(value, length) = codes.by_run[run][level - 1];
                if (length as u32) < WINDOW {
                    symbols.add_signed(0, Code(value, length), run as u8 + 1, level as i8);
                } else {
                    symbols.add_signed(
                        LONG_CODE,
                        Code(value, length - LONG_PREFIX),
                        run as u8,
                        level as i8,
                    );
                }
                level += 1;
            }
            run += 1;
        }
        // A block cannot end at once, so there a leading 1 is a level of one.
        let (plain, at_start) = symbols.0.split_at_mut(BLOCK_START as usize);
        at_start.split_at_mut(WINDOWS / 2).0.copy_from_slice(plain.split_at(WINDOWS / 2).0);
        symbols.add_signed(BLOCK_START, Code(1, 1), 1, 1);
        symbols
    }

    const fn add_signed(&mut self, state: i16, Code(value, length): Code, step: u8, level: i8) {
        self.add(state, Code(value << 1, length + 1), step, level, 0);
        self.add(state, Code(value << 1 | 1, length + 1), step, -level, 0);
    }

    const fn add(
        &mut self,
        state: i16,
        Code(value, length): Code,
        step: u8,
        level: i8,
        next_state: i16,
    ) {
        let spare = WINDOW - length as u32;
        let mut window = (value as usize) << spare;
        while window >> spare == value as usize {
            let symbol = &mut self.0[state as usize + window];
            assert!(symbol.length == 0, "one code is a prefix of another");
            *symbol = Symbol { length, step, level, next_state };
            window += 1;
        }
    }
}

impl Table {
    /// Joins as many symbols as fit in each window.
    const fn new(codes: &LevelCodes) -> Self {
        let Symbols(symbols) = &Symbols::new(codes);
        let mut table =
            Self { moves: [0; _], pairs: [Pair { step: 0, first: 0, levels: [0; 2] }; _] };
        let mut window = 0;
        while window < ENTRIES {
            let Symbol { length: mut used, step, level, mut next_state } = symbols[window];
            let (mut pair, mut has_room) = (Pair { step, first: 255, levels: [level; 2] }, true);
            while used > 0 && next_state == 0 {
                let next = symbols[(window << used) % WINDOWS];
                let ends = next.next_state == ENDS_BLOCK;
                if next.length == 0 || (used + next.length) as u32 > WINDOW || !(ends || has_room) {
                    break;
                }
                if !ends {
                    pair = Pair {
                        step: step + next.step,
                        first: 255 - next.step,
                        levels: [level, next.level],
                    };
                }
                (used, next_state, has_room) = (used + next.length, next.next_state, false);
            }
            (table.moves[window], table.pairs[window]) = (next_state | used as i16, pair);
            window += 1;
        }
        table
    }
}

/// A dct_dc_size and its differential (7.2.1). Every window starts with one.
#[derive(Clone, Copy)]
#[repr(C, align(4))]
pub struct DcEntry {
    /// Added to the bits of both, in 16 bits, it gives the difference.
    pub bias: u16,
    pub length: u8,
}

/// The tables of luma and of chroma. The index is a window that reaches the first bit of the
/// differential.
pub static DC_TABLES: [[DcEntry; WINDOWS]; 2] = [dc_table(&DC_SIZES[0]), dc_table(&DC_SIZES[1])];

const fn dc_table(codes: &[Code]) -> [DcEntry; WINDOWS] {
    let mut table = [DcEntry { bias: 0, length: 0 }; _];
    let mut size = 0;
    while size < codes.len() {
        let Code(value, length) = codes[size];
        let spare = WINDOW - length as u32;
        let mut window = (value as usize) << spare;
        while window >> spare == value as usize {
            let is_negative = window >> (spare - 1) & 1 == 0;
            let bias = is_negative as i32 * (1 - (1 << size)) - ((value as i32) << size);
            table[window] = DcEntry { bias: bias as u16, length: length + size as u8 };
            window += 1;
        }
        size += 1;
    }
    table
}
