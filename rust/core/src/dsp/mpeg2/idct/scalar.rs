use std::array::from_fn;
use std::borrow::Borrow;
use std::num::Wrapping;

use super::{COLUMN_BIAS, COLUMN_SHIFT, ROW_BIAS, ROW_SHIFT, W};
use crate::dsp::mpeg2::Block;
use crate::picture::WindowMut;

/// Transforms one line. The sums wrap as a SIMD register's do, which only illegal streams can
/// cause.
#[inline(always)]
fn transform(input: [i16; 8], bias: i32, shift: i32) -> [i32; 8] {
    let term = |frequency: usize, k: usize| Wrapping(i32::from(input[frequency]) * i32::from(W[k]));
    let (dc, middle) = (term(0, 0) + Wrapping(bias), term(4, 4));
    let (outer, inner) = (term(2, 2) + term(6, 6), term(2, 6) - term(6, 2));
    let even = [dc + middle + outer, dc - middle + inner, dc - middle - inner, dc + middle - outer];
    let odd = [
        term(1, 1) + term(3, 3) + term(5, 5) + term(7, 7),
        term(1, 3) - term(3, 7) - term(5, 1) - term(7, 5),
        term(1, 5) - term(3, 1) + term(5, 7) + term(7, 3),
        term(1, 7) - term(3, 5) + term(5, 3) - term(7, 1),
    ];
    from_fn(|x| {
        let Wrapping(sum) = if x < 4 { even[x] + odd[x] } else { even[7 - x] - odd[7 - x] };
        sum >> shift
    })
}

pub fn inverse_rows(coefficients: impl Borrow<Block>) -> Block {
    let coefficients = coefficients.borrow();
    let rows: [[i16; 8]; 8] = from_fn(|row| {
        let input: [i16; 8] = from_fn(|column| coefficients.at(row, column));
        // FFmpeg takes this short cut for a row with no AC term, and it rounds differently.
        let output = if input[1..] == [0; 7] {
            [8 * i32::from(input[0]); 8]
        } else {
            transform(input, ROW_BIAS, ROW_SHIFT)
        };
        let bias = if row == 0 { COLUMN_BIAS } else { 0 };
        output.map(|value| (value + bias).clamp(i16::MIN.into(), i16::MAX.into()) as i16)
    });
    bytemuck::cast(rows)
}

pub fn inverse_columns<const ADD: bool>(half_done: impl Borrow<Block>, mut target: WindowMut<'_>) {
    let rows: &[[i16; 8]; 8] = bytemuck::cast_ref(half_done.borrow());
    let columns: [[i32; 8]; 8] =
        from_fn(|x| transform(from_fn(|row| rows[row][x]), 0, COLUMN_SHIFT));
    for y in 0..8 {
        for (sample, column) in target.row(y, 8).iter_mut().zip(&columns) {
            let prediction = if ADD { i32::from(*sample) } else { 0 };
            *sample = (prediction + column[y]).clamp(0, 255) as u8;
        }
    }
}

pub fn fill(sample: u8, mut target: WindowMut<'_>) {
    for y in 0..8 {
        target.row(y, 8).fill(sample);
    }
}
