//! Two ways to hold 4x4 blocks in AVX2 registers: one block as sixteen words in raster order, or
//! eight blocks as bytes in four registers.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{widen, word_selector};
use crate::dsp::{Block4x4, Block16x8};

/// Eight 4x4 blocks of samples. Register `r` holds row `r` of each.
pub type BlockRows = [__m256i; 4];

/// Loads the upper four blocks into the low lanes, and the lower four into the high lanes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn block_rows(samples: &Block16x8) -> BlockRows {
    let row = |r: usize| _mm256_set_m128i(cast(samples[r + 4]), cast(samples[r]));
    [row(0), row(1), row(2), row(3)]
}

/// Returns `a - b` as a block of words.
#[inline]
#[target_feature(enable = "avx2")]
pub fn difference(a: &Block4x4, b: &Block4x4) -> __m256i {
    _mm256_sub_epi16(widen(cast(*a)), widen(cast(*b)))
}

/// Gives each row of a block of words the columns that `order` names.
#[inline]
#[target_feature(enable = "avx2")]
pub fn pick_columns(block: __m256i, [a, b, c, d]: [u8; 4]) -> __m256i {
    let first: i64 = cast([word_selector(a), word_selector(b), word_selector(c), word_selector(d)]);
    // The second row of a lane starts eight bytes after the first.
    let second = first + 0x0808_0808_0808_0808;
    _mm256_shuffle_epi8(block, _mm256_setr_epi64x(first, second, first, second))
}

/// Makes a block of words with one value for each column.
#[inline(always)]
pub fn by_column(values: [i16; 4]) -> __m256i {
    cast([values; 4])
}

/// Makes a block of words with one value for each row.
#[inline(always)]
pub fn by_row([a, b, c, d]: [i16; 4]) -> __m256i {
    cast([[a; 4], [b; 4], [c; 4], [d; 4]])
}

/// Returns the SATD of each of eight blocks, in 32 bits.
#[inline]
#[target_feature(enable = "avx2")]
pub fn block_satds(a: BlockRows, b: BlockRows) -> __m256i {
    // The first horizontal butterfly is a multiply-add of neighbours by `signs`. One call takes the
    // sums through the other stages, and another takes the differences.
    let half_of_the_terms = |signs: __m256i| {
        let row = |r: usize| {
            _mm256_sub_epi16(_mm256_maddubs_epi16(a[r], signs), _mm256_maddubs_epi16(b[r], signs))
        };
        let butterfly = |a, b| (_mm256_add_epi16(a, b), _mm256_sub_epi16(a, b));
        let (upper_sum, upper_difference) = butterfly(row(0), row(1));
        let (lower_sum, lower_difference) = butterfly(row(2), row(3));
        // The last butterfly is implicit: |a + b| + |a - b| is twice the larger magnitude, and a
        // SATD is halved. The larger one lands in the low word of each pair.
        let larger = |pairs| {
            let magnitudes = _mm256_abs_epi16(pairs);
            _mm256_max_epi16(magnitudes, _mm256_srli_epi32::<16>(magnitudes))
        };
        let sum = |(a, b)| _mm256_add_epi16(larger(a), larger(b));
        _mm256_add_epi16(
            sum(butterfly(upper_sum, lower_sum)),
            sum(butterfly(upper_difference, lower_difference)),
        )
    };
    let sums = half_of_the_terms(_mm256_set1_epi8(1));
    let differences = half_of_the_terms(cast([[1i8, -1]; 16]));
    _mm256_and_si256(_mm256_add_epi16(sums, differences), _mm256_set1_epi32(0xFFFF))
}
