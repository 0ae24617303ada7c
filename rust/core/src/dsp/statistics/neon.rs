use std::arch::aarch64::*;

use bytemuck::cast;

use super::scalar;
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

#[inline]
#[target_feature(enable = "neon")]
pub fn moments(blocks: Window<'_>) -> [[u32; 2]; 4] {
    let rows = Rows::new(blocks, 32, 8);
    let mut sums = [vdupq_n_u16(0); 2];
    let mut squares = [[vdupq_n_u32(0); 2]; 2];
    unrolled!(y < 8 => {
        unrolled!(pair < 2 => {
            let row = rows.load16(16 * pair, y);
            sums[pair] = vpadalq_u8(sums[pair], row);
            for (sum, samples) in squares[pair].iter_mut().zip(halves(row)) {
                *sum = vpadalq_u16(*sum, vmull_u8(samples, samples));
            }
        });
    });
    let [[a, b], [c, d]] = squares;
    let squares = vpaddq_u32(vpaddq_u32(a, b), vpaddq_u32(c, d));
    cast(vzipq_u32(vpaddlq_u16(vpaddq_u16(sums[0], sums[1])), squares))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn subbands(frames: [Window<'_>; 4], width: usize, height: usize) -> [u32; 2] {
    if !width.is_multiple_of(16) {
        return scalar::subbands(frames, width, height);
    }
    let [mut lh, mut hl] = [vdupq_n_u32(0); 2];
    for x in (0..width).step_by(16) {
        let [a, b, c, d] = frames.map(|frame| Rows::new(frame.at(x, 0), 16, height));
        for y in 0..height {
            let outer = difference(a.load16(0, y), d.load16(0, y));
            let inner = difference(b.load16(0, y), c.load16(0, y));
            for (outer, inner) in outer.into_iter().zip(inner) {
                lh = vpadalq_u16(lh, cast(vabsq_s16(vaddq_s16(outer, inner))));
                hl = vpadalq_u16(hl, cast(vabdq_s16(outer, inner)));
            }
        }
    }
    [vaddvq_u32(lh), vaddvq_u32(hl)]
}
