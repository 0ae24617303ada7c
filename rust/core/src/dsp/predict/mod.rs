//! Half-sample motion compensation for MPEG-1/2 (7.6.4, 7.6.7).

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use super::Simd;
use super::simd::dispatch;
use crate::picture::{Window, WindowMut};

/// Whether a block lies half a sample to the right of, and half a sample below, its window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Halves {
    pub right: bool,
    pub down: bool,
}

/// Predicts 16 columns by `ROWS`, an even number. `AVERAGE` takes the mean with what is there.
///
/// Whatever the halves, the source must have 17 columns and `ROWS + 1` rows that can be read.
#[inline(always)]
pub fn luma<const ROWS: usize, const AVERAGE: bool>(
    simd: impl Simd,
    source: Window<'_>,
    halves: Halves,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2], luma::<ROWS, AVERAGE>(source, halves, target))
}

/// Predicts 8 columns of both Cb and Cr. The sources must be as large as for `luma`.
#[inline(always)]
pub fn chroma<const ROWS: usize, const AVERAGE: bool>(
    simd: impl Simd,
    sources: [Window<'_>; 2],
    halves: Halves,
    targets: [WindowMut<'_>; 2],
) {
    dispatch!(simd, [avx2], chroma::<ROWS, AVERAGE>(sources, halves, targets))
}

/// The mean of two sources over `rows` rows of `width` samples, at least 32.
#[inline(always)]
pub fn mean_span(
    simd: impl Simd,
    sources: [Window<'_>; 2],
    width: usize,
    rows: usize,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2], mean_span(sources, width, rows, target))
}

/// `mean_span` over a `WIDTH` of 8 or 16. The sources must have 16 readable columns.
#[inline(always)]
pub fn mean_block<const WIDTH: usize, const ROWS: usize>(
    simd: impl Simd,
    sources: [Window<'_>; 2],
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2], mean_block::<WIDTH, ROWS>(sources, target))
}

/// Hints that `LINES` cache lines from `address` will be needed. Any address will do.
#[inline(always)]
pub fn prefetch<const LINES: usize>(simd: impl Simd, address: usize) {
    dispatch!(simd, [avx2], prefetch::<LINES>(address))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{Cpu, Scalar};
    use crate::random::Random;

    const STRIDE: usize = 91;

    #[inline(always)]
    fn run<const AVERAGE: bool>(
        simd: impl Simd,
        source: &[u8],
        case: usize,
        planes: &mut [Vec<u8>; 4],
    ) {
        let halves = Halves { right: case & 1 != 0, down: case & 2 != 0 };
        let source = Window::new(source, STRIDE);
        let [y, cb, cr, span] =
            planes.each_mut().map(|plane| WindowMut::new(&mut plane[STRIDE + 1..], STRIDE));
        luma::<16, AVERAGE>(simd, source, halves, y);
        chroma::<8, AVERAGE>(simd, [source, source.at(20, 3)], halves, [cb, cr]);
        let pair = [source, source.at(2, 1)];
        match case % 11 {
            0 => mean_block::<8, 8>(simd, pair, span),
            1 => mean_block::<8, 16>(simd, pair, span),
            2 => mean_block::<16, 16>(simd, pair, span),
            eights => mean_span(simd, pair, 8 + 8 * eights, 8, span),
        }
    }

    #[test]
    fn every_tier_equals_the_scalar_twin_and_stays_in_its_block() {
        let mut random = Random(4);
        for case in 0..400 {
            let source = random.samples(17 * STRIDE);
            let before: [Vec<u8>; 4] = std::array::from_fn(|_| random.samples(18 * STRIDE));
            let mut wanted = [before.clone(), before.clone()];
            run::<false>(Scalar, &source, case, &mut wanted[0]);
            run::<true>(Scalar, &source, case, &mut wanted[1]);
            for cpu in Cpu::all() {
                let mut got = [before.clone(), before.clone()];
                crate::with_simd!(cpu, simd => {
                    run::<false>(simd, &source, case, &mut got[0]);
                    run::<true>(simd, &source, case, &mut got[1]);
                });
                assert!(got == wanted, "{cpu:?}, case {case}");
            }
        }
    }
}
