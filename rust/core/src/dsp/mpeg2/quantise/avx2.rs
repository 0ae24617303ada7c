use std::arch::x86_64::*;

use bytemuck::cast;

use super::LARGEST;
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::x86::high_product;

#[inline]
#[target_feature(enable = "avx2")]
pub fn quantise(coefficients: &Block, reciprocals: &Block, rounding: i16) -> Block {
    let mut values: [__m256i; 4] = cast(*coefficients);
    for (value, reciprocal) in values.iter_mut().zip(cast::<_, [__m256i; 4]>(*reciprocals)) {
        let magnitude = _mm256_min_epi16(_mm256_abs_epi16(*value), _mm256_set1_epi16(LARGEST));
        let sixteenths = high_product(_mm256_add_epi16(magnitude, magnitude), reciprocal);
        let rounded = _mm256_add_epi16(sixteenths, _mm256_set1_epi16(rounding));
        let level = _mm256_srli_epi16::<4>(_mm256_max_epi16(rounded, _mm256_setzero_si256()));
        *value = _mm256_sign_epi16(level, *value);
    }
    cast(values)
}
