//! Arithmetic and shuffles on NEON registers. A word is 16 bits.

use std::arch::aarch64::*;

use bytemuck::cast;

/// Sixteen words, such as the two halves of a register of samples widen to.
pub type Words = [int16x8_t; 2];

/// The number of each byte in a register.
pub const BYTE_PLACES: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

/// The bit that stands for each byte in a mask of its half of a register.
const BYTE_BITS: [[u8; 8]; 2] = [[1, 2, 4, 8, 16, 32, 64, 128]; 2];

/// Returns the low half, then the high half. Widening instructions read either at no cost.
#[inline]
#[target_feature(enable = "neon")]
pub fn halves(samples: uint8x16_t) -> [uint8x8_t; 2] {
    [vget_low_u8(samples), vget_high_u8(samples)]
}

/// Extends sixteen samples to words.
#[inline]
#[target_feature(enable = "neon")]
pub fn widen(samples: uint8x16_t) -> Words {
    [cast(vmovl_u8(vget_low_u8(samples))), cast(vmovl_high_u8(samples))]
}

/// Clamps sixteen words to samples.
#[inline]
#[target_feature(enable = "neon")]
pub fn narrow([low, high]: Words) -> uint8x16_t {
    vqmovun_high_s16(vqmovun_s16(low), high)
}

/// Returns `a - b` as words.
#[inline]
#[target_feature(enable = "neon")]
pub fn difference(a: uint8x16_t, b: uint8x16_t) -> Words {
    [cast(vsubl_u8(vget_low_u8(a), vget_low_u8(b))), cast(vsubl_high_u8(a, b))]
}

/// Adds a residual to sixteen samples, and clips the sums.
#[inline]
#[target_feature(enable = "neon")]
pub fn add_residual(samples: uint8x16_t, [low, high]: Words) -> uint8x16_t {
    narrow([
        cast(vaddw_u8(cast(low), vget_low_u8(samples))),
        cast(vaddw_high_u8(cast(high), samples)),
    ])
}

/// Adds the absolute differences of each two neighbouring samples to a word of `sums`. A word has
/// room for 128 calls.
#[inline]
#[target_feature(enable = "neon")]
pub fn add_sad(sums: uint16x8_t, a: uint8x16_t, b: uint8x16_t) -> uint16x8_t {
    vpadalq_u8(sums, vabdq_u8(a, b))
}

/// Returns the sums of the low and of the high four words of each register, in that order.
#[inline]
#[target_feature(enable = "neon")]
pub fn half_sums([a, b, c, d]: [uint16x8_t; 4]) -> uint16x8_t {
    vpaddq_u16(vpaddq_u16(a, b), vpaddq_u16(c, d))
}

/// Returns `(before + 2 * sample + after + 2) >> 2`, which is a mean of means if the inner one
/// rounds down.
#[inline]
#[target_feature(enable = "neon")]
pub fn smooth(before: uint8x16_t, samples: uint8x16_t, after: uint8x16_t) -> uint8x16_t {
    vrhaddq_u8(samples, vhaddq_u8(before, after))
}

/// Returns `a + b` as words.
#[inline]
#[target_feature(enable = "neon")]
pub fn wide_sum(a: uint8x16_t, b: uint8x16_t) -> [uint16x8_t; 2] {
    [vaddl_u8(vget_low_u8(a), vget_low_u8(b)), vaddl_high_u8(a, b)]
}

/// Returns the rounded mean of four samples, given the `wide_sum` of each two.
#[inline]
#[target_feature(enable = "neon")]
pub fn mean_of_four(upper: [uint16x8_t; 2], lower: [uint16x8_t; 2]) -> uint8x16_t {
    let low = vrshrn_n_u16::<2>(vaddq_u16(upper[0], lower[0]));
    vrshrn_high_n_u16::<2>(low, vaddq_u16(upper[1], lower[1]))
}

/// Returns the high halves of unsigned 16-bit products.
#[inline]
#[target_feature(enable = "neon")]
pub fn high_product(a: uint16x8_t, b: uint16x8_t) -> uint16x8_t {
    vuzp2q_u16(cast(vmull_u16(vget_low_u16(a), vget_low_u16(b))), cast(vmull_high_u16(a, b)))
}

/// Multiplies each magnitude by the sign of its value, which is -1, 0 or 1.
#[inline]
#[target_feature(enable = "neon")]
pub fn with_sign_of(magnitudes: uint16x8_t, values: int16x8_t) -> int16x8_t {
    let signs = vmaxq_s16(vminq_s16(values, vdupq_n_s16(1)), vdupq_n_s16(-1));
    vmulq_s16(cast(magnitudes), signs)
}

/// Returns a mask with a byte for each of sixteen words, which is set if the word is not zero.
#[inline]
#[target_feature(enable = "neon")]
pub fn is_nonzero([low, high]: Words) -> uint8x16_t {
    // The larger of a word's two bytes is zero only if the word is.
    let bytes = vpmaxq_u8(cast(low), cast(high));
    vtstq_u8(bytes, bytes)
}

/// Turns each of two masks of bytes into a bit for each byte.
#[inline]
#[target_feature(enable = "neon")]
pub fn bits_of_two([a, b]: [uint8x16_t; 2]) -> [u16; 2] {
    let pairs = vpaddq_u8(vandq_u8(a, cast(BYTE_BITS)), vandq_u8(b, cast(BYTE_BITS)));
    let fours = vpaddq_u8(pairs, pairs);
    cast(vgetq_lane_u32::<0>(cast(vpaddq_u8(fours, fours))))
}

/// Turns four masks of bytes into a bit for each byte.
#[inline]
#[target_feature(enable = "neon")]
pub fn bits_of_four([a, b, c, d]: [uint8x16_t; 4]) -> u64 {
    let pairs = |a, b| vpaddq_u8(vandq_u8(a, cast(BYTE_BITS)), vandq_u8(b, cast(BYTE_BITS)));
    let fours = vpaddq_u8(pairs(a, b), pairs(c, d));
    vgetq_lane_u64::<0>(cast(vpaddq_u8(fours, fours)))
}

/// Turns a bit for each of sixteen bytes into a mask of bytes.
#[inline]
#[target_feature(enable = "neon")]
pub fn byte_mask(bits: u16) -> uint8x16_t {
    let [low, high] = bits.to_le_bytes();
    vtstq_u8(vcombine_u8(vdup_n_u8(low), vdup_n_u8(high)), cast(BYTE_BITS))
}

/// Returns a mask of 16 bytes of which the first `count` are clear.
#[inline]
#[target_feature(enable = "neon")]
pub fn all_but_first(count: usize) -> uint8x16_t {
    vcgeq_u8(cast(BYTE_PLACES), vdupq_n_u8(count as u8))
}
