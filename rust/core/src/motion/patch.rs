use super::{Bounds, Vector};

/// How far a patch reaches left and up. It reaches one further right and down.
const REACH: i32 = 3;
const EVERY_ROW: u64 = 0x0101_0101_0101_0101;

/// A set of the 8x8 positions around a centre, a bit each in reading order. A pattern is sifted
/// with two masks, where a table would need a look-up for each position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Patch(pub u64);

impl Patch {
    pub const EMPTY: Self = Self(0);

    /// Returns the set of one position, or the empty set if the offset is out of reach.
    #[inline(always)]
    pub fn at(offset: Vector) -> Self {
        let (x, y) = ((i32::from(offset.x) + REACH) as u32, (i32::from(offset.y) + REACH) as u32);
        Self(u64::from(x | y < 8) << ((y.wrapping_mul(8).wrapping_add(x)) % 64))
    }

    /// Returns the positions `step * offset`, if all are within reach.
    #[inline(always)]
    pub fn of_pattern(offsets: &[(i16, i16)], step: i16) -> Option<Self> {
        let mut all = 0;
        for &(x, y) in offsets {
            match Self::at(Vector::new(x * step, y * step)) {
                Self::EMPTY => return None,
                Self(bit) => all |= bit,
            }
        }
        Some(Self(all))
    }

    /// Returns the positions of `area` around `centre`.
    #[inline(always)]
    pub fn of_area(area: Bounds, centre: Vector) -> Self {
        let place = |at: i16, centre: i16, beyond: i32| {
            (i32::from(at) - i32::from(centre) + REACH + beyond).clamp(0, 8) as u32
        };
        let (left, right) = (place(area.least.x, centre.x, 0), place(area.most.x, centre.x, 1));
        let (top, bottom) = (place(area.least.y, centre.y, 0), place(area.most.y, centre.y, 1));
        let rows_before = |row: u32| !(u64::MAX << (4 * row) << (4 * row));
        let columns = ((1 << right) - (1 << left)) * EVERY_ROW;
        Self(columns & (rows_before(bottom) ^ rows_before(top)))
    }

    /// Returns the same positions, around a centre that has moved by `step`.
    #[inline(always)]
    pub fn recentred(self, step: Vector) -> Self {
        let (x, y) = (i32::from(step.x).clamp(-8, 8), i32::from(step.y).clamp(-8, 8));
        // Bits that the rotation brings round from the other side are masked off.
        let columns = (0xFF00 >> (8 + x) & 0xFF) * EVERY_ROW;
        let (up, down) = (4 * y.max(0), 4 * (-y).max(0));
        let across = self.0.rotate_right((x & 63) as u32) & columns;
        Self(across >> up >> up << down << down)
    }

    /// Returns the offset of bit number `bit`.
    #[inline(always)]
    pub fn offset(bit: u32) -> Vector {
        Vector::new((bit % 8) as i16 - REACH as i16, (bit / 8) as i16 - REACH as i16)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    fn those(wanted: impl Fn(Vector) -> bool) -> Patch {
        Patch((0..64).map(|bit| u64::from(wanted(Patch::offset(bit))) << bit).sum())
    }

    #[test]
    fn masks_hold_the_positions_that_they_stand_for() {
        let mut random = Random(1);
        for _ in 0..2000 {
            let patch = Patch(random.bits());
            let mut near =
                || Vector::new(random.within(-9..=9) as i16, random.within(-9..=9) as i16);
            let step = near();
            let least = near();
            let span = near();
            let moved = those(|offset| patch.0 & Patch::at(offset + step).0 != 0);
            assert_eq!(patch.recentred(step), moved);
            let area = Bounds { least, most: least + Vector::new(span.x.abs(), span.y.abs()) };
            assert_eq!(Patch::of_area(area, step), those(|offset| area.contains(step + offset)));
        }
    }
}
