//! The codes for a run of zeros and the level after it.

use crate::bits::Code;

#[derive(Debug)]
pub struct LevelCodes {
    /// The codes by run, and then by the level's magnitude from 1. A sign bit follows each.
    pub by_run: [&'static [Code]; 32],
    pub end_of_block: Code,
}

/// The escape code is followed by six bits of run, and by the level in full.
pub const ESCAPE: Code = Code(1, 6);

/// Tables B.14 and B.15; intra_vlc_format chooses the second for intra blocks.
pub const LEVEL_CODES: [LevelCodes; 2] = [TABLE_ZERO, TABLE_ONE];

#[rustfmt::skip]
const TABLE_ZERO: LevelCodes = LevelCodes {
    end_of_block: Code(2, 2),
    by_run: [
        &[
            Code(3, 2), Code(4, 4), Code(5, 5), Code(6, 7), Code(38, 8), Code(33, 8), Code(10, 10),
            Code(29, 12), Code(24, 12), Code(19, 12), Code(16, 12), Code(26, 13), Code(25, 13),
            Code(24, 13), Code(23, 13), Code(31, 14), Code(30, 14), Code(29, 14), Code(28, 14),
            Code(27, 14), Code(26, 14), Code(25, 14), Code(24, 14), Code(23, 14), Code(22, 14),
            Code(21, 14), Code(20, 14), Code(19, 14), Code(18, 14), Code(17, 14), Code(16, 14),
            Code(24, 15), Code(23, 15), Code(22, 15), Code(21, 15), Code(20, 15), Code(19, 15),
            Code(18, 15), Code(17, 15), Code(16, 15),
        ],
        &[
            Code(3, 3), Code(6, 6), Code(37, 8), Code(12, 10), Code(27, 12), Code(22, 13),
            Code(21, 13), Code(31, 15), Code(30, 15), Code(29, 15), Code(28, 15), Code(27, 15),
            Code(26, 15), Code(25, 15), Code(19, 16), Code(18, 16), Code(17, 16), Code(16, 16),
        ],
        &[Code(5, 4), Code(4, 7), Code(11, 10), Code(20, 12), Code(20, 13)],
        &[Code(7, 5), Code(36, 8), Code(28, 12), Code(19, 13)],
        &[Code(6, 5), Code(15, 10), Code(18, 12)],
        &[Code(7, 6), Code(9, 10), Code(18, 13)],
        &[Code(5, 6), Code(30, 12), Code(20, 16)],
        &[Code(4, 6), Code(21, 12)],
        &[Code(7, 7), Code(17, 12)],
        &[Code(5, 7), Code(17, 13)],
        &[Code(39, 8), Code(16, 13)],
        &[Code(35, 8), Code(26, 16)],
        &[Code(34, 8), Code(25, 16)],
        &[Code(32, 8), Code(24, 16)],
        &[Code(14, 10), Code(23, 16)],
        &[Code(13, 10), Code(22, 16)],
        &[Code(8, 10), Code(21, 16)],
        &[Code(31, 12)], &[Code(26, 12)], &[Code(25, 12)], &[Code(23, 12)], &[Code(22, 12)],
        &[Code(31, 13)], &[Code(30, 13)], &[Code(29, 13)], &[Code(28, 13)], &[Code(27, 13)],
        &[Code(31, 16)], &[Code(30, 16)], &[Code(29, 16)], &[Code(28, 16)], &[Code(27, 16)],
    ],
};

#[rustfmt::skip]
const TABLE_ONE: LevelCodes = LevelCodes {
    end_of_block: Code(6, 4),
    by_run: [
        &[
            Code(2, 2), Code(6, 3), Code(7, 4), Code(28, 5), Code(29, 5), Code(5, 6), Code(4, 6),
            Code(123, 7), Code(124, 7), Code(35, 8), Code(34, 8), Code(250, 8), Code(251, 8),
            Code(254, 8), Code(255, 8), Code(31, 14), Code(30, 14), Code(29, 14), Code(28, 14),
            Code(27, 14), Code(26, 14), Code(25, 14), Code(24, 14), Code(23, 14), Code(22, 14),
            Code(21, 14), Code(20, 14), Code(19, 14), Code(18, 14), Code(17, 14), Code(16, 14),
            Code(24, 15), Code(23, 15), Code(22, 15), Code(21, 15), Code(20, 15), Code(19, 15),
            Code(18, 15), Code(17, 15), Code(16, 15),
        ],
        &[
            Code(2, 3), Code(6, 5), Code(121, 7), Code(39, 8), Code(32, 8), Code(22, 13),
            Code(21, 13), Code(31, 15), Code(30, 15), Code(29, 15), Code(28, 15), Code(27, 15),
            Code(26, 15), Code(25, 15), Code(19, 16), Code(18, 16), Code(17, 16), Code(16, 16),
        ],
        &[Code(5, 5), Code(7, 7), Code(252, 8), Code(12, 10), Code(20, 13)],
        &[Code(7, 5), Code(38, 8), Code(28, 12), Code(19, 13)],
        &[Code(6, 6), Code(253, 8), Code(18, 12)],
        &[Code(7, 6), Code(4, 9), Code(18, 13)],
        &[Code(6, 7), Code(30, 12), Code(20, 16)],
        &[Code(4, 7), Code(21, 12)],
        &[Code(5, 7), Code(17, 12)],
        &[Code(120, 7), Code(17, 13)],
        &[Code(122, 7), Code(16, 13)],
        &[Code(33, 8), Code(26, 16)],
        &[Code(37, 8), Code(25, 16)],
        &[Code(36, 8), Code(24, 16)],
        &[Code(5, 9), Code(23, 16)],
        &[Code(7, 9), Code(22, 16)],
        &[Code(13, 10), Code(21, 16)],
        &[Code(31, 12)], &[Code(26, 12)], &[Code(25, 12)], &[Code(23, 12)], &[Code(22, 12)],
        &[Code(31, 13)], &[Code(30, 13)], &[Code(29, 13)], &[Code(28, 13)], &[Code(27, 13)],
        &[Code(31, 16)], &[Code(30, 16)], &[Code(29, 16)], &[Code(28, 16)], &[Code(27, 16)],
    ],
};
