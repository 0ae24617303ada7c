use super::{Activity, Field, Match, Vector};
use crate::picture::PlaneView;

/// What a method may know about a block, besides its samples and its reference.
pub(super) struct Neighbours<'a> {
    pub current: PlaneView<'a>,
    pub column: usize,
    pub row: usize,
    /// The block searched just before, in this row.
    pub beside: Option<Match>,
    /// The row above; empty at the top of a band.
    pub row_above: &'a [Match],
    pub previous: Option<&'a Field>,
    /// The blocks' temporal activity. It is empty unless the method asks for it.
    pub activity: &'a [Activity],
    pub overhang: bool,
}

impl Neighbours<'_> {
    /// Returns zero, this block's last vector, and those of the vertical and the horizontal
    /// neighbour.
    #[inline(always)]
    pub fn likely(&self) -> [Vector; 4] {
        [
            Vector::ZERO,
            vector_of(self.before(0, 0)),
            vector_of(self.above(0)),
            vector_of(self.beside),
        ]
    }

    /// Returns the block above, or `across` columns from that one.
    #[inline(always)]
    pub fn above(&self, across: isize) -> Option<Match> {
        self.row_above.get(self.column.wrapping_add_signed(across)).copied()
    }

    /// Returns the match that the block at this offset had in the previous field.
    #[inline(always)]
    pub fn before(&self, across: isize, down: isize) -> Option<Match> {
        let field = self.previous?;
        let column = self.column.wrapping_add_signed(across);
        let row = self.row.wrapping_add_signed(down);
        (column < field.columns && row < field.rows).then(|| field.at(column, row))
    }
}

/// Returns the vector of a match, or zero for a missing one.
#[inline(always)]
pub(super) fn vector_of(found: Option<Match>) -> Vector {
    found.map_or(Vector::ZERO, |found| found.vector)
}
