//! Each lane holds one of the two blocks, and each register one of its rows or columns.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{LevelPair, Quantiser8x8, SAFE_SUM, scalar};
use crate::dsp::Block16x8;
use crate::dsp::simd::x86::*;

type Lines = [__m256i; 8];

#[inline]
#[target_feature(enable = "avx2")]
fn transpose([a, b, c, d, e, f, g, h]: Lines) -> Lines {
    let words = |a, b| [_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b)];
    let pairs = |a, b| [_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b)];
    let quads = |a, b| [_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b)];
    let [ab, cd, ef, gh] = [words(a, b), words(c, d), words(e, f), words(g, h)];
    let upper = [pairs(ab[0], cd[0]), pairs(ab[1], cd[1])];
    let lower = [pairs(ef[0], gh[0]), pairs(ef[1], gh[1])];
    cast([
        quads(upper[0][0], lower[0][0]),
        quads(upper[0][1], lower[0][1]),
        quads(upper[1][0], lower[1][0]),
        quads(upper[1][1], lower[1][1]),
    ])
}

#[inline]
#[target_feature(enable = "avx2")]
fn add(a: __m256i, b: __m256i) -> __m256i {
    _mm256_add_epi16(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
fn sub(a: __m256i, b: __m256i) -> __m256i {
    _mm256_sub_epi16(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
fn half(x: __m256i) -> __m256i {
    _mm256_srai_epi16::<1>(x)
}

#[inline]
#[target_feature(enable = "avx2")]
fn quarter(x: __m256i) -> __m256i {
    _mm256_srai_epi16::<2>(x)
}

#[inline]
#[target_feature(enable = "avx2")]
fn three_halves(x: __m256i) -> __m256i {
    add(x, half(x))
}

#[inline]
#[target_feature(enable = "avx2")]
fn forward(x: Lines) -> Lines {
    let sums = [add(x[0], x[7]), add(x[1], x[6]), add(x[2], x[5]), add(x[3], x[4])];
    let [a, b, c, d] = [sub(x[0], x[7]), sub(x[1], x[6]), sub(x[2], x[5]), sub(x[3], x[4])];
    let even = [
        add(sums[0], sums[3]),
        add(sums[1], sums[2]),
        sub(sums[0], sums[3]),
        sub(sums[1], sums[2]),
    ];
    let odd = [
        add(add(b, c), three_halves(a)),
        sub(sub(a, d), three_halves(c)),
        sub(add(a, d), three_halves(b)),
        add(sub(b, c), three_halves(d)),
    ];
    [
        add(even[0], even[1]),
        add(odd[0], quarter(odd[3])),
        add(even[2], half(even[3])),
        add(odd[1], quarter(odd[2])),
        sub(even[0], even[1]),
        sub(odd[2], quarter(odd[1])),
        sub(half(even[2]), even[3]),
        sub(quarter(odd[0]), odd[3]),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn inverse(d: Lines) -> Lines {
    let e = [
        add(d[0], d[4]),
        sub(sub(d[5], d[3]), three_halves(d[7])),
        sub(d[0], d[4]),
        sub(add(d[1], d[7]), three_halves(d[3])),
        sub(half(d[2]), d[6]),
        add(sub(d[7], d[1]), three_halves(d[5])),
        add(d[2], half(d[6])),
        add(add(d[3], d[5]), three_halves(d[1])),
    ];
    let even = [add(e[0], e[6]), add(e[2], e[4]), sub(e[2], e[4]), sub(e[0], e[6])];
    let odd = [
        sub(e[7], quarter(e[1])),
        sub(quarter(e[3]), e[5]),
        add(e[3], quarter(e[5])),
        add(e[1], quarter(e[7])),
    ];
    let mut g = d;
    for i in 0..4 {
        g[i] = add(even[i], odd[i]);
        g[7 - i] = sub(even[i], odd[i]);
    }
    g
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn quantise_residual(
    source: &Block16x8,
    prediction: &Block16x8,
    quantiser: &Quantiser8x8,
) -> LevelPair {
    let zero = _mm256_setzero_si256();
    let mut lines = [zero; 8];
    for y in 0..8 {
        lines[y] = sub(widen(cast(source[y])), widen(cast(prediction[y])));
    }
    lines = forward(transpose(forward(lines)));
    let shift = _mm_cvtsi32_si128(quantiser.shift as i32);
    for (u, line) in lines.iter_mut().enumerate() {
        let bias = _mm256_broadcastsi128_si256(cast(quantiser.bias[u]));
        let multiplier = _mm256_broadcastsi128_si256(cast(quantiser.multiplier[u]));
        let scaled = high_product(add(_mm256_abs_epi16(*line), bias), multiplier);
        *line = _mm256_sign_epi16(_mm256_srl_epi16(scaled, shift), *line);
    }
    let mut nonzero = [0; 2];
    for u in [0, 2, 4, 6] {
        let bytes = _mm256_packs_epi16(lines[u], lines[u + 1]);
        let mask = !_mm256_movemask_epi8(_mm256_cmpeq_epi8(bytes, zero)) as u32;
        nonzero[0] |= u64::from(mask & 0xFFFF) << (8 * u);
        nonzero[1] |= u64::from(mask >> 16) << (8 * u);
    }
    LevelPair { values: cast(lines), nonzero }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn reconstruct(
    levels: &LevelPair,
    quantiser: &Quantiser8x8,
    prediction: &Block16x8,
) -> Option<Block16x8> {
    let mut lines: Lines = cast(levels.values);
    let mut sum = _mm256_setzero_si256();
    for (line, scale) in lines.iter_mut().zip(&quantiser.scale) {
        *line = _mm256_mullo_epi16(*line, _mm256_broadcastsi128_si256(cast(*scale)));
        sum = _mm256_adds_epu16(sum, _mm256_abs_epi16(*line));
    }
    sum = _mm256_adds_epu16(sum, _mm256_bsrli_epi128::<8>(sum));
    sum = _mm256_adds_epu16(sum, _mm256_bsrli_epi128::<4>(sum));
    sum = _mm256_adds_epu16(sum, _mm256_bsrli_epi128::<2>(sum));
    let excess = _mm256_subs_epu16(sum, _mm256_set1_epi16(SAFE_SUM));
    if _mm256_testz_si256(excess, excess) == 0 {
        return reconstruct_large(levels, quantiser, prediction);
    }
    let residual = inverse(transpose(inverse(lines)));
    let mut samples = *prediction;
    for (row, residual) in samples.iter_mut().zip(residual) {
        *row = cast(narrow(add(widen(cast(*row)), rounding_shift(residual, 6))));
    }
    Some(samples)
}

#[cold]
#[inline(never)]
fn reconstruct_large(
    levels: &LevelPair,
    quantiser: &Quantiser8x8,
    prediction: &Block16x8,
) -> Option<Block16x8> {
    scalar::reconstruct(levels, quantiser, prediction)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn satd_pair(a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    let [upper, lower] = lanes(block_satds(block_rows(a), block_rows(b)));
    let columns = _mm_add_epi32(upper, lower);
    let sums: [u32; 4] = cast(_mm_add_epi32(columns, _mm_srli_epi64::<32>(columns)));
    [sums[0], sums[2]]
}
