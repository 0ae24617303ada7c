//! The scans (7.3) and the quantiser matrices (6.3.11).

use super::{MatrixExtension, SequenceHeader};
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::scan::Scan;

/// The zigzag scan of figure 7-2.
#[rustfmt::skip]
const ZIGZAG_PLACES: [u8; 64] = [
     0,  1,  5,  6, 14, 15, 27, 28,
     2,  4,  7, 13, 16, 26, 29, 42,
     3,  8, 12, 17, 25, 30, 41, 43,
     9, 11, 18, 24, 31, 40, 44, 53,
    10, 19, 23, 32, 39, 45, 52, 54,
    20, 22, 33, 38, 46, 51, 55, 60,
    21, 34, 37, 47, 50, 56, 59, 61,
    35, 36, 48, 49, 57, 58, 62, 63,
];

pub static ZIGZAG_SCAN: Scan = Scan::new(ZIGZAG_PLACES);

/// The alternate scan of figure 7-3.
#[rustfmt::skip]
pub static ALTERNATE_SCAN: Scan = Scan::new([
     0,  4,  6, 20, 22, 36, 38, 52,
     1,  5,  7, 21, 23, 37, 39, 53,
     2,  8, 19, 24, 34, 40, 50, 54,
     3,  9, 18, 25, 35, 41, 51, 55,
    10, 17, 26, 30, 42, 46, 56, 60,
    11, 16, 27, 31, 43, 47, 57, 61,
    12, 15, 28, 32, 44, 48, 58, 62,
    13, 14, 29, 33, 45, 49, 59, 63,
]);

/// A quantiser matrix, row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Matrix(pub [u8; 64]);

impl Matrix {
    #[rustfmt::skip]
    pub const DEFAULT_INTRA: Self = Self([
         8, 16, 19, 22, 26, 27, 29, 34,
        16, 16, 22, 24, 27, 29, 34, 37,
        19, 22, 26, 27, 29, 34, 34, 38,
        22, 22, 26, 27, 29, 34, 37, 40,
        22, 26, 27, 29, 32, 35, 40, 48,
        26, 27, 29, 32, 35, 40, 48, 58,
        26, 27, 29, 34, 38, 46, 56, 69,
        27, 29, 35, 38, 46, 56, 69, 83,
    ]);
    pub const DEFAULT_NON_INTRA: Self = Self([16; 64]);

    /// Makes a matrix from its weights as they are sent, which is always in zigzag order.
    pub(super) fn from_sent(sent: [u8; 64]) -> Self {
        Self(ZIGZAG_PLACES.map(|place| sent[usize::from(place)]))
    }

    pub(super) fn as_sent(&self) -> [u8; 64] {
        let mut sent = [0; 64];
        for (place, weight) in ZIGZAG_PLACES.into_iter().zip(self.0) {
            sent[usize::from(place)] = weight;
        }
        sent
    }

    fn block(&self) -> Block {
        Block::from_raster(|raster| self.0[raster].into())
    }
}

/// The matrices in force, each for luma and for chroma.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Matrices {
    pub intra: [Block; 2],
    pub non_intra: [Block; 2],
}

impl Matrices {
    pub fn new(header: &SequenceHeader) -> Self {
        Self {
            intra: [header.intra_matrix.unwrap_or(Matrix::DEFAULT_INTRA).block(); 2],
            non_intra: [header.non_intra_matrix.unwrap_or(Matrix::DEFAULT_NON_INTRA).block(); 2],
        }
    }

    pub fn load(&mut self, extension: &MatrixExtension) {
        for (pair, luma, chroma) in [
            (&mut self.intra, &extension.intra, &extension.chroma_intra),
            (&mut self.non_intra, &extension.non_intra, &extension.chroma_non_intra),
        ] {
            if let Some(matrix) = luma {
                *pair = [matrix.block(); 2];
            }
            if let Some(matrix) = chroma {
                pair[1] = matrix.block();
            }
        }
    }
}
