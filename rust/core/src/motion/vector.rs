//! A whole-sample motion vector.

use std::ops::{Add, Sub};

/// A vector in whole pixels. A block is found at `+(x, y)` in its reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Vector {
    pub x: i16,
    pub y: i16,
}

impl Vector {
    pub const ZERO: Self = Self::new(0, 0);

    #[inline(always)]
    pub const fn new(x: i16, y: i16) -> Self {
        Self { x, y }
    }

    /// Returns the median on each axis.
    #[inline(always)]
    pub fn median(a: Self, b: Self, c: Self) -> Self {
        let median = |a: i16, b: i16, c: i16| a.min(b).max(a.max(b).min(c));
        Self::new(median(a.x, b.x, c.x), median(a.y, b.y, c.y))
    }

    /// Multiplies by `numerator / denominator`, to the nearest pixel. Either may be negative.
    pub fn scaled(self, numerator: i32, denominator: i32) -> Self {
        let ratio = numerator as f32 / denominator as f32;
        let scale = |length: i16| {
            let exact = f32::from(length) * ratio;
            (exact + 0.5_f32.copysign(exact)) as i16
        };
        Self::new(scale(self.x), scale(self.y))
    }

    /// Returns the bits that Exp-Golomb codes spend on this difference, beyond those of a zero one.
    #[inline(always)]
    pub fn bits(self) -> u32 {
        let length = |part: i16| 32 - u32::from(part.unsigned_abs()).leading_zeros();
        2 * (length(self.x) + length(self.y))
    }

    #[inline(always)]
    pub(super) fn packed(self) -> u32 {
        u32::from(self.x as u16) | u32::from(self.y as u16) << 16
    }

    #[inline(always)]
    pub(super) fn unpacked(both: u32) -> Self {
        Self::new(both as i16, (both >> 16) as i16)
    }
}

impl Add for Vector {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(self.x.wrapping_add(other.x), self.y.wrapping_add(other.y))
    }
}

impl Sub for Vector {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(self.x.wrapping_sub(other.x), self.y.wrapping_sub(other.y))
    }
}
