use std::arch::asm;
use std::arch::x86_64::*;

use bytemuck::{cast, pod_read_unaligned};

use super::{Held, scalar};
use crate::dsp::simd::x86::{Rows, sum_i32x8, sum_u64x4};
use crate::picture::Window;

/// A block 16 wide, two rows to a register; those past `ROWS` are zero.
#[inline]
#[target_feature(enable = "avx2")]
fn row_pairs<const ROWS: usize>(window: Window<'_>) -> [__m256i; 8] {
    let (mut start, stride) = (window.block(16, ROWS), window.stride());
    let mut pairs = [_mm256_setzero_si256(); 8];
    for quarter in 0..ROWS / 4 {
        // SAFETY: `block` checked that all the rows may be read, and the assembly is empty. It
        // hides `start` from the optimiser, which would keep 15 multiples of `stride` on the stack.
        unsafe {
            let row = |y: usize| start.add(y * stride).cast();
            pairs[2 * quarter] = _mm256_loadu2_m128i(row(1), row(0));
            pairs[2 * quarter + 1] = _mm256_loadu2_m128i(row(3), row(2));
            start = start.wrapping_add(4 * stride);
            asm!("/* {} */", inout(reg) start, options(pure, readonly, nostack, preserves_flags));
        }
    }
    pairs
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn hold<const ROWS: usize>(source: Window<'_>) -> Held {
    cast(row_pairs::<ROWS>(source))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn held_sad<const ROWS: usize>(rows: &Held, other: Window<'_>) -> u32 {
    let other = row_pairs::<ROWS>(other);
    let mut sums = _mm256_setzero_si256();
    for pair in 0..ROWS / 2 {
        sums = _mm256_add_epi64(sums, _mm256_sad_epu8(other[pair], cast(rows[pair])));
    }
    sum_u64x4(sums)
}

/// `mpsadbw` scores four samples at eight places. The SAD of 256 samples fits its 16 bits.
#[inline]
#[target_feature(enable = "avx2")]
pub fn held_sads_along<const ROWS: usize>(rows: &Held, other: Window<'_>, limit: u32) -> [u32; 8] {
    let other = Rows::new(other, 24, ROWS);
    let mut totals = _mm_setzero_si128();
    for quarter in 0..ROWS / 4 {
        let mut sums = _mm256_setzero_si256();
        for y in [4 * quarter, 4 * quarter + 2] {
            let (own, left, right) =
                (cast(rows[y / 2]), other.load16x2(0, y), other.load16x2(8, y));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o00>(left, own));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o55>(left, own));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o22>(right, own));
            sums = _mm256_add_epi16(sums, _mm256_mpsadbw_epu8::<0o77>(right, own));
        }
        let both = _mm_add_epi16(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
        totals = _mm_add_epi16(totals, both);
        if _mm_cvtsi128_si32(_mm_minpos_epu16(totals)) as u32 & 0xFFFF > limit {
            break;
        }
    }
    cast(_mm256_cvtepu16_epi32(totals))
}

/// A mask of 16 bytes of which the first `count` are clear.
#[inline]
#[target_feature(enable = "avx2")]
fn all_but_first(count: usize) -> __m128i {
    let places = _mm_setr_epi8(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16);
    _mm_cmpgt_epi8(places, _mm_set1_epi8(count as i8))
}

/// A width that is no multiple of a load's size ends with a load that overlaps the one before,
/// and is masked.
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
    _mm_cvtsi128_si32(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums))) as u32
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn sads_along(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> [u32; 8] {
    let mut sums = _mm256_setzero_si256();
    let mut add = |words| sums = _mm256_add_epi32(sums, _mm256_cvtepu16_epi32(words));
    let (rows, fours) = (Rows::new(b, width + 8, height), width / 4 * 4);
    // Strips of 64 rows keep the sums within 16 bits.
    for top in (0..height).step_by(64) {
        let strip = top..height.min(top + 64);
        for x in (0..fours).step_by(4) {
            let mut words = _mm_setzero_si128();
            for y in strip.clone() {
                let own = _mm_cvtsi32_si128(pod_read_unaligned(&a.row(y, width)[x..x + 4]));
                let other = if x + 8 <= width {
                    rows.load16(x, y)
                } else {
                    let tail = _mm_srli_si128::<4>(rows.load8(x + 4, y));
                    _mm_unpacklo_epi64(rows.load8(x, y), tail)
                };
                words = _mm_add_epi16(words, _mm_mpsadbw_epu8::<0>(other, own));
            }
            add(words);
        }
        for x in fours..width {
            let mut words = _mm_setzero_si128();
            for y in strip.clone() {
                let own = _mm_set1_epi16(a.row(y, width)[x].into());
                let difference = _mm_sub_epi16(_mm_cvtepu8_epi16(rows.load8(x, y)), own);
                words = _mm_add_epi16(words, _mm_abs_epi16(difference));
            }
            add(words);
        }
    }
    cast(sums)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn subbands(frames: [Window<'_>; 4], width: usize, height: usize) -> [u32; 2] {
    if !width.is_multiple_of(16) {
        return scalar::subbands(frames, width, height);
    }
    let rows = |frame: usize| Rows::new(frames[frame], width, height);
    let (a, b, c, d) = (rows(0), rows(1), rows(2), rows(3));
    let magnitudes = |band| _mm256_madd_epi16(_mm256_abs_epi16(band), _mm256_set1_epi16(1));
    let (mut lh, mut hl) = (_mm256_setzero_si256(), _mm256_setzero_si256());
    for x in (0..width).step_by(16) {
        for y in 0..height {
            let load = |rows: Rows<'_>| _mm256_cvtepu8_epi16(rows.load16(x, y));
            let outer = _mm256_sub_epi16(load(a), load(d));
            let inner = _mm256_sub_epi16(load(b), load(c));
            lh = _mm256_add_epi32(lh, magnitudes(_mm256_add_epi16(outer, inner)));
            hl = _mm256_add_epi32(hl, magnitudes(_mm256_sub_epi16(outer, inner)));
        }
    }
    [sum_i32x8(lh) as u32, sum_i32x8(hl) as u32]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn bilinear_sad(
    own: Window<'_>,
    other: Window<'_>,
    (width, height): (usize, usize),
    quarters: (u8, u8),
) -> u32 {
    if width < 8 {
        return scalar::bilinear_sad(own, other, (width, height), quarters);
    }
    let own = Rows::new(own, width, height);
    let [a, b, c, d] = super::corners(other, quarters);
    let mixer = |left: (Window<'_>, u8), right: (Window<'_>, u8), x, y| {
        let load = |window| Rows::new(window, width, height).load8(x, y);
        let weights = _mm_set1_epi16(i16::from_le_bytes([left.1, right.1]));
        _mm_maddubs_epi16(_mm_unpacklo_epi8(load(left.0), load(right.0)), weights)
    };
    let mut sums = _mm_setzero_si128();
    for start in (0..width).step_by(8) {
        let x = start.min(width - 8);
        let mask = all_but_first(2 * (start - x));
        for y in 0..height {
            let sixteenths = _mm_add_epi16(mixer(a, b, x, y), mixer(c, d, x, y));
            let mixed = _mm_and_si128(_mm_mulhrs_epi16(sixteenths, _mm_set1_epi16(1 << 11)), mask);
            let own = _mm_and_si128(_mm_cvtepu8_epi16(own.load8(x, y)), mask);
            sums = _mm_add_epi64(sums, _mm_sad_epu8(own, mixed));
        }
    }
    sum_u64x4(_mm256_zextsi128_si256(sums))
}
