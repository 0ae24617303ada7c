//! Measures a run of macroblocks against the same place in their references, without copying them.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::Window;

/// The macroblocks in a run. Their chroma fills a register.
pub const RUN: usize = 4;

/// The SADs of each macroblock of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StillSads {
    pub luma: [u32; RUN],
    /// The largest SAD of an 8x8 block of luma, and of chroma.
    pub worst_luma: [u32; RUN],
    pub worst_chroma: [u32; RUN],
}

/// Returns the SADs of a run of 4:2:0 macroblocks from the mean of two references, which may be the
/// same one. Each argument holds Y, Cb and Cr.
#[inline(always)]
pub fn still_sads(
    simd: impl Simd,
    source: [Window<'_>; 3],
    references: [[Window<'_>; 3]; 2],
) -> StillSads {
    dispatch!(simd, [avx2, neon], still_sads(source, references))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn the_sads_of_a_run_equal_their_twin() {
        compare_tiers!(60, |simd, input| {
            let frames = [(); 3].map(|()| [16, 8, 8].map(|size| input.plane(RUN * size, size)));
            let [source, references @ ..] =
                frames.each_ref().map(|frame| frame.each_ref().map(|plane| plane.window()));
            still_sads(simd, source, references)
        });
    }
}
