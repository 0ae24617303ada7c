//! Scaling lists (7.3.2.1.1.1), and the matrices that they and their fall-back rules give.

use super::coder::{Coder, HeaderResult};
use super::scans::{ZIGZAG_4X4, ZIGZAG_8X8};

/// Table 7-3, in zig-zag order: the intra list, then the inter list.
#[rustfmt::skip]
const DEFAULT_4X4: [[u8; 16]; 2] = [
    [
         6, 13, 13, 20, 20, 20, 28, 28, 28, 28, 32, 32, 32, 37, 37, 42,
    ],
    [
        10, 14, 14, 20, 20, 20, 24, 24, 24, 24, 27, 27, 27, 30, 30, 34,
    ],
];

/// Table 7-4, in zig-zag order: the intra list, then the inter list.
#[rustfmt::skip]
const DEFAULT_8X8: [[u8; 64]; 2] = [
    [
         6, 10, 10, 13, 11, 13, 16, 16, 16, 16, 18, 18, 18, 18, 18, 23,
        23, 23, 23, 23, 23, 25, 25, 25, 25, 25, 25, 25, 27, 27, 27, 27,
        27, 27, 27, 27, 29, 29, 29, 29, 29, 29, 29, 31, 31, 31, 31, 31,
        31, 33, 33, 33, 33, 33, 36, 36, 36, 36, 38, 38, 38, 40, 40, 42,
    ],
    [
         9, 13, 13, 15, 13, 15, 17, 17, 17, 17, 19, 19, 19, 19, 19, 21,
        21, 21, 21, 21, 21, 22, 22, 22, 22, 22, 22, 22, 24, 24, 24, 24,
        24, 24, 24, 24, 25, 25, 25, 25, 25, 25, 25, 27, 27, 27, 27, 27,
        27, 28, 28, 28, 28, 28, 30, 30, 30, 30, 32, 32, 32, 33, 33, 35,
    ],
];

/// What a parameter set says of one list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum ScalingList {
    /// The fall-back rule of Table 7-2 gives the list.
    #[default]
    Absent,
    Default,
    /// The 16 or 64 weights, in zig-zag order.
    Explicit(Vec<u8>),
}

/// The lists of a parameter set, in the order of Table 7-2.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ScalingLists(pub [ScalingList; 12]);

impl ScalingLists {
    pub(super) fn code(
        &mut self,
        coder: &mut Coder<'_>,
        flag: &'static str,
        count: usize,
    ) -> HeaderResult {
        for (index, list) in self.0.iter_mut().enumerate().take(count) {
            let mut is_present = *list != ScalingList::Absent;
            coder.flag(flag, &mut is_present)?;
            if is_present {
                list.code(coder, if index < 6 { 16 } else { 64 })?;
            }
        }
        Ok(())
    }
}

impl ScalingList {
    fn code(&mut self, coder: &mut Coder<'_>, size: usize) -> HeaderResult {
        let mut weights = Vec::with_capacity(size);
        let mut last = 8u8;
        while weights.len() < size {
            let wanted = match self {
                Self::Explicit(given) => given[weights.len()],
                _ => 0,
            };
            let mut delta = i32::from(wanted.wrapping_sub(last) as i8);
            coder.se("delta_scale", &mut delta, -128..=127)?;
            match last.wrapping_add(delta as u8) {
                0 if weights.is_empty() => {
                    *self = Self::Default;
                    return Ok(());
                }
                0 => weights.resize(size, last),
                next => {
                    weights.push(next);
                    last = next;
                }
            }
        }
        *self = Self::Explicit(weights);
        Ok(())
    }
}

/// The weight of each coefficient, in raster order. A weight of 16 leaves it as it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScalingMatrices {
    /// Y, Cb and Cr of intra macroblocks, then of inter macroblocks.
    pub blocks_4x4: [[u8; 16]; 6],
    /// Y of intra macroblocks, then of inter macroblocks.
    pub blocks_8x8: [[u8; 64]; 2],
}

impl ScalingMatrices {
    pub const FLAT: Self = Self { blocks_4x4: [[16; 16]; 6], blocks_8x8: [[16; 64]; 2] };

    /// Returns the matrices that the lists of a sequence and of a picture parameter set give.
    pub fn new(sequence: Option<&ScalingLists>, picture: Option<&ScalingLists>) -> Self {
        let of_sequence = sequence.map(|lists| Self::resolve(lists, None));
        match picture {
            Some(lists) => Self::resolve(lists, of_sequence.as_ref()),
            None => of_sequence.unwrap_or(Self::FLAT),
        }
    }

    /// Applies fall-back rule B of Table 7-2 if the sequence has matrices, and otherwise rule A.
    fn resolve(lists: &ScalingLists, sequence: Option<&Self>) -> Self {
        let mut matrices = Self::FLAT;
        for index in 0..6 {
            matrices.blocks_4x4[index] = match (&lists.0[index], sequence) {
                (ScalingList::Explicit(weights), _) => in_raster_order(weights, &ZIGZAG_4X4),
                (ScalingList::Absent, _) if index % 3 != 0 => matrices.blocks_4x4[index - 1],
                (ScalingList::Absent, Some(sequence)) => sequence.blocks_4x4[index],
                _ => in_raster_order(&DEFAULT_4X4[index / 3], &ZIGZAG_4X4),
            };
        }
        for (index, default) in DEFAULT_8X8.iter().enumerate() {
            matrices.blocks_8x8[index] = match (&lists.0[6 + index], sequence) {
                (ScalingList::Explicit(weights), _) => in_raster_order(weights, &ZIGZAG_8X8),
                (ScalingList::Absent, Some(sequence)) => sequence.blocks_8x8[index],
                _ => in_raster_order(default, &ZIGZAG_8X8),
            };
        }
        matrices
    }
}

fn in_raster_order<const SIZE: usize>(weights: &[u8], scan: &[u8; SIZE]) -> [u8; SIZE] {
    let mut matrix = [0; SIZE];
    for (&weight, &position) in weights.iter().zip(scan) {
        matrix[usize::from(position)] = weight;
    }
    matrix
}
