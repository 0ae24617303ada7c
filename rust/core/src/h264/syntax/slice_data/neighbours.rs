//! Finds the macroblocks and blocks around the current one (6.4.8 to 6.4.12).

use std::hint::select_unpredictable;

use crate::h264::syntax::macroblock::{BLOCK_ORDER, Macroblock, MacroblockKind, neighbour};

/// This stands in for a neighbour outside the picture or the slice, so that few readers need a
/// test. Its coded block pattern gives CABAC the contexts of 9.3.3.1.1.4.
static UNAVAILABLE: Macroblock = Macroblock {
    kind: MacroblockKind::Unavailable,
    ref_idx: [[Macroblock::UNAVAILABLE_REFERENCE; 4]; 2],
    coded_block_pattern: 0x0F,
    ..Macroblock::LOST
};

/// The macroblock that holds a neighbouring block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Owner {
    Current,
    Left,
    Top,
    TopRight,
    TopLeft,
    /// The block comes later in the stream.
    Nobody,
}

/// A 4x4 luma block in or around the current macroblock.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    owner: Owner,
    /// The block's raster position in its owner, unless MBAFF moves it.
    block: u8,
    /// The row of samples that it was found by, which MBAFF needs.
    y: u8,
}

impl Place {
    /// Finds the block that holds the sample (`x`, `y`), counted from the current macroblock's
    /// corner. `current_block` is the block being decoded, and those after it are not available.
    pub const fn at(x: i32, y: i32, current_block: usize) -> Self {
        let block = (y & 15) as usize / 4 * 4 + (x & 15) as usize / 4;
        let owner = match (x, y) {
            (..0, ..0) => Owner::TopLeft,
            (..0, _) => Owner::Left,
            (16.., ..0) => Owner::TopRight,
            (16.., _) => Owner::Nobody,
            (_, ..0) => Owner::Top,
            _ if BLOCK_ORDER[block] > BLOCK_ORDER[current_block] => Owner::Nobody,
            _ => Owner::Current,
        };
        Self { owner, block: block as u8, y: (y & 15) as u8 }
    }
}

/// The macroblocks around the current one. None is missing: see [`Macroblock::is_available`].
#[derive(Clone, Copy)]
pub struct Neighbours<'a, const MBAFF: bool> {
    /// The macroblock to the left of the current one's first row: mbAddrA of 6.4.11.1.
    pub left: &'a Macroblock,
    pub top: &'a Macroblock,
    pub top_right: &'a Macroblock,
    pub top_left: &'a Macroblock,
    /// Whether the current macroblock holds the rows of one field.
    pub is_field: bool,
    /// The rest serves MBAFF alone.
    pub is_bottom: bool,
    left_pair: [&'a Macroblock; 2],
    top_left_block: usize,
}

#[inline(always)]
fn in_slice(macroblock: &Macroblock, slice: u16) -> &Macroblock {
    select_unpredictable(macroblock.slice == slice, macroblock, &UNAVAILABLE)
}

impl<'a, const MBAFF: bool> Neighbours<'a, MBAFF> {
    /// Finds the neighbours without MBAFF. `above` has the three above, from left to right.
    #[inline(always)]
    pub fn of_macroblock(
        left: &'a Macroblock,
        above: &'a [Macroblock; 3],
        slice: u16,
        is_field: bool,
    ) -> Self {
        let left = in_slice(left, slice);
        Self {
            left,
            top: in_slice(&above[1], slice),
            top_right: in_slice(&above[2], slice),
            top_left: in_slice(&above[0], slice),
            is_field,
            is_bottom: false,
            left_pair: [left; 2],
            top_left_block: 15,
        }
    }

    /// Finds the neighbours in an MBAFF frame (Table 6-4). Each is the macroblock that holds the
    /// sample next to the current one in its own frame or field. `above` has three pairs, and
    /// `upper` is the top macroblock of the current pair if the current one is its bottom.
    #[inline(always)]
    pub fn in_pair(
        left: &'a [Macroblock; 2],
        above: &'a [[Macroblock; 2]; 3],
        upper: Option<&'a Macroblock>,
        slice: u16,
        is_field: bool,
    ) -> Self {
        let is_bottom = upper.is_some();
        let left_pair = [in_slice(&left[0], slice), in_slice(&left[1], slice)];
        // Only a top field continues in the top macroblock of the pair above.
        let last_row_of = |pair: &'a [Macroblock; 2]| {
            let is_top_field = is_field && !is_bottom && pair[0].is_field;
            in_slice(&pair[usize::from(!is_top_field)], slice)
        };
        let mut neighbours = Self {
            left: left_pair[0],
            top: last_row_of(&above[1]),
            top_right: last_row_of(&above[2]),
            top_left: last_row_of(&above[0]),
            is_field,
            is_bottom,
            left_pair,
            top_left_block: 15,
        };
        neighbours.left = neighbours.left_at(0, 16).0;
        if let Some(upper) = upper
            && !is_field
        {
            // The row above is row 15 of the pair, which is row 7 of a bottom field.
            let left_is_field = left_pair[0].is_field;
            neighbours.top = upper;
            neighbours.top_right = &UNAVAILABLE;
            neighbours.top_left = left_pair[usize::from(left_is_field)];
            neighbours.top_left_block = if left_is_field { 7 } else { 15 };
        }
        neighbours
    }

    /// Returns the macroblock to the left of row `y` of a plane whose macroblocks have `height`
    /// rows, and the row in it.
    #[inline(always)]
    pub fn left_at(&self, y: usize, height: usize) -> (&'a Macroblock, usize) {
        if !MBAFF {
            return (self.left, y);
        }
        let bottom = usize::from(self.is_bottom);
        let row_in_pair = if self.is_field { 2 * y + bottom } else { y + height * bottom };
        if self.left_pair[0].is_field {
            (self.left_pair[row_in_pair % 2], row_in_pair / 2)
        } else {
            (self.left_pair[row_in_pair / height % 2], row_in_pair % height)
        }
    }

    /// Returns the macroblock that holds a place, and the block's raster position in it.
    #[inline(always)]
    pub fn locate<'b>(&self, current: &'b Macroblock, place: Place) -> (&'b Macroblock, usize)
    where
        'a: 'b,
    {
        if MBAFF && place.owner == Owner::Left {
            let (left, y) = self.left_at(place.y.into(), 16);
            return (left, (y | 3) % 16);
        }
        if MBAFF && place.owner == Owner::TopLeft {
            return (self.top_left, self.top_left_block % 16);
        }
        let owners = [current, self.left, self.top, self.top_right, self.top_left, &UNAVAILABLE];
        (owners[place.owner as usize], usize::from(place.block) % 16)
    }

    /// Returns the parity of an MBAFF field macroblock, and `None` for any other.
    #[inline(always)]
    pub fn field_parity(&self) -> Option<usize> {
        (MBAFF && self.is_field).then_some(self.is_bottom.into())
    }

    /// Returns the [`neighbour`] bits of the samples that intra prediction may use (8.3.1.2).
    #[inline(always)]
    pub fn for_intra_prediction(&self, is_constrained: bool) -> u8 {
        let bit = |macroblock: &Macroblock, bit: u8| {
            let usable =
                if is_constrained { macroblock.is_intra() } else { macroblock.is_available() };
            u8::from(usable) * bit
        };
        let left = |y: usize, flag: u8| bit(self.left_at(y, 16).0, flag);
        // Neighbouring rows can belong to different fields, so each half needs two of its rows.
        left(0, neighbour::LEFT_UPPER) & left(1, neighbour::LEFT_UPPER)
            | left(8, neighbour::LEFT_LOWER) & left(9, neighbour::LEFT_LOWER)
            | left(7, neighbour::LEFT_MIDDLE)
            | bit(self.top, neighbour::TOP)
            | bit(self.top_right, neighbour::TOP_RIGHT)
            | bit(self.top_left, neighbour::TOP_LEFT)
    }
}
