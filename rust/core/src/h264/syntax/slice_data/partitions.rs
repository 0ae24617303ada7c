//! The partitions of inter macroblocks, and the lists that each type predicts from
//! (Tables 7-13, 7-14, 7-17 and 7-18).

use super::neighbours::Place;
use crate::h264::syntax::macroblock::{MacroblockKind, SubPartitions, first_block_of};

/// The neighbour whose vector a 16x8 or 8x16 partition takes if they share a reference (8.4.1.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preferred {
    None,
    A,
    B,
    C,
}

/// A rectangle of 4x4 blocks with one vector for each list.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(32))]
pub struct Partition {
    /// A block's entry is all ones if the partition covers it, so that a store needs no branch.
    pub covers: [i16; 16],
    /// The neighbours A to D of 6.4.11.7: left, above, above right and above left.
    pub a: Place,
    pub b: Place,
    pub c: Place,
    pub d: Place,
    pub preferred: Preferred,
    /// The 8x8 block that holds its first sample.
    pub quadrant: u8,
    /// A byte is all ones for each 8x8 block that it touches.
    pub quadrants: [i8; 4],
}

/// Describes the partition that starts at a 4x4 block, and whose size is given in such blocks.
const fn partition(first: usize, width: usize, height: usize, preferred: Preferred) -> Partition {
    let (column, row) = (first % 4, first / 4);
    let mut covers = [0; 16];
    let mut quadrants = [0; 4];
    let mut index = 0;
    while index < width * height {
        let (x, y) = (column + index % width, row + index / width);
        covers[4 * y + x] = -1;
        quadrants[y / 2 * 2 + x / 2] = -1;
        index += 1;
    }
    let (x, y) = (4 * column as i32, 4 * row as i32);
    Partition {
        covers,
        a: Place::at(x - 1, y, first),
        b: Place::at(x, y - 1, first),
        c: Place::at(x + 4 * width as i32, y - 1, first),
        d: Place::at(x - 1, y - 1, first),
        preferred,
        quadrant: (row / 2 * 2 + column / 2) as u8,
        quadrants,
    }
}

pub const WHOLE: Partition = partition(0, 4, 4, Preferred::None);

pub static HALVES_16X8: [Partition; 2] =
    [partition(0, 4, 2, Preferred::B), partition(8, 4, 2, Preferred::A)];

pub static HALVES_8X16: [Partition; 2] =
    [partition(0, 2, 4, Preferred::A), partition(2, 2, 4, Preferred::C)];

/// Each 8x8 block has its 8x8 partition, then two of 8x4, two of 4x8 and four of 4x4.
static SUB_PARTITIONS: [[Partition; 9]; 4] = {
    const fn of_quadrant(quadrant: usize) -> [Partition; 9] {
        let first = first_block_of(quadrant);
        [
            partition(first, 2, 2, Preferred::None),
            partition(first, 2, 1, Preferred::None),
            partition(first + 4, 2, 1, Preferred::None),
            partition(first, 1, 2, Preferred::None),
            partition(first + 1, 1, 2, Preferred::None),
            partition(first, 1, 1, Preferred::None),
            partition(first + 1, 1, 1, Preferred::None),
            partition(first + 4, 1, 1, Preferred::None),
            partition(first + 5, 1, 1, Preferred::None),
        ]
    }
    [of_quadrant(0), of_quadrant(1), of_quadrant(2), of_quadrant(3)]
};

/// Returns the partitions of one 8x8 block, in the order in which they are coded.
#[inline(always)]
pub fn sub_partitions(quadrant: usize, shape: SubPartitions) -> &'static [Partition] {
    let (first, count) = [(0, 1), (1, 2), (3, 2), (5, 4)][shape as usize];
    &SUB_PARTITIONS[quadrant][first..][..count]
}

/// Bit `n` is set if a partition is predicted from list `n`. No bit stands for direct prediction.
pub type Lists = u8;

pub const DIRECT: Lists = 0;
const L0: Lists = 1;
const L1: Lists = 2;
const BI: Lists = 3;

/// The types of P slices come first in both tables, so a B slice's type is moved up by these.
pub const FIRST_B_TYPE: u32 = 5;
pub const FIRST_B_SUB_TYPE: u32 = 4;
/// `P_8x8ref0`, whose reference indices are all 0.
pub const P_8X8_REF0: u32 = 4;

/// Tables 7-13 and 7-14: the kind of each inter `mb_type`, and the lists of its two partitions.
#[rustfmt::skip]
pub static INTER_TYPES: [(MacroblockKind, [Lists; 2]); 28] = {
    use MacroblockKind::{Direct, Inter8x8, Inter8x16, Inter16x8, Inter16x16};
    [
        (Inter16x16, [L0, L0]), (Inter16x8, [L0, L0]), (Inter8x16, [L0, L0]),
        (Inter8x8, [L0, L0]), (Inter8x8, [L0, L0]),

        (Direct, [DIRECT, DIRECT]),
        (Inter16x16, [L0, L0]), (Inter16x16, [L1, L1]), (Inter16x16, [BI, BI]),
        (Inter16x8, [L0, L0]), (Inter8x16, [L0, L0]),
        (Inter16x8, [L1, L1]), (Inter8x16, [L1, L1]),
        (Inter16x8, [L0, L1]), (Inter8x16, [L0, L1]),
        (Inter16x8, [L1, L0]), (Inter8x16, [L1, L0]),
        (Inter16x8, [L0, BI]), (Inter8x16, [L0, BI]),
        (Inter16x8, [L1, BI]), (Inter8x16, [L1, BI]),
        (Inter16x8, [BI, L0]), (Inter8x16, [BI, L0]),
        (Inter16x8, [BI, L1]), (Inter8x16, [BI, L1]),
        (Inter16x8, [BI, BI]), (Inter8x16, [BI, BI]),
        (Inter8x8, [BI, BI]),
    ]
};

/// Tables 7-17 and 7-18: the shape and the lists of each `sub_mb_type`.
#[rustfmt::skip]
pub static SUB_TYPES: [(SubPartitions, Lists); 17] = {
    use SubPartitions::{Four4x4, One8x8, Two4x8, Two8x4};
    [
        (One8x8, L0), (Two8x4, L0), (Two4x8, L0), (Four4x4, L0),

        (One8x8, DIRECT), (One8x8, L0), (One8x8, L1), (One8x8, BI),
        (Two8x4, L0), (Two4x8, L0), (Two8x4, L1), (Two4x8, L1), (Two8x4, BI), (Two4x8, BI),
        (Four4x4, L0), (Four4x4, L1), (Four4x4, BI),
    ]
};
