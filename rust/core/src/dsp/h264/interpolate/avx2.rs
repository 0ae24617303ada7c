use std::arch::x86_64::*;

use bytemuck::cast;

use super::LUMA_SPAN;
use crate::dsp::Block16x8;
use crate::dsp::simd::x86::{Rows, narrow, rounding_shift, widen};
use crate::picture::Window;

/// Returns, in each lane, the weighted sums of the eight pairs of neighbours from sample `first`
/// on.
#[inline]
#[target_feature(enable = "avx2")]
fn weigh_pairs(samples: __m256i, first: i8, weights: [i8; 2]) -> __m256i {
    let pairs: __m256i = cast([[0u8, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8]; 2]);
    let pairs = _mm256_shuffle_epi8(samples, _mm256_add_epi8(pairs, _mm256_set1_epi8(first)));
    _mm256_maddubs_epi16(pairs, _mm256_set1_epi16(cast(weights)))
}

/// Slides a window of six rows down the block. For each output row, `put` gets its number and the
/// sums of the three pairs of rows that share a tap: outer (1), middle (-5) and inner (20).
#[inline]
#[target_feature(enable = "avx2")]
fn filter_columns<const ROWS: usize>(
    row: impl Fn(usize) -> __m256i,
    mut put: impl FnMut(usize, [__m256i; 3]),
) {
    let [mut a, mut b, mut c, mut d, mut e] = [row(0), row(1), row(2), row(3), row(4)];
    for y in 0..ROWS {
        let f = row(y + 5);
        put(y, [_mm256_add_epi16(a, f), _mm256_add_epi16(b, e), _mm256_add_epi16(c, d)]);
        [a, b, c, d, e] = [b, c, d, e, f];
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn half_samples<const ROWS: usize, const WIDTH: usize>(
    from: Window<'_>,
    right: bool,
    down: bool,
    to: &mut [[u8; WIDTH]; ROWS],
    column: usize,
) {
    let from = Rows::new(from, LUMA_SPAN, ROWS + 5);
    let mut put = |y: usize, samples: __m128i| {
        to[y][column..][..16].copy_from_slice(&cast::<_, [u8; 16]>(samples));
    };
    let filter_row = |y: usize| {
        let samples = _mm256_set_m128i(from.load16(8, y), from.load16(0, y));
        let outer =
            _mm256_add_epi16(weigh_pairs(samples, 0, [1, -5]), weigh_pairs(samples, 4, [-5, 1]));
        _mm256_add_epi16(outer, weigh_pairs(samples, 2, [20, 20]))
    };
    let rounded = |sums, shift: u32| narrow(rounding_shift(sums, shift));
    match (right, down) {
        (false, false) => {
            for y in 0..ROWS {
                put(y, from.load16(2, y + 2));
            }
        }
        (true, false) => {
            for y in 0..ROWS {
                put(y, rounded(filter_row(y + 2), 5));
            }
        }
        (false, true) => filter_columns::<ROWS>(
            |y| widen(from.load16(2, y)),
            |y, [outer, middle, inner]| {
                // `20 * inner - 5 * middle` takes one multiplication as `5 * (4 * inner - middle)`.
                let fifth = _mm256_sub_epi16(_mm256_slli_epi16::<2>(inner), middle);
                let sums = _mm256_add_epi16(outer, _mm256_mullo_epi16(fifth, _mm256_set1_epi16(5)));
                put(y, rounded(sums, 5));
            },
        ),
        (true, true) => filter_columns::<ROWS>(filter_row, |y, [outer, middle, inner]| {
            // The sum needs 20 bits, so its sixteenth is computed instead, as
            // `((outer - middle) / 4 - middle + inner) / 4 + inner`. The one step that can overflow
            // saturates, and does so only where the sample is clipped anyway.
            let quarter = _mm256_srai_epi16::<2>(_mm256_sub_epi16(outer, middle));
            let quarter = _mm256_adds_epi16(_mm256_sub_epi16(quarter, middle), inner);
            put(y, rounded(_mm256_add_epi16(_mm256_srai_epi16::<2>(quarter), inner), 6));
        }),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn chroma(from: Window<'_>, gap: usize, (right, down): (u8, u8)) -> Block16x8 {
    let from = Rows::new(from, gap + 16, 9);
    let filter_row = |y: usize| {
        let samples = _mm256_set_m128i(from.load16(gap, y), from.load16(0, y));
        weigh_pairs(samples, 0, [8 - right as i8, right as i8])
    };
    let weighted = |row, weight: u8| _mm256_mullo_epi16(row, _mm256_set1_epi16(i16::from(weight)));
    let mut block = [[0; 16]; 8];
    let mut above = filter_row(0);
    for (y, row) in block.iter_mut().enumerate() {
        let below = filter_row(y + 1);
        let sums = _mm256_add_epi16(weighted(above, 8 - down), weighted(below, down));
        *row = cast(narrow(rounding_shift(sums, 6)));
        above = below;
    }
    block
}
