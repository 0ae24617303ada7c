//! The two blocks are taken in turn. A register holds one row or column.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{LevelPair, Quantiser8x8, SAFE_SUM, scalar};
use crate::dsp::Block16x8;
use crate::dsp::distortion::satd::neon::side_satds;
use crate::dsp::h264::residual::neon::transform_8x8;
use crate::dsp::h264::transform::neon::quantised;
use crate::dsp::simd::aarch64::*;

#[inline]
#[target_feature(enable = "neon")]
fn forward(x: Lines) -> Lines {
    let three_halves = |x| vsraq_n_s16::<1>(x, x);
    let mirrored = |i: usize| butterfly([x[i], x[7 - i]]);
    let [[sum0, a], [sum1, b], [sum2, c], [sum3, d]] =
        [mirrored(0), mirrored(1), mirrored(2), mirrored(3)];
    let ([even0, even2], [even1, even3]) = (butterfly([sum0, sum3]), butterfly([sum1, sum2]));
    let odd0 = vaddq_s16(vaddq_s16(b, c), three_halves(a));
    let odd1 = vsubq_s16(vsubq_s16(a, d), three_halves(c));
    let odd2 = vsubq_s16(vaddq_s16(a, d), three_halves(b));
    let odd3 = vaddq_s16(vsubq_s16(b, c), three_halves(d));
    [
        vaddq_s16(even0, even1),
        vsraq_n_s16::<2>(odd0, odd3),
        vsraq_n_s16::<1>(even2, even3),
        vsraq_n_s16::<2>(odd1, odd2),
        vsubq_s16(even0, even1),
        vsubq_s16(odd2, vshrq_n_s16::<2>(odd1)),
        vsubq_s16(vshrq_n_s16::<1>(even2), even3),
        vsubq_s16(vshrq_n_s16::<2>(odd0), odd3),
    ]
}

/// Returns the samples of one block in row `y`.
#[inline]
#[target_feature(enable = "neon")]
fn row_of(samples: &Block16x8, block: usize, y: usize) -> uint8x8_t {
    cast(samples[y].as_chunks::<8>().0[block])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn quantise_residual(
    source: &Block16x8,
    prediction: &Block16x8,
    quantiser: &Quantiser8x8,
) -> LevelPair {
    let mut levels = LevelPair::default();
    unrolled!(block < 2 => {
        let mut lines = [vdupq_n_s16(0); 8];
        unrolled!(y < 8 => {
            lines[y] = cast(vsubl_u8(row_of(source, block, y), row_of(prediction, block, y)));
        });
        lines = forward(transpose_8x8(forward(lines)));
        unrolled!(u < 8 => {
            let (bias, multiplier) = (cast(quantiser.bias[u]), cast(quantiser.multiplier[u]));
            lines[u] = quantised(lines[u], bias, multiplier, quantiser.shift);
            levels.values[u][block] = cast(lines[u]);
        });
        let mask = |u: usize| is_nonzero([lines[u], lines[u + 1]]);
        levels.nonzero[block] = bits_of_four([mask(0), mask(2), mask(4), mask(6)]);
    });
    levels
}

#[inline]
#[target_feature(enable = "neon")]
pub fn reconstruct(
    levels: &LevelPair,
    quantiser: &Quantiser8x8,
    prediction: &Block16x8,
) -> Option<Block16x8> {
    let mut samples = *prediction;
    for block in 0..2 {
        let mut columns = [vdupq_n_s16(0); 8];
        let mut sums = vdupq_n_u32(0);
        unrolled!(u < 8 => {
            columns[u] = vmulq_s16(cast(levels.values[u][block]), cast(quantiser.scale[u]));
            sums = vpadalq_u16(sums, cast(vabsq_s16(columns[u])));
        });
        let sum = vaddvq_u32(sums);
        if sum == 0 {
            continue;
        }
        if sum > SAFE_SUM as u32 {
            return scalar::reconstruct(levels, quantiser, prediction);
        }
        let residual = transform_8x8(columns);
        unrolled!(y < 8 => {
            let sums = vaddw_u8(cast(vrshrq_n_s16::<6>(residual[y])), row_of(prediction, block, y));
            samples[y].as_chunks_mut::<8>().0[block] = cast(vqmovun_s16(cast(sums)));
        });
    }
    Some(samples)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn satd_pair(a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    let [left, right] = side_satds(cast(*a), cast(*b));
    [vaddlvq_u16(left), vaddlvq_u16(right)]
}
