//! Arithmetic and shuffles on AVX2 registers.
//!
//! A register has two 128-bit lanes, and most shuffles work within each lane. A word is 16 bits.

use std::arch::x86_64::*;

/// In the control of a byte shuffle, this index gives a zero byte.
pub const ZERO_BYTE: u8 = 0x80;

/// Returns the two bytes of a shuffle's control that select word `index` of a lane.
#[inline(always)]
pub const fn word_selector(index: u8) -> u16 {
    // They are the byte indices `2 * index` and `2 * index + 1`, the low one first.
    0x0100 + 0x0202 * index as u16
}

/// Returns the low lane, then the high lane.
#[inline]
#[target_feature(enable = "avx2")]
pub fn lanes(both: __m256i) -> [__m128i; 2] {
    [_mm256_castsi256_si128(both), _mm256_extracti128_si256::<1>(both)]
}

/// Extends sixteen samples to words.
#[inline]
#[target_feature(enable = "avx2")]
pub fn widen(samples: __m128i) -> __m256i {
    _mm256_cvtepu8_epi16(samples)
}

/// Clamps sixteen words to samples.
#[inline]
#[target_feature(enable = "avx2")]
pub fn narrow(words: __m256i) -> __m128i {
    let [low, high] = lanes(words);
    _mm_packus_epi16(low, high)
}

/// Returns `(word + (1 << (shift - 1))) >> shift` of each word, for a `shift` from 1 to 15.
#[inline]
#[target_feature(enable = "avx2")]
pub fn rounding_shift(words: __m256i, shift: u32) -> __m256i {
    // `pmulhrsw` computes `(a * b + (1 << 14)) >> 15` in 32 bits, so the sum cannot overflow.
    _mm256_mulhrs_epi16(words, _mm256_set1_epi16(1 << (15 - shift)))
}

/// Returns the low 32 bits of the sum of two 64-bit values, such as `_mm_sad_epu8` gives.
#[inline]
#[target_feature(enable = "avx2")]
pub fn sum_u64x2(values: __m128i) -> u32 {
    _mm_cvtsi128_si32(_mm_add_epi64(values, _mm_unpackhi_epi64(values, values))) as u32
}

/// Returns the low 32 bits of the sum of four 64-bit values, such as `_mm256_sad_epu8` gives.
#[inline]
#[target_feature(enable = "avx2")]
pub fn sum_u64x4(values: __m256i) -> u32 {
    let [low, high] = lanes(values);
    sum_u64x2(_mm_add_epi64(low, high))
}

/// Returns the sum of eight 32-bit values.
#[inline]
#[target_feature(enable = "avx2")]
pub fn sum_i32x8(values: __m256i) -> i32 {
    let [low, high] = lanes(values);
    let four = _mm_add_epi32(low, high);
    let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
    _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32::<1>(two)))
}

/// Repeats two 16-bit weights across a register, for `_mm256_madd_epi16`.
#[inline]
#[target_feature(enable = "avx2")]
pub fn weight_pair(first: i16, second: i16) -> __m256i {
    _mm256_set1_epi32(i32::from(second) << 16 | i32::from(first as u16))
}

/// Transposes 8x8 values of 32 bits and saturates them to words. The `n`th pair of words in result
/// `k` holds values `2k` and `2k + 1` of `lines[n]`.
#[inline]
#[target_feature(enable = "avx2")]
pub fn transpose_pairs(lines: [__m256i; 8]) -> [__m256i; 4] {
    // Only the shuffle of floats picks 32-bit values from two registers.
    let packed = |n: usize| _mm256_castsi256_ps(_mm256_packs_epi32(lines[n], lines[n + 1]));
    let even = |a, b| _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(a, b));
    let odd = |a, b| _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(a, b));
    let (a, b, c, d) = (packed(0), packed(2), packed(4), packed(6));
    // The control 0x20 joins the two low lanes, and 0x31 the two high lanes.
    [
        _mm256_permute2x128_si256::<0x20>(even(a, b), even(c, d)),
        _mm256_permute2x128_si256::<0x20>(odd(a, b), odd(c, d)),
        _mm256_permute2x128_si256::<0x31>(even(a, b), even(c, d)),
        _mm256_permute2x128_si256::<0x31>(odd(a, b), odd(c, d)),
    ]
}

/// Returns `(a + b + c + d + 2) / 4` of each byte, without widening.
#[inline]
#[target_feature(enable = "avx2")]
pub fn mean_of_four([a, b]: [__m256i; 2], [c, d]: [__m256i; 2]) -> __m256i {
    let upper = _mm256_avg_epu8(a, b);
    let lower = _mm256_avg_epu8(c, d);
    // An average rounds up when the low bits of its inputs differ. The average of the averages is
    // one too high if it rounds up and so did either of them.
    let rounded_up = _mm256_or_si256(_mm256_xor_si256(a, b), _mm256_xor_si256(c, d));
    let excess = _mm256_and_si256(rounded_up, _mm256_xor_si256(upper, lower));
    _mm256_sub_epi8(_mm256_avg_epu8(upper, lower), _mm256_and_si256(excess, _mm256_set1_epi8(1)))
}

/// Returns the high halves of unsigned 16-bit products. The compiler is apt to widen the intrinsic
/// for this, `_mm256_mulhi_epu16`, into a dozen instructions.
#[inline]
#[target_feature(enable = "avx2")]
pub fn high_product(a: __m256i, b: __m256i) -> __m256i {
    let product;
    // SAFETY: this is one AVX2 instruction, on registers only.
    unsafe {
        std::arch::asm!(
            "vpmulhuw {}, {}, {}",
            lateout(ymm_reg) product,
            in(ymm_reg) a,
            in(ymm_reg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    product
}

/// Returns a mask of 16 bytes of which the first `count` are clear.
#[inline]
#[target_feature(enable = "avx2")]
pub fn all_but_first(count: usize) -> __m128i {
    let places = _mm_setr_epi8(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16);
    _mm_cmpgt_epi8(places, _mm_set1_epi8(count as i8))
}
