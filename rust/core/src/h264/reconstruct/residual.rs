//! Turns a macroblock's levels into its residual, and adds that to the prediction (8.5).

use super::scaling::{Dequantiser, chroma_qp};
use crate::dsp::h264::residual::{self, Levels, Residual};
use crate::dsp::{Block16x8, Simd};
use crate::h264::syntax::macroblock::{Macroblock, group};

/// The levels of one macroblock, with all that is needed to scale them.
pub struct MacroblockResidual<'a> {
    pub macroblock: &'a Macroblock,
    /// The levels of the macroblock's row.
    pub levels: &'a [Levels],
    pub dequantiser: &'a Dequantiser,
    pub chroma_qp_offsets: [i32; 2],
}

impl MacroblockResidual<'_> {
    /// Returns the residual of an 8x8 area of luma. Only Intra 16x16 has separate `dc` terms.
    #[inline(always)]
    pub fn luma(&self, simd: impl Simd, quadrant: usize, dc: [i16; 4]) -> Residual {
        let Self { macroblock, dequantiser, .. } = self;
        let (is_intra, qp) = (macroblock.is_intra(), macroblock.qp);
        match macroblock.levels(self.levels, group::LUMA + quadrant) {
            None => residual::flat_4x4(simd, dc),
            Some(levels) if macroblock.transform_size_8x8 => {
                residual::inverse_8x8(simd, levels, dequantiser.scales_8x8(is_intra, qp))
            }
            Some(levels) => {
                residual::inverse_4x4(simd, levels, dequantiser.scales_4x4(is_intra, 0, qp), dc)
            }
        }
    }

    /// Adds the luma residual of an inter or an Intra 16x16 macroblock.
    #[inline(always)]
    pub fn add_luma(&self, simd: impl Simd, luma: &mut [Block16x8; 2]) {
        let macroblock = self.macroblock;
        let mut coded_quadrants = macroblock.groups >> group::LUMA & 0xF;
        let mut dc = [[0; 4]; 4];
        if let Some(levels) = macroblock.levels(self.levels, group::LUMA_DC) {
            dc = self.dequantiser.luma_dc(levels, macroblock.qp);
            coded_quadrants = 0xF;
        }
        if coded_quadrants == 0 {
            return;
        }
        // A loop over the set bits takes one branch that is hard to predict, where tests take four.
        let mut residuals = [Residual::ZERO; 4];
        while coded_quadrants != 0 {
            let quadrant = coded_quadrants.trailing_zeros() as usize % 4;
            coded_quadrants &= coded_quadrants - 1;
            residuals[quadrant] = self.luma(simd, quadrant, dc[quadrant]);
        }
        residual::add_16x8(simd, &mut luma[0], &residuals[0], &residuals[1]);
        residual::add_16x8(simd, &mut luma[1], &residuals[2], &residuals[3]);
    }

    #[inline(always)]
    pub fn add_chroma(&self, simd: impl Simd, chroma: &mut Block16x8) {
        if self.macroblock.groups >> group::CHROMA_DC != 0 {
            residual::add_16x8(simd, chroma, &self.chroma(simd, 1), &self.chroma(simd, 2));
        }
    }

    /// Returns the residual of plane 1 (Cb) or 2 (Cr).
    #[inline(always)]
    fn chroma(&self, simd: impl Simd, plane: usize) -> Residual {
        let Self { macroblock, dequantiser, .. } = self;
        let is_intra = macroblock.is_intra();
        let qp = chroma_qp(macroblock.qp, self.chroma_qp_offsets[plane - 1]);
        let dc_levels = macroblock.levels(self.levels, group::CHROMA_DC).unwrap_or(&Levels::ZERO);
        let dc = dequantiser.chroma_dc(dc_levels, is_intra, plane, qp);
        match macroblock.levels(self.levels, group::CHROMA_AC + plane - 1) {
            Some(levels) => {
                residual::inverse_4x4(simd, levels, dequantiser.scales_4x4(is_intra, plane, qp), dc)
            }
            None => residual::flat_4x4(simd, dc),
        }
    }
}
