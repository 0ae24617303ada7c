use std::array::from_fn;

use super::{Coefficients, LARGEST_TERM, Levels, Quantiser, ZIGZAG};
use crate::dsp::{Block4x4, Block16x8};

type Matrix = [[i32; 4]; 4];

pub fn split(samples: &Block16x8) -> [Block4x4; 8] {
    from_fn(|block| from_fn(|i| samples[block / 4 * 4 + i / 4][block % 4 * 4 + i % 4]))
}

pub fn join(blocks: &[Block4x4; 8]) -> Block16x8 {
    from_fn(|y| from_fn(|x| blocks[y / 4 * 4 + x / 4][y % 4 * 4 + x % 4]))
}

/// Transforms each row and transposes the result, so that two passes make the 2-D transform.
#[inline]
fn pass(matrix: Matrix, transform: impl Fn([i32; 4]) -> [i32; 4]) -> Matrix {
    let rows = matrix.map(transform);
    from_fn(|y| from_fn(|x| rows[x][y]))
}

pub fn forward(source: &Block4x4, prediction: &Block4x4) -> Coefficients {
    let transform = |[a, b, c, d]: [i32; 4]| {
        [a + b + c + d, 2 * (a - d) + (b - c), a - b - c + d, (a - d) - 2 * (b - c)]
    };
    let error = |i: usize| i32::from(source[i]) - i32::from(prediction[i]);
    let matrix = pass(pass(from_fn(|y| from_fn(|x| error(4 * y + x))), transform), transform);
    ZIGZAG.map(|place| matrix[place / 4][place % 4] as i16)
}

pub fn quantise(coefficients: &Coefficients, quantiser: &Quantiser) -> Levels {
    let mut levels = Levels::default();
    for (i, coefficient) in coefficients.iter().enumerate() {
        let biased = u32::from(coefficient.unsigned_abs() + quantiser.bias[i]);
        let magnitude = (biased * u32::from(quantiser.multiplier[i])) >> (16 + quantiser.shift);
        let level = magnitude as i16 * coefficient.signum();
        levels.values[i] = level;
        levels.nonzero |= u16::from(level != 0) << i;
        levels.above_one |= u16::from(level.abs() > 1) << i;
    }
    levels
}

pub fn reconstruct(
    levels: &Levels,
    quantiser: &Quantiser,
    dc: i16,
    prediction: &Block4x4,
) -> Option<Block4x4> {
    let mut matrix = [[0; 4]; 4];
    for (i, place) in ZIGZAG.into_iter().enumerate() {
        matrix[place / 4][place % 4] = i32::from(levels.values[i]) * i32::from(quantiser.scale[i]);
    }
    matrix[0][0] += i32::from(dc);
    let transform = |[a, b, c, d]: [i32; 4]| {
        let (even, odd) = ([a + c, a - c], [b + (d >> 1), (b >> 1) - d]);
        [even[0] + odd[0], even[1] + odd[1], even[1] - odd[1], even[0] - odd[0]]
    };
    let first = pass(matrix, transform);
    let second = pass(first, transform);
    let terms = first.as_flattened().iter().chain(second.as_flattened());
    let fits = terms.fold(0, |peak, term| term.abs().max(peak)) <= i32::from(LARGEST_TERM);
    let sample = |i: usize| i32::from(prediction[i]) + ((second[i / 4][i % 4] + 32) >> 6);
    fits.then(|| from_fn(|i| sample(i).clamp(0, 255) as u8))
}
