//! The kernels are always inlined, which `target_feature` does not allow. That makes them `unsafe`,
//! and all that they ask is a CPU with AVX2.

#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{CoarseArea, CoarseBlock, CoarseMatch, HalfSamples};
use crate::dsp::simd::x86::{Rows, lanes, sum_u64x4};
use crate::picture::Window;

/// Loads eight rows, two to a register.
#[inline(always)]
unsafe fn row_pairs(window: Window<'_>) -> [__m256i; 4] {
    let upper = Rows::new(window, 16, 8).opaque();
    let lower = upper.skip_rows(4).opaque();
    [upper.load16x2(0, 0), upper.load16x2(0, 2), lower.load16x2(0, 0), lower.load16x2(0, 2)]
}

#[inline(always)]
unsafe fn mean(a: [__m256i; 4], b: [__m256i; 4]) -> [__m256i; 4] {
    [
        _mm256_avg_epu8(a[0], b[0]),
        _mm256_avg_epu8(a[1], b[1]),
        _mm256_avg_epu8(a[2], b[2]),
        _mm256_avg_epu8(a[3], b[3]),
    ]
}

/// Returns four partial sums of the SAD.
#[inline(always)]
unsafe fn partial_sads(block: &CoarseBlock, rows: [__m256i; 4]) -> __m256i {
    let source: [__m256i; 4] = cast(block.even_rows);
    _mm256_add_epi32(
        _mm256_add_epi32(_mm256_sad_epu8(rows[0], source[0]), _mm256_sad_epu8(rows[1], source[1])),
        _mm256_add_epi32(_mm256_sad_epu8(rows[2], source[2]), _mm256_sad_epu8(rows[3], source[3])),
    )
}

/// Returns the partial SADs at the mean of the blocks that start at two places in the reference.
/// Both blocks must lie inside it.
#[inline(always)]
unsafe fn partial_sads_at<const WHOLE: bool>(
    block: &CoarseBlock,
    area: &CoarseArea<'_>,
    [first, second]: [u32; 2],
) -> __m256i {
    let stride = (2 * area.reference.stride()) as u32 as usize;
    let even_rows = |start: u32| {
        let span = start as usize..start as usize + 7 * stride + 16;
        // SAFETY: the caller keeps the block inside the reference, all of which the area holds. A
        // check here would part the loads from their arithmetic, and so spill them all.
        Window::new(area.reference.samples().get_unchecked(span), stride)
    };
    let rows = row_pairs(even_rows(first));
    partial_sads(block, if WHOLE { rows } else { mean(rows, row_pairs(even_rows(second))) })
}

#[inline(always)]
unsafe fn repeated(pair: HalfSamples) -> __m128i {
    _mm_set1_epi32(cast(pair))
}

#[inline(always)]
pub unsafe fn best_of_four<const WHOLE: bool>(
    block: &CoarseBlock,
    area: &CoarseArea<'_>,
    predicted: HalfSamples,
    centre: HalfSamples,
    offsets: [HalfSamples; 4],
) -> CoarseMatch {
    let (zero, one) = (_mm_setzero_si128(), _mm_set1_epi16(1));
    let precision = _mm_set1_epi16(if WHOLE { !1 } else { !0 });
    let range = _mm_and_si128(repeated(area.range), precision);
    let wanted = _mm_adds_epi16(repeated(centre), cast(offsets));
    let wanted = _mm_min_epi16(_mm_max_epi16(wanted, _mm_sub_epi16(zero, range)), range);
    let positions = _mm_adds_epi16(_mm_and_si128(wanted, precision), repeated(block.corner));
    let positions = _mm_min_epi16(_mm_max_epi16(positions, zero), repeated(area.last));
    let vectors = _mm_sub_epi16(positions, repeated(block.corner));

    // The low lane has each position rounded down to whole samples, and the high lane rounded up.
    let corners =
        _mm256_srli_epi16::<1>(_mm256_set_m128i(_mm_add_epi16(positions, one), positions));
    let stride = _mm256_set1_epi32(area.reference.stride() as i32);
    let [down, up]: [[u32; 4]; 2] = cast(_mm256_add_epi32(
        _mm256_mullo_epi32(_mm256_srli_epi32::<16>(corners), stride),
        _mm256_and_si256(corners, _mm256_set1_epi32(0xFFFF)),
    ));
    let a = partial_sads_at::<WHOLE>(block, area, [down[0], up[0]]);
    let b = partial_sads_at::<WHOLE>(block, area, [down[1], up[1]]);
    let c = partial_sads_at::<WHOLE>(block, area, [down[2], up[2]]);
    let d = partial_sads_at::<WHOLE>(block, area, [down[3], up[3]]);
    // Each partial sum is under 2^15, so packing loses nothing, and a multiply-add doubles and
    // joins them.
    let sums = _mm256_packus_epi32(_mm256_packus_epi32(a, b), _mm256_packus_epi32(c, d));
    let [upper, lower] = lanes(_mm256_madd_epi16(sums, _mm256_set1_epi16(2)));

    // A byte shuffle looks the prices up. It gives 0 for an index with its top bit set, as both
    // bytes have for a difference of zero, and as every high byte is given.
    let differences = _mm_abs_epi16(_mm_sub_epi16(vectors, repeated(predicted)));
    let shift = _mm_cvtsi32_si128(area.prices.shift as i32);
    let entries = _mm_sra_epi16(_mm_sub_epi16(differences, one), shift);
    let entries = _mm_min_epi16(entries, _mm_set1_epi16(15));
    let entries = _mm_or_si128(entries, _mm_set1_epi16(i16::MIN));
    let bits = _mm_shuffle_epi8(cast(area.prices.bits), entries);
    let penalties = _mm_madd_epi16(bits, _mm_set1_epi16(block.lambda));
    let costs = _mm_add_epi32(_mm_add_epi32(upper, lower), penalties);

    // `minpos` puts the first smallest word in the low 16 bits, and its index above them.
    let least = _mm_minpos_epu16(_mm_packus_epi32(costs, costs));
    let chosen = _mm_permutevar_ps(_mm_castsi128_ps(vectors), _mm_srli_epi32::<16>(least));
    CoarseMatch {
        vector: cast(_mm_cvtsi128_si32(_mm_castps_si128(chosen))),
        cost: _mm_cvtsi128_si32(least) as u32 & 0xFFFF,
    }
}

#[inline(always)]
pub unsafe fn sad_from_pair(block: &CoarseBlock, [[a, b], [c, d]]: [[Window<'_>; 2]; 2]) -> u32 {
    let prediction = mean(mean(row_pairs(a), row_pairs(b)), mean(row_pairs(c), row_pairs(d)));
    2 * sum_u64x4(partial_sads(block, prediction))
}
