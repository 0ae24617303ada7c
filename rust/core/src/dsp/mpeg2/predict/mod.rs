//! Half-sample motion compensation for MPEG-1/2 (7.6.4, 7.6.7).

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{HalfPel, Simd};
use crate::picture::{Window, WindowMut};

/// Predicts 16 columns by `ROWS`, an even number. `AVERAGE` takes the mean with what is there.
///
/// At any position, the source must have 17 columns and `ROWS + 1` rows that can be read.
#[inline(always)]
pub fn luma<const ROWS: usize, const AVERAGE: bool>(
    simd: impl Simd,
    source: Window<'_>,
    half_pel: HalfPel,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2, neon], luma::<ROWS, AVERAGE>(source, half_pel, target))
}

/// Predicts 8 columns of both Cb and Cr. The sources must be as large as for `luma`.
#[inline(always)]
pub fn chroma<const ROWS: usize, const AVERAGE: bool>(
    simd: impl Simd,
    sources: [Window<'_>; 2],
    half_pel: HalfPel,
    targets: [WindowMut<'_>; 2],
) {
    dispatch!(simd, [avx2, neon], chroma::<ROWS, AVERAGE>(sources, half_pel, targets))
}

/// Writes the mean of two sources over `rows` rows of `width` samples, at least 32.
#[inline(always)]
pub fn mean_span(
    simd: impl Simd,
    sources: [Window<'_>; 2],
    width: usize,
    rows: usize,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2, neon], mean_span(sources, width, rows, target))
}

/// Writes the mean of two blocks whose `WIDTH` is 8 or 16. The sources must have 16 readable
/// columns.
#[inline(always)]
pub fn mean_block<const WIDTH: usize, const ROWS: usize>(
    simd: impl Simd,
    sources: [Window<'_>; 2],
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2, neon], mean_block::<WIDTH, ROWS>(sources, target))
}

/// Copies `WIDTH` (8 or 16) by `ROWS` samples.
#[inline(always)]
pub fn copy_block<const WIDTH: usize, const ROWS: usize>(
    simd: impl Simd,
    source: Window<'_>,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2, neon], copy_block::<WIDTH, ROWS>(source, target))
}

/// Hints that `LINES` cache lines from `address` will be needed. Any address will do.
#[inline(always)]
pub fn prefetch<const LINES: usize>(simd: impl Simd, address: usize) {
    dispatch!(simd, [avx2, neon], prefetch::<LINES>(address))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::{Input, TestPlane, compare_tiers};

    #[inline(always)]
    fn predictions<const ROWS: usize, const AVERAGE: bool>(
        simd: impl Simd,
        input: &mut Input,
    ) -> [TestPlane; 3] {
        let half_pel = HalfPel { right: input.flag(), down: input.flag() };
        let [y, cb, cr] = [(); 3].map(|()| input.plane(17, ROWS + 1));
        let mut targets = [16, 8, 8].map(|width| input.plane(width, ROWS));
        let [luma_target, chroma_targets @ ..] = targets.each_mut().map(TestPlane::window_mut);
        luma::<ROWS, AVERAGE>(simd, y.window(), half_pel, luma_target);
        chroma::<ROWS, AVERAGE>(simd, [cb.window(), cr.window()], half_pel, chroma_targets);
        targets
    }

    #[test]
    fn predictions_equal_their_twins() {
        compare_tiers!(200, |simd, input| [
            predictions::<16, false>(simd, input),
            predictions::<8, true>(simd, input),
        ]);
    }

    #[test]
    fn means_and_copies_equal_their_twins() {
        compare_tiers!(100, |simd, input| {
            let span = 8 * input.within(4..=11) as usize;
            let sources = [(); 2].map(|()| input.plane(span, 16));
            let sources = sources.each_ref().map(TestPlane::window);
            let mut targets = [span, 16, 8, 16, 8].map(|width| input.plane(width, 16));
            let [a, b, c, d, e] = targets.each_mut().map(TestPlane::window_mut);
            mean_span(simd, sources, span, 16, a);
            mean_block::<16, 16>(simd, sources, b);
            mean_block::<8, 8>(simd, sources, c);
            copy_block::<16, 16>(simd, sources[0], d);
            copy_block::<8, 8>(simd, sources[0], e);
            targets
        });
    }
}
