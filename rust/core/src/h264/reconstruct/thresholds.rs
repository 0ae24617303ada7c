//! The thresholds of the deblocking filter (8.7.2.2).

use crate::dsp::h264::deblock::Filter;

/// Table 8-16: alpha by `indexA`.
#[rustfmt::skip]
const ALPHAS: [u8; 52] = [
     0,  0,  0,  0,  0,  0,  0,  0,   0,   0,   0,   0,   0,   0,   0,   0,  4,  4,
     5,  6,  7,  8,  9, 10, 12, 13,  15,  17,  20,  22,  25,  28,  32,  36, 40, 45,
    50, 56, 63, 71, 80, 90, 101, 113, 127, 144, 162, 182, 203, 226, 255, 255,
];

/// Table 8-16: beta by `indexB`.
#[rustfmt::skip]
const BETAS: [u8; 52] = [
     0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  2,  2,
     2,  3,  3,  3,  3,  4,  4,  4,  6,  6,  7,  7,  8,  8,  9,  9, 10, 10,
    11, 11, 12, 12, 13, 13, 14, 14, 15, 15, 16, 16, 17, 17, 18, 18,
];

/// Table 8-17: tC0 by `indexA`, for the boundary strengths 1, 2 and 3.
#[rustfmt::skip]
const LIMITS: [[u8; 52]; 3] = [
    [
        0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1,
        1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13,
    ],
    [
        0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1,
        1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 8, 10, 11, 12, 13, 15, 17,
    ],
    [
        0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1,
        1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 23, 25,
    ],
];

/// bS of each quarter of an edge. If one is 4, all are.
pub type Strengths = [u8; 4];

/// The thresholds of the edges between two QPs.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(8))]
pub struct Thresholds {
    /// tC0 by bS, with -1 for bS 0.
    limits: [i8; 4],
    alpha: u8,
    beta: u8,
}

impl Thresholds {
    /// `mean_qp` is `qPav`, and `offsets` are `FilterOffsetA` and `FilterOffsetB`.
    pub fn new(mean_qp: u8, offsets: [i32; 2]) -> Self {
        let [a, b] = offsets.map(|offset| (i32::from(mean_qp) + offset).clamp(0, 51) as usize);
        let [first, second, third] = LIMITS.map(|limits| limits[a] as i8);
        Self { limits: [-1, first, second, third], alpha: ALPHAS[a], beta: BETAS[b] }
    }

    /// Returns whether the filter can change a sample at all.
    #[inline(always)]
    pub fn is_active(self) -> bool {
        (self.alpha != 0) & (self.beta != 0)
    }

    #[inline(always)]
    pub fn filter(&self, strengths: Strengths) -> Filter {
        let limit = |quarter: usize| self.limits[usize::from(strengths[quarter]) % 4];
        let limits = [limit(0), limit(1), limit(2), limit(3)];
        Filter { alpha: self.alpha, beta: self.beta, limits, strong: strengths[0] == 4 }
    }
}
