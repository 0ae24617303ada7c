//! The kernels of the motion searches: a block to score against many places, and the temporal
//! subbands.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;
#[cfg(test)]
mod tests;

use super::Simd;
use super::simd::dispatch;
use crate::picture::Window;

/// A block of the current picture, ready to be compared with places in a reference.
pub trait Block: Copy {
    /// The width, then the height.
    fn size(&self) -> (usize, usize);

    /// The sum of absolute differences from the block at `other`.
    fn sad(&self, other: Window<'_>) -> u32;

    /// The SADs at `other` and at the seven places to its right. Where all eight are above
    /// `limit`, any values above it may be given. It reads `width + 8` columns.
    fn sads_along(&self, other: Window<'_>, limit: u32) -> [u32; 8];
}

/// Rows of 16 samples, two to an AVX2 register.
type Held = [[u64; 4]; 8];

/// A copy of a block 16 wide, which stays in registers. `ROWS` is 4, 8, 12 or 16.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub struct Block16<S, const ROWS: usize> {
    rows: Held,
    simd: S,
}

impl<S: Simd, const ROWS: usize> Block16<S, ROWS> {
    #[inline(always)]
    pub fn new(simd: S, source: Window<'_>) -> Self {
        const { assert!(ROWS.is_multiple_of(4) && ROWS <= 16) };
        Self { rows: hold::<ROWS>(simd, source), simd }
    }
}

#[inline(always)]
fn hold<const ROWS: usize>(simd: impl Simd, source: Window<'_>) -> Held {
    dispatch!(simd, [avx2], hold::<ROWS>(source))
}

impl<S: Simd, const ROWS: usize> Block for Block16<S, ROWS> {
    #[inline(always)]
    fn size(&self) -> (usize, usize) {
        (16, ROWS)
    }

    #[inline(always)]
    fn sad(&self, other: Window<'_>) -> u32 {
        let simd = self.simd;
        dispatch!(simd, [avx2], held_sad::<ROWS>(&self.rows, other))
    }

    #[inline(always)]
    fn sads_along(&self, other: Window<'_>, limit: u32) -> [u32; 8] {
        let simd = self.simd;
        dispatch!(simd, [avx2], held_sads_along::<ROWS>(&self.rows, other, limit))
    }
}

/// A block of any size.
#[derive(Clone, Copy, Debug)]
pub struct AnyBlock<'a, S> {
    source: Window<'a>,
    width: usize,
    height: usize,
    simd: S,
}

impl<'a, S: Simd> AnyBlock<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, source: Window<'a>, width: usize, height: usize) -> Self {
        Self { source, width, height, simd }
    }
}

impl<S: Simd> Block for AnyBlock<'_, S> {
    #[inline(always)]
    fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    #[inline(always)]
    fn sad(&self, other: Window<'_>) -> u32 {
        let simd = self.simd;
        dispatch!(simd, [avx2], sad(self.source, other, self.width, self.height))
    }

    #[inline(always)]
    fn sads_along(&self, other: Window<'_>, _limit: u32) -> [u32; 8] {
        let simd = self.simd;
        dispatch!(simd, [avx2], sads_along(self.source, other, self.width, self.height))
    }
}

/// Over a block of four frames a, b, c and d, the sums of |a + b - c - d| and |a - b + c - d|:
/// four times its activity in the bands LH and HL.
#[inline(always)]
pub fn subbands(simd: impl Simd, frames: [Window<'_>; 4], width: usize, height: usize) -> [u32; 2] {
    dispatch!(simd, [avx2], subbands(frames, width, height))
}

/// The SAD of `own` from `other` moved right and down by `quarters` of a pixel, each below 4. It
/// reads one more column or row of `other` where the move is not zero.
#[inline(always)]
pub fn bilinear_sad(
    simd: impl Simd,
    own: Window<'_>,
    other: Window<'_>,
    size: (usize, usize),
    quarters: (u8, u8),
) -> u32 {
    dispatch!(simd, [avx2], bilinear_sad(own, other, size, quarters))
}

/// The four samples around a place between pixels, each with its weight in sixteenths.
#[inline(always)]
fn corners(other: Window<'_>, (right, below): (u8, u8)) -> [(Window<'_>, u8); 4] {
    let (x, y) = (usize::from(right > 0), usize::from(below > 0));
    [
        (other, (4 - right) * (4 - below)),
        (other.at(x, 0), right * (4 - below)),
        (other.at(0, y), (4 - right) * below),
        (other.at(x, y), right * below),
    ]
}
