//! Transpositions and transforms of blocks whose rows are NEON registers.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::difference;

/// The eight rows, or the eight columns, of a block of words.
pub type Lines = [int16x8_t; 8];

/// Transposes each square of 2x2 elements in two rows. An element has `BITS` bits.
#[inline]
#[target_feature(enable = "neon")]
pub fn transpose_2x2<const BITS: u32>(a: int16x8_t, b: int16x8_t) -> [int16x8_t; 2] {
    match BITS {
        8 => [cast(vtrn1q_u8(cast(a), cast(b))), cast(vtrn2q_u8(cast(a), cast(b)))],
        16 => [vtrn1q_s16(a, b), vtrn2q_s16(a, b)],
        32 => [cast(vtrn1q_u32(cast(a), cast(b))), cast(vtrn2q_u32(cast(a), cast(b)))],
        _ => [cast(vtrn1q_u64(cast(a), cast(b))), cast(vtrn2q_u64(cast(a), cast(b)))],
    }
}

/// Transposes the two 4x4 blocks of words that lie side by side in four rows.
#[inline]
#[target_feature(enable = "neon")]
pub fn transpose_4x4([a, b, c, d]: [int16x8_t; 4]) -> [int16x8_t; 4] {
    let [a, b] = transpose_2x2::<16>(a, b);
    let [c, d] = transpose_2x2::<16>(c, d);
    let [a, c] = transpose_2x2::<32>(a, c);
    let [b, d] = transpose_2x2::<32>(b, d);
    [a, b, c, d]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn transpose_8x8([a, b, c, d, e, f, g, h]: Lines) -> Lines {
    let [a, b, c, d] = transpose_4x4([a, b, c, d]);
    let [e, f, g, h] = transpose_4x4([e, f, g, h]);
    let [a, e] = transpose_2x2::<64>(a, e);
    let [b, f] = transpose_2x2::<64>(b, f);
    let [c, g] = transpose_2x2::<64>(c, g);
    let [d, h] = transpose_2x2::<64>(d, h);
    [a, b, c, d, e, f, g, h]
}

/// Transposes the two 8x8 blocks of samples that lie side by side in eight rows.
#[inline]
#[target_feature(enable = "neon")]
pub fn transpose_samples(rows: [uint8x16_t; 8]) -> [uint8x16_t; 8] {
    let pair = |y: usize| transpose_2x2::<8>(cast(rows[y]), cast(rows[y + 1]));
    let [[a, b], [c, d], [e, f], [g, h]] = [pair(0), pair(2), pair(4), pair(6)];
    let [a, c, e, g] = transpose_4x4([a, c, e, g]);
    let [b, d, f, h] = transpose_4x4([b, d, f, h]);
    [cast(a), cast(b), cast(c), cast(d), cast(e), cast(f), cast(g), cast(h)]
}

/// Returns `a + b` and `a - b`.
#[inline]
#[target_feature(enable = "neon")]
pub fn butterfly([a, b]: [int16x8_t; 2]) -> [int16x8_t; 2] {
    [vaddq_s16(a, b), vsubq_s16(a, b)]
}

/// Takes two rows of 4x4 blocks through the horizontal Hadamard transform. Each four words of the
/// result add up to those rows' share of a SATD.
#[inline]
#[target_feature(enable = "neon")]
pub fn satd_across(a: int16x8_t, b: int16x8_t) -> uint16x8_t {
    let [even, odd] = transpose_2x2::<16>(a, b);
    let magnitudes = [vabsq_s16(vaddq_s16(even, odd)), vabdq_s16(even, odd)];
    // The last butterfly is implicit: |a + b| + |a - b| is twice the larger magnitude, and a SATD
    // is halved.
    let [left, right] = transpose_2x2::<32>(magnitudes[0], magnitudes[1]);
    cast(vmaxq_s16(left, right))
}

/// Takes the differences of two 4x4 blocks that lie side by side. Each four words of the result add
/// up to a block's SATD, and no word exceeds 4080.
#[inline]
#[target_feature(enable = "neon")]
pub fn two_satds([a, b, c, d]: [int16x8_t; 4]) -> uint16x8_t {
    let ([a, b], [c, d]) = (butterfly([a, b]), butterfly([c, d]));
    let ([a, c], [b, d]) = (butterfly([a, c]), butterfly([b, d]));
    vaddq_u16(satd_across(a, b), satd_across(c, d))
}

/// Returns `two_satds` of the left and of the right half of sixteen by four samples.
#[inline]
#[target_feature(enable = "neon")]
pub fn four_satds(a: [uint8x16_t; 4], b: [uint8x16_t; 4]) -> [uint16x8_t; 2] {
    let row = |y: usize| difference(a[y], b[y]);
    let [a, b, c, d] = [row(0), row(1), row(2), row(3)];
    [two_satds([a[0], b[0], c[0], d[0]]), two_satds([a[1], b[1], c[1], d[1]])]
}
