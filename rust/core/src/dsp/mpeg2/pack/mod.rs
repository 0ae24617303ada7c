//! Copies a macroblock out of its planes, into the few cache lines in which the encoder works on it.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::Window;

/// A macroblock's samples: luma in rows of 16, and Cb and Cr in rows of 8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct PackedMacroblock {
    pub luma: [u8; 256],
    pub chroma: [[u8; 128]; 2],
}

impl PackedMacroblock {
    pub const EMPTY: Self = Self { luma: [0; 256], chroma: [[0; 128]; 2] };
}

/// Copies a macroblock from Y, Cb and Cr. `CHROMA_ROWS` is 8 or 16.
#[inline(always)]
pub fn pack<const CHROMA_ROWS: usize>(
    simd: impl Simd,
    from: [Window<'_>; 3],
    to: &mut PackedMacroblock,
) {
    dispatch!(simd, [avx2, neon], pack::<CHROMA_ROWS>(from, to))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn packing_equals_its_twin() {
        compare_tiers!(10, |simd, input| {
            let planes = [16, 8, 8].map(|width| input.plane(width, 16));
            let from = planes.each_ref().map(|plane| plane.window());
            let mut packed = [PackedMacroblock::EMPTY; 2];
            pack::<8>(simd, from, &mut packed[0]);
            pack::<16>(simd, from, &mut packed[1]);
            packed
        });
    }
}
