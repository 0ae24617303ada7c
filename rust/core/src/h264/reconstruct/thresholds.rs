//! The thresholds of the deblocking filter (8.7.2.2).

use crate::dsp::h264::deblock::Thresholds;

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

/// Returns the thresholds for `qPav`. `offsets` are `FilterOffsetA` and `FilterOffsetB`.
pub fn thresholds(mean_qp: u8, offsets: [i32; 2]) -> Thresholds {
    let [a, b] = offsets.map(|offset| (i32::from(mean_qp) + offset).clamp(0, 51) as usize);
    let [first, second, third] = LIMITS.map(|limits| limits[a] as i8);
    Thresholds {
        limits: [-1, first, second, third],
        alpha: ALPHAS[a],
        beta: BETAS[b],
        padding: [0; 2],
    }
}
