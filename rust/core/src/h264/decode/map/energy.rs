//! Finds each 8x8 block's mean and AC energy from its levels, without a transform.
//!
//! The basis functions of H.264's transforms are orthogonal. So the residual's energy is the sum of
//! the squared coefficients, once each is scaled by the length of its basis function.

use std::array::from_fn;
use std::sync::Arc;

use crate::dsp::Simd;
use crate::dsp::h264::residual::{self, Levels};
use crate::h264::reconstruct::scaling::{
    NORM_ADJUST_4X4, NORM_ADJUST_8X8, chroma_qp, position_class_8x8,
};
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind, coded, first_block_of, group};
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::scaling::ScalingMatrices;
use crate::h264::syntax::sps::Sps;
use crate::map::MapRecord;

/// The squared length of each basis function of the inverse transforms (8.5.12.2 and 8.5.13.2).
const SQUARED_LENGTHS_4: [f32; 4] = [4.0, 2.5, 4.0, 2.5];
const SQUARED_LENGTHS_8: [f32; 8] = [8.0, 9.03125, 5.0, 9.03125, 8.0, 9.03125, 5.0, 9.03125];

/// What the levels of one group are worth, at a QP below 6.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(32))]
struct Weights {
    /// The energy of a level of 1, in the places of [`Levels`]. It is 0 for a DC level.
    energies: [f32; 64],
    /// What a DC level of 1 adds to each sample of its transform block.
    mean: f32,
}

impl Weights {
    fn of_4x4(matrix: &[u8; 16], qp: usize) -> Self {
        // Scaling divides by 16, and the transform by 64.
        let step = |row: usize, column: usize| {
            let norm = NORM_ADJUST_4X4[qp][row % 2 + column % 2];
            f32::from(matrix[4 * row + column]) * f32::from(norm) / 1024.0
        };
        let mut energies = [0.0; 64];
        for (row, column) in (1..16).map(|position| (position / 4, position % 4)) {
            let length = SQUARED_LENGTHS_4[row] * SQUARED_LENGTHS_4[column];
            for block in 0..4 {
                energies[Levels::place_4x4(block, row, column)] =
                    step(row, column) * step(row, column) * length;
            }
        }
        Self { energies, mean: step(0, 0) }
    }

    fn of_8x8(matrix: &[u8; 64], qp: usize) -> Self {
        // Scaling divides by 64, and so does the transform.
        let step = |row: usize, column: usize| {
            let norm = NORM_ADJUST_8X8[qp][position_class_8x8(row, column)];
            f32::from(matrix[8 * row + column]) * f32::from(norm) / 4096.0
        };
        let mut energies = [0.0; 64];
        for (row, column) in (1..64).map(|position| (position / 8, position % 8)) {
            let length = SQUARED_LENGTHS_8[row] * SQUARED_LENGTHS_8[column];
            energies[Levels::place_8x8(row, column)] =
                step(row, column) * step(row, column) * length;
        }
        Self { energies, mean: step(0, 0) }
    }

    /// Returns the energy of the AC levels, if there are any.
    #[inline(always)]
    fn energy_of(&self, simd: impl Simd, levels: Option<&Levels>) -> f32 {
        match levels {
            Some(levels) => residual::weighted_squares(simd, levels, &self.energies),
            None => 0.0,
        }
    }

    /// Returns the mean and the AC energy of four 4x4 blocks, given each one's DC level.
    #[inline(always)]
    fn four_blocks(
        &self,
        simd: impl Simd,
        [a, b, c, d]: [f32; 4],
        levels: Option<&Levels>,
    ) -> (f32, f32) {
        let terms = [a + b + c + d, a - b + c - d, a + b - c - d, a - b - c + d];
        self.transformed_blocks(simd, terms, 0.25, levels)
    }

    /// As [`Self::four_blocks`], given the 2x2 transform of the DC levels (8.5.11.1) and the factor
    /// that undoes its gain. Its first term makes the mean, and the others vary around that.
    #[inline(always)]
    fn transformed_blocks(
        &self,
        simd: impl Simd,
        [sum, a, b, c]: [f32; 4],
        factor: f32,
        levels: Option<&Levels>,
    ) -> (f32, f32) {
        let step = factor * self.mean;
        (sum * step, 64.0 * step * step * (a * a + b * b + c * c) + self.energy_of(simd, levels))
    }
}

/// Measures macroblocks' residuals.
#[derive(Debug, Default)]
pub struct ResidualMeter {
    /// The parameter sets that were met last. Their matrices are the ones in `weights`.
    sets: Option<(Arc<Sps>, Arc<Pps>)>,
    matrices: Option<ScalingMatrices>,
    /// The six 4x4 matrices and then the two 8x8 ones, each by QP modulo 6.
    weights: Vec<[Weights; 6]>,
}

impl ResidualMeter {
    /// Sets the record's means, energies and coded blocks. `levels` are those of the row.
    #[inline(always)]
    pub fn measure(
        &mut self,
        simd: impl Simd,
        picture: &CodedPicture,
        macroblock: &Macroblock,
        levels: &[Levels],
        record: &mut MapRecord,
    ) {
        let pps = &picture.slices[usize::from(macroblock.slice)].pps;
        let is_known = |(known_sps, known_pps): &(Arc<Sps>, Arc<Pps>)| {
            Arc::ptr_eq(known_sps, &picture.sps) && Arc::ptr_eq(known_pps, pps)
        };
        if !self.sets.as_ref().is_some_and(is_known) {
            self.adopt(&picture.sps, pps);
        }
        self.measure_luma(simd, macroblock, levels, record);
        if macroblock.groups >> group::CHROMA_DC != 0 {
            self.measure_chroma(simd, pps, macroblock, levels, record);
        }
    }

    #[cold]
    fn adopt(&mut self, sps: &Arc<Sps>, pps: &Arc<Pps>) {
        self.sets = Some((Arc::clone(sps), Arc::clone(pps)));
        let matrices = ScalingMatrices::new(sps.scaling_lists.as_ref(), pps.scaling_lists.as_ref());
        if self.matrices.as_ref() != Some(&matrices) {
            let small =
                matrices.blocks_4x4.map(|matrix| from_fn(|qp| Weights::of_4x4(&matrix, qp)));
            let large =
                matrices.blocks_8x8.map(|matrix| from_fn(|qp| Weights::of_8x8(&matrix, qp)));
            self.weights = [&small[..], &large[..]].concat();
            self.matrices = Some(matrices);
        }
    }

    #[inline(always)]
    fn measure_luma(
        &self,
        simd: impl Simd,
        macroblock: &Macroblock,
        levels: &[Levels],
        record: &mut MapRecord,
    ) {
        let is_inter = usize::from(!macroblock.is_intra());
        let matrix = if macroblock.transform_size_8x8 { 6 + is_inter } else { 3 * is_inter };
        let weights = &self.weights[matrix][usize::from(macroblock.qp % 6)];

        if macroblock.kind == MacroblockKind::Intra16x16 {
            let dc_group = macroblock.levels(levels, group::LUMA_DC);
            let dc_levels = dc_group.map_or([0.0; 16], luma_dc_levels);
            for quadrant in 0..4 {
                let own = [0, 1, 4, 5].map(|step| dc_levels[first_block_of(quadrant) + step]);
                let ac_group = macroblock.levels(levels, group::LUMA + quadrant);
                if ac_group.is_some() || own != [0.0; 4] {
                    store(
                        record,
                        quadrant,
                        macroblock.qp,
                        weights.four_blocks(simd, own, ac_group),
                    );
                }
            }
            return;
        }
        for quadrant in 0..4 {
            let Some(levels) = macroblock.levels(levels, group::LUMA + quadrant) else { continue };
            let moments = if macroblock.transform_size_8x8 {
                (f32::from(levels.0[0]) * weights.mean, weights.energy_of(simd, Some(levels)))
            } else {
                let own = from_fn(|block| f32::from(levels.0[Levels::place_4x4(block, 0, 0)]));
                weights.four_blocks(simd, own, Some(levels))
            };
            store(record, quadrant, macroblock.qp, moments);
        }
    }

    #[inline(always)]
    fn measure_chroma(
        &self,
        simd: impl Simd,
        pps: &Pps,
        macroblock: &Macroblock,
        levels: &[Levels],
        record: &mut MapRecord,
    ) {
        let dc_group = macroblock.levels(levels, group::CHROMA_DC).unwrap_or(&Levels::ZERO);
        for (plane, offset) in pps.chroma_qp_offsets().into_iter().enumerate() {
            let ac_group = macroblock.levels(levels, group::CHROMA_AC + plane);
            if ac_group.is_none() && macroblock.coded >> (coded::CHROMA_DC_SHIFT + plane) & 1 == 0 {
                continue;
            }
            let qp = chroma_qp(macroblock.qp, offset);
            let matrix = 3 * usize::from(!macroblock.is_intra()) + 1 + plane;
            let weights = &self.weights[matrix][usize::from(qp % 6)];
            // Chroma's DC levels are transformed already, and are scaled by half as much as others.
            let terms = from_fn(|index| f32::from(dc_group.0[4 * plane + index]));
            store(record, 4 + plane, qp, weights.transformed_blocks(simd, terms, 0.5, ac_group));
        }
    }
}

/// Stores a block's mean and energy, which were found at `qp` modulo 6.
#[inline(always)]
fn store(record: &mut MapRecord, block: usize, qp: u8, (mean, energy): (f32, f32)) {
    let gain = (1 << (qp / 6)) as f32;
    record.dc[block] = mean * gain;
    record.ac_energy[block] = energy * gain * gain;
    record.coded_blocks |= 1 << block;
}

/// Returns the DC level that each 4x4 block of an Intra 16x16 macroblock amounts to (8.5.10).
#[inline(always)]
fn luma_dc_levels(levels: &Levels) -> [f32; 16] {
    let hadamard =
        |[a, b, c, d]: [f32; 4]| [a + b + c + d, a + b - c - d, a - b - c + d, a - b + c - d];
    let rows: [[f32; 4]; 4] =
        from_fn(|row| hadamard(from_fn(|column| f32::from(levels.0[4 * row + column]))));
    let columns: [[f32; 4]; 4] = from_fn(|column| hadamard(rows.map(|row| row[column])));
    from_fn(|block| columns[block % 4][block / 4] / 4.0)
}

/// Sets the record's means and energies to those of a PCM macroblock's samples.
#[cold]
pub fn measure_pcm(samples: &[u8], record: &mut MapRecord) {
    let starts_and_strides = [(0, 16), (8, 16), (128, 16), (136, 16), (256, 8), (320, 8)];
    for (block, (start, stride)) in starts_and_strides.into_iter().enumerate() {
        let values =
            (0..64).map(|index| u32::from(samples[start + index / 8 * stride + index % 8]));
        let sum: u32 = values.clone().sum();
        let squares: u32 = values.map(|value| value * value).sum();
        store(record, block, 0, (sum as f32 / 64.0, (64 * squares - sum * sum) as f32 / 64.0));
    }
}
