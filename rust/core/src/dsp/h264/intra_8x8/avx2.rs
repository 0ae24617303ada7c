use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Block8x8, CORNER, Edge, Taps, tap};
use crate::dsp::h264::intra::MODES;
use crate::dsp::simd::x86::ZERO_BYTE;

/// A short name keeps the shuffles below on one line each.
const Z: u8 = ZERO_BYTE;

/// A mode takes its samples from at most two arrays of the taps, and from sixteen neighbours in each.
#[derive(Clone, Copy)]
struct Selection {
    /// Where each run of sixteen starts among all the taps.
    starts: [usize; 2],
    /// The OR of the two runs, each shuffled by its own control, is the prediction.
    shuffles: [[u8; 64]; 2],
}

static SELECTIONS: [Selection; MODES as usize] = {
    let mut selections = [Selection { starts: [80; 2], shuffles: [[Z; 64]; 2] }; MODES as usize];
    let mut index = 0;
    // The first pass over a mode's samples finds its runs, and the second fills in its shuffles.
    while index < 2 * 64 * MODES as usize {
        let (mode, is_second_pass, sample) = (index / 128, index / 64 % 2 == 1, index % 64);
        let (array, place) = tap(mode, sample % 8, sample / 8);
        let (run, position) = (array / 2, 32 * array + place);
        let start = &mut selections[mode].starts[run];
        if is_second_pass {
            assert!(position - *start < 16);
            selections[mode].shuffles[run][sample] = (position - *start) as u8;
        } else if position < *start {
            *start = position;
        }
        index += 1;
    }
    selections
};

/// Returns each byte's neighbour before it, and its neighbour after it.
#[inline]
#[target_feature(enable = "avx2")]
fn neighbours(samples: __m256i) -> (__m256i, __m256i) {
    // With the lanes swapped, each lane can shift in a byte of the other one.
    let swapped = _mm256_permute2x128_si256::<0x01>(samples, samples);
    (_mm256_alignr_epi8::<15>(samples, swapped), _mm256_alignr_epi8::<1>(swapped, samples))
}

/// `(before + 2 * sample + after + 2) >> 2` is an average of averages if the inner one rounds down.
#[inline]
#[target_feature(enable = "avx2")]
fn smooth(before: __m256i, samples: __m256i, after: __m256i) -> __m256i {
    let odd = _mm256_and_si256(_mm256_xor_si256(before, after), _mm256_set1_epi8(1));
    _mm256_avg_epu8(samples, _mm256_sub_epi8(_mm256_avg_epu8(before, after), odd))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn taps(edge: &Edge) -> Taps {
    let left_and_corner = _mm_set_epi64x(edge.corner.into(), cast(edge.left));
    let left =
        _mm_shuffle_epi8(left_and_corner, cast([7, 7, 6, 5, 4, 3, 2, 1, 0, 8, Z, Z, Z, Z, Z, Z]));
    let top: __m128i = cast(edge.top);
    let low = _mm_or_si128(left, _mm_slli_si128::<10>(top));
    let high =
        _mm_shuffle_epi8(top, cast([6u8, 7, 8, 9, 10, 11, 12, 13, 14, 15, 15, 15, 15, 15, 15, 15]));
    let unfiltered = _mm256_set_m128i(high, low);

    let (mut before, mut after) = neighbours(unfiltered);
    if !edge.has_corner {
        let only = |index: usize| {
            let mut mask = [0u8; 32];
            mask[index] = 0xFF;
            cast(mask)
        };
        before = _mm256_blendv_epi8(before, unfiltered, only(CORNER + 1));
        after = _mm256_blendv_epi8(after, unfiltered, only(CORNER - 1));
    }
    let repeat_ends: __m256i = cast([
        [1u8, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 9, 9, 9, 9],
    ]);
    let filtered = _mm256_shuffle_epi8(smooth(before, unfiltered, after), repeat_ends);
    let (before, after) = neighbours(filtered);
    cast([filtered, _mm256_avg_epu8(filtered, after), smooth(before, filtered, after)])
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn select(taps: &Taps, mode: u8) -> Block8x8 {
    let selection = &SELECTIONS[usize::from(mode)];
    let part = |run: usize| {
        let start = selection.starts[run].min(80);
        let samples: __m128i = bytemuck::pod_read_unaligned(&taps.as_flattened()[start..][..16]);
        let samples = _mm256_broadcastsi128_si256(samples);
        let [upper, lower]: [__m256i; 2] = cast(selection.shuffles[run]);
        [_mm256_shuffle_epi8(samples, upper), _mm256_shuffle_epi8(samples, lower)]
    };
    let (first, second) = (part(0), part(1));
    cast([_mm256_or_si256(first[0], second[0]), _mm256_or_si256(first[1], second[1])])
}
