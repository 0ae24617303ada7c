use std::arch::x86_64::*;

use bytemuck::cast;

use super::{OrderedLevels, Scan};
use crate::dsp::mpeg2::Block;

#[inline]
#[target_feature(enable = "avx2")]
pub fn nonzero_places(levels: &Block, scan: &Scan) -> u64 {
    ordered_levels(levels, scan).1
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn ordered_levels(levels: &Block, scan: &Scan) -> (OrderedLevels, u64) {
    let [a, b, c, d]: [__m256i; 4] = cast(*levels);
    // Saturating to bytes keeps a level that is not zero from becoming zero.
    let (first, second) = (_mm256_packs_epi16(a, b), _mm256_packs_epi16(c, d));
    // Each run of 16 slots goes into both lanes of a register, since a shuffle stays in its lane.
    let runs = [
        _mm256_permute4x64_epi64::<0b10_00_10_00>(first),
        _mm256_permute4x64_epi64::<0b11_01_11_01>(first),
        _mm256_permute4x64_epi64::<0b10_00_10_00>(second),
        _mm256_permute4x64_epi64::<0b11_01_11_01>(second),
    ];
    let half = |half: usize| {
        let part = |run: usize| _mm256_shuffle_epi8(runs[run], cast(scan.shuffles[half][run]));
        _mm256_or_si256(_mm256_or_si256(part(0), part(1)), _mm256_or_si256(part(2), part(3)))
    };
    let zeros = |ordered| {
        u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(ordered, _mm256_setzero_si256())) as u32)
    };
    let (early, late) = (half(0), half(1));
    (cast([early, late]), !(zeros(early) | zeros(late) << 32))
}
