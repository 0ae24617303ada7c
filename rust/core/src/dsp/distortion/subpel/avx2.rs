use std::arch::x86_64::*;

use bytemuck::cast;

use super::scalar;
use crate::dsp::HalfPel;
use crate::dsp::simd::x86::{Rows, all_but_first, lanes, mean_of_four, sum_u64x2, sum_u64x4};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "avx2")]
pub fn half_pel_sad<const ROWS: usize>(
    source: Window<'_>,
    reference: Window<'_>,
    half_pel: HalfPel,
) -> u32 {
    let source = Rows::new(source, 16, ROWS);
    let mut sums = _mm256_setzero_si256();
    if half_pel.right && half_pel.down {
        // The upper half of the block is in the low lane, and the lower half in the high lane.
        let reference = Rows::new(reference, 17, ROWS + 1);
        let load = |rows: Rows<'_>, x, y| {
            _mm256_set_m128i(rows.load16(x, y + ROWS / 2), rows.load16(x, y))
        };
        let mut above = [load(reference, 0, 0), load(reference, 1, 0)];
        for y in 0..ROWS / 2 {
            let below = [load(reference, 0, y + 1), load(reference, 1, y + 1)];
            let mean = mean_of_four(above, below);
            sums = _mm256_add_epi64(sums, _mm256_sad_epu8(mean, load(source, 0, y)));
            above = below;
        }
    } else {
        // At a whole-sample position this is the same block, whose mean with itself changes
        // nothing.
        let other = Rows::new(reference.at(half_pel.right.into(), half_pel.down.into()), 16, ROWS);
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
pub fn half_pel_cross_sads<const ROWS: usize>(source: Window<'_>, around: Window<'_>) -> [u32; 4] {
    let (source, around) = (Rows::new(source, 16, ROWS), Rows::new(around, 18, ROWS + 2));
    let mut sums = [_mm256_setzero_si256(); 4];
    let mut up = around.load16x2(1, 0);
    for y in (0..ROWS / 2).map(|pair| 2 * pair) {
        let source_rows = source.load16x2(0, y);
        let down = around.load16x2(1, y + 2);
        // The rows between are the high lane of `up` and the low lane of `down`.
        let centre = _mm256_permute2x128_si256::<0x21>(up, down);
        let (left, right) = (around.load16x2(0, y + 1), around.load16x2(2, y + 1));
        for (sum, side) in sums.iter_mut().zip([left, right, up, down]) {
            *sum =
                _mm256_add_epi32(*sum, _mm256_sad_epu8(_mm256_avg_epu8(centre, side), source_rows));
        }
        up = down;
    }
    // Each partial sum is under 2^16, so packing loses nothing.
    let pairs = _mm256_hadd_epi32(
        _mm256_packus_epi32(sums[0], sums[1]),
        _mm256_packus_epi32(sums[2], sums[3]),
    );
    let [even_rows, odd_rows] = lanes(pairs);
    cast(_mm_add_epi32(even_rows, odd_rows))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn sad_from_mean<const SIZE: usize>(source: Window<'_>, [a, b]: [Window<'_>; 2]) -> u32 {
    let (a, b) = (Rows::new(a, SIZE, SIZE), Rows::new(b, SIZE, SIZE));
    let source = Rows::new(source, SIZE, SIZE);
    let two_rows = |rows: Rows<'_>, y: usize| match SIZE {
        8 => _mm256_zextsi128_si256(_mm_unpacklo_epi64(rows.load8(0, y), rows.load8(0, y + 1))),
        _ => rows.load16x2(0, y),
    };
    let mut sums = _mm256_setzero_si256();
    for pair in 0..SIZE / 2 {
        let mean = _mm256_avg_epu8(two_rows(a, 2 * pair), two_rows(b, 2 * pair));
        sums = _mm256_add_epi64(sums, _mm256_sad_epu8(two_rows(source, 2 * pair), mean));
    }
    sum_u64x4(sums)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn even_rows_sad_from_mean(source: &[u8; 256], [a, b]: [Window<'_>; 2]) -> u32 {
    let source = Rows::new(Window::new(source, 32), 16, 8);
    let (a, b) = (Rows::new(a, 16, 8), Rows::new(b, 16, 8));
    let mut sums = _mm_setzero_si128();
    for y in 0..8 {
        let mean = _mm_avg_epu8(a.load16(0, y), b.load16(0, y));
        sums = _mm_add_epi64(sums, _mm_sad_epu8(mean, source.load16(0, y)));
    }
    sum_u64x2(sums)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn bilinear_sad(
    source: Window<'_>,
    reference: Window<'_>,
    (width, height): (usize, usize),
    quarters: (u8, u8),
) -> u32 {
    if width < 8 {
        return scalar::bilinear_sad(source, reference, (width, height), quarters);
    }
    let source = Rows::new(source, width, height);
    let [a, b, c, d] = super::corners(reference, quarters);
    let weighted_sum = |left: (Window<'_>, u8), right: (Window<'_>, u8), x, y| {
        let load = |window| Rows::new(window, width, height).load8(x, y);
        let weights = _mm_set1_epi16(i16::from_le_bytes([left.1, right.1]));
        _mm_maddubs_epi16(_mm_unpacklo_epi8(load(left.0), load(right.0)), weights)
    };
    let mut sums = _mm_setzero_si128();
    for start in (0..width).step_by(8) {
        // The last eight columns may overlap those before them, and the mask clears the overlap.
        let x = start.min(width - 8);
        let mask = all_but_first(2 * (start - x));
        for y in 0..height {
            let sixteenths = _mm_add_epi16(weighted_sum(a, b, x, y), weighted_sum(c, d, x, y));
            // Multiplying by 2^11 with `mulhrs` divides by 16 and rounds.
            let mixed = _mm_and_si128(_mm_mulhrs_epi16(sixteenths, _mm_set1_epi16(1 << 11)), mask);
            let source = _mm_and_si128(_mm_cvtepu8_epi16(source.load8(x, y)), mask);
            sums = _mm_add_epi64(sums, _mm_sad_epu8(source, mixed));
        }
    }
    sum_u64x4(_mm256_zextsi128_si256(sums))
}
