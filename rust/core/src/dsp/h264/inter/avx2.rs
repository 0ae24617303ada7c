//! Every register holds parts of two neighbouring rows, one in each lane.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{
    CHROMA_ROW, EXTRA_TAPS, LUMA_ROW, PATCH_STRIDE, Placement, TAPS_BEFORE, Weights,
    chroma_columns, luma_columns,
};
use crate::dsp::simd::x86::{Rows, rounding_shift};
use crate::picture::Window;

/// A block of samples. If it is 16 wide, register `n` holds rows `2n` and `2n + 1`. Otherwise each
/// lane holds eight samples of one row, and then eight of the row two further down.
type Block = [__m256i; 8];

/// Eight columns of a block as words. Register `n` holds rows `2n` and `2n + 1`.
type Strip = [__m256i; 8];

const fn registers(width: usize, height: usize) -> usize {
    if width == 16 { height / 2 } else { height / 4 }
}

/// Returns the first `count` results of `value`, and zeros after them. Unlike `from_fn`, it is sure
/// to be inlined, and so to keep the instruction set of its caller.
macro_rules! first_of {
    ($length:expr, $count:expr, |$index:ident| $value:expr) => {{
        let mut values = [_mm256_setzero_si256(); $length];
        for ($index, slot) in values.iter_mut().enumerate().take($count) {
            *slot = $value;
        }
        values
    }};
}

/// Repeats two 8-bit weights across a register, for `_mm256_maddubs_epi16`.
#[inline]
#[target_feature(enable = "avx2")]
fn byte_weights(first: i8, second: i8) -> __m256i {
    _mm256_set1_epi16(i16::from_le_bytes([first as u8, second as u8]))
}

/// Pairs each of eight samples, from the one at `first`, with its right neighbour.
#[inline]
#[target_feature(enable = "avx2")]
fn with_neighbours(samples: __m256i, first: i8) -> __m256i {
    let pairs: __m256i = cast([[0u8, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8]; 2]);
    _mm256_shuffle_epi8(samples, _mm256_add_epi8(pairs, _mm256_set1_epi8(first)))
}

/// Applies the six-tap filter to three pairs of samples, without rounding.
#[inline]
#[target_feature(enable = "avx2")]
fn six_taps(first: __m256i, second: __m256i, third: __m256i) -> __m256i {
    let outer = _mm256_add_epi16(
        _mm256_maddubs_epi16(first, byte_weights(1, -5)),
        _mm256_maddubs_epi16(third, byte_weights(-5, 1)),
    );
    _mm256_add_epi16(outer, _mm256_maddubs_epi16(second, byte_weights(20, 20)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn sums_across(samples: __m256i) -> __m256i {
    six_taps(with_neighbours(samples, 0), with_neighbours(samples, 2), with_neighbours(samples, 4))
}

/// Clips the strips that `strip` gives for column 0, and for column 8 of a wide block.
#[inline]
#[target_feature(enable = "avx2")]
fn packed<const WIDTH: usize, const HEIGHT: usize>(left: Strip, right: Strip) -> Block {
    first_of!(8, registers(WIDTH, HEIGHT), |n| match WIDTH {
        16 => _mm256_packus_epi16(left[n], right[n]),
        _ => _mm256_packus_epi16(left[2 * n], left[2 * n + 1]),
    })
}

#[inline]
#[target_feature(enable = "avx2")]
fn whole<const WIDTH: usize, const HEIGHT: usize>(rows: Rows<'_>, start: usize) -> Block {
    first_of!(8, registers(WIDTH, HEIGHT), |n| match WIDTH {
        16 => rows.load16x2(start, start + 2 * n),
        _ => _mm256_unpacklo_epi64(
            rows.load16x2(start, start + 4 * n),
            rows.load16x2(start, start + 4 * n + 2)
        ),
    })
}

/// Returns the half samples between the columns, in the block's rows or in those one further down.
#[inline]
#[target_feature(enable = "avx2")]
fn horizontal<const WIDTH: usize, const HEIGHT: usize>(source: Window<'_>, down: usize) -> Block {
    let rows = Rows::new(source.at(0, TAPS_BEFORE + down), LUMA_ROW, HEIGHT);
    let half_samples = |x: usize, n: usize| rounding_shift(sums_across(rows.load16x2(x, 2 * n)), 5);
    first_of!(8, registers(WIDTH, HEIGHT), |n| match WIDTH {
        16 => _mm256_packus_epi16(half_samples(0, n), half_samples(8, n)),
        _ => _mm256_packus_epi16(half_samples(0, 2 * n), half_samples(0, 2 * n + 1)),
    })
}

/// Returns the half samples between the rows, in the block's columns or in those one to the right.
#[inline]
#[target_feature(enable = "avx2")]
fn vertical<const WIDTH: usize, const HEIGHT: usize>(source: Window<'_>, right: usize) -> Block {
    let rows = Rows::new(source.at(TAPS_BEFORE + right, 0), 16, HEIGHT + EXTRA_TAPS);
    // Each sample is paired with the one below it, in the left and in the right eight columns.
    let pairs = |y: usize| {
        let (upper, lower) = (rows.load16x2(0, y), rows.load16x2(0, y + 1));
        [_mm256_unpacklo_epi8(upper, lower), _mm256_unpackhi_epi8(upper, lower)]
    };
    let mut strips = [[_mm256_setzero_si256(); 8]; 2];
    let (mut first, mut second) = (pairs(0), pairs(2));
    for n in 0..HEIGHT / 2 {
        let third = pairs(2 * n + 4);
        for (side, strip) in strips.iter_mut().enumerate().take(WIDTH.div_ceil(8)) {
            strip[n] = rounding_shift(six_taps(first[side], second[side], third[side]), 5);
        }
        (first, second) = (second, third);
    }
    packed::<WIDTH, HEIGHT>(strips[0], strips[1])
}

/// Returns eight columns of the half samples that lie between both rows and columns.
#[inline]
#[target_feature(enable = "avx2")]
fn centre_strip<const HEIGHT: usize>(rows: Rows<'_>, x: usize) -> Strip {
    // The control 0x21 joins the high lane of one register to the low lane of the next.
    let between = |upper, lower| _mm256_permute2x128_si256::<0x21>(upper, lower);
    let mut taps = [_mm256_setzero_si256(); 6];
    taps[0] = sums_across(rows.load16x2(x, 0));
    taps[2] = sums_across(rows.load16x2(x, 2));
    taps[4] = sums_across(rows.load16x2(x, 4));
    taps[1] = between(taps[0], taps[2]);
    taps[3] = between(taps[2], taps[4]);
    first_of!(8, HEIGHT / 2, |n| {
        // The source has an odd number of rows, so the last one has no partner.
        let next = match 2 * n + 7 < HEIGHT + EXTRA_TAPS {
            true => sums_across(rows.load16x2(x, 2 * n + 6)),
            false => sums_across(_mm256_zextsi128_si256(rows.load16(x, 2 * n + 6))),
        };
        taps[5] = between(taps[4], next);
        let outer = _mm256_add_epi16(taps[0], taps[5]);
        let middle = _mm256_add_epi16(taps[1], taps[4]);
        let inner = _mm256_add_epi16(taps[2], taps[3]);
        taps = [taps[2], taps[3], taps[4], taps[5], next, next];
        // This is (outer - 5 * middle + 20 * inner) / 16, rounded down, in steps that fit words.
        // The one sum that can saturate does so only where the result is clipped anyway.
        let quarter = _mm256_srai_epi16::<2>(_mm256_sub_epi16(outer, middle));
        let sum = _mm256_adds_epi16(_mm256_sub_epi16(quarter, middle), inner);
        rounding_shift(_mm256_add_epi16(_mm256_srai_epi16::<2>(sum), inner), 6)
    })
}

#[inline]
#[target_feature(enable = "avx2")]
fn centre<const WIDTH: usize, const HEIGHT: usize>(source: Window<'_>) -> Block {
    let rows = Rows::new(source, LUMA_ROW, HEIGHT + EXTRA_TAPS);
    let left = centre_strip::<HEIGHT>(rows, 0);
    packed::<WIDTH, HEIGHT>(left, if WIDTH == 16 { centre_strip::<HEIGHT>(rows, 8) } else { left })
}

/// Turns a bit for each of sixteen columns into a byte mask for two rows.
#[inline]
#[target_feature(enable = "avx2")]
fn column_mask(columns: u16) -> __m256i {
    let bytes =
        _mm256_shuffle_epi8(_mm256_set1_epi16(columns as i16), cast([[[0u8; 8], [1; 8]]; 2]));
    let bits: __m256i = cast([[1u8, 2, 4, 8, 16, 32, 64, 128]; 4]);
    _mm256_cmpeq_epi8(_mm256_and_si256(bytes, bits), bits)
}

/// Writes two whole rows even if the block is narrow, so that later loads need not wait for
/// several stores. `mask` is needed unless the block is 16 wide.
#[inline]
#[target_feature(enable = "avx2")]
fn place<const WIDTH: usize>(
    rows: &mut [[u8; 16]; 2],
    samples: __m256i,
    mask: __m256i,
    averages: bool,
) {
    let before: __m256i = cast(*rows);
    let after = if averages { _mm256_avg_epu8(before, samples) } else { samples };
    *rows = cast(if WIDTH == 16 { after } else { _mm256_blendv_epi8(before, after, mask) });
}

#[inline]
#[target_feature(enable = "avx2")]
fn store<const WIDTH: usize, const HEIGHT: usize>(
    block: Block,
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    let mask = column_mask(luma_columns(placement.x, WIDTH));
    // A narrow row is repeated across its lane, so that the mask finds it at any column.
    let two_rows = |n: usize| match (WIDTH, n % 2) {
        (16, _) => block[n],
        (8, 0) => _mm256_shuffle_epi32::<0x44>(block[n / 2]),
        (8, _) => _mm256_shuffle_epi32::<0xEE>(block[n / 2]),
        (_, 0) => _mm256_shuffle_epi32::<0x00>(block[n / 2]),
        (_, _) => _mm256_shuffle_epi32::<0xAA>(block[n / 2]),
    };
    let pairs = target.as_chunks_mut().0.iter_mut().enumerate();
    if placement.averages {
        for (n, rows) in pairs {
            place::<WIDTH>(rows, two_rows(n), mask, true);
        }
    } else {
        for (n, rows) in pairs {
            place::<WIDTH>(rows, two_rows(n), mask, false);
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn whole_luma<const WIDTH: usize, const HEIGHT: usize>(
    source: Window<'_>,
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    store::<WIDTH, HEIGHT>(
        whole::<WIDTH, HEIGHT>(Rows::new(source, 16, HEIGHT), 0),
        target,
        placement,
    );
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn fractional_luma<const WIDTH: usize, const HEIGHT: usize>(
    source: Window<'_>,
    (x, y): (usize, usize),
    target: &mut [[u8; 16]; HEIGHT],
    placement: Placement,
) {
    // Each position is one of four kinds of samples, or the mean of two kinds (Table 8-12).
    // Three quarters is nearer to the next row or column.
    let (right, down) = (usize::from(x == 3), usize::from(y == 3));
    let has_centre = (x == 2 && y != 0) || (y == 2 && x != 0);
    let has_horizontal = x != 0 && y != 2;
    let has_vertical = y != 0 && x != 2;
    let mean = |a: Block, b: Block| {
        first_of!(8, registers(WIDTH, HEIGHT), |n| _mm256_avg_epu8(a[n], b[n]))
    };

    let mut block = [_mm256_setzero_si256(); 8];
    let mut is_first = true;
    if has_centre {
        block = centre::<WIDTH, HEIGHT>(source);
        is_first = false;
    } else if (x == 0 && y != 2) || (y == 0 && x != 2) {
        let rows = Rows::new(source.at(right, down), TAPS_BEFORE + 16, TAPS_BEFORE + HEIGHT);
        block = whole::<WIDTH, HEIGHT>(rows, TAPS_BEFORE);
        is_first = false;
    }
    if has_horizontal {
        let samples = horizontal::<WIDTH, HEIGHT>(source, down);
        block = if is_first { samples } else { mean(block, samples) };
        is_first = false;
    }
    if has_vertical {
        let samples = vertical::<WIDTH, HEIGHT>(source, right);
        block = if is_first { samples } else { mean(block, samples) };
    }
    store::<WIDTH, HEIGHT>(block, target, placement);
}

/// Here a register holds one row, with Cb in its low lane and Cr in its high lane.
#[inline]
#[target_feature(enable = "avx2")]
pub fn chroma<const WIDTH: usize, const HEIGHT: usize>(
    [cb, cr]: [Window<'_>; 2],
    (x, y): (usize, usize),
    target: &mut [[u8; 16]],
    placement: Placement,
) {
    let cb = Rows::new(cb, CHROMA_ROW, HEIGHT / 2 + 1);
    let cr = Rows::new(cr, CHROMA_ROW, HEIGHT / 2 + 1);
    let pairs = |y: usize| with_neighbours(_mm256_set_m128i(cr.load16(0, y), cb.load16(0, y)), 0);
    // One multiplication scales both bytes, since neither product exceeds 64.
    let across = (x << 8 | (8 - x)) as i16;
    let upper_weights = _mm256_set1_epi16(across * (8 - y as i16));
    let lower_weights = _mm256_set1_epi16(across * y as i16);
    let row = |upper, lower| {
        let upper = _mm256_maddubs_epi16(upper, upper_weights);
        rounding_shift(_mm256_add_epi16(upper, _mm256_maddubs_epi16(lower, lower_weights)), 6)
    };
    let mask = column_mask(chroma_columns(placement.x, WIDTH));
    let mut first = pairs(0);
    for (n, rows) in target[..HEIGHT / 2].as_chunks_mut().0.iter_mut().enumerate() {
        let (second, third) = (pairs(2 * n + 1), pairs(2 * n + 2));
        let by_plane = _mm256_packus_epi16(row(first, second), row(second, third));
        // The control 0xD8 swaps the middle quarters, which puts each row's Cr after its Cb.
        place::<WIDTH>(rows, _mm256_permute4x64_epi64::<0xD8>(by_plane), mask, placement.averages);
        first = third;
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn weigh(first: &mut [[u8; 16]], second: &[[u8; 16]], columns: u16, weights: Weights) {
    let zero = _mm256_setzero_si256();
    let rounding = _mm256_set1_epi16((1 << weights.shift) >> 1);
    let shift = _mm_cvtsi32_si128(weights.shift as i32);
    let weighted = |a, b, half: usize| {
        let a = _mm256_mullo_epi16(a, _mm256_set1_epi16(weights.first[half]));
        let b = _mm256_mullo_epi16(b, _mm256_set1_epi16(weights.second[half]));
        let sum = _mm256_adds_epi16(_mm256_adds_epi16(a, b), rounding);
        _mm256_adds_epi16(_mm256_sra_epi16(sum, shift), _mm256_set1_epi16(weights.offset[half]))
    };
    let mask = column_mask(columns);
    for (rows, others) in first.as_chunks_mut::<2>().0.iter_mut().zip(second.as_chunks::<2>().0) {
        let (a, b): (__m256i, __m256i) = (cast(*rows), cast(*others));
        let left = weighted(_mm256_unpacklo_epi8(a, zero), _mm256_unpacklo_epi8(b, zero), 0);
        let right = weighted(_mm256_unpackhi_epi8(a, zero), _mm256_unpackhi_epi8(b, zero), 1);
        *rows = cast(_mm256_blendv_epi8(a, _mm256_packus_epi16(left, right), mask));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn copy_clamped(
    plane: Window<'_>,
    (width, height): (usize, usize),
    (x, y): (i32, i32),
    patch: &mut [[u8; PATCH_STRIDE]],
) {
    // Each half of a row comes from sixteen samples inside the plane, by a shuffle that repeats
    // the outermost one.
    let half = |x: i32| {
        let start = x.clamp(0, (width as i32 - 16).max(0));
        let steps: __m128i = cast([0u8, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
        let wanted = _mm_add_epi8(steps, _mm_set1_epi8((x - start).clamp(-16, 16) as i8));
        let last = _mm_set1_epi8(width.min(16) as i8 - 1);
        (start as usize, _mm_min_epi8(_mm_max_epi8(wanted, _mm_setzero_si128()), last))
    };
    let ((left, left_order), (right, right_order)) = (half(x), half(x + 16));
    let order = _mm256_set_m128i(right_order, left_order);
    let rows = Rows::new(plane, width.max(16), height);
    for (target, y) in patch.iter_mut().zip(y..) {
        let y = y.min(height as i32 - 1).max(0) as usize;
        let samples = _mm256_set_m128i(rows.load16(right, y), rows.load16(left, y));
        *target = cast(_mm256_shuffle_epi8(samples, order));
    }
}
