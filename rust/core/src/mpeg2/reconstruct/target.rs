use std::ops::Range;

use crate::mpeg2::syntax::{Macroblock, PictureCoding, Place};
use crate::picture::{Chroma, Frame, WindowMut};

/// The lines of a macroblock that one vector predicts.
#[derive(Clone, Copy, Debug)]
pub enum Part {
    Whole,
    /// The upper (0) or lower (1) half.
    Half(usize),
    /// The top (0) or bottom (1) field.
    Field(usize),
}

impl Part {
    /// Returns where a part that has `rows` rows starts, and the step between them.
    #[inline(always)]
    fn start_and_stride(self, start: usize, stride: usize, rows: usize) -> (usize, usize) {
        match self {
            Self::Whole => (start, stride),
            Self::Half(half) => (start + half * rows * stride, stride),
            Self::Field(parity) => (start + parity * stride, 2 * stride),
        }
    }
}

/// Where a block starts in its plane's part of a macroblock, and the step between its lines.
#[derive(Clone, Copy, Debug)]
#[repr(align(16))]
struct Spot {
    plane: PlaneIndex,
    /// The width of a macroblock in that plane.
    width: u8,
    offset: u32,
    stride: u32,
}

/// A plane's index. As an enum, it needs no bounds check.
#[derive(Clone, Copy, Debug)]
enum PlaneIndex {
    Y,
    Cb,
    Cr,
}

/// Where each block is, with frame and then with field DCT.
#[derive(Clone, Copy, Debug)]
struct BlockLayout([Spot; 16]);

impl BlockLayout {
    /// Lays the blocks out as 6.1.3 does. `strides` are those of luma and of chroma.
    fn new(chroma: Chroma, strides: [usize; 2]) -> Self {
        Self(std::array::from_fn(|index| {
            let (field_dct, number) = (index >= 8, index % 8);
            let plane =
                [PlaneIndex::Y, PlaneIndex::Cb, PlaneIndex::Cr][Macroblock::plane_of(number)];
            let (stride, lower) = (strides[number / 4] as u32, number as u32 / 2 % 2);
            let (x, width) = if number < 4 { (8 * (number as u32 % 2), 16) } else { (0, 8) };
            if field_dct && (number < 4 || chroma == Chroma::Yuv422) {
                Spot { plane, width, offset: x + lower * stride, stride: 2 * stride }
            } else {
                Spot { plane, width, offset: x + 8 * lower * stride, stride }
            }
        }))
    }
}

/// The blocks of one row of macroblocks.
pub(super) struct RowOfBlocks<'a> {
    planes: [&'a mut [u8]; 3],
    layout: &'a BlockLayout,
}

impl RowOfBlocks<'_> {
    /// Returns a block's samples. `index` is the block's number, plus 8 with field DCT.
    #[inline(always)]
    pub fn block(&mut self, column: usize, index: usize) -> WindowMut<'_> {
        let Spot { plane, width, offset, stride } = self.layout.0[index];
        let start = column * usize::from(width) + offset as usize;
        WindowMut::cut(self.planes[plane as usize], start, stride as usize, 8, 8)
    }
}

/// Rows of macroblocks to write to, and a cursor on one macroblock.
#[derive(Debug)]
pub struct Target<'a> {
    planes: [&'a mut [u8]; 3],
    /// The strides of luma and of chroma.
    strides: [usize; 2],
    row_start: [usize; 2],
    cursor: [usize; 2],
    first_row: usize,
    blocks: BlockLayout,
    pub chroma: Chroma,
}

impl<'a> Target<'a> {
    /// Makes a target whose planes, and whose cursor, start at row `first_row` of macroblocks.
    pub fn new(
        planes: [&'a mut [u8]; 3],
        strides: [usize; 2],
        chroma: Chroma,
        first_row: usize,
    ) -> Self {
        Self {
            planes,
            strides,
            row_start: [0; 2],
            cursor: [0; 2],
            first_row,
            blocks: BlockLayout::new(chroma, strides),
            chroma,
        }
    }

    /// Cuts the picture that `coding` describes into `bands`: consecutive rows of macroblocks.
    pub fn bands(
        frame: &'a mut Frame,
        coding: &PictureCoding,
        bands: impl Iterator<Item = Range<usize>>,
    ) -> impl Iterator<Item = Self> {
        let (chroma, parity) = (coding.chroma, coding.structure.parity());
        let frame_strides = [0, 1].map(|plane| frame.planes[plane].stride());
        let strides = frame_strides.map(|stride| stride << u8::from(parity.is_some()));
        let mut rest = frame.planes.each_mut().map(|plane| plane.samples_mut());
        bands.map(move |rows| {
            let planes = std::array::from_fn(|plane| {
                let kind = plane.min(1);
                let lines = (16 * rows.len()) >> (kind * chroma.vertical_shift());
                let (band, below) =
                    std::mem::take(&mut rest[plane]).split_at_mut(lines * strides[kind]);
                rest[plane] = below;
                &mut band[parity.unwrap_or(0) * frame_strides[kind]..]
            });
            Self::new(planes, strides, chroma, rows.start)
        })
    }

    /// Returns all that the target holds, wherever the cursor is.
    #[inline(always)]
    pub fn planes(&self) -> [&[u8]; 3] {
        let [luma, cb, cr] = &self.planes;
        [luma, cb, cr]
    }

    #[inline(always)]
    pub fn move_to(&mut self, place: Place) {
        let y = 16 * (place.row - self.first_row);
        self.row_start =
            [y * self.strides[0], (y >> self.chroma.vertical_shift()) * self.strides[1]];
        self.move_along(place.column);
    }

    /// Moves within the row.
    #[inline(always)]
    pub fn move_along(&mut self, column: usize) {
        self.cursor = [self.row_start[0] + 16 * column, self.row_start[1] + 8 * column];
    }

    #[inline(always)]
    pub(super) fn row_of_blocks(&mut self) -> RowOfBlocks<'_> {
        let ([luma, cb, cr], [luma_start, start]) = (&mut self.planes, self.row_start);
        let planes = [&mut luma[luma_start..], &mut cb[start..], &mut cr[start..]];
        RowOfBlocks { planes, layout: &self.blocks }
    }

    /// Returns a part of the macroblock at the cursor, in Y, Cb and Cr.
    #[inline(always)]
    pub fn part(&mut self, part: Part) -> [WindowMut<'_>; 3] {
        let chroma_rows = 8 >> self.chroma.vertical_shift();
        let (luma_start, luma_stride) = part.start_and_stride(self.cursor[0], self.strides[0], 8);
        let (start, stride) = part.start_and_stride(self.cursor[1], self.strides[1], chroma_rows);
        let [luma, cb, cr] = &mut self.planes;
        [
            WindowMut::new(&mut luma[luma_start..], luma_stride),
            WindowMut::new(&mut cb[start..], stride),
            WindowMut::new(&mut cr[start..], stride),
        ]
    }

    /// Returns the luma of a part that has `rows` rows, and no more.
    #[inline(always)]
    pub(super) fn cut_luma(&mut self, part: Part, rows: usize) -> WindowMut<'_> {
        let (start, stride) = part.start_and_stride(self.cursor[0], self.strides[0], rows);
        WindowMut::cut(self.planes[0], start, stride, 16, rows)
    }

    #[inline(always)]
    pub(super) fn cut_chroma(&mut self, part: Part, rows: usize) -> [WindowMut<'_>; 2] {
        let (start, stride) = part.start_and_stride(self.cursor[1], self.strides[1], rows);
        let [_, cb, cr] = &mut self.planes;
        [WindowMut::cut(cb, start, stride, 8, rows), WindowMut::cut(cr, start, stride, 8, rows)]
    }

    #[inline(always)]
    pub fn block(&mut self, number: usize, field_dct: bool) -> WindowMut<'_> {
        let Spot { plane, offset, stride, .. } = self.blocks.0[8 * usize::from(field_dct) + number];
        let start = self.cursor[number / 4] + offset as usize;
        WindowMut::cut(self.planes[plane as usize], start, stride as usize, 8, 8)
    }
}
