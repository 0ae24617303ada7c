use std::arch::x86_64::*;

use bytemuck::cast;

use super::scalar;
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::x86::{high_product, sum_i32x8};

/// This mask clears the DC term in the first register of a block.
const AC_MASK: [i16; 16] = [0, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1];

/// Handles the rare block whose products need more than 16 bits.
#[cold]
#[inline(never)]
pub(super) fn saturating<const INTRA: bool, const ODD: bool>(
    levels: &Block,
    steps: &Block,
) -> Block {
    scalar::dequantise::<INTRA, ODD>(levels, steps)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn dequantise<const INTRA: bool, const ODD: bool>(levels: &Block, steps: &Block) -> Block {
    let one = _mm256_set1_epi16(1);
    let mut overflow = _mm256_setzero_si256();
    let mut output: [__m256i; 4] = cast(*levels);
    let step_registers: [__m256i; 4] = cast(*steps);
    for (part, (value, step)) in output.iter_mut().zip(step_registers).enumerate() {
        let doubled = _mm256_slli_epi16::<1>(_mm256_abs_epi16(*value));
        let factor = if INTRA { doubled } else { _mm256_or_si256(doubled, one) };
        overflow = _mm256_or_si256(overflow, high_product(factor, step));
        let mut magnitude = _mm256_srli_epi16::<5>(_mm256_mullo_epi16(factor, step));
        if ODD {
            let odd = if INTRA && part == 0 { _mm256_and_si256(one, cast(AC_MASK)) } else { one };
            magnitude = _mm256_or_si256(_mm256_sub_epi16(magnitude, odd), odd);
        }
        *value = _mm256_sign_epi16(magnitude, *value);
    }
    // A product that fits in 16 bits gives a coefficient under 2048.
    if _mm256_testz_si256(overflow, overflow) == 0 {
        output = cast(saturating::<INTRA, ODD>(levels, steps));
    }
    cast(output)
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub fn control_mismatch(coefficients: Block) -> Block {
    static TOGGLES: [[i16; 16]; 2] = [[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1], [0; 16]];
    let [a, b, c, d]: [__m256i; 4] = cast(coefficients);
    let parities = _mm256_xor_si256(_mm256_xor_si256(a, b), _mm256_xor_si256(c, d));
    // The shift moves each word's low bit to its top, where `movemask` gathers it.
    let odd = _mm256_movemask_epi8(_mm256_slli_epi16::<15>(parities)).count_ones() % 2;
    cast([a, b, c, _mm256_xor_si256(d, cast(TOGGLES[odd as usize]))])
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn has_ac(levels: &Block) -> bool {
    let [a, b, c, d]: [__m256i; 4] = cast(*levels);
    let a = _mm256_and_si256(a, cast(AC_MASK));
    let any = _mm256_or_si256(_mm256_or_si256(a, b), _mm256_or_si256(c, d));
    _mm256_testz_si256(any, any) == 0
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn ac_energy(coefficients: &Block) -> u32 {
    let [a, b, c, d]: [__m256i; 4] = cast(*coefficients);
    let a = _mm256_and_si256(a, cast(AC_MASK));
    let squares = |x, y| _mm256_add_epi32(_mm256_madd_epi16(x, x), _mm256_madd_epi16(y, y));
    sum_i32x8(_mm256_add_epi32(squares(a, b), squares(c, d))) as u32
}
