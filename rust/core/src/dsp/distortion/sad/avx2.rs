use std::arch::x86_64::*;

use bytemuck::{cast, pod_read_unaligned};

use super::{RowPairs, scalar};
use crate::dsp::simd::x86::{Rows, all_but_first, lanes, sum_u64x2, sum_u64x4};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "avx2")]
pub fn sad16<const ROWS: usize>(a: Window<'_>, b: Window<'_>) -> u32 {
    let (a, b) = (Rows::new(a, 16, ROWS), Rows::new(b, 16, ROWS));
    let mut sums = _mm256_setzero_si256();
    for y in 0..ROWS / 2 {
        let row_sums = _mm256_sad_epu8(a.load16x2(0, 2 * y), b.load16x2(0, 2 * y));
        sums = _mm256_add_epi64(sums, row_sums);
    }
    sum_u64x4(sums)
}

/// Loads a block 16 wide, two rows to a register. The registers past `ROWS` are zero.
#[inline]
#[target_feature(enable = "avx2")]
fn row_pairs<const ROWS: usize>(window: Window<'_>) -> [__m256i; 8] {
    let mut rows = Rows::new(window, 16, ROWS);
    let mut pairs = [_mm256_setzero_si256(); 8];
    for group in 0..ROWS / 4 {
        rows = rows.opaque();
        pairs[2 * group] = rows.load16x2(0, 0);
        pairs[2 * group + 1] = rows.load16x2(0, 2);
        rows = rows.skip_rows(4);
    }
    pairs
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn load_row_pairs<const ROWS: usize>(source: Window<'_>) -> RowPairs {
    cast(row_pairs::<ROWS>(source))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn loaded_sad<const ROWS: usize>(rows: &RowPairs, other: Window<'_>) -> u32 {
    let other = row_pairs::<ROWS>(other);
    let mut sums = _mm256_setzero_si256();
    for pair in 0..ROWS / 2 {
        sums = _mm256_add_epi64(sums, _mm256_sad_epu8(other[pair], cast(rows[pair])));
    }
    sum_u64x4(sums)
}

/// `mpsadbw` scores four samples at eight places. The SAD of 256 samples fits its 16 bits.
///
/// Each octal digit of its control serves one lane. The digit's low two bits choose the four source
/// samples, and its high bit starts four samples later in the reference.
#[inline]
#[target_feature(enable = "avx2")]
pub fn loaded_sads_along<const ROWS: usize>(
    rows: &RowPairs,
    other: Window<'_>,
    limit: u32,
) -> [u32; 8] {
    let other = Rows::new(other, 24, ROWS);
    let mut totals = _mm_setzero_si128();
    for group in 0..ROWS / 4 {
        let mut sums = _mm256_setzero_si256();
        for y in [4 * group, 4 * group + 2] {
            let source = cast(rows[y / 2]);
            let (left, right) = (other.load16x2(0, y), other.load16x2(8, y));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o00>(left, source));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o55>(left, source));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o22>(right, source));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o77>(right, source));
        }
        let [even_rows, odd_rows] = lanes(sums);
        totals = _mm_add_epi16(totals, _mm_add_epi16(even_rows, odd_rows));
        // `minpos` puts the smallest word in the low 16 bits, and its index above them.
        let smallest = _mm_cvtsi128_si32(_mm_minpos_epu16(totals)) as u32 & 0xFFFF;
        if smallest > limit {
            break;
        }
    }
    cast(_mm256_cvtepu16_epi32(totals))
}

/// A width that is no multiple of a load's size ends with a load that overlaps the one before it.
/// A mask then clears the samples that would count twice.
#[inline]
#[target_feature(enable = "avx2")]
pub fn sad(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> u32 {
    if width < 8 {
        return scalar::sad(a, b, width, height);
    }
    let (a, b) = (Rows::new(a, width, height), Rows::new(b, width, height));
    let mut sums = _mm_setzero_si128();
    let mut add = |a, b| sums = _mm_add_epi64(sums, _mm_sad_epu8(a, b));
    if width == 8 {
        (0..height).for_each(|y| add(a.load8(0, y), b.load8(0, y)));
    } else if width < 16 {
        let mask = all_but_first(16 - width);
        let load = |rows: Rows<'_>, y| {
            _mm_and_si128(_mm_unpacklo_epi64(rows.load8(width - 8, y), rows.load8(0, y)), mask)
        };
        (0..height).for_each(|y| add(load(a, y), load(b, y)));
    } else if width > 16 && width <= 32 {
        let mask = _mm256_set_m128i(all_but_first(32 - width), all_but_first(0));
        let load = |rows: Rows<'_>, y| {
            _mm256_and_si256(_mm256_set_m128i(rows.load16(width - 16, y), rows.load16(0, y)), mask)
        };
        let add = |sums, y| _mm256_add_epi64(sums, _mm256_sad_epu8(load(a, y), load(b, y)));
        return sum_u64x4((0..height).fold(_mm256_setzero_si256(), add));
    } else {
        for x in (0..width - 15).step_by(16) {
            (0..height).for_each(|y| add(a.load16(x, y), b.load16(x, y)));
        }
        if !width.is_multiple_of(16) {
            let mask = all_but_first(16 - width % 16);
            let load = |rows: Rows<'_>, y| _mm_and_si128(rows.load16(width - 16, y), mask);
            (0..height).for_each(|y| add(load(a, y), load(b, y)));
        }
    }
    sum_u64x2(sums)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn sads_along(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> [u32; 8] {
    let mut sums = _mm256_setzero_si256();
    let mut add = |words| sums = _mm256_add_epi32(sums, _mm256_cvtepu16_epi32(words));
    let rows = Rows::new(b, width + 8, height);
    // `mpsadbw` takes the columns in fours, and the rest are taken one by one.
    let fours = width / 4 * 4;
    // Strips of 64 rows keep the sums within 16 bits.
    for top in (0..height).step_by(64) {
        let strip = top..height.min(top + 64);
        for x in (0..fours).step_by(4) {
            let mut words = _mm_setzero_si128();
            for y in strip.clone() {
                let source = _mm_cvtsi32_si128(pod_read_unaligned(&a.row(y, width)[x..x + 4]));
                let other = if x + 8 <= width {
                    rows.load16(x, y)
                } else {
                    // A whole load would pass the right edge, so it is made of two that overlap.
                    let tail = _mm_srli_si128::<4>(rows.load8(x + 4, y));
                    _mm_unpacklo_epi64(rows.load8(x, y), tail)
                };
                words = _mm_add_epi16(words, _mm_mpsadbw_epu8::<0>(other, source));
            }
            add(words);
        }
        for x in fours..width {
            let mut words = _mm_setzero_si128();
            for y in strip.clone() {
                let source = _mm_set1_epi16(a.row(y, width)[x].into());
                let difference = _mm_sub_epi16(_mm_cvtepu8_epi16(rows.load8(x, y)), source);
                words = _mm_add_epi16(words, _mm_abs_epi16(difference));
            }
            add(words);
        }
    }
    cast(sums)
}
