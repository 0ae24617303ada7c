//! Loads and stores between a block and NEON registers. Each is named for its number of samples.

use std::arch::aarch64::*;

use super::{Rows, RowsMut};

impl Rows<'_> {
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn load8(self, x: usize, y: usize) -> uint8x8_t {
        // SAFETY: `address` checked that the samples are inside the block.
        unsafe { vld1_u8(self.address(x, y, 8)) }
    }

    #[inline]
    #[target_feature(enable = "neon")]
    pub fn load16(self, x: usize, y: usize) -> uint8x16_t {
        // SAFETY: `address` checked that the samples are inside the block.
        unsafe { vld1q_u8(self.address(x, y, 16)) }
    }

    /// Loads sixteen samples if `WIDTH` is 16. Otherwise it loads eight, and clears the high half.
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn load<const WIDTH: usize>(self, x: usize, y: usize) -> uint8x16_t {
        match WIDTH {
            16 => self.load16(x, y),
            _ => vcombine_u8(self.load8(x, y), vdup_n_u8(0)),
        }
    }
}

impl RowsMut<'_> {
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn store8(&mut self, x: usize, y: usize, samples: uint8x8_t) {
        // SAFETY: `address` checked the place, in a block that is borrowed mutably.
        unsafe { vst1_u8(self.address(x, y, 8), samples) }
    }

    #[inline]
    #[target_feature(enable = "neon")]
    pub fn store16(&mut self, x: usize, y: usize, samples: uint8x16_t) {
        // SAFETY: `address` checked the place, in a block that is borrowed mutably.
        unsafe { vst1q_u8(self.address(x, y, 16), samples) }
    }

    /// Stores sixteen samples if `WIDTH` is 16, and otherwise the low eight.
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn store<const WIDTH: usize>(&mut self, x: usize, y: usize, samples: uint8x16_t) {
        match WIDTH {
            16 => self.store16(x, y, samples),
            _ => self.store8(x, y, vget_low_u8(samples)),
        }
    }
}

/// Hints that the cache line at `address` will be read. Any address will do.
#[inline(always)]
pub fn prefetch_line(address: usize) {
    // SAFETY: a prefetch changes nothing that a program can see, and never faults.
    unsafe {
        std::arch::asm!(
            "prfm pldl1keep, [{}]",
            in(reg) address,
            options(nomem, nostack, preserves_flags),
        );
    }
}
