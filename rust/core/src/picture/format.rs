use std::fmt;

/// The most luma samples in a frame that anything here accepts: 8192 x 8192.
pub const MAX_PIXELS: usize = 1 << 26;

/// How the chroma planes are subsampled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Chroma {
    #[default]
    Yuv420,
    Yuv422,
}

impl Chroma {
    /// Returns how far a luma row number is shifted right to give the chroma row.
    #[inline(always)]
    pub fn vertical_shift(self) -> usize {
        usize::from(self == Self::Yuv420)
    }
}

/// The size of the picture that is shown, and its chroma sampling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameFormat {
    pub width: usize,
    pub height: usize,
    pub chroma: Chroma,
}

impl FrameFormat {
    /// Returns the width and height of Y, Cb and Cr. Halved sizes round up.
    pub fn plane_sizes(self) -> [(usize, usize); 3] {
        let rows = self.height.div_ceil(1 << self.chroma.vertical_shift());
        let chroma = (self.width.div_ceil(2), rows);
        [(self.width, self.height), chroma, chroma]
    }
}

/// A frame rate or an aspect ratio: the numerator, then the denominator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ratio(pub u32, pub u32);

impl Ratio {
    pub fn value(self) -> f64 {
        f64::from(self.0) / f64::from(self.1)
    }

    /// Returns the ratio in its lowest terms.
    pub fn reduced(self) -> Self {
        // Euclid's algorithm finds the greatest common divisor.
        let (mut divisor, mut rest) = (self.0, self.1);
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        Self(self.0 / divisor.max(1), self.1 / divisor.max(1))
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.0, self.1)
    }
}

/// A colour description, as code points of ITU-T H.273.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colour {
    pub primaries: u8,
    pub transfer: u8,
    pub matrix: u8,
}

impl Colour {
    pub const UNSPECIFIED: Self = Self { primaries: 2, transfer: 2, matrix: 2 };
}
