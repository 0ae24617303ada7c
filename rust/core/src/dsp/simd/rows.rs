//! How SIMD kernels reach samples, on any architecture.
//!
//! A block is checked against its plane once, when its [`Rows`] is made. Each access is then
//! checked against the block's size. That check costs nothing where the sizes are constants, so the
//! kernels themselves are safe code. Each architecture adds the loads and stores of its own
//! registers.

use std::marker::PhantomData;

use crate::picture::{Window, WindowMut};

/// A block of samples that may be read.
///
/// With `GROUPED`, a row is found from the first of its group of four. In a fully unrolled kernel
/// every address is then one x86 operand, and the multiples of the stride need few registers.
#[derive(Clone, Copy)]
pub struct Rows<'a, const GROUPED: bool = false> {
    origin: *const u8,
    stride: usize,
    width: usize,
    height: usize,
    samples: PhantomData<&'a [u8]>,
}

/// A block of samples that may be read and written.
pub struct RowsMut<'a, const GROUPED: bool = false> {
    rows: Rows<'a, GROUPED>,
    samples: PhantomData<&'a mut [u8]>,
}

impl<'a> Rows<'a> {
    /// Takes the block at the start of `window`. Panics unless the window holds all of it.
    #[inline(always)]
    pub fn new(window: Window<'a>, width: usize, height: usize) -> Self {
        let origin = window.block(width, height);
        Self { origin, stride: window.stride(), width, height, samples: PhantomData }
    }

    /// Addresses the rows in groups of four. Use it only where every row number is a constant.
    #[inline(always)]
    pub fn grouped(self) -> Rows<'a, true> {
        let Self { origin, stride, width, height, samples } = self;
        Rows { origin, stride, width, height, samples }
    }
}

impl<const GROUPED: bool> Rows<'_, GROUPED> {
    /// Returns the address of `count` samples from (x, y). Panics unless the block holds them.
    #[inline(always)]
    pub(super) fn address(self, x: usize, y: usize, count: usize) -> *const u8 {
        assert!(x <= self.width && count <= self.width - x && y < self.height);
        if !GROUPED {
            return self.origin.wrapping_add(y * self.stride + x);
        }
        let mut group = self.origin;
        for _ in 0..y / 4 {
            group = group.wrapping_add(4 * self.stride);
        }
        group.wrapping_add(y % 4 * self.stride).wrapping_add(x)
    }

    /// Returns the `COUNT` samples from (x, y).
    #[inline(always)]
    pub fn get<const COUNT: usize>(self, x: usize, y: usize) -> [u8; COUNT] {
        // SAFETY: `address` checked that the samples are inside the block.
        unsafe { self.address(x, y, COUNT).cast::<[u8; COUNT]>().read() }
    }

    /// Drops one column and one row: the first column if `right` and the first row if `down`, and
    /// otherwise the last. The size does not depend on the flags, so its checks stay free.
    #[inline(always)]
    pub fn shifted(self, right: bool, down: bool) -> Self {
        let offset = usize::from(right) + usize::from(down) * self.stride;
        Self {
            origin: self.origin.wrapping_add(offset),
            width: self.width.saturating_sub(1),
            height: self.height.saturating_sub(1),
            ..self
        }
    }

    /// Drops the first `count` rows.
    #[inline(always)]
    pub fn skip_rows(self, count: usize) -> Self {
        let origin = self.origin.wrapping_add(count * self.stride);
        Self { origin, height: self.height.saturating_sub(count), ..self }
    }

    /// Hides from the optimiser where the block begins. In a search loop it would otherwise keep a
    /// running address for each row, on the stack.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn opaque(mut self) -> Self {
        // SAFETY: the assembly is only a comment, so it leaves the pointer as it is.
        unsafe {
            std::arch::asm!(
                "/* {} */",
                inout(reg) self.origin,
                options(pure, readonly, nostack, preserves_flags),
            );
        }
        self
    }
}

impl<'a> RowsMut<'a> {
    /// Takes the block at the start of `window`. Panics unless the window holds all of it.
    #[inline(always)]
    pub fn new(mut window: WindowMut<'a>, width: usize, height: usize) -> Self {
        let origin = window.block(width, height).cast_const();
        let rows = Rows { origin, stride: window.stride(), width, height, samples: PhantomData };
        Self { rows, samples: PhantomData }
    }

    /// Addresses the rows in groups of four. Use it only where every row number is a constant.
    #[inline(always)]
    pub fn grouped(self) -> RowsMut<'a, true> {
        RowsMut { rows: self.rows.grouped(), samples: PhantomData }
    }
}

impl<const GROUPED: bool> RowsMut<'_, GROUPED> {
    /// Borrows the block for reading.
    #[inline(always)]
    pub fn read(&self) -> Rows<'_, GROUPED> {
        self.rows
    }

    /// Returns the address of `count` samples from (x, y). Panics unless the block holds them.
    #[inline(always)]
    pub(super) fn address(&mut self, x: usize, y: usize, count: usize) -> *mut u8 {
        self.rows.address(x, y, count).cast_mut()
    }

    /// Sets the `COUNT` samples from (x, y).
    #[inline(always)]
    pub fn set<const COUNT: usize>(&mut self, x: usize, y: usize, samples: [u8; COUNT]) {
        // SAFETY: `address` checked the place, in a block that is borrowed mutably.
        unsafe { self.address(x, y, COUNT).cast::<[u8; COUNT]>().write(samples) }
    }
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;

    #[test]
    fn every_way_of_addressing_finds_the_same_samples() {
        let mut samples: [u8; 100] = from_fn(|index| index as u8);
        RowsMut::new(WindowMut::new(&mut samples, 10), 4, 10).grouped().set(2, 9, [1, 2]);
        let rows = Rows::new(Window::new(&samples, 10), 4, 10);
        assert_eq!(rows.get(1, 9), [91, 1, 2]);
        assert_eq!(rows.grouped().get(0, 6), [60, 61]);
        assert_eq!(rows.shifted(true, true).get(0, 5), [61, 62]);
    }

    #[test]
    #[should_panic(expected = "assertion failed")]
    fn an_access_outside_the_block_panics() {
        Rows::new(Window::new(&[0; 100], 10), 4, 4).shifted(true, false).get::<4>(0, 0);
    }

    #[test]
    #[should_panic(expected = "outside its plane")]
    fn a_block_outside_its_plane_panics() {
        Rows::new(Window::new(&[0; 33], 10), 4, 4);
    }
}
