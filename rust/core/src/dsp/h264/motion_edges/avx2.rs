//! A lane holds a row of four blocks, with 32 bits for each.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::Motion;
use crate::dsp::simd::x86::ZERO_BYTE;

/// One list's motion of sixteen blocks. Each array has the upper two rows, then the lower two.
#[derive(Clone, Copy)]
struct Blocks {
    references: [__m256i; 2],
    vectors: [__m256i; 2],
}

impl Blocks {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn of(motion: Motion<'_>, list: usize) -> Self {
        let quadrants = _mm256_set1_epi32(cast(motion.references[list]));
        let spread = |first: u8| {
            let block = |quadrant: u8| [quadrant, ZERO_BYTE, ZERO_BYTE, ZERO_BYTE];
            _mm256_shuffle_epi8(quadrants, cast([[[block(first); 2], [block(first + 1); 2]]; 2]))
        };
        Self { references: [spread(0), spread(2)], vectors: cast(motion.vectors[list]) }
    }

    /// Gives each block the motion of the block to its left, and that of the block above it.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn neighbours(self, left: Self, top: Self) -> [Self; 2] {
        let beside = |own: [__m256i; 2], left: [__m256i; 2]| {
            [_mm256_alignr_epi8::<12>(own[0], left[0]), _mm256_alignr_epi8::<12>(own[1], left[1])]
        };
        // The control 0x21 joins the high lane of one register to the low lane of the next.
        let above = |own: [__m256i; 2], top: [__m256i; 2]| {
            [
                _mm256_permute2x128_si256::<0x21>(top[1], own[0]),
                _mm256_permute2x128_si256::<0x21>(own[0], own[1]),
            ]
        };
        [
            Self {
                references: beside(self.references, left.references),
                vectors: beside(self.vectors, left.vectors),
            },
            Self {
                references: above(self.references, top.references),
                vectors: above(self.vectors, top.vectors),
            },
        ]
    }

    /// Returns a mask of the blocks with the same reference, and vectors within `tolerance`.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn matches(self, other: Self, tolerance: __m256i) -> u16 {
        let half = |half: usize| {
            let distance =
                _mm256_abs_epi16(_mm256_subs_epi16(self.vectors[half], other.vectors[half]));
            let excess = _mm256_subs_epu16(distance, tolerance);
            let differences = _mm256_or_si256(
                excess,
                _mm256_xor_si256(self.references[half], other.references[half]),
            );
            _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpeq_epi32(
                differences,
                _mm256_setzero_si256(),
            ))) as u16
        };
        half(0) | half(1) << 8
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn motion_edges(
    current: Motion<'_>,
    left: Motion<'_>,
    top: Motion<'_>,
    vertical_limit: i16,
) -> [u16; 2] {
    let tolerance = _mm256_set1_epi32(cast([3, vertical_limit - 1]));
    let first = Blocks::of(current, 0);
    let around_first = first.neighbours(Blocks::of(left, 0), Blocks::of(top, 0));
    let second_list = |motion: Motion<'_>| u32::from_ne_bytes(motion.references[1]);
    if second_list(current) | second_list(left) | second_list(top) == 0 {
        return [
            !first.matches(around_first[0], tolerance),
            !first.matches(around_first[1], tolerance),
        ];
    }
    let second = Blocks::of(current, 1);
    let around_second = second.neighbours(Blocks::of(left, 1), Blocks::of(top, 1));
    let differs = |side: usize| {
        let straight = first.matches(around_first[side], tolerance)
            & second.matches(around_second[side], tolerance);
        let crossed = first.matches(around_second[side], tolerance)
            & second.matches(around_first[side], tolerance);
        !(straight | crossed)
    };
    [differs(0), differs(1)]
}
