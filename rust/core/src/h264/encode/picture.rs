//! A reconstructed picture, with borders for the vectors that point beyond it.

use std::array::from_fn;

use super::macroblock::{BACKGROUND, Macroblock, Samples};
use super::neighbours::Edge;
use crate::dsp::Simd;
use crate::dsp::h264::copy::{gather, scatter};
use crate::motion::Vector;
use crate::picture::{Plane, PlaneView, Window, WindowMut};

/// How many pixels of a predicted macroblock may lie beyond an edge.
pub const REACH: usize = 16;
/// The border's width in luma samples. It holds the reach and the interpolation filter's taps.
const BORDER: usize = 32;

/// Cb and Cr, each in a border of half the size, lie side by side in one plane.
#[derive(Debug)]
pub struct Picture {
    luma: Plane,
    chroma: Plane,
    width: usize,
    height: usize,
}

/// The pictures that a P picture is predicted from.
#[derive(Clone, Copy)]
pub struct References<'a> {
    pub previous: &'a Picture,
    /// The last IDR picture, where that is kept as a long-term reference beside `previous`.
    pub background: Option<&'a Picture>,
}

impl<'a> References<'a> {
    /// Returns the picture that a quadrant's vector points into.
    #[inline(always)]
    pub fn of(self, vector: Vector) -> &'a Picture {
        self.background.filter(|_| vector == BACKGROUND).unwrap_or(self.previous)
    }
}

/// One row of a picture's macroblocks.
pub struct Band<'a> {
    luma: WindowMut<'a>,
    chroma: WindowMut<'a>,
    chroma_gap: usize,
}

impl Picture {
    pub fn new((columns, rows): (usize, usize)) -> Self {
        let (width, height) = (16 * columns, 16 * rows);
        let across = width + 2 * BORDER;
        let down = height + 2 * BORDER;
        Self { luma: Plane::new(across, down), chroma: Plane::new(across, down / 2), width, height }
    }

    /// Returns how many columns Cr lies to the right of Cb.
    #[inline(always)]
    pub fn chroma_gap(&self) -> usize {
        self.width / 2 + BORDER
    }

    /// Returns the luma at a position, displaced by `offset` whole samples.
    #[inline(always)]
    pub fn luma_at(&self, (x, y): (usize, usize), offset: Vector) -> Window<'_> {
        moved(&self.luma, x + BORDER, y + BORDER, offset)
    }

    /// Returns the Cb at a luma position, displaced by `offset` chroma samples.
    #[inline(always)]
    pub fn chroma_at(&self, (x, y): (usize, usize), offset: Vector) -> Window<'_> {
        moved(&self.chroma, (x + BORDER) / 2, (y + BORDER) / 2, offset)
    }

    /// Returns the luma that a search may cover: the picture with `REACH` on every side. For a
    /// partition, the view starts `offset` further in and is `shorter` on each axis.
    #[inline(always)]
    pub fn searchable(&self, offset: (usize, usize), shorter: usize) -> PlaneView<'_> {
        let stride = self.luma.stride();
        let margin = BORDER - REACH;
        let samples = &self.luma.samples()[(margin + offset.1) * stride + margin + offset.0..];
        let extra = 2 * REACH - shorter;
        PlaneView::new(samples, stride, self.width + extra, self.height + extra)
    }

    /// Tells whether a vector in quarter samples keeps the macroblock within `REACH`.
    #[inline(always)]
    pub fn reaches(&self, (x, y): (usize, usize), vector: Vector) -> bool {
        let within = |place: usize, quarters: i16, size: usize| {
            (place + REACH).wrapping_add_signed(isize::from(quarters / 4)) <= size - 16 + 2 * REACH
        };
        within(x, vector.x, self.width) && within(y, vector.y, self.height)
    }

    /// Copies out the macroblock at a place.
    #[inline(always)]
    pub fn load(&self, simd: impl Simd, origin: (usize, usize), to: &mut Macroblock) {
        let cb = self.chroma_at(origin, Vector::ZERO);
        let from = [self.luma_at(origin, Vector::ZERO), cb, cb.at(self.chroma_gap(), 0)];
        gather(simd, from, &mut to.luma.samples, &mut to.chroma.samples);
    }

    pub fn bands(&mut self) -> impl Iterator<Item = Band<'_>> {
        let stride = self.luma.stride();
        let chroma_gap = self.chroma_gap();
        let rows = self.height / 16;
        let luma = self.luma.samples_mut()[BORDER * (stride + 1)..].chunks_mut(16 * stride);
        let chroma = self.chroma.samples_mut()[BORDER / 2 * (stride + 1)..].chunks_mut(8 * stride);
        luma.zip(chroma).take(rows).map(move |(luma, chroma)| Band {
            luma: WindowMut::new(luma, stride),
            chroma: WindowMut::new(chroma, stride),
            chroma_gap,
        })
    }

    /// Returns luma and Cb, each starting four samples to the left of and above the picture.
    pub fn with_margins(&mut self) -> [WindowMut<'_>; 2] {
        [(&mut self.luma, BORDER - 4), (&mut self.chroma, BORDER / 2 - 4)].map(|(plane, skip)| {
            let stride = plane.stride();
            WindowMut::new(&mut plane.samples_mut()[skip * (stride + 1)..], stride)
        })
    }

    /// Repeats the edges into the borders.
    pub fn extend_edges(&mut self) {
        extend::<BORDER>(&mut self.luma, self.width, self.height);
        extend::<{ BORDER / 2 }>(&mut self.chroma, self.width / 2, self.height / 2);
    }

    /// Returns the top left parts of Y, Cb and Cr that have these sizes.
    pub fn visible(&self, sizes: [(usize, usize); 3]) -> [PlaneView<'_>; 3] {
        let stride = self.luma.stride();
        let half = BORDER / 2;
        let cb = &self.chroma.samples()[half * (stride + 1)..];
        let planes = [&self.luma.samples()[BORDER * (stride + 1)..], cb, &cb[self.chroma_gap()..]];
        from_fn(|i| PlaneView::new(planes[i], stride, sizes[i].0, sizes[i].1))
    }
}

impl Band<'_> {
    /// Completes the right edge of a stored macroblock with its samples.
    #[inline(always)]
    pub fn read_right_samples(&self, column: usize, edge: &mut Edge) {
        let luma = self.luma.read().at(16 * column + 15, 0);
        let chroma = self.chroma.read().at(8 * column + 7, 0);
        edge.luma = from_fn(|y| luma.samples()[y * luma.stride()]);
        edge.chroma =
            from_fn(|i| chroma.samples()[i % 8 * chroma.stride() + i / 8 * self.chroma_gap]);
    }

    #[inline(always)]
    pub fn store(
        &mut self,
        simd: impl Simd,
        column: usize,
        Macroblock { luma, chroma, .. }: &Macroblock,
    ) {
        // Inlined, the offsets of all 32 rows would be kept on the stack.
        simd.outlined(
            #[inline(always)]
            move || {
                let to = [self.luma.at(16 * column, 0), self.chroma.at(8 * column, 0)];
                scatter(simd, &luma.samples, &chroma.samples, to, self.chroma_gap);
            },
        );
    }
}

impl Samples {
    /// Copies out the macroblock at a place in Y, Cb and Cr, whose edges repeat beyond them.
    #[inline(always)]
    pub fn load(&mut self, simd: impl Simd, planes: &[PlaneView<'_>; 3], (x, y): (usize, usize)) {
        let [luma, cb, cr] = planes;
        if x + 16 > luma.width() || y + 16 > luma.height() {
            return self.load_at_edge(planes, (x, y));
        }
        let from = [luma.at(x, y), cb.at(x / 2, y / 2), cr.at(x / 2, y / 2)];
        gather(simd, from, &mut self.luma, &mut self.chroma);
    }

    fn load_at_edge(&mut self, [luma, cb, cr]: &[PlaneView<'_>; 3], (x, y): (usize, usize)) {
        let copy = |plane: &PlaneView<'_>, x: usize, y: usize, to: &mut [u8]| {
            let from = &plane.row(y.min(plane.height() - 1))[x..];
            let inside = to.len().min(from.len());
            to.fill(from[inside - 1]);
            to[..inside].copy_from_slice(&from[..inside]);
        };
        for (down, row) in self.luma.as_flattened_mut().iter_mut().enumerate() {
            copy(luma, x, y + down, row);
        }
        for (down, row) in self.chroma.iter_mut().enumerate() {
            copy(cb, x / 2, y / 2 + down, &mut row[..8]);
            copy(cr, x / 2, y / 2 + down, &mut row[8..]);
        }
    }
}

#[inline(always)]
fn moved(plane: &Plane, x: usize, y: usize, offset: Vector) -> Window<'_> {
    plane.view().at(x.wrapping_add_signed(offset.x.into()), y.wrapping_add_signed(offset.y.into()))
}

/// Fills the borders, `SIZE` wide, of each `width` by `height` picture that lies across the plane.
fn extend<const SIZE: usize>(plane: &mut Plane, width: usize, height: usize) {
    let stride = plane.stride();
    let across = plane.width();
    let samples = plane.samples_mut();
    for row in samples.chunks_exact_mut(stride).skip(SIZE).take(height) {
        for row in row[..across].chunks_exact_mut(width + 2 * SIZE) {
            let first = row[SIZE];
            let last = row[SIZE + width - 1];
            row[..SIZE].fill(first);
            row[SIZE + width..][..SIZE].fill(last);
        }
    }
    for y in 0..SIZE {
        samples.copy_within(SIZE * stride..(SIZE + 1) * stride, y * stride);
        let last = (SIZE + height - 1) * stride;
        samples.copy_within(last..last + stride, last + (y + 1) * stride);
    }
}
