//! The frame that is being reconstructed, and where each macroblock lies in it.

use crate::dsp::Block16x8;
use crate::picture::{OpenRows, Window, WindowMut};

/// The samples of one macroblock while it is reconstructed.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(32))]
pub struct MacroblockSamples {
    pub luma: [Block16x8; 2],
    /// Each row has Cb, and then Cr.
    pub chroma: Block16x8,
}

impl MacroblockSamples {
    pub const GREY: Self = Self { luma: [[[128; 16]; 8]; 2], chroma: [[128; 16]; 8] };

    #[inline(always)]
    pub fn luma_rows(&mut self) -> &mut [[u8; 16]; 16] {
        bytemuck::cast_mut(&mut self.luma)
    }
}

/// Where a macroblock's samples are. Each array has luma's value, and then that of chroma.
///
/// A field macroblock is one with doubled strides. So fields and MBAFF need no other code to find a
/// macroblock's rows, or the samples around it.
#[derive(Clone, Copy, Debug)]
pub struct Location {
    pub offsets: [usize; 2],
    pub strides: [usize; 2],
}

impl Location {
    /// Returns the offset of a sample in luma (`kind` 0) or chroma (1), counted from the
    /// macroblock's corner.
    #[inline(always)]
    pub fn offset(self, kind: usize, x: isize, y: isize) -> usize {
        self.offsets[kind].wrapping_add_signed(y * self.strides[kind] as isize + x)
    }
}

/// The rows of the frame that can still be written.
pub struct Target<'a> {
    pub rows: OpenRows<'a>,
    /// The frame's strides, of luma and of chroma.
    pub strides: [usize; 2],
}

impl Target<'_> {
    /// Finds the macroblock at `row` of the frame. Of two field macroblocks that share 32 rows of
    /// samples, the top field's has the even `row`.
    #[inline(always)]
    pub(super) fn locate(&self, column: usize, row: usize, is_field: bool) -> Location {
        let field = usize::from(is_field);
        let (first_row, parity) = ((row & !field) - self.rows.first_row, row & field);
        let offset =
            |size: usize, stride: usize| (first_row * size + parity) * stride + column * size;
        Location {
            offsets: [offset(16, self.strides[0]), offset(8, self.strides[1])],
            strides: [self.strides[0] << field, self.strides[1] << field],
        }
    }

    /// Returns the samples of a plane from (`x`, `y`) of a macroblock on.
    #[inline(always)]
    pub(super) fn window(&self, plane: usize, at: Location, x: isize, y: isize) -> Window<'_> {
        let kind = plane.min(1);
        Window::new(&self.rows.planes[plane][at.offset(kind, x, y)..], at.strides[kind])
    }

    #[inline(always)]
    pub(super) fn luma_mut(&mut self, at: Location, (x, y): (isize, isize)) -> WindowMut<'_> {
        WindowMut::new(&mut self.rows.planes[0][at.offset(0, x, y)..], at.strides[0])
    }

    /// Returns Y, Cb and Cr from the given corners of luma and of chroma on.
    #[inline(always)]
    pub(super) fn windows_mut(
        &mut self,
        at: Location,
        corners: [(isize, isize); 2],
    ) -> [WindowMut<'_>; 3] {
        let [luma, cb, cr] = &mut self.rows.planes;
        let offset = |kind: usize| at.offset(kind, corners[kind].0, corners[kind].1);
        [
            WindowMut::new(&mut luma[offset(0)..], at.strides[0]),
            WindowMut::new(&mut cb[offset(1)..], at.strides[1]),
            WindowMut::new(&mut cr[offset(1)..], at.strides[1]),
        ]
    }

    #[inline(always)]
    pub(super) fn macroblock_mut(&mut self, at: Location) -> [WindowMut<'_>; 3] {
        self.windows_mut(at, [(0, 0); 2])
    }
}
