//! The deblocking filter for one edge of a macroblock (8.7.2).

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::WindowMut;

/// The thresholds and strengths with which one edge is filtered (8.7.2.2).
#[derive(Clone, Copy, Debug)]
pub struct Filter {
    pub alpha: u8,
    pub beta: u8,
    /// tC0 for each quarter of the edge, or -1 where bS is 0 and the quarter is left alone.
    pub limits: [i8; 4],
    /// Whether bS is 4 along the whole edge. The strong filter ignores `limits`.
    pub strong: bool,
}

/// Filters sixteen luma samples along an edge. `samples` starts at p3, four samples before the
/// edge.
#[inline(always)]
pub fn luma<const VERTICAL: bool>(simd: impl Simd, samples: WindowMut<'_>, filter: Filter) {
    let second_half = if VERTICAL { (0, 8) } else { (8, 0) };
    dispatch!(simd, [avx2], edge::<VERTICAL, false>(samples, second_half, filter))
}

/// Filters eight samples of Cb along an edge, and eight of Cr, which lies `gap` columns to the
/// right. `samples` starts four samples before the edge.
#[inline(always)]
pub fn chroma<const VERTICAL: bool>(
    simd: impl Simd,
    samples: WindowMut<'_>,
    gap: usize,
    filter: Filter,
) {
    dispatch!(simd, [avx2], edge::<VERTICAL, true>(samples, (gap, 0), filter))
}

/// Filters eight samples along an edge in Cb, and eight in Cr, each plane with its own filter. The
/// two filters agree in `strong`. The windows start at p1, two samples before the edge.
#[inline(always)]
pub fn chroma_planes<const VERTICAL: bool>(
    simd: impl Simd,
    planes: [WindowMut<'_>; 2],
    filters: [Filter; 2],
) {
    dispatch!(simd, [avx2], chroma_planes::<VERTICAL>(planes, filters))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::harness::{Input, compare_tiers};

    fn any_filter(input: &mut Input) -> Filter {
        Filter {
            alpha: input.within(0..=255) as u8,
            beta: input.within(0..=18) as u8,
            limits: from_fn(|_| input.within(-1..=25) as i8),
            strong: input.flag(),
        }
    }

    #[test]
    fn luma_edges_equal_their_twins() {
        compare_tiers!(1500, |simd, input| {
            let mut vertical = input.smooth_plane(8, 16);
            let mut horizontal = input.smooth_plane(16, 8);
            luma::<true>(simd, vertical.window_mut(), any_filter(input));
            luma::<false>(simd, horizontal.window_mut(), any_filter(input));
            [vertical, horizontal]
        });
    }

    #[test]
    fn edges_in_separate_chroma_planes_equal_their_twins() {
        compare_tiers!(1500, |simd, input| {
            let first = any_filter(input);
            let filters = [first, Filter { strong: first.strong, ..any_filter(input) }];
            let mut vertical = [(); 2].map(|()| input.smooth_plane(4, 8));
            let mut horizontal = [(); 2].map(|()| input.smooth_plane(8, 4));
            chroma_planes::<true>(
                simd,
                vertical.each_mut().map(|plane| plane.window_mut()),
                filters,
            );
            chroma_planes::<false>(
                simd,
                horizontal.each_mut().map(|plane| plane.window_mut()),
                filters,
            );
            [vertical, horizontal]
        });
    }

    #[test]
    fn chroma_edges_equal_their_twins() {
        compare_tiers!(1500, |simd, input| {
            let gap = input.within(8..=20) as usize;
            let mut vertical = input.smooth_plane(gap + 8, 8);
            let mut horizontal = input.smooth_plane(gap + 8, 8);
            chroma::<true>(simd, vertical.window_mut(), gap, any_filter(input));
            chroma::<false>(simd, horizontal.window_mut(), gap, any_filter(input));
            [vertical, horizontal]
        });
    }
}
