use std::array::from_fn;
use std::num::Wrapping;

use super::{Block8x8, Levels, Residual, Scales};
use crate::dsp::{Block4x4, Block16x8};

type Word = Wrapping<i16>;

#[inline(always)]
fn scaled(levels: &Levels, scales: &Scales, place: usize) -> Word {
    let level = levels.0[place];
    let fraction = (i32::from(level) * i32::from(scales.fraction.0[place]) + (1 << 14)) >> 15;
    Wrapping(level) * Wrapping(scales.whole.0[place]) + Wrapping(fraction as i16)
}

#[inline(always)]
fn rounded(value: Word) -> i16 {
    ((i32::from(value.0) + 32) >> 6) as i16
}

/// Transforms one row or column (8.5.12.2).
#[inline(always)]
fn transform_4([d0, d1, d2, d3]: [Word; 4]) -> [Word; 4] {
    let (e0, e1) = (d0 + d2, d0 - d2);
    let (e2, e3) = ((d1 >> 1) - d3, d1 + (d3 >> 1));
    [e0 + e3, e1 + e2, e1 - e2, e0 - e3]
}

/// Transforms one row or column (8.5.13.2). Its even half is the transform of four.
#[inline(always)]
fn transform_8([d0, d1, d2, d3, d4, d5, d6, d7]: [Word; 8]) -> [Word; 8] {
    let [f0, f2, f4, f6] = transform_4([d0, d2, d4, d6]);
    let e1 = d5 - d3 - d7 - (d7 >> 1);
    let e3 = d1 + d7 - d3 - (d3 >> 1);
    let e5 = d7 - d1 + d5 + (d5 >> 1);
    let e7 = d3 + d5 + d1 + (d1 >> 1);
    let (f1, f3) = (e1 + (e7 >> 2), e3 + (e5 >> 2));
    let (f5, f7) = ((e3 >> 2) - e5, e7 - (e1 >> 2));
    [f0 + f7, f2 + f5, f4 + f3, f6 + f1, f6 - f1, f4 - f3, f2 - f5, f0 - f7]
}

pub fn inverse_4x4(levels: &Levels, scales: &Scales, dc: [i16; 4]) -> Residual {
    let blocks: [[[Word; 4]; 4]; 4] = from_fn(|block| {
        let mut rows: [[Word; 4]; 4] = from_fn(|row| {
            from_fn(|column| scaled(levels, scales, Levels::place_4x4(block, row, column)))
        });
        rows[0][0] += dc[block];
        let rows = rows.map(transform_4);
        from_fn(|column| transform_4(rows.map(|row| row[column])))
    });
    Residual::from_fn(|x, y| rounded(blocks[y / 4 * 2 + x / 4][x % 4][y % 4]))
}

pub fn flat_4x4(dc: [i16; 4]) -> Residual {
    Residual::from_fn(|x, y| rounded(Wrapping(dc[y / 4 * 2 + x / 4])))
}

pub fn inverse_8x8(levels: &Levels, scales: &Scales) -> Residual {
    let rows: [[Word; 8]; 8] = from_fn(|row| {
        transform_8(from_fn(|column| scaled(levels, scales, Levels::place_8x8(row, column))))
    });
    let columns: [[Word; 8]; 8] = from_fn(|column| transform_8(rows.map(|row| row[column])));
    Residual::from_fn(|x, y| rounded(columns[x][y]))
}

#[inline(always)]
fn sum(sample: u8, residual: i16) -> u8 {
    (i16::from(sample) + residual).clamp(0, 255) as u8
}

pub fn add_16x8(samples: &mut Block16x8, left: &Residual, right: &Residual) {
    for (y, row) in samples.iter_mut().enumerate() {
        *row = from_fn(|x| sum(row[x], if x < 8 { left.at(x, y) } else { right.at(x - 8, y) }));
    }
}

pub fn add_8x8(samples: &Block8x8, residual: &Residual) -> Block8x8 {
    from_fn(|y| from_fn(|x| sum(samples[y][x], residual.at(x, y))))
}

pub fn add_4x4(samples: &Block4x4, residual: &Residual, block: usize) -> Block4x4 {
    let (left, top) = (block % 2 * 4, block / 2 % 2 * 4);
    from_fn(|index| sum(samples[index], residual.at(left + index % 4, top + index / 4)))
}

pub fn weighted_squares(levels: &Levels, weights: &[f32; 64]) -> f32 {
    let mut sums = [0.0; 8];
    for (place, (&level, weight)) in levels.0.iter().zip(weights).enumerate() {
        sums[place % 8] += f32::from(level) * f32::from(level) * weight;
    }
    let [a, b, c, d] = from_fn(|lane| sums[lane] + sums[lane + 4]);
    (a + c) + (b + d)
}
