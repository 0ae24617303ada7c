use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Corners, POSITIONS};
use crate::dsp::simd::aarch64::*;

#[inline]
#[target_feature(enable = "neon")]
pub fn cell_sads<const ROWS: usize>(
    source: &[[u8; 16]; ROWS],
    corners: &Corners<ROWS>,
) -> [[u16; 9]; 2] {
    let mut sums = [vdupq_n_u16(0); 9];
    for (y, row) in source.iter().enumerate() {
        unrolled!(position < 9 => {
            let [first, second] = POSITIONS[position];
            let mut prediction = cast(corners[first][y]);
            if first != second {
                prediction = vrhaddq_u8(prediction, cast(corners[second][y]));
            }
            sums[position] = add_sad(sums[position], cast(*row), prediction);
        });
    }
    let [a, b, c, d, e, f, g, h, last] = sums;
    let sides: [[u16; 8]; 2] = cast(vuzpq_u16(half_sums([a, b, c, d]), half_sums([e, f, g, h])));
    let last: [u16; 8] = cast(half_sums([last; 4]));
    let mut sads = [[last[0]; 9], [last[1]; 9]];
    sads[0][..8].copy_from_slice(&sides[0]);
    sads[1][..8].copy_from_slice(&sides[1]);
    sads
}
