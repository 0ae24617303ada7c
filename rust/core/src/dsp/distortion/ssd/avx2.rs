use std::arch::x86_64::*;

use bytemuck::cast;

use crate::dsp::simd::x86::{Rows, difference, lanes, sum_i32x8, widen};
use crate::dsp::{Block4x4, Block16x8};
use crate::picture::Window;

/// Returns partial SSDs of the first eight of every sixteen samples, and of the second eight. The
/// low lanes cover the even runs of sixteen, and the high lanes the odd runs.
#[inline]
#[target_feature(enable = "avx2")]
fn half_row_ssds<const LENGTH: usize>(a: &[u8], b: &[u8]) -> [__m256i; 2] {
    let (a, b) = (Rows::new(Window::new(a, 0), LENGTH, 1), Rows::new(Window::new(b, 0), LENGTH, 1));
    let squares = |pairs| {
        // A multiply-add by 1 and -1 subtracts the two samples of each pair and widens them at
        // once.
        let differences = _mm256_maddubs_epi16(pairs, cast([[1i8, -1]; 16]));
        _mm256_madd_epi16(differences, differences)
    };
    let [mut first, mut second] = [_mm256_setzero_si256(); 2];
    for piece in 0..LENGTH / 32 {
        let (a, b) = (a.load32(32 * piece, 0), b.load32(32 * piece, 0));
        first = _mm256_add_epi32(first, squares(_mm256_unpacklo_epi8(a, b)));
        second = _mm256_add_epi32(second, squares(_mm256_unpackhi_epi8(a, b)));
    }
    [first, second]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn ssd_4x4(a: &Block4x4, b: &Block4x4) -> u32 {
    let errors = difference(a, b);
    sum_i32x8(_mm256_madd_epi16(errors, errors)) as u32
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn ssds_8x8(a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    let [left, right] = half_row_ssds::<128>(a.as_flattened(), b.as_flattened());
    [sum_i32x8(left) as u32, sum_i32x8(right) as u32]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn luma_field_ssds(a: &[u8; 256], b: &[u8; 256]) -> [[u32; 4]; 2] {
    let (upper, lower) = (half_row_ssds::<128>(a, b), half_row_ssds::<128>(&a[128..], &b[128..]));
    cast(_mm256_hadd_epi32(
        _mm256_hadd_epi32(upper[0], upper[1]),
        _mm256_hadd_epi32(lower[0], lower[1]),
    ))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn chroma_field_ssds(a: [&[u8; 64]; 2], b: [&[u8; 64]; 2]) -> [[u32; 2]; 2] {
    let (cb, cr) = (half_row_ssds::<64>(a[0], b[0]), half_row_ssds::<64>(a[1], b[1]));
    let sums = _mm256_hadd_epi32(_mm256_hadd_epi32(cb[0], cr[0]), _mm256_hadd_epi32(cb[1], cr[1]));
    let [low, high] = lanes(sums);
    cast(_mm_add_epi32(low, high))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn vertical_ssds(a: &[u8; 256], b: &[u8; 256]) -> [u32; 2] {
    let (a, b) = (Rows::new(Window::new(a, 16), 16, 16), Rows::new(Window::new(b, 16), 16, 16));
    let row = |y| _mm256_sub_epi16(widen(a.load16(0, y)), widen(b.load16(0, y)));
    let add_step = |sum, from, to| {
        let step = _mm256_sub_epi16(from, to);
        _mm256_add_epi32(sum, _mm256_madd_epi16(step, step))
    };
    let (mut older, mut newer) = (row(0), row(1));
    let mut frame = add_step(_mm256_setzero_si256(), older, newer);
    let mut field = _mm256_setzero_si256();
    for y in 2..16 {
        let current = row(y);
        // Rows 7 and 8 are in different blocks of a frame DCT.
        if y != 8 {
            frame = add_step(frame, newer, current);
        }
        field = add_step(field, older, current);
        older = newer;
        newer = current;
    }
    [sum_i32x8(frame) as u32, sum_i32x8(field) as u32]
}
