use std::arch::x86_64::*;

use bytemuck::cast;

use crate::dsp::predict::Halves;
use crate::dsp::simd::x86::{Rows, RowsMut, mean_of_four, sum_i32x8, sum_u64x4};
use crate::picture::{Window, WindowMut};

#[inline]
#[target_feature(enable = "avx2")]
pub fn half_sad<const ROWS: usize>(
    source: Window<'_>,
    reference: Window<'_>,
    halves: Halves,
) -> u32 {
    let source = Rows::new(source, 16, ROWS);
    let mut sums = _mm256_setzero_si256();
    if halves.right && halves.down {
        // The upper half of the block is in the low lane, and the lower half in the high lane.
        let reference = Rows::new(reference, 17, ROWS + 1);
        let load = |rows: Rows<'_>, x, y| {
            _mm256_set_m128i(rows.load16(x, y + ROWS / 2), rows.load16(x, y))
        };
        let mut above = [load(reference, 0, 0), load(reference, 1, 0)];
        for y in 0..ROWS / 2 {
            let below = [load(reference, 0, y + 1), load(reference, 1, y + 1)];
            sums = _mm256_add_epi64(
                sums,
                _mm256_sad_epu8(mean_of_four(above, below), load(source, 0, y)),
            );
            above = below;
        }
    } else {
        let other = Rows::new(reference.at(halves.right.into(), halves.down.into()), 16, ROWS);
        let reference = Rows::new(reference, 16, ROWS);
        for y in (0..ROWS / 2).map(|pair| 2 * pair) {
            let mean = _mm256_avg_epu8(reference.load16x2(0, y), other.load16x2(0, y));
            sums = _mm256_add_epi64(sums, _mm256_sad_epu8(mean, source.load16x2(0, y)));
        }
    }
    sum_u64x4(sums)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn rough_sad(source: &[u8; 256], [a, b]: [Window<'_>; 2]) -> u32 {
    let (source, a, b) =
        (Rows::new(Window::new(source, 32), 16, 8), Rows::new(a, 16, 8), Rows::new(b, 16, 8));
    let mut sums = _mm_setzero_si128();
    for y in 0..8 {
        let mean = _mm_avg_epu8(a.load16(0, y), b.load16(0, y));
        sums = _mm_add_epi64(sums, _mm_sad_epu8(mean, source.load16(0, y)));
    }
    _mm_cvtsi128_si32(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums))) as u32
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn cross_sads<const ROWS: usize>(source: Window<'_>, around: Window<'_>) -> [u32; 4] {
    let (source, around) = (Rows::new(source, 16, ROWS), Rows::new(around, 18, ROWS + 2));
    let mut sums = [_mm256_setzero_si256(); 4];
    let mut up = around.load16x2(1, 0);
    for y in (0..ROWS / 2).map(|pair| 2 * pair) {
        let (wanted, down) = (source.load16x2(0, y), around.load16x2(1, y + 2));
        let centre = _mm256_permute2x128_si256::<0x21>(up, down);
        for (sum, side) in
            sums.iter_mut().zip([around.load16x2(0, y + 1), around.load16x2(2, y + 1), up, down])
        {
            *sum = _mm256_add_epi32(*sum, _mm256_sad_epu8(_mm256_avg_epu8(centre, side), wanted));
        }
        up = down;
    }
    // Each 64-bit lane holds under 2^16, so packing loses nothing.
    let pairs = _mm256_hadd_epi32(
        _mm256_packus_epi32(sums[0], sums[1]),
        _mm256_packus_epi32(sums[2], sums[3]),
    );
    cast(_mm_add_epi32(_mm256_castsi256_si128(pairs), _mm256_extracti128_si256::<1>(pairs)))
}

/// The squared errors in the first eight of every sixteen samples, and in the second eight.
#[inline]
#[target_feature(enable = "avx2")]
fn errors<const LENGTH: usize>(a: &[u8], b: &[u8]) -> [__m256i; 2] {
    let (a, b) = (Rows::new(Window::new(a, 0), LENGTH, 1), Rows::new(Window::new(b, 0), LENGTH, 1));
    let squares = |pairs| {
        let differences = _mm256_maddubs_epi16(pairs, _mm256_set1_epi16(-255)); // the bytes 1 and -1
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
pub fn luma_errors(a: &[u8; 256], b: &[u8; 256]) -> [[u32; 4]; 2] {
    let (upper, lower) = (errors::<128>(a, b), errors::<128>(&a[128..], &b[128..]));
    cast(_mm256_hadd_epi32(
        _mm256_hadd_epi32(upper[0], upper[1]),
        _mm256_hadd_epi32(lower[0], lower[1]),
    ))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn chroma_errors(a: [&[u8; 64]; 2], b: [&[u8; 64]; 2]) -> [[u32; 2]; 2] {
    let (cb, cr) = (errors::<64>(a[0], b[0]), errors::<64>(a[1], b[1]));
    let sums = _mm256_hadd_epi32(_mm256_hadd_epi32(cb[0], cr[0]), _mm256_hadd_epi32(cb[1], cr[1]));
    cast(_mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn roughness(a: &[u8; 256], b: &[u8; 256]) -> [u32; 2] {
    let (a, b) = (Rows::new(Window::new(a, 16), 16, 16), Rows::new(Window::new(b, 16), 16, 16));
    let row = |y| {
        _mm256_sub_epi16(_mm256_cvtepu8_epi16(a.load16(0, y)), _mm256_cvtepu8_epi16(b.load16(0, y)))
    };
    let add_step = |sum, from, to| {
        let step = _mm256_sub_epi16(from, to);
        _mm256_add_epi32(sum, _mm256_madd_epi16(step, step))
    };
    let (mut older, mut newer) = (row(0), row(1));
    let (mut frame, mut field) =
        (add_step(_mm256_setzero_si256(), older, newer), _mm256_setzero_si256());
    for y in 2..16 {
        let current = row(y);
        if y != 8 {
            frame = add_step(frame, newer, current);
        }
        field = add_step(field, older, current);
        (older, newer) = (newer, current);
    }
    [sum_i32x8(frame) as u32, sum_i32x8(field) as u32]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn copy_block<const WIDTH: usize, const ROWS: usize>(
    source: Window<'_>,
    target: WindowMut<'_>,
) {
    let (source, mut target) = (Rows::new(source, WIDTH, ROWS), RowsMut::new(target, WIDTH, ROWS));
    for y in 0..ROWS {
        if WIDTH == 16 {
            target.store16(0, y, source.load16(0, y));
        } else {
            target.store8(0, y, source.load8(0, y));
        }
    }
}
