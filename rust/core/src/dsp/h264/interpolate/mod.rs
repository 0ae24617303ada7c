//! Fractional sample interpolation (8.4.2.2).

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
pub(super) mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{Block16x8, Simd};
use crate::picture::Window;

/// [`half_samples`] may read this many columns, though its result depends on the first 21 only.
const LUMA_SPAN: usize = 24;

/// Interpolates sixteen columns of luma into `to`, from `column` on (8.4.2.2.1). They lie half a
/// sample to the right if `right`, and half a sample down if `down`.
///
/// `from` starts two samples left of and above the block, and holds five rows more than `to`.
#[inline(always)]
pub fn half_samples<const ROWS: usize, const WIDTH: usize>(
    simd: impl Simd,
    from: Window<'_>,
    (right, down): (bool, bool),
    to: &mut [[u8; WIDTH]; ROWS],
    column: usize,
) {
    dispatch!(simd, [avx2, neon], half_samples(from, right, down, to, column))
}

/// Interpolates 8x8 samples of Cb and of Cr, moved right and down by `eighths` of a sample
/// (8.4.2.2.2). Cr lies `gap` columns to the right of Cb, and `from` holds `gap + 16` by 9 samples.
#[inline(always)]
pub fn chroma(simd: impl Simd, from: Window<'_>, gap: usize, eighths: (u8, u8)) -> Block16x8 {
    dispatch!(simd, [avx2, neon], chroma(from, gap, eighths))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn half_samples_equal_their_twin() {
        compare_tiers!(600, |simd, input| {
            let from = input.plane(LUMA_SPAN, 18 + 5);
            let mut to = [[7; 24]; 18];
            half_samples(simd, from.window(), (input.flag(), input.flag()), &mut to, 4);
            to
        });
    }

    #[test]
    fn the_extremes_of_the_six_tap_filter_equal_their_twin() {
        compare_tiers!(8, |simd, input| {
            let [right, down, is_inverted] = [1, 2, 4].map(|bit| input.case & bit != 0);
            // Every third tap is negative, so these samples drive the filter to its extremes.
            let is_high = |x: usize, y: usize| (x % 3 == 1) ^ (y % 3 == 1) ^ is_inverted;
            let from: [[u8; LUMA_SPAN]; 11] =
                from_fn(|y| from_fn(|x| 255 * u8::from(is_high(x, y))));
            let mut to = [[0; 16]; 6];
            half_samples(
                simd,
                Window::new(from.as_flattened(), LUMA_SPAN),
                (right, down),
                &mut to,
                0,
            );
            to
        });
    }

    #[test]
    fn chroma_equals_its_twin() {
        compare_tiers!(640, |simd, input| {
            let gap = input.within(9..=20) as usize;
            let from = input.plane(gap + 16, 9);
            let eighths = ((input.case % 8) as u8, (input.case / 8 % 8) as u8);
            chroma(simd, from.window(), gap, eighths)
        });
    }
}
