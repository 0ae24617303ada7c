//! The deblocking filter for one edge of a macroblock (8.7.2).

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx2_planes;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use bytemuck::{Pod, Zeroable};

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
    dispatch!(simd, [avx2, neon], edge::<VERTICAL, false>(samples, second_half, filter))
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
    dispatch!(simd, [avx2, neon], edge::<VERTICAL, true>(samples, (gap, 0), filter))
}

/// The thresholds of one plane's edges between two QPs (8.7.2.2).
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Thresholds {
    /// tC0 by bS, with -1 for bS 0.
    pub limits: [i8; 4],
    pub alpha: u8,
    pub beta: u8,
    pub padding: [u8; 2],
}

/// bS of each quarter of an edge. If one is 4, all are.
pub type Strengths = [u8; 4];

impl Thresholds {
    #[inline(always)]
    pub fn filter(&self, strengths: Strengths) -> Filter {
        let limit = |quarter: usize| self.limits[usize::from(strengths[quarter]) % 4];
        let limits = [limit(0), limit(1), limit(2), limit(3)];
        Filter { alpha: self.alpha, beta: self.beta, limits, strong: strengths[0] == 4 }
    }
}

/// Filters an edge of Y, and if `CHROMA` the edges of Cb and Cr that lie under it. Each window
/// starts four samples before its edge. Without `CHROMA`, no strength is 4.
#[inline(always)]
pub fn planes<const VERTICAL: bool, const CHROMA: bool>(
    simd: impl Simd,
    windows: [WindowMut<'_>; 3],
    strengths: Strengths,
    thresholds: [&Thresholds; 3],
) {
    dispatch!(simd, [avx2, neon], planes::<VERTICAL, CHROMA>(windows, strengths, thresholds))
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
    fn edges_of_three_planes_equal_their_twins() {
        compare_tiers!(1500, |simd, input| {
            let thresholds: [Thresholds; 3] = from_fn(|_| {
                let Filter { alpha, beta, limits, .. } = any_filter(input);
                Thresholds { limits, alpha, beta, padding: [0; 2] }
            });
            let weak: Strengths = from_fn(|_| input.within(0..=3) as u8);
            let strengths = if input.flag() { [4; 4] } else { weak };
            let mut frames =
                [(); 4].map(|()| [16, 8, 8].map(|size| input.smooth_plane(size, size)));
            let [a, b, c, d] =
                frames.each_mut().map(|frame| frame.each_mut().map(|plane| plane.window_mut()));
            planes::<true, true>(simd, a, strengths, thresholds.each_ref());
            planes::<false, true>(simd, b, strengths, thresholds.each_ref());
            planes::<true, false>(simd, c, weak, thresholds.each_ref());
            planes::<false, false>(simd, d, weak, thresholds.each_ref());
            frames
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
