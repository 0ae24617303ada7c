//! Eight blocks side by side, which is the unit in which the background is stored and visited.

use std::ops::{Add, Div, Mul, Sub};

use super::lanes::{Lanes, max, min};
use crate::dsp::floats;

/// The number of blocks in a strip.
pub const STRIP: usize = 8;

/// One number for each block of a strip. Its operations compile to vector instructions.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub struct Strip(pub [f32; STRIP]);

/// The luma, Cb, Cr and texture of a strip's blocks.
pub type Channels = [Strip; 4];

pub const LUMA: usize = 0;
pub const CB: usize = 1;
pub const CR: usize = 2;
pub const TEXTURE: usize = 3;

impl Strip {
    pub const ZERO: Self = Self::all(0.0);
    pub const ONE: Self = Self::all(1.0);

    #[inline(always)]
    pub const fn all(value: f32) -> Self {
        Self([value; STRIP])
    }

    #[inline(always)]
    fn zip(mut self, other: Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        for i in 0..STRIP {
            self.0[i] = combine(self.0[i], other.0[i]);
        }
        self
    }

    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        self.zip(other.into(), min)
    }

    #[inline(always)]
    pub fn max(self, other: impl Into<Self>) -> Self {
        self.zip(other.into(), max)
    }

    /// Holds each value between 0 and 1.
    #[inline(always)]
    pub fn unit(self) -> Self {
        self.max(0.0).min(1.0)
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.zip(self, |value, _| value.sqrt())
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.0;
        Lanes([a + e, b + f, c + g, d + h]).sum()
    }

    /// Returns 1 minus each value.
    #[inline(always)]
    pub fn complement(self) -> Self {
        Self::ONE - self
    }

    #[inline(always)]
    pub fn towards(self, other: impl Into<Self>, share: impl Into<Self>) -> Self {
        self + (other.into() - self) * share.into()
    }

    /// Returns 1 where the value passes `limit`, and 0 elsewhere.
    #[inline(always)]
    pub fn above(self, limit: impl Into<Self>) -> Self {
        self.zip(limit.into(), |value, limit| if value > limit { 1.0 } else { 0.0 })
    }

    /// Returns a bit for each value that passes `limit`. The first block has the lowest bit.
    #[inline(always)]
    pub fn bits_above(self, limit: f32) -> u8 {
        let [left, right] = bytemuck::cast(self.0);
        floats::bits_above(left, limit) | floats::bits_above(right, limit) << 4
    }

    /// Returns 1 for each bit that is set, and 0 for the others.
    #[inline(always)]
    pub fn from_bits(bits: u8) -> Self {
        let mut strip = Self::ZERO;
        for i in 0..STRIP {
            strip.0[i] = if u32::from(bits) & (1 << i) != 0 { 1.0 } else { 0.0 };
        }
        strip
    }
}

impl From<f32> for Strip {
    #[inline(always)]
    fn from(value: f32) -> Self {
        Self::all(value)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<T: Into<Strip>> $name<T> for Strip {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.zip(other.into(), f32::$method)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

/// Returns the channels of the strip numbered `column` in a row of blocks. The row's last block
/// repeats beyond its end.
#[inline(always)]
pub fn load(row: &[Lanes], column: usize) -> Channels {
    let rest = &row[STRIP * column..];
    let padded;
    let [a, b, c, d, e, f, g, h] = match rest.first_chunk() {
        Some(blocks) => blocks,
        None => {
            padded = padded_strip(rest);
            &padded
        }
    };
    let left = floats::transposed([a.0, b.0, c.0, d.0]);
    let right = floats::transposed([e.0, f.0, g.0, h.0]);
    let joined = |channel: usize| Strip(bytemuck::cast([left[channel], right[channel]]));
    [joined(LUMA), joined(CB), joined(CR), joined(TEXTURE)]
}

#[inline(never)]
fn padded_strip(blocks: &[Lanes]) -> [Lanes; STRIP] {
    std::array::from_fn(|i| blocks[i.min(blocks.len() - 1)])
}

/// Returns the four channels of one block.
#[inline(always)]
pub fn block_of(channels: &Channels, lane: usize) -> Lanes {
    Lanes([channels[0].0[lane], channels[1].0[lane], channels[2].0[lane], channels[3].0[lane]])
}

#[inline(always)]
pub fn set_block(channels: &mut Channels, lane: usize, block: Lanes) {
    for (strip, value) in channels.iter_mut().zip(block.0) {
        strip.0[lane] = value;
    }
}
