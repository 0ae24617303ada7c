//! Intra 8x8 (8.3.2): four blocks, each predicted from the reconstruction of those before it.

use std::array::from_fn;

use super::context::MacroblockContext;
use super::intra_4x4::REM_MODE_BITS;
use super::levels::{bits_8x8, store_8x8_levels};
use crate::dsp::distortion::ssds_8x8;
use crate::dsp::h264::intra::{Available, DC};
use crate::dsp::h264::intra_8x8::{self, Edge, Taps};
use crate::dsp::h264::residual::Block8x8;
use crate::dsp::h264::transform_8x8::{quantise_residual, reconstruct, satd_pair};
use crate::dsp::{Block16x8, Simd};
use crate::h264::encode::macroblock::{CodedLuma, Prediction, QUADRANTS};
use crate::h264::encode::neighbours::Neighbours;

/// Predicts one block in any mode.
struct Predictor {
    edge: Edge,
    taps: Taps,
    /// A bit for each mode whose neighbouring samples exist.
    allowed: u32,
}

impl Predictor {
    /// Gathers the samples around a quadrant from the `neighbours` and from the `done` quadrants.
    #[inline(always)]
    fn new(
        simd: impl Simd,
        neighbours: &Neighbours,
        done: &[Block8x8; 4],
        quadrant: usize,
    ) -> Self {
        let Neighbours { left, top_left, top, top_right } = neighbours;
        let right_column = |block: &Block8x8| from_fn(|y| block[y][7]);
        let (left_column, corner, top_row, next_row) = match quadrant {
            0 => (
                half_of(&left.luma, 0),
                top_left.luma[15],
                half_of(&top.luma, 0),
                half_of(&top.luma, 1),
            ),
            1 => (
                right_column(&done[0]),
                top.luma[7],
                half_of(&top.luma, 1),
                half_of(&top_right.luma, 0),
            ),
            2 => (half_of(&left.luma, 1), left.luma[7], done[0][7], done[1][7]),
            _ => (right_column(&done[2]), done[0][7][7], done[1][7], [0; 8]),
        };
        let available = Available {
            left: quadrant % 2 == 1 || left.is_present(),
            top: quadrant >= 2 || top.is_present(),
            top_right: [top.is_present(), top_right.is_present(), true, false][quadrant % 4],
        };
        let next_row = if available.top_right { next_row } else { [top_row[7]; 8] };
        let edge = Edge {
            left: left_column,
            corner,
            top: bytemuck::cast([top_row, next_row]),
            has_left: available.left,
            has_top: available.top,
            has_corner: available.left && available.top,
        };
        Self { edge, taps: intra_8x8::taps(simd, &edge), allowed: available.modes() }
    }

    /// Returns the predictions of two modes, side by side.
    #[inline(always)]
    fn predict(&self, simd: impl Simd, [first, second]: [u8; 2]) -> Block16x8 {
        let left = intra_8x8::predict(simd, &self.edge, &self.taps, first);
        side_by_side(&left, &intra_8x8::predict(simd, &self.edge, &self.taps, second))
    }

    /// Returns the two modes of lowest cost, and the lower cost. A mode's cost is its SATD, plus
    /// `penalty` unless it is the `predicted` one.
    #[inline(always)]
    fn best_two_by_satd(
        &self,
        simd: impl Simd,
        source: &Block16x8,
        predicted: u8,
        penalty: u32,
    ) -> ([u8; 2], u32) {
        // A key holds a cost above its mode, so that one comparison orders both.
        let mut keys = [u32::MAX; 2];
        let mut rest = self.allowed;
        while rest != 0 {
            // The last of an odd number of modes is paired with itself.
            let modes = [rest.trailing_zeros() as u8, rest.ilog2() as u8];
            rest &= !(1 << modes[0] | 1 << modes[1]);
            let satds = satd_pair(simd, source, &self.predict(simd, modes));
            for side in 0..1 + usize::from(modes[0] != modes[1]) {
                let cost = satds[side] + if modes[side] == predicted { 0 } else { penalty };
                let key = cost << 4 | u32::from(modes[side]);
                keys = [keys[0].min(key), keys[1].min(keys[0].max(key))];
            }
        }
        let runner_up = if keys[1] == u32::MAX { keys[0] } else { keys[1] };
        ([keys[0] as u8 & 15, runner_up as u8 & 15], keys[0] >> 4)
    }
}

#[inline(always)]
fn half_of(row: &[u8; 16], side: usize) -> [u8; 8] {
    bytemuck::cast::<_, [[u8; 8]; 2]>(*row)[side % 2]
}

#[inline(always)]
fn side_by_side(left: &Block8x8, right: &Block8x8) -> Block16x8 {
    let mut rows = Block16x8::default();
    for y in 0..8 {
        rows[y] = bytemuck::cast([left[y], right[y]]);
    }
    rows
}

#[inline(always)]
fn side_of(pair: &Block16x8, side: usize) -> Block8x8 {
    let mut rows = Block8x8::default();
    for y in 0..8 {
        rows[y] = half_of(&pair[y], side);
    }
    rows
}

/// Codes the four blocks. Each takes the better of its `known` mode and its predicted one, or
/// else the best that a search finds.
///
/// Returns the sum of the modes' SATD costs, or `None`, with `luma` undefined, once that reaches `bound`.
#[inline(always)]
pub fn code(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    known: Option<&[u8; 16]>,
    bound: u32,
    luma: &mut CodedLuma,
) -> Option<u32> {
    simd.outlined(
        #[inline(always)]
        || {
            let tuning = context.tuning;
            let quantiser = &tuning.intra_luma_8x8;
            let mut grid = context.neighbours.modes();
            let mut modes = [DC; 16];
            let mut done = [Block8x8::default(); 4];
            let mut total_satd = 0;
            luma.coded_block_pattern = 0;
            for (quadrant, blocks) in QUADRANTS.iter().enumerate() {
                let predictor = Predictor::new(simd, &context.neighbours, &done, quadrant);
                let source = side_of(&context.source.luma[quadrant / 2], quadrant);
                let source = side_by_side(&source, &source);
                let predicted = grid.predicted_mode(blocks[0]);
                let candidates = if let Some(known) = known {
                    [known[blocks[0]], predicted]
                } else {
                    let penalty = tuning.satd_of_bits(REM_MODE_BITS);
                    let (best, satd) =
                        predictor.best_two_by_satd(simd, &source, predicted, penalty);
                    total_satd += satd;
                    if total_satd >= bound {
                        return None;
                    }
                    best
                };
                // The predicted mode can need a neighbour that this block lacks.
                let is_allowed = predictor.allowed >> candidates[1] & 1 != 0;
                let candidates = [candidates[0], candidates[usize::from(is_allowed)]];

                // The kernels take two blocks, so coding a second candidate costs little.
                let mut samples = predictor.predict(simd, candidates);
                let mut levels = quantise_residual(simd, &source, &samples, quantiser);
                if levels.nonzero != [0; 2] {
                    match reconstruct(simd, &levels, quantiser, &samples) {
                        Some(reconstruction) => samples = reconstruction,
                        None => levels.nonzero = [0; 2],
                    }
                }
                let errors = ssds_8x8(simd, &source, &samples);
                let mut costs = [0; 2];
                for side in 0..2 {
                    let mode_bits = REM_MODE_BITS * u32::from(candidates[side] != predicted);
                    costs[side] = tuning.cost(errors[side], mode_bits + bits_8x8(&levels, side));
                }
                let side = usize::from(costs[1] < costs[0]);
                done[quadrant] = side_of(&samples, side);
                store_8x8_levels(&levels, side, quadrant, luma);
                for &block in blocks {
                    modes[block] = candidates[side];
                    grid.set(block, candidates[side]);
                }
            }
            luma.samples = [side_by_side(&done[0], &done[1]), side_by_side(&done[2], &done[3])];
            luma.prediction = Prediction::IntraNxN(modes);
            luma.transform_8x8 = true;
            luma.overflows = false;
            Some(total_satd)
        },
    )
}
