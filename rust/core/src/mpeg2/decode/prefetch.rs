//! Fetches the rows below into the cache, a macroblock's share at a time.
//!
//! A row of macroblocks is one run of memory. Fetching it in order is far faster than waiting for
//! sixteen lines side by side.

use crate::PictureType;
use crate::dsp::Simd;
use crate::dsp::mpeg2::predict::prefetch;
use crate::mpeg2::syntax::PictureCoding;
use crate::picture::{Chroma, Frame};

/// A few frames of this size fit in a core's own cache.
const CACHED_PIXELS: usize = 120_000;

#[derive(Clone, Copy, Debug)]
pub(super) struct Prefetcher {
    /// The addresses of the planes of the frame being written, then of its references.
    planes: [[usize; 3]; 3],
    /// How many of those frames are fetched.
    frames: usize,
    /// The bytes from one row of macroblocks to the next, in luma and in chroma.
    row_bytes: [usize; 2],
    /// Where the row below starts.
    below: [usize; 2],
    chroma: Chroma,
}

impl Prefetcher {
    pub fn new(coding: &PictureCoding, frames: [&Frame; 3]) -> Self {
        let [luma, cb, _] = &frames[0].planes;
        let lines = if coding.is_frame() { 16 } else { 32 };
        let row_bytes =
            [lines * luma.stride(), (lines >> coding.chroma.vertical_shift()) * cb.stride()];
        let planes = std::array::from_fn(|frame| {
            // Vectors reach into the next row of a reference, so there it is the row after.
            let ahead = |plane: usize| frame.min(1) * row_bytes[plane.min(1)];
            std::array::from_fn(|plane| {
                frames[frame].planes[plane].samples().as_ptr().addr() + ahead(plane)
            })
        });
        let frames = match coding.picture_type {
            _ if luma.width() * luma.height() <= CACHED_PIXELS => 0,
            PictureType::I | PictureType::D => 1,
            PictureType::P => 2,
            PictureType::B => 3,
        };
        Self { planes, frames, row_bytes, below: [0; 2], chroma: coding.chroma }
    }

    #[inline(always)]
    pub fn enter_row(&mut self, row: usize) {
        self.below = [(row + 1) * self.row_bytes[0], (row + 1) * self.row_bytes[1]];
    }

    #[inline(always)]
    pub fn fetch(&self, simd: impl Simd, column: usize) {
        match (self.frames, self.chroma) {
            (0, _) => {}
            (_, Chroma::Yuv420) => self.fetch_lines::<1>(simd, column),
            (_, Chroma::Yuv422) => self.fetch_lines::<2>(simd, column),
        }
    }

    #[inline(always)]
    fn fetch_lines<const CHROMA: usize>(&self, simd: impl Simd, column: usize) {
        let (luma, chroma) = (self.below[0] + 256 * column, self.below[1] + 64 * CHROMA * column);
        for [y, cb, cr] in self.planes.iter().take(self.frames) {
            prefetch::<4>(simd, y + luma);
            prefetch::<CHROMA>(simd, cb + chroma);
            prefetch::<CHROMA>(simd, cr + chroma);
        }
    }
}
