//! The four things that are known of a block, as one value that fits a register.

use std::ops::{Add, Div, Mul, Sub};

use crate::dsp::floats;

/// A block's mean luma, Cb and Cr, and its texture, which is the standard deviation of the luma.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(16))]
pub struct Lanes(pub [f32; 4]);

/// Returns the smaller value in one instruction. Unlike `f32::min`, it need not care for NaN.
#[inline(always)]
pub fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Rounds down without a call into the C library. It is exact for the small numbers that it is
/// given.
#[inline(always)]
pub fn floor(value: f32) -> i32 {
    let whole = value as i32;
    whole - i32::from(whole as f32 > value)
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; 4]);
    /// What no light at all looks like.
    pub const BLACK: Self = Self([0.0, 128.0, 128.0, 0.0]);

    #[inline(always)]
    pub const fn all(value: f32) -> Self {
        Self([value; 4])
    }

    #[inline(always)]
    pub fn luma(self) -> f32 {
        self.0[0]
    }

    #[inline(always)]
    pub fn texture(self) -> f32 {
        self.0[3]
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(floats::min(self.0, other.0))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(floats::max(self.0, other.0))
    }

    #[inline(always)]
    pub fn towards(self, other: Self, share: f32) -> Self {
        self + (other - self) * share
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(floats::$method(self.0, other.0))
            }
        }

        impl $name<f32> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                Self(floats::$method(self.0, [other; 4]))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);
