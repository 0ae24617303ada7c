//! The kernels for blocks are always inlined, which `target_feature` does not allow. That makes
//! them `unsafe`, and all that they ask is a CPU with AVX2.

#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;

use crate::dsp::HalfPel;
use crate::dsp::simd::x86::{Rows, RowsMut, mean_of_four};
use crate::picture::{Window, WindowMut};

/// Repeats the body for each number under `$count`, which is at most 16. The compiler would keep
/// some of these loops, and then work every address out.
macro_rules! unrolled {
    ($index:ident < $count:expr => $body:block) => {
        unrolled!(@each $index, $count, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (@each $index:ident, $count:expr, $body:block, $($number:literal)*) => {
        $(if const { $number < $count } {
            let $index: usize = $number;
            $body
        })*
    };
}

/// Sets row `y` to the first `WIDTH` samples of `row`, or with `AVERAGE` to their mean with it.
#[inline(always)]
unsafe fn store<const WIDTH: usize, const AVERAGE: bool>(
    target: &mut RowsMut<'_, true>,
    y: usize,
    mut row: __m128i,
) {
    if AVERAGE {
        row = _mm_avg_epu8(
            row,
            if WIDTH == 16 { target.read().load16(0, y) } else { target.read().load8(0, y) },
        );
    }
    if WIDTH == 16 {
        target.store16(0, y, row);
    } else {
        target.store8(0, y, row);
    }
}

/// Loads two rows into the two lanes: from column 0, and again from column 1.
#[inline(always)]
unsafe fn two_rows(source: &Rows<'_, true>, low: usize, high: usize) -> [__m256i; 2] {
    [
        _mm256_set_m128i(source.load16(0, high), source.load16(0, low)),
        _mm256_set_m128i(source.load16(1, high), source.load16(1, low)),
    ]
}

#[inline(always)]
pub unsafe fn luma<const ROWS: usize, const AVERAGE: bool>(
    source: Window<'_>,
    half_pel: HalfPel,
    target: WindowMut<'_>,
) {
    let source = Rows::new(source, 17, ROWS + 1).grouped();
    let mut target = RowsMut::new(target, 16, ROWS).grouped();
    if half_pel.right && half_pel.down {
        // The upper half of the block is in the low lane, and the lower half in the high lane.
        let mut rows = [two_rows(&source, 0, ROWS / 2); 2];
        unrolled!(y < ROWS / 2 => {
            rows = [rows[1], two_rows(&source, y + 1, y + 1 + ROWS / 2)];
            let mean = mean_of_four(rows[0], rows[1]);
            store::<16, AVERAGE>(&mut target, y, _mm256_castsi256_si128(mean));
            store::<16, AVERAGE>(&mut target, y + ROWS / 2, _mm256_extracti128_si256::<1>(mean));
        });
    } else {
        // A whole-sample block is its mean with itself, which is cheaper than a missed branch.
        let other = source.shifted(half_pel.right, half_pel.down);
        unrolled!(y < ROWS => {
            let mean = _mm_avg_epu8(source.load16(0, y), other.load16(0, y));
            store::<16, AVERAGE>(&mut target, y, mean);
        });
    }
}

/// Returns the sums of neighbours in a row, with Cb in the low lane and Cr in the high lane.
#[inline(always)]
unsafe fn pair_sums([cb, cr]: &[Rows<'_, true>; 2], y: usize, neighbours: __m256i) -> __m256i {
    let samples = _mm256_set_m128i(cr.load16(0, y), cb.load16(0, y));
    _mm256_maddubs_epi16(_mm256_shuffle_epi8(samples, neighbours), _mm256_set1_epi8(1))
}

#[inline(always)]
pub unsafe fn chroma<const ROWS: usize, const AVERAGE: bool>(
    [cb, cr]: [Window<'_>; 2],
    half_pel: HalfPel,
    [cb_target, cr_target]: [WindowMut<'_>; 2],
) {
    let mut cb_target = RowsMut::new(cb_target, 8, ROWS).grouped();
    let mut cr_target = RowsMut::new(cr_target, 8, ROWS).grouped();
    let sources = [Rows::new(cb, 17, ROWS + 1).grouped(), Rows::new(cr, 17, ROWS + 1).grouped()];
    if !(half_pel.right && half_pel.down) {
        let [cb, cr] = &sources;
        let other_cb = cb.shifted(half_pel.right, half_pel.down);
        let other_cr = cr.shifted(half_pel.right, half_pel.down);
        unrolled!(y < ROWS => {
            store::<8, AVERAGE>(&mut cb_target, y, _mm_avg_epu8(cb.load8(0, y), other_cb.load16(0, y)));
        });
        unrolled!(y < ROWS => {
            store::<8, AVERAGE>(&mut cr_target, y, _mm_avg_epu8(cr.load8(0, y), other_cr.load16(0, y)));
        });
        return;
    }
    let neighbours =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
    // Multiplying by 2^13 with `mulhrs` divides by 4 and rounds.
    let quarter = _mm256_set1_epi16(1 << 13);
    let mut sums = [pair_sums(&sources, 0, neighbours); 2];
    unrolled!(y < ROWS => {
        sums = [sums[1], pair_sums(&sources, y + 1, neighbours)];
        let means = _mm256_mulhrs_epi16(_mm256_add_epi16(sums[0], sums[1]), quarter);
        let both = _mm256_packus_epi16(means, means);
        store::<8, AVERAGE>(&mut cb_target, y, _mm256_castsi256_si128(both));
        store::<8, AVERAGE>(&mut cr_target, y, _mm256_extracti128_si256::<1>(both));
    });
}

#[inline(always)]
pub unsafe fn mean_block<const WIDTH: usize, const ROWS: usize>(
    [a, b]: [Window<'_>; 2],
    target: WindowMut<'_>,
) {
    let a = Rows::new(a, 16, ROWS).grouped();
    let b = Rows::new(b, 16, ROWS).grouped();
    let mut target = RowsMut::new(target, WIDTH, ROWS).grouped();
    unrolled!(y < ROWS => {
        let row = if WIDTH == 16 { a.load16(0, y) } else { a.load8(0, y) };
        store::<WIDTH, false>(&mut target, y, _mm_avg_epu8(row, b.load16(0, y)));
    });
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn mean_span([a, b]: [Window<'_>; 2], width: usize, rows: usize, target: WindowMut<'_>) {
    let (a, b) = (Rows::new(a, width, rows), Rows::new(b, width, rows));
    let mut target = RowsMut::new(target, width, rows);
    let last = width.checked_sub(32).expect("a span fills a register");
    let mut piece = |x, y| target.store32(x, y, _mm256_avg_epu8(a.load32(x, y), b.load32(x, y)));
    // Working row by row lets the CPU see what to fetch next.
    for y in 0..rows {
        let mut x = 0;
        while x < last {
            piece(x, y);
            x += 32;
        }
        // The last piece overlaps the one before it, rather than being narrower.
        piece(last, y);
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn prefetch<const LINES: usize>(address: usize) {
    for line in 0..LINES {
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::without_provenance(address.wrapping_add(64 * line)));
    }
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
