//! The record of one macroblock: what the reader gives, and what the writer and every sink take.

use std::ops::{BitOr, BitOrAssign};

use crate::dsp::mpeg2::Block;

/// Indices of the two directions of prediction.
pub const FORWARD: usize = 0;
pub const BACKWARD: usize = 1;

/// A macroblock's position in its picture, which may be a field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub column: usize,
    pub row: usize,
}

/// A motion vector, in half samples of the frame or the field that it points into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Vector {
    pub x: i16,
    pub y: i16,
}

impl Vector {
    pub const ZERO: Self = Self::new(0, 0);

    #[inline(always)]
    pub const fn new(x: i32, y: i32) -> Self {
        Self { x: x as i16, y: y as i16 }
    }
}

/// The flags of macroblock_type (6.3.17.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MacroblockType(pub u8);

impl MacroblockType {
    pub const FORWARD: Self = Self(1);
    pub const BACKWARD: Self = Self(2);
    pub const PATTERN: Self = Self(4);
    pub const INTRA: Self = Self(8);
    pub const QUANT: Self = Self(16);

    /// Whether any of `flags` is set.
    #[inline(always)]
    pub fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }

    /// Returns the directions for which vectors are sent, as in [`Motion::directions`].
    #[inline(always)]
    pub fn directions(self) -> u8 {
        self.0 & 3
    }
}

impl BitOr for MacroblockType {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for MacroblockType {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Prediction {
    /// One vector into a frame.
    #[default]
    Frame,
    /// A vector into a field, for each field of the macroblock: two in a frame picture, else one.
    Field,
    /// 16x8 prediction: in a field picture, the upper and the lower half each have a vector.
    Halves,
    /// One vector into the field of the same parity, and a correction for the other (7.6.3.6).
    DualPrime,
}

/// How a macroblock is predicted. Entries that its prediction does not use are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Motion {
    /// The vectors by direction, and then by part. Dual prime keeps its correction in the second
    /// forward part.
    pub vectors: [[Vector; 2]; 2],
    /// The parity of the field that each vector points into.
    pub fields: [[u8; 2]; 2],
    /// Bit 0 is forward and bit 1 backward. None are set in an intra macroblock.
    pub directions: u8,
    pub prediction: Prediction,
}

impl Motion {
    #[inline(always)]
    pub fn uses(&self, direction: usize) -> bool {
        self.directions >> direction & 1 != 0
    }

    /// Returns the two directions that it uses, or the one twice.
    #[inline(always)]
    pub fn first_and_last(&self) -> [usize; 2] {
        [usize::from(!self.uses(FORWARD)), usize::from(self.uses(BACKWARD))]
    }
}

#[derive(Clone, Debug)]
pub struct Macroblock {
    /// The type as it is sent. A P macroblock with no FORWARD flag still has its zero vector in
    /// `motion`.
    pub kind: MacroblockType,
    /// An intra macroblock's concealment vector is its first forward vector.
    pub motion: Motion,
    /// The quantiser_scale_code in force.
    pub quantiser_code: u8,
    pub field_dct: bool,
    /// Bit `n` is set if block `n` is coded.
    pub coded: u8,
    /// The levels of Y0 to Y3, Cb, Cr, and in 4:2:2 the lower Cb and Cr. Uncoded ones are stale.
    pub blocks: [Block; 8],
}

impl Default for Macroblock {
    fn default() -> Self {
        Self {
            kind: MacroblockType::default(),
            motion: Motion::default(),
            quantiser_code: 1,
            field_dct: false,
            coded: 0,
            blocks: [Block::ZERO; 8],
        }
    }
}

impl Macroblock {
    #[inline(always)]
    pub fn is_intra(&self) -> bool {
        self.kind.has(MacroblockType::INTRA)
    }

    /// Returns the numbers of the coded blocks, in order.
    #[inline(always)]
    pub fn coded_blocks(&self) -> impl Iterator<Item = usize> + use<> {
        let mut rest = self.coded;
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let number = (rest != 0).then_some(rest.trailing_zeros() as usize % 8);
                rest &= rest.wrapping_sub(1);
                number
            },
        )
    }

    /// Returns the plane of block `number`: 0 for Y, 1 for Cb, 2 for Cr.
    #[inline(always)]
    pub fn plane_of(number: usize) -> usize {
        if number < 4 { 0 } else { 1 + number % 2 }
    }
}
