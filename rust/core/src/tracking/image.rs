//! Planes of floats, one after the other.

use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    pub samples: Vec<f32>,
    pub planes: usize,
    pub height: usize,
    pub width: usize,
}

impl Image {
    pub fn zeros(planes: usize, height: usize, width: usize) -> Self {
        Self { samples: vec![0.0; planes * height * width], planes, height, width }
    }

    pub fn view(&self) -> ImageView<'_> {
        let Self { planes, height, width, .. } = *self;
        ImageView { samples: &self.samples, planes, height, width }
    }

    #[inline(always)]
    pub fn row_mut(&mut self, plane: usize, y: usize) -> &mut [f32] {
        &mut self.samples[(plane * self.height + y) * self.width..][..self.width]
    }
}

/// It is never empty.
#[derive(Clone, Copy, Debug)]
pub struct ImageView<'a> {
    samples: &'a [f32],
    pub(super) planes: usize,
    pub(super) height: usize,
    pub(super) width: usize,
}

impl<'a> ImageView<'a> {
    pub fn new(samples: &'a [f32], [planes, height, width]: [usize; 3]) -> Result<Self> {
        if samples.is_empty() || samples.len() != planes * height * width {
            let count = samples.len();
            return Err(Error::Setting(format!(
                "{count} samples are not {planes} planes of {width}x{height}"
            )));
        }
        Ok(Self { samples, planes, height, width })
    }

    /// Refuses it unless it has this many planes of the size of `other`.
    pub(super) fn expect(self, planes: usize, other: ImageView<'_>) -> Result<()> {
        let found = [self.planes, self.height, self.width];
        let wanted = [planes, other.height, other.width];
        if found == wanted {
            return Ok(());
        }
        Err(Error::Setting(format!("an image has the shape {found:?}, but must have {wanted:?}")))
    }

    #[inline(always)]
    pub(super) fn plane(self, plane: usize) -> &'a [f32] {
        let size = self.height * self.width;
        &self.samples[plane * size..][..size]
    }

    #[inline(always)]
    pub(super) fn row(self, plane: usize, y: usize) -> &'a [f32] {
        &self.samples[(plane * self.height + y) * self.width..][..self.width]
    }

    /// Returns `N` samples from this one on.
    #[inline(always)]
    pub(super) fn run<const N: usize>(self, plane: usize, x: usize, y: usize) -> &'a [f32; N] {
        let start = (plane * self.height + y) * self.width + x;
        self.samples[start..start + N].try_into().expect("the slice has that length")
    }
}

/// The two samples on an axis that a place lies between, and the share of the second.
#[derive(Clone, Copy)]
pub(super) struct Between {
    pub low: usize,
    pub high: usize,
    pub share: f32,
}

impl Between {
    /// Splits a position into its samples and their weights. One beyond either end is moved to that
    /// end.
    #[inline(always)]
    pub fn new(place: f32, length: usize) -> Self {
        let place = lesser(if place > 0.0 { place } else { 0.0 }, (length - 1) as f32);
        let low = place as u32;
        let share = place - low as f32;
        Self { low: low as usize, high: (low as usize + 1).min(length - 1), share }
    }

    #[inline(always)]
    pub fn of(self, row: &[f32]) -> f32 {
        mix(row[self.low], row[self.high], self.share)
    }
}

#[inline(always)]
pub(super) fn mix(first: f32, second: f32, share: f32) -> f32 {
    first + (second - first) * share
}

/// Returns the smaller value in one instruction, where `f32::min` takes three to handle NaN.
#[inline(always)]
pub(super) fn lesser(value: f32, limit: f32) -> f32 {
    if value < limit { value } else { limit }
}
