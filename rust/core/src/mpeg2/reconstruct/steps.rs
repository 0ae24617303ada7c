use crate::dsp::Simd;
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::dequantise::{control_mismatch, dequantise};
use crate::mpeg2::syntax::{Matrices, PictureCoding};

/// The steps of every coefficient at every quantiser_scale_code, so that no block works them out.
#[derive(Debug)]
pub struct Steps {
    /// The steps by code, then by non-intra or intra, and then by luma or chroma.
    table: Box<[[[Block; 2]; 2]; 32]>,
    /// The matrices, q_scale_type and intra_dc_precision that `table` is for.
    made_for: Option<(Matrices, bool, u8)>,
}

impl Default for Steps {
    fn default() -> Self {
        Self { table: Box::new([[[Block::ZERO; 2]; 2]; 32]), made_for: None }
    }
}

impl Steps {
    pub fn update(&mut self, coding: &PictureCoding, matrices: &Matrices) {
        let wanted = Some((matrices.clone(), coding.q_scale_type, coding.intra_dc_precision));
        if std::mem::replace(&mut self.made_for, wanted) == self.made_for {
            return;
        }
        for (code, [non_intra, intra]) in (0..).zip(self.table.iter_mut()) {
            let scale = i16::from(coding.quantiser_scale(code));
            let scaled = |weights: Block| Block(weights.0.map(|weight| weight * scale));
            (*non_intra, *intra) = (matrices.non_intra.map(scaled), matrices.intra.map(scaled));
            intra.iter_mut().for_each(|steps| steps.0[0] = (16 * 8) >> coding.intra_dc_precision);
        }
    }

    /// Returns the matrices of the last `update`.
    pub fn matrices(&self) -> Option<&Matrices> {
        self.made_for.as_ref().map(|(matrices, ..)| matrices)
    }

    /// Returns the steps of luma and of chroma.
    #[inline(always)]
    pub fn at(&self, quantiser_code: u8, intra: bool) -> &[Block; 2] {
        &self.table[usize::from(quantiser_code) % 32][usize::from(intra)]
    }

    /// Returns the index of the luma steps. Those of chroma come next.
    #[inline(always)]
    pub(super) fn index(quantiser_code: u8, intra: bool) -> u32 {
        4 * u32::from(quantiser_code) + 2 * u32::from(intra)
    }

    #[inline(always)]
    pub(super) fn by_index(&self, index: usize) -> &Block {
        &self.table.as_flattened().as_flattened()[index % 128]
    }
}

/// Returns a block's coefficients, before mismatch control.
#[inline(always)]
pub fn coefficients<const INTRA: bool>(
    simd: impl Simd,
    mpeg1: bool,
    levels: &Block,
    steps: &Block,
) -> Block {
    if mpeg1 {
        dequantise::<INTRA, true>(simd, levels, steps)
    } else {
        dequantise::<INTRA, false>(simd, levels, steps)
    }
}

/// Returns a block's coefficients, as the transform takes them.
#[inline(always)]
pub(super) fn controlled_coefficients<const INTRA: bool>(
    simd: impl Simd,
    mpeg1: bool,
    levels: &Block,
    steps: &Block,
) -> Block {
    let block = coefficients::<INTRA>(simd, mpeg1, levels, steps);
    if mpeg1 { block } else { control_mismatch(simd, block) }
}
