//! Adaptive quantisation: flat areas, where errors show most, get a finer quantiser.

use super::residual::deviation;
use crate::dsp::Cpu;
use crate::picture::PlaneView;
use crate::with_simd;

/// A flat macroblock's quantiser is multiplied by this. The factor rises to 1 as the macroblock's SAD
/// from its own mean rises to `TEXTURED_SAD`.
const FLAT_FACTOR: f32 = 0.8;
const TEXTURED_SAD: f32 = 1500.0;

/// Multiplies each macroblock's factor on the quantiser by one that follows its texture.
pub(crate) fn protect_flat_areas(
    cpu: Cpu,
    luma: PlaneView<'_>,
    columns: usize,
    factors: &mut [f32],
) {
    with_simd!(cpu, simd => {
        for (row, factors) in factors.chunks_exact_mut(columns).enumerate() {
            for (column, factor) in factors.iter_mut().enumerate() {
                let texture = deviation(simd, luma.at(16 * column, 16 * row)) as f32;
                *factor *= FLAT_FACTOR + (1.0 - FLAT_FACTOR) * (texture / TEXTURED_SAD).min(1.0);
            }
        }
    });
}
