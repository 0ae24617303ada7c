use std::arch::aarch64::*;

use bytemuck::cast;

use super::{RUN, StillSads};
use crate::dsp::simd::aarch64::*;
use crate::picture::Window;

/// Returns partial SADs of eight rows from `top`, with a register for each sixteen columns.
#[inline]
#[target_feature(enable = "neon")]
fn strip_sads<const REGISTERS: usize>(
    [source, a, b]: [Window<'_>; 3],
    top: usize,
) -> [uint16x8_t; REGISTERS] {
    let rows = |window| Rows::new(Window::at(window, 0, top), 16 * REGISTERS, 8);
    let (source, a, b) = (rows(source), rows(a), rows(b));
    let mut sums = [vdupq_n_u16(0); REGISTERS];
    unrolled!(y < 8 => {
        for (index, sum) in sums.iter_mut().enumerate() {
            let x = 16 * index;
            *sum = add_sad(*sum, source.load16(x, y), vrhaddq_u8(a.load16(x, y), b.load16(x, y)));
        }
    });
    sums
}

#[inline]
#[target_feature(enable = "neon")]
pub fn still_sads(source: [Window<'_>; 3], [a, b]: [[Window<'_>; 3]; 2]) -> StillSads {
    let plane = |index: usize| [source[index], a[index], b[index]];
    // Each of these has a word for each 8x8 block. Chroma has those of Cb, and then those of Cr.
    let upper = half_sums(strip_sads::<RUN>(plane(0), 0));
    let lower = half_sums(strip_sads::<RUN>(plane(0), 8));
    let chroma = half_sums(cast([strip_sads::<2>(plane(1), 0), strip_sads::<2>(plane(2), 0)]));
    let worst = vmaxq_u16(upper, lower);
    StillSads {
        luma: cast(vpaddlq_u16(vaddq_u16(upper, lower))),
        worst_luma: cast(vmovl_u16(vget_low_u16(vpmaxq_u16(worst, worst)))),
        worst_chroma: cast(vmovl_u16(vmax_u16(vget_low_u16(chroma), vget_high_u16(chroma)))),
    }
}
