use std::arch::x86_64::*;

use bytemuck::cast;

use super::{LUMA_GAIN, Matrix, SUM_BITS, scalar};

/// `INTERLEAVE[third][colour]` picks one colour's bytes for a third of 16 packed pixels. An index
/// with its top bit set gives a zero. Both lanes are alike.
const INTERLEAVE: [[[u8; 32]; 3]; 3] = {
    let mut selectors = [[[0x80; 32]; 3]; 3];
    let mut byte = 0;
    while byte < 48 {
        let selector = &mut selectors[byte / 16][byte % 3];
        selector[byte % 16] = (byte / 3) as u8;
        selector[byte % 16 + 16] = (byte / 3) as u8;
        byte += 1;
    }
    selectors
};

/// Returns R, G and B as words. Each input word has its sample in the high byte.
#[inline]
#[target_feature(enable = "avx2")]
fn colours([luma, cb, cr]: [__m256i; 3], matrix: Matrix) -> [__m256i; 3] {
    let product = |words, gain| _mm256_mulhrs_epi16(words, _mm256_set1_epi16(gain));
    let luma = _mm256_sub_epi16(_mm256_srli_epi16::<1>(luma), _mm256_set1_epi16(16 << 7));
    let grey = _mm256_add_epi16(product(luma, LUMA_GAIN), _mm256_set1_epi16(1 << (SUM_BITS - 1)));
    // Flipping the top bit takes 128 from the sample.
    let cb = _mm256_xor_si256(cb, _mm256_set1_epi16(i16::MIN));
    let cr = _mm256_xor_si256(cr, _mm256_set1_epi16(i16::MIN));
    let green =
        _mm256_add_epi16(product(cb, matrix.green_from_cb), product(cr, matrix.green_from_cr));
    // A sum that saturates is far above 255, and would be clamped anyway.
    let lit = |colour| _mm256_srai_epi16::<SUM_BITS>(_mm256_adds_epi16(grey, colour));
    [lit(product(cr, matrix.red_from_cr)), lit(green), lit(product(cb, matrix.blue_from_cb))]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn convert_row(rows: [&[u8]; 3], matrix: Matrix, rgb: &mut [u8]) {
    let [luma, cb, cr] = rows.map(|row| row.as_chunks::<32>());
    let (groups, rest) = rgb.as_chunks_mut::<96>();
    for (((out, &luma), &cb), &cr) in groups.iter_mut().zip(luma.0).zip(cb.0).zip(cr.0) {
        let low = |bytes| _mm256_unpacklo_epi8(_mm256_setzero_si256(), cast(bytes));
        let high = |bytes| _mm256_unpackhi_epi8(_mm256_setzero_si256(), cast(bytes));
        let first = colours([low(luma), low(cb), low(cr)], matrix);
        let second = colours([high(luma), high(cb), high(cr)], matrix);
        let pick = |third: usize, colour: usize| {
            let bytes = _mm256_packus_epi16(first[colour], second[colour]);
            _mm256_shuffle_epi8(bytes, cast(INTERLEAVE[third][colour]))
        };
        let third = |n| _mm256_or_si256(_mm256_or_si256(pick(n, 0), pick(n, 1)), pick(n, 2));
        // The low lanes hold the first 16 pixels, and the high lanes the rest.
        let (a, b, c) = (third(0), third(1), third(2));
        *out = cast([
            _mm256_permute2x128_si256::<0x20>(a, b),
            _mm256_permute2x128_si256::<0x30>(c, a),
            _mm256_permute2x128_si256::<0x31>(b, c),
        ]);
    }
    scalar::convert_row([luma.1, cb.1, cr.1], matrix, rest);
}
