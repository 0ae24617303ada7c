use std::fmt;

use super::storage::Storage;
use super::{Window, WindowMut};

const CACHE_LINE: usize = 64;
/// These rows follow the last one, so that a kernel may read the row below a field's last.
const SPARE_ROWS: usize = 2;
/// These bytes follow the spare rows, so that a kernel may load a whole register anywhere in them.
const OVERREAD: usize = 32;

/// An owned rectangle of samples. It starts on a cache line, and its stride is a multiple of 16.
pub struct Plane {
    storage: Storage,
    origin: usize,
    stride: usize,
    width: usize,
    height: usize,
}

/// A borrowed rectangle of samples.
#[derive(Clone, Copy, Debug)]
pub struct PlaneView<'a> {
    window: Window<'a>,
    width: usize,
    height: usize,
}

impl Plane {
    /// Makes a plane of zeros.
    pub fn new(width: usize, height: usize) -> Self {
        let mut stride = width.next_multiple_of(16);
        // Rows a power of two apart would evict each other from the cache.
        if stride.is_multiple_of(1024) {
            stride += CACHE_LINE;
        }
        let storage = Storage::zeros(stride * (height + SPARE_ROWS) + CACHE_LINE + OVERREAD);
        // The negated address, modulo a cache line, is the distance to the next line.
        let origin = storage.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        Self { storage, origin, stride, width, height }
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn height(&self) -> usize {
        self.height
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Returns all `height` rows, of `stride` samples each.
    #[inline(always)]
    pub fn samples(&self) -> &[u8] {
        &self.storage[self.origin..][..self.stride * self.height]
    }

    #[inline(always)]
    pub fn samples_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.origin..][..self.stride * self.height]
    }

    #[inline(always)]
    pub fn view(&self) -> PlaneView<'_> {
        let window = Window::new(&self.storage[self.origin..], self.stride);
        PlaneView { window, width: self.width, height: self.height }
    }

    #[inline(always)]
    pub fn window_mut(&mut self) -> WindowMut<'_> {
        let stride = self.stride;
        WindowMut::new(self.samples_mut(), stride)
    }

    /// Copies `source`, which is not empty, to the top left, and repeats its edges to fill the
    /// rest.
    pub fn fill_from(&mut self, source: PlaneView<'_>) {
        let (width, stride) = (self.width, self.stride);
        // Rows with no gaps between them, in both planes, are copied in one piece.
        let is_contiguous = source.width == stride && source.stride() == stride;
        let whole_rows = if is_contiguous { source.height } else { 0 };
        let length = whole_rows * stride;
        self.samples_mut()[..length].copy_from_slice(&source.window.samples()[..length]);
        for (y, row) in self.samples_mut().chunks_exact_mut(stride).enumerate().skip(whole_rows) {
            let from = source.row(y.min(source.height - 1));
            let (inside, padding) = row[..width].split_at_mut(from.len());
            inside.copy_from_slice(from);
            if !padding.is_empty() {
                padding.fill(from[from.len() - 1]);
            }
        }
    }
}

impl Clone for Plane {
    fn clone(&self) -> Self {
        let mut copy = Self::new(self.width, self.height);
        copy.samples_mut().copy_from_slice(self.samples());
        copy
    }
}

impl fmt::Debug for Plane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Plane({}x{})", self.width, self.height)
    }
}

impl<'a> PlaneView<'a> {
    /// Panics unless `samples` holds `height` rows of `width`, `stride` apart.
    pub fn new(samples: &'a [u8], stride: usize, width: usize, height: usize) -> Self {
        assert!(height == 0 || (height - 1) * stride + width <= samples.len());
        Self { window: Window::new(samples, stride), width, height }
    }

    #[inline(always)]
    pub fn width(self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn height(self) -> usize {
        self.height
    }

    #[inline(always)]
    pub fn stride(self) -> usize {
        self.window.stride()
    }

    /// Returns the window of the block whose top left sample is at (x, y).
    #[inline(always)]
    pub fn at(self, x: usize, y: usize) -> Window<'a> {
        self.window.at(x, y)
    }

    #[inline(always)]
    pub fn row(self, y: usize) -> &'a [u8] {
        self.window.row(y, self.width)
    }

    /// Returns the top (parity 0) or the bottom field (parity 1).
    #[inline(always)]
    pub fn field(self, parity: usize) -> Self {
        Self { window: self.window.field(parity), height: (self.height + 1 - parity) / 2, ..self }
    }

    /// Returns the top left part. Panics if it is larger than the plane.
    pub fn cropped(self, width: usize, height: usize) -> Self {
        assert!(width <= self.width && height <= self.height);
        Self { width, height, ..self }
    }
}

impl PartialEq for PlaneView<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.height == other.height && (0..self.height).all(|y| self.row(y) == other.row(y))
    }
}
