//! The variable-length codes above the block layer (Annex B), each indexed by what it stands for.

use super::MacroblockType;
use crate::bits::{Code, VlcTable};

/// The codes of table B.1. Index 0 is macroblock_escape, which adds 33, and index 34 is MPEG-1's
/// stuffing.
#[rustfmt::skip]
pub const ADDRESS_INCREMENTS: [Code; 35] = [
    Code(8, 11), Code(1, 1), Code(3, 3), Code(2, 3), Code(3, 4), Code(2, 4), Code(3, 5),
    Code(2, 5), Code(7, 7), Code(6, 7), Code(11, 8), Code(10, 8), Code(9, 8), Code(8, 8),
    Code(7, 8), Code(6, 8), Code(23, 10), Code(22, 10), Code(21, 10), Code(20, 10), Code(19, 10),
    Code(18, 10), Code(35, 11), Code(34, 11), Code(33, 11), Code(32, 11), Code(31, 11), Code(30, 11),
    Code(29, 11), Code(28, 11), Code(27, 11), Code(26, 11), Code(25, 11), Code(24, 11), Code(15, 11),
];
pub const ADDRESS_ESCAPE: u8 = 0;
pub const ADDRESS_STUFFING: u8 = 34;

/// Tables B.2 to B.4 and MPEG-1's B.2d: for I, P, B and D pictures, by a type's flags.
pub const MACROBLOCK_TYPES: [[Code; 32]; 4] = {
    const Q: u8 = MacroblockType::QUANT.0;
    const F: u8 = MacroblockType::FORWARD.0;
    const B: u8 = MacroblockType::BACKWARD.0;
    const P: u8 = MacroblockType::PATTERN.0;
    const I: u8 = MacroblockType::INTRA.0;
    [
        by_flags(&[(I, Code(1, 1)), (I | Q, Code(1, 2))]),
        by_flags(&[
            (F | P, Code(1, 1)),
            (P, Code(1, 2)),
            (F, Code(1, 3)),
            (I, Code(3, 5)),
            (F | P | Q, Code(2, 5)),
            (P | Q, Code(1, 5)),
            (I | Q, Code(1, 6)),
        ]),
        by_flags(&[
            (F | B, Code(2, 2)),
            (F | B | P, Code(3, 2)),
            (B, Code(2, 3)),
            (B | P, Code(3, 3)),
            (F, Code(2, 4)),
            (F | P, Code(3, 4)),
            (I, Code(3, 5)),
            (F | B | P | Q, Code(2, 5)),
            (F | P | Q, Code(3, 6)),
            (B | P | Q, Code(2, 6)),
            (I | Q, Code(1, 6)),
        ]),
        by_flags(&[(I, Code(1, 1))]),
    ]
};

const fn by_flags(mut rows: &[(u8, Code)]) -> [Code; 32] {
    let mut codes = [Code::NONE; 32];
    while let [(flags, code), rest @ ..] = rows {
        codes[*flags as usize] = *code;
        rows = rest;
    }
    codes
}

/// The codes of table B.9 by coded_block_pattern, whose highest bit is block 0.
#[rustfmt::skip]
const PATTERNS_AS_PRINTED: [Code; 64] = [
    Code(1, 9), Code(11, 5), Code(9, 5), Code(13, 6), Code(13, 4), Code(23, 7), Code(19, 7), Code(31, 8),
    Code(12, 4), Code(22, 7), Code(18, 7), Code(30, 8), Code(19, 5), Code(27, 8), Code(23, 8), Code(19, 8),
    Code(11, 4), Code(21, 7), Code(17, 7), Code(29, 8), Code(17, 5), Code(25, 8), Code(21, 8), Code(17, 8),
    Code(15, 6), Code(15, 8), Code(13, 8), Code(3, 9), Code(15, 5), Code(11, 8), Code(7, 8), Code(7, 9),
    Code(10, 4), Code(20, 7), Code(16, 7), Code(28, 8), Code(14, 6), Code(14, 8), Code(12, 8), Code(2, 9),
    Code(16, 5), Code(24, 8), Code(20, 8), Code(16, 8), Code(14, 5), Code(10, 8), Code(6, 8), Code(6, 9),
    Code(18, 5), Code(26, 8), Code(22, 8), Code(18, 8), Code(13, 5), Code(9, 8), Code(5, 8), Code(5, 9),
    Code(12, 5), Code(8, 8), Code(4, 8), Code(4, 9), Code(7, 3), Code(10, 5), Code(8, 5), Code(12, 6),
];

/// The codes of table B.9 by a mask whose bit `n` is block `n`.
pub const PATTERNS: [Code; 64] = {
    let mut codes = [Code::NONE; 64];
    let mut mask = 0u8;
    while mask < 64 {
        codes[mask as usize] = PATTERNS_AS_PRINTED[(mask.reverse_bits() >> 2) as usize];
        mask += 1;
    }
    codes
};

/// The codes of table B.10 by the magnitude of motion_code, without the sign bit.
#[rustfmt::skip]
pub const MOTION_CODES: [Code; 17] = [
    Code(1, 1), Code(1, 2), Code(1, 3), Code(1, 4), Code(3, 6), Code(5, 7), Code(4, 7), Code(3, 7),
    Code(11, 9), Code(10, 9), Code(9, 9), Code(17, 10), Code(16, 10), Code(15, 10), Code(14, 10),
    Code(13, 10), Code(12, 10),
];

/// Tables B.12 (luma) and B.13 (chroma), by dct_dc_size.
#[rustfmt::skip]
pub const DC_SIZES: [[Code; 12]; 2] = [
    [
        Code(4, 3), Code(0, 2), Code(1, 2), Code(5, 3), Code(6, 3), Code(14, 4), Code(30, 5),
        Code(62, 6), Code(126, 7), Code(254, 8), Code(510, 9), Code(511, 9),
    ],
    [
        Code(0, 2), Code(1, 2), Code(2, 2), Code(6, 3), Code(14, 4), Code(30, 5), Code(62, 6),
        Code(126, 7), Code(254, 8), Code(510, 9), Code(1022, 10), Code(1023, 10),
    ],
];

/// The values of quantiser_scale by q_scale_type and quantiser_scale_code (table 7-6).
#[rustfmt::skip]
pub const QUANTISER_SCALES: [[u8; 32]; 2] = [
    [
        0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30,
        32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 56, 58, 60, 62,
    ],
    [
        0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20, 22,
        24, 28, 32, 36, 40, 44, 48, 52, 56, 64, 72, 80, 88, 96, 104, 112,
    ],
];

pub(super) static ADDRESS_INCREMENT_TABLE: VlcTable<2048> = VlcTable::new(&ADDRESS_INCREMENTS);
pub(super) static MACROBLOCK_TYPE_TABLES: [VlcTable<64>; 4] = [
    VlcTable::new(&MACROBLOCK_TYPES[0]),
    VlcTable::new(&MACROBLOCK_TYPES[1]),
    VlcTable::new(&MACROBLOCK_TYPES[2]),
    VlcTable::new(&MACROBLOCK_TYPES[3]),
];
pub(super) static PATTERN_TABLE: VlcTable<512> = VlcTable::new(&PATTERNS);
/// The symbols are motion_code plus 16, and the codes include the sign bit.
pub(super) static MOTION_CODE_TABLE: VlcTable<2048> = {
    let mut signed = [MOTION_CODES[0]; 33];
    let mut magnitude = 1;
    while magnitude <= 16 {
        let Code(value, length) = MOTION_CODES[magnitude];
        signed[16 + magnitude] = Code(value << 1, length + 1);
        signed[16 - magnitude] = Code(value << 1 | 1, length + 1);
        magnitude += 1;
    }
    VlcTable::new(&signed)
};
