use std::arch::x86_64::*;

use bytemuck::cast;

use super::avx2::saturating;
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::x86::wide::high_product;

#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
pub fn dequantise<const INTRA: bool, const ODD: bool>(levels: &Block, steps: &Block) -> Block {
    let (zero, one) = (_mm512_setzero_si512(), _mm512_set1_epi16(1));
    let mut overflow = zero;
    let mut output: [__m512i; 2] = cast(*levels);
    let step_registers: [__m512i; 2] = cast(*steps);
    for (part, (value, step)) in output.iter_mut().zip(step_registers).enumerate() {
        let doubled = _mm512_slli_epi16::<1>(_mm512_abs_epi16(*value));
        let factor = if INTRA { doubled } else { _mm512_or_si512(doubled, one) };
        overflow = _mm512_or_si512(overflow, high_product(factor, step));
        let mut magnitude = _mm512_srli_epi16::<5>(_mm512_mullo_epi16(factor, step));
        if ODD {
            let odd = _mm512_maskz_mov_epi16(if INTRA && part == 0 { !1 } else { !0 }, one);
            magnitude = _mm512_or_si512(_mm512_sub_epi16(magnitude, odd), odd);
        }
        if ODD || !INTRA {
            magnitude = _mm512_maskz_mov_epi16(_mm512_test_epi16_mask(*value, *value), magnitude);
        }
        *value = _mm512_mask_sub_epi16(magnitude, _mm512_movepi16_mask(*value), zero, magnitude);
    }
    // A product that fits in 16 bits gives a coefficient under 2048.
    if _mm512_test_epi32_mask(overflow, overflow) != 0 {
        output = cast(saturating::<INTRA, ODD>(levels, steps));
    }
    cast(output)
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,popcnt")]
pub fn control_mismatch(coefficients: Block) -> Block {
    let [first, second]: [__m512i; 2] = cast(coefficients);
    let odd_words = _mm512_test_epi16_mask(_mm512_xor_si512(first, second), _mm512_set1_epi16(1));
    // The last coefficient is the high word of the last of sixteen pairs.
    let last_pair = u16::from(odd_words.count_ones().is_multiple_of(2)) << 15;
    cast([first, _mm512_mask_xor_epi32(second, last_pair, second, _mm512_set1_epi32(1 << 16))])
}
