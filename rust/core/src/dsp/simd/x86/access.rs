//! Loads and stores between a block and x86 registers. Each is named for its number of samples.

#![allow(dead_code, reason = "the set of widths is complete, whichever the kernels use")]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Rows, RowsMut};

impl<const GROUPED: bool> Rows<'_, GROUPED> {
    /// Loads four samples into the low quarter, and clears the rest.
    #[inline(always)]
    pub fn load4(self, x: usize, y: usize) -> __m128i {
        // SAFETY: x86-64 always has SSE2.
        unsafe { _mm_cvtsi32_si128(i32::from_le_bytes(self.get(x, y))) }
    }

    /// Loads eight samples into the low half, and clears the high half.
    #[inline(always)]
    pub fn load8(self, x: usize, y: usize) -> __m128i {
        // SAFETY: `address` checked that the samples are inside the block.
        unsafe { _mm_loadl_epi64(self.address(x, y, 8).cast()) }
    }

    #[inline(always)]
    pub fn load16(self, x: usize, y: usize) -> __m128i {
        // SAFETY: `address` checked that the samples are inside the block.
        unsafe { self.address(x, y, 16).cast::<__m128i>().read_unaligned() }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn load32(self, x: usize, y: usize) -> __m256i {
        // SAFETY: `address` checked that the samples are inside the block.
        unsafe { _mm256_loadu_si256(self.address(x, y, 32).cast()) }
    }

    /// Loads sixteen samples of row `y` into the low lane, and of the next row into the high lane.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn load16x2(self, x: usize, y: usize) -> __m256i {
        _mm256_set_m128i(self.load16(x, y + 1), self.load16(x, y))
    }
}

impl<const GROUPED: bool> RowsMut<'_, GROUPED> {
    /// Stores the low four samples.
    #[inline(always)]
    pub fn store4(&mut self, x: usize, y: usize, samples: __m128i) {
        let [low, ..]: [i32; 4] = cast(samples);
        self.set(x, y, low.to_le_bytes());
    }

    /// Stores the low eight samples.
    #[inline(always)]
    pub fn store8(&mut self, x: usize, y: usize, samples: __m128i) {
        // SAFETY: `address` checked the place, in a block that is borrowed mutably.
        unsafe { _mm_storel_epi64(self.address(x, y, 8).cast(), samples) }
    }

    /// Stores the high eight samples. Storing them as a float compiles to a single `movhps`.
    #[inline(always)]
    pub fn store8_high(&mut self, x: usize, y: usize, samples: __m128i) {
        let [_, high]: [f64; 2] = cast(samples);
        // SAFETY: `address` checked the place, in a block that is borrowed mutably.
        unsafe { self.address(x, y, 8).cast::<f64>().write_unaligned(high) }
    }

    #[inline(always)]
    pub fn store16(&mut self, x: usize, y: usize, samples: __m128i) {
        // SAFETY: `address` checked the place, in a block that is borrowed mutably.
        unsafe { _mm_storeu_si128(self.address(x, y, 16).cast(), samples) }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn store32(&mut self, x: usize, y: usize, samples: __m256i) {
        // SAFETY: `address` checked the place, in a block that is borrowed mutably.
        unsafe { _mm256_storeu_si256(self.address(x, y, 32).cast(), samples) }
    }
}
