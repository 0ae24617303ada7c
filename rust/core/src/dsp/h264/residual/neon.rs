use std::arch::aarch64::*;

use bytemuck::{cast, cast_ref};

use super::{Block8x8, Levels, Residual, Scales};
use crate::dsp::simd::aarch64::*;
use crate::dsp::{Block4x4, Block16x8};

/// Returns eight scaled levels, from place `8 * index` on.
#[inline]
#[target_feature(enable = "neon")]
fn scaled(levels: &Levels, scales: &Scales, index: usize) -> int16x8_t {
    let part = |words: &Levels| cast_ref::<_, Lines>(words)[index];
    let fraction = vqrdmulhq_s16(part(levels), part(&scales.fraction));
    vmlaq_s16(fraction, part(levels), part(&scales.whole))
}

#[inline]
#[target_feature(enable = "neon")]
fn rounded(rows: Lines) -> Residual {
    let pair = |y: usize| [vrshrq_n_s16::<6>(rows[y]), vrshrq_n_s16::<6>(rows[y + 4])];
    cast([pair(0), pair(1), pair(2), pair(3)])
}

#[inline]
#[target_feature(enable = "neon")]
fn row_of(residual: &Residual, y: usize) -> int16x8_t {
    cast_ref::<_, [Words; 4]>(residual)[y % 4][y / 4]
}

/// Transforms eight rows or columns of four (8.5.12.2).
#[inline]
#[target_feature(enable = "neon")]
fn transform_4([d0, d1, d2, d3]: [int16x8_t; 4]) -> [int16x8_t; 4] {
    let [e0, e1] = butterfly([d0, d2]);
    let (e2, e3) = (vsubq_s16(vshrq_n_s16::<1>(d1), d3), vsraq_n_s16::<1>(d1, d3));
    let ([f0, f3], [f1, f2]) = (butterfly([e0, e3]), butterfly([e1, e2]));
    [f0, f1, f2, f3]
}

/// Transforms eight rows or columns of eight (8.5.13.2). Its even half is the transform of four.
#[inline]
#[target_feature(enable = "neon")]
fn transform_8([d0, d1, d2, d3, d4, d5, d6, d7]: Lines) -> Lines {
    let three_halves = |x| vsraq_n_s16::<1>(x, x);
    let [f0, f2, f4, f6] = transform_4([d0, d2, d4, d6]);
    let e1 = vsubq_s16(vsubq_s16(d5, d3), three_halves(d7));
    let e3 = vsubq_s16(vaddq_s16(d1, d7), three_halves(d3));
    let e5 = vaddq_s16(vsubq_s16(d7, d1), three_halves(d5));
    let e7 = vaddq_s16(vaddq_s16(d3, d5), three_halves(d1));
    let [g0, g7] = butterfly([f0, vsubq_s16(e7, vshrq_n_s16::<2>(e1))]);
    let [g1, g6] = butterfly([f2, vsubq_s16(vshrq_n_s16::<2>(e3), e5)]);
    let [g2, g5] = butterfly([f4, vsraq_n_s16::<2>(e3, e5)]);
    let [g3, g4] = butterfly([f6, vsraq_n_s16::<2>(e1, e7)]);
    [g0, g1, g2, g3, g4, g5, g6, g7]
}

/// Takes a block's columns of coefficients, and returns its rows of residual before rounding.
#[inline]
#[target_feature(enable = "neon")]
pub fn transform_8x8(columns: Lines) -> Lines {
    transform_8(transpose_8x8(transform_8(columns)))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn inverse_4x4(levels: &Levels, scales: &Scales, dc: [i16; 4]) -> Residual {
    // Widening to 64 bits puts each value at the top of its block's first column.
    let dc = vmovl_u16(cast(dc));
    let dc = [vmovl_u32(vget_low_u32(dc)), vmovl_high_u32(dc)];
    let mut rows = [vdupq_n_s16(0); 8];
    unrolled!(pair < 2 => {
        let column = |x: usize| scaled(levels, scales, 2 * x + pair);
        let columns = [vaddq_s16(column(0), cast(dc[pair])), column(1), column(2), column(3)];
        rows[4 * pair..][..4].copy_from_slice(&transform_4(transpose_4x4(transform_4(columns))));
    });
    rounded(rows)
}

#[inline]
#[target_feature(enable = "neon")]
pub fn flat_4x4(dc: [i16; 4]) -> Residual {
    let values = vrshr_n_s16::<6>(cast(dc));
    let values = vcombine_s16(values, values);
    let doubled = vzip1q_s16(values, values);
    cast([vzipq_s16(doubled, doubled); 4])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn inverse_8x8(levels: &Levels, scales: &Scales) -> Residual {
    let mut columns = [vdupq_n_s16(0); 8];
    unrolled!(x < 8 => { columns[x] = scaled(levels, scales, x) });
    rounded(transform_8x8(columns))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn add_16x8(samples: &mut Block16x8, left: &Residual, right: &Residual) {
    unrolled!(y < 8 => {
        samples[y] = cast(add_residual(cast(samples[y]), [row_of(left, y), row_of(right, y)]));
    });
}

#[inline]
#[target_feature(enable = "neon")]
pub fn add_8x8(samples: &Block8x8, residual: &Residual) -> Block8x8 {
    let pairs: [uint8x16_t; 4] = cast(*samples);
    let add =
        |n: usize| add_residual(pairs[n], [row_of(residual, 2 * n), row_of(residual, 2 * n + 1)]);
    cast([add(0), add(1), add(2), add(3)])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn add_4x4(samples: &Block4x4, residual: &Residual, block: usize) -> Block4x4 {
    let row = |y: usize| cast_ref::<_, [[int16x4_t; 4]; 4]>(residual)[y][block % 4];
    cast(add_residual(cast(*samples), [vcombine_s16(row(0), row(1)), vcombine_s16(row(2), row(3))]))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn weighted_squares(levels: &Levels, weights: &[f32; 64]) -> f32 {
    let weights = weights.as_chunks::<4>().0;
    let mut sums = [vdupq_n_f32(0.0); 2];
    for (index, &levels) in cast_ref::<_, [int16x4_t; 16]>(levels).iter().enumerate() {
        // An exact square rounds to the same float as the product of two floats does. A fused
        // multiply-add would round differently from the other tiers.
        let squares = vcvtq_f32_s32(vmull_s16(levels, levels));
        sums[index % 2] = vaddq_f32(sums[index % 2], vmulq_f32(squares, cast(weights[index])));
    }
    let four = vaddq_f32(sums[0], sums[1]);
    vpadds_f32(vadd_f32(vget_low_f32(four), vget_high_f32(four)))
}
