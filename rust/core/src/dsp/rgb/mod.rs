//! Converts limited-range YCbCr to full-range RGB.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::dsp::simd::dispatch;
use crate::dsp::{Cpu, Simd};
use crate::picture::PlaneView;
use crate::with_simd;

/// 255/219, with 14 fractional bits.
const LUMA_GAIN: i16 = 19077;
/// The products are summed with this many fractional bits.
const SUM_BITS: i32 = 6;

/// What Cb and Cr add to each colour, with 13 fractional bits.
#[derive(Clone, Copy, Debug)]
pub struct Matrix {
    red_from_cr: i16,
    green_from_cb: i16,
    green_from_cr: i16,
    blue_from_cb: i16,
}

impl Matrix {
    /// Takes an H.273 code. One that names no plain YCbCr matrix reads as BT.601.
    pub fn from_code(code: u8) -> Self {
        // These are K_R and K_B of H.273's table 4.
        let (red, blue) = match code {
            1 => (0.2126, 0.0722),
            4 => (0.30, 0.11),
            7 => (0.212, 0.087),
            9 | 10 => (0.2627, 0.0593),
            _ => (0.299, 0.114),
        };
        let green = 1.0 - red - blue;
        let fixed = |gain: f64| (gain * 255.0 / 224.0 * 8192.0).round() as i16;
        Self {
            red_from_cr: fixed(2.0 * (1.0 - red)),
            green_from_cb: fixed(-2.0 * (1.0 - blue) * blue / green),
            green_from_cr: fixed(-2.0 * (1.0 - red) * red / green),
            blue_from_cb: fixed(2.0 * (1.0 - blue)),
        }
    }
}

/// Converts one row, whose chroma has as many samples as its luma, to R, G and B in turn.
#[inline(always)]
fn convert_row(simd: impl Simd, rows: [&[u8]; 3], matrix: Matrix, rgb: &mut [u8]) {
    dispatch!(simd, [avx2, neon], convert_row(rows, matrix, rgb))
}

/// Converts a picture in 4:2:0, 4:2:2 or 4:4:4, which the planes' sizes tell apart.
///
/// Chroma is interpolated linearly from MPEG-2's siting, and within each field if `interlaced`.
/// `rgb` takes three bytes for each luma sample.
pub fn convert(
    cpu: Cpu,
    [luma, cb, cr]: [PlaneView<'_>; 3],
    matrix: Matrix,
    interlaced: bool,
    rgb: &mut [u8],
) {
    let width = luma.width();
    let is_half_height = cb.height() < luma.height();
    let by_field = interlaced && luma.height().is_multiple_of(4);
    let mut blended = vec![0; cb.width()];
    let mut widened = [vec![0_u16; cb.width()], vec![0_u16; cb.width()]];
    with_simd!(cpu, simd => for (y, out) in rgb.chunks_exact_mut(3 * width).enumerate() {
        for (plane, wide) in [cb, cr].into_iter().zip(&mut widened) {
            let row = if is_half_height {
                let (near, far) = chroma_rows(y, cb.height(), by_field);
                blend(plane.row(near), plane.row(far), &mut blended);
                &blended
            } else {
                plane.row(y)
            };
            if row.len() < width {
                widen(row, wide);
            } else {
                cast_slice_mut(wide)[..width].copy_from_slice(row);
            }
        }
        let [cb, cr] = widened.each_ref().map(|wide| &cast_slice(wide)[..width]);
        convert_row(simd, [luma.row(y), cb, cr], matrix, out);
    });
}

/// Returns the nearest row of 4:2:0 chroma to luma row `y`, and the next nearest.
fn chroma_rows(y: usize, rows: usize, by_field: bool) -> (usize, usize) {
    let (near, step, is_upper) =
        if by_field { (y / 4 * 2 + y % 2, 2, y % 4 < 2) } else { (y / 2, 1, y.is_multiple_of(2)) };
    let far = if is_upper { near.checked_sub(step) } else { Some(near + step) };
    (near, far.filter(|&far| far < rows).unwrap_or(near))
}

#[inline(always)]
fn blend(near: &[u8], far: &[u8], out: &mut [u8]) {
    for ((out, &near), &far) in out.iter_mut().zip(near).zip(far) {
        *out = ((3 * u16::from(near) + u16::from(far) + 2) / 4) as u8;
    }
}

/// Doubles a row. Its samples lie on the even columns, and the odd ones take their means. Each
/// pair is made as one word, a form that the compiler vectorises.
#[inline(always)]
fn widen(row: &[u8], pairs: &mut [u16]) {
    for ((pair, &left), &right) in pairs.iter_mut().zip(row).zip(&row[1..]) {
        let (left, right) = (u16::from(left), u16::from(right));
        *pair = (left | ((left + right + 1) >> 1) << 8).to_le();
    }
    pairs[row.len() - 1] = u16::from_ne_bytes([row[row.len() - 1]; 2]);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn rows_equal_their_twins() {
        compare_tiers!(200, |simd, input| {
            let rows: [[u8; 128]; 3] = input.samples();
            let width = input.within(1..=128) as usize;
            let matrix = Matrix::from_code(input.within(1..=9) as u8);
            let mut rgb = vec![0; 3 * width];
            convert_row(simd, rows.each_ref().map(|row| &row[..width]), matrix, &mut rgb);
            rgb
        });
    }
}
