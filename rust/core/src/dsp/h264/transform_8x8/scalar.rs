use std::array::from_fn;

use super::{LevelPair, MAX_TERM, Quantiser8x8};
use crate::dsp::distortion::satd_4x4;
use crate::dsp::h264::transform::split;
use crate::dsp::{Block16x8, Scalar};

type Matrix = [[i32; 8]; 8];

fn transpose(matrix: Matrix) -> Matrix {
    from_fn(|y| from_fn(|x| matrix[x][y]))
}

/// This is the transpose of `inverse`, with its stages in the opposite order.
fn forward(samples: [i32; 8]) -> [i32; 8] {
    let sums: [i32; 4] = from_fn(|i| samples[i] + samples[7 - i]);
    let [a, b, c, d] = from_fn(|i| samples[i] - samples[7 - i]);
    let even = [sums[0] + sums[3], sums[1] + sums[2], sums[0] - sums[3], sums[1] - sums[2]];
    let odd =
        [b + c + a + (a >> 1), a - d - c - (c >> 1), a + d - b - (b >> 1), b - c + d + (d >> 1)];
    [
        even[0] + even[1],
        odd[0] + (odd[3] >> 2),
        even[2] + (even[3] >> 1),
        odd[1] + (odd[2] >> 2),
        even[0] - even[1],
        odd[2] - (odd[1] >> 2),
        (even[2] >> 1) - even[3],
        (odd[0] >> 2) - odd[3],
    ]
}

/// Transforms one row or column, under the names of 8.5.13. `peak` rises to the largest term.
fn inverse(d: [i32; 8], peak: &mut i32) -> [i32; 8] {
    let e = [
        d[0] + d[4],
        d[5] - d[3] - d[7] - (d[7] >> 1),
        d[0] - d[4],
        d[1] + d[7] - d[3] - (d[3] >> 1),
        (d[2] >> 1) - d[6],
        d[7] - d[1] + d[5] + (d[5] >> 1),
        d[2] + (d[6] >> 1),
        d[3] + d[5] + d[1] + (d[1] >> 1),
    ];
    let even = [e[0] + e[6], e[2] + e[4], e[2] - e[4], e[0] - e[6]];
    let odd = [e[7] - (e[1] >> 2), (e[3] >> 2) - e[5], e[3] + (e[5] >> 2), e[1] + (e[7] >> 2)];
    let g = from_fn(|i| if i < 4 { even[i] + odd[i] } else { even[7 - i] - odd[7 - i] });
    // The terms between `e` and `g` are never larger than those of `g`.
    *peak = d.iter().chain(&e).chain(&g).fold(*peak, |peak, term| term.abs().max(peak));
    g
}

pub fn quantise_residual(
    source: &Block16x8,
    prediction: &Block16x8,
    quantiser: &Quantiser8x8,
) -> LevelPair {
    let mut levels = LevelPair::default();
    for block in 0..2 {
        let error = |x: usize, y: usize| i32::from(source[y][x]) - i32::from(prediction[y][x]);
        let columns = from_fn(|x| forward(from_fn(|y| error(8 * block + x, y))));
        let coefficients = transpose(transpose(columns).map(forward));
        for (index, coefficient) in coefficients.as_flattened().iter().enumerate() {
            let (u, v) = (index / 8, index % 8);
            let biased = coefficient.unsigned_abs() + u32::from(quantiser.bias[u][v]);
            let size = (biased * u32::from(quantiser.multiplier[u][v])) >> (16 + quantiser.shift);
            let level = size as i32 * coefficient.signum();
            levels.values[u][block][v] = level as i16;
            levels.nonzero[block] |= u64::from(level != 0) << index;
        }
    }
    levels
}

pub fn reconstruct(
    levels: &LevelPair,
    quantiser: &Quantiser8x8,
    prediction: &Block16x8,
) -> Option<Block16x8> {
    let mut samples = *prediction;
    let mut peak = 0;
    for block in 0..2 {
        let scaled = |u: usize, v: usize| {
            i32::from(levels.values[u][block][v]) * i32::from(quantiser.scale[u][v])
        };
        let rows = from_fn(|v| inverse(from_fn(|u| scaled(u, v)), &mut peak));
        let residual = transpose(transpose(rows).map(|column| inverse(column, &mut peak)));
        for (row, residual) in samples.iter_mut().zip(residual) {
            for (sample, term) in row[8 * block..].iter_mut().zip(residual) {
                *sample = (i32::from(*sample) + ((term + 32) >> 6)).clamp(0, 255) as u8;
            }
        }
    }
    (peak <= MAX_TERM).then_some(samples)
}

pub fn satd_pair(a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    let [a, b] = [split(Scalar, a), split(Scalar, b)];
    [[0, 1, 4, 5], [2, 3, 6, 7]]
        .map(|blocks| blocks.iter().map(|&block| satd_4x4(Scalar, &a[block], &b[block])).sum())
}
