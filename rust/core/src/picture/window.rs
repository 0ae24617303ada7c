//! A window is what a kernel is given: the samples from one position onwards, and their stride.
//!
//! A SIMD kernel checks once that its window holds a block of the size that it needs. That is its
//! only bounds check at run time.

use std::ops::Range;

/// Samples to read, starting at a block's top left corner.
#[derive(Clone, Copy, Debug)]
pub struct Window<'a> {
    samples: &'a [u8],
    stride: u32,
}

/// Samples to write, starting at a block's top left corner.
#[derive(Debug)]
pub struct WindowMut<'a> {
    samples: &'a mut [u8],
    stride: u32,
}

/// Counts the samples from a block's first to its last. The narrow types rule out overflow.
#[inline(always)]
fn extent(stride: u32, width: usize, height: usize) -> u64 {
    assert!(width <= 0xFFFF && height <= 0xFFFF);
    height.saturating_sub(1) as u64 * u64::from(stride) + width as u64
}

/// Panics unless `length` samples hold the block.
#[inline(always)]
fn check_block(length: usize, stride: u32, width: usize, height: usize) {
    assert!(extent(stride, width, height) <= length as u64, "a block lies outside its plane");
}

/// Returns the range of a block's samples. With `start` cut to 32 bits the end cannot overflow, so
/// slicing takes one comparison, which also settles a kernel's check of that block.
#[inline(always)]
fn span(start: usize, stride: u32, width: usize, height: usize) -> Range<usize> {
    debug_assert!(u32::try_from(start).is_ok());
    let start = start as u32 as usize;
    start..start + extent(stride, width, height) as usize
}

impl<'a> Window<'a> {
    #[inline(always)]
    pub fn new(samples: &'a [u8], stride: usize) -> Self {
        debug_assert!(u32::try_from(stride).is_ok());
        Self { samples, stride: stride as u32 }
    }

    #[inline(always)]
    pub fn stride(self) -> usize {
        self.stride as usize
    }

    #[inline(always)]
    pub fn samples(self) -> &'a [u8] {
        self.samples
    }

    #[inline(always)]
    pub fn at(self, x: usize, y: usize) -> Self {
        Self { samples: &self.samples[y * self.stride() + x..], ..self }
    }

    /// Returns the window at (x, y), cut down to a block.
    /// A kernel that needs just that block then checks nothing.
    #[inline(always)]
    pub fn cut(self, x: usize, y: usize, width: usize, height: usize) -> Self {
        let span = span(y * self.stride() + x, self.stride, width, height);
        Self { samples: &self.samples[span], ..self }
    }

    /// Cuts a block as `cut` does, but from every second row from `y` on.
    #[inline(always)]
    pub fn cut_even_rows(self, x: usize, y: usize, width: usize, height: usize) -> Self {
        let stride = 2 * self.stride;
        Self { samples: &self.samples[span(y * self.stride() + x, stride, width, height)], stride }
    }

    /// Returns every second row, from the first (parity 0) or the second (parity 1).
    #[inline(always)]
    pub fn field(self, parity: usize) -> Self {
        Self::new(self.at(0, parity).samples, 2 * self.stride())
    }

    #[inline(always)]
    pub fn row(self, y: usize, width: usize) -> &'a [u8] {
        &self.samples[y * self.stride()..][..width]
    }

    /// Returns a pointer from which `height` rows of `width` samples, `stride` apart, may be read.
    /// Panics unless the window holds them.
    #[inline(always)]
    pub fn block(self, width: usize, height: usize) -> *const u8 {
        check_block(self.samples.len(), self.stride, width, height);
        self.samples.as_ptr()
    }
}

impl<'a> WindowMut<'a> {
    #[inline(always)]
    pub fn new(samples: &'a mut [u8], stride: usize) -> Self {
        debug_assert!(u32::try_from(stride).is_ok());
        Self { samples, stride: stride as u32 }
    }

    /// Makes the window of the block that begins at `start`.
    /// A kernel that needs just that block then checks nothing.
    #[inline(always)]
    pub fn cut(
        samples: &'a mut [u8],
        start: usize,
        stride: usize,
        width: usize,
        height: usize,
    ) -> Self {
        Self::new(&mut samples[span(start, stride as u32, width, height)], stride)
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride as usize
    }

    #[inline(always)]
    pub fn at(&mut self, x: usize, y: usize) -> WindowMut<'_> {
        let start = y * self.stride() + x;
        WindowMut { samples: &mut self.samples[start..], stride: self.stride }
    }

    /// Returns every second row, from the first (parity 0) or the second (parity 1).
    #[inline(always)]
    pub fn field(&mut self, parity: usize) -> WindowMut<'_> {
        let stride = self.stride();
        WindowMut::new(&mut self.samples[parity * stride..], 2 * stride)
    }

    #[inline(always)]
    pub fn read(&self) -> Window<'_> {
        Window { samples: self.samples, stride: self.stride }
    }

    #[inline(always)]
    pub fn row(&mut self, y: usize, width: usize) -> &mut [u8] {
        let start = y * self.stride();
        &mut self.samples[start..][..width]
    }

    /// Returns a pointer through which `height` rows of `width` samples, `stride` apart, may be
    /// written. Panics unless the window holds them.
    #[inline(always)]
    pub fn block(&mut self, width: usize, height: usize) -> *mut u8 {
        check_block(self.samples.len(), self.stride, width, height);
        self.samples.as_mut_ptr()
    }
}
