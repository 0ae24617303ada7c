//! Intra 4x4: sixteen blocks, each predicted from the reconstruction of those before it.

use super::context::MacroblockContext;
use super::levels::bits_4x4;
use super::residual::coded_block_pattern;
use super::tuning::Cost;
use crate::bits::BitCounter;
use crate::dsp::distortion::ssd_4x4;
use crate::dsp::h264::intra::{Available, Taps, cheapest_mode, predict, taps};
use crate::dsp::h264::transform::{Levels, forward, join, quantise, reconstruct, split};
use crate::dsp::{Block4x4, Simd};
use crate::h264::encode::entropy::cavlc_levels::{BlockKind, write_block};
use crate::h264::encode::macroblock::{CodedLuma, Prediction};
use crate::h264::encode::neighbours::Neighbours;

/// Blocks are coded along diagonals, so that successive ones are independent and the CPU overlaps them.
const ORDER: [usize; 16] = [0, 1, 2, 4, 3, 5, 6, 8, 7, 9, 10, 12, 11, 13, 14, 15];

/// `rem_intra4x4_pred_mode` adds this many bits to any mode but the predicted one.
pub const REM_MODE_BITS: u32 = 3;

/// The reconstructed blocks, in a border of blocks that hold the neighbours' edges.
struct Canvas {
    blocks: [Block4x4; 5 * Self::STRIDE],
    /// Each mask has a bit for every block whose neighbour on that side is available.
    with_left: u16,
    with_top: u16,
    with_top_right: u16,
}

impl Canvas {
    const STRIDE: usize = 6;

    #[inline(always)]
    fn place(block: usize) -> usize {
        Self::STRIDE * (block / 4 % 4 + 1) + block % 4 + 1
    }

    #[inline(always)]
    fn new(Neighbours { left, top_left, top, top_right }: &Neighbours) -> Self {
        let mut blocks = [[0; 16]; 5 * Self::STRIDE];
        let as_rows = |edge: &[u8; 16], i: usize| std::array::from_fn(|at| edge[4 * i + at % 4]);
        blocks[0] = top_left.luma;
        blocks[5] = as_rows(&top_right.luma, 0);
        for i in 0..4 {
            blocks[1 + i] = as_rows(&top.luma, i);
            blocks[Self::place(4 * i) - 1] = std::array::from_fn(|at| left.luma[4 * i + at / 4]);
        }
        let mask = |present: bool, bits: u16| if present { bits } else { 0 };
        Self {
            blocks,
            with_left: 0xEEEE | mask(left.is_present(), 0x1111),
            with_top: 0xFFF0 | mask(top.is_present(), 0x000F),
            // A block to the top right counts only if it is coded earlier (8.3.1.2).
            with_top_right: 0x5750 | mask(top.is_present(), 7) | mask(top_right.is_present(), 8),
        }
    }

    #[inline(always)]
    fn available(&self, block: usize) -> Available {
        let has = |mask: u16| mask >> block & 1 != 0;
        Available {
            left: has(self.with_left),
            top: has(self.with_top),
            top_right: has(self.with_top_right),
        }
    }

    #[inline(always)]
    fn taps(&self, simd: impl Simd, block: usize) -> Taps {
        let blocks = &self.blocks;
        let top = Self::place(block) - Self::STRIDE;
        let around =
            [&blocks[top + Self::STRIDE - 1], &blocks[top - 1], &blocks[top], &blocks[top + 1]];
        taps(simd, around, self.available(block))
    }
}

/// A block coded in one mode.
struct Coded {
    mode: u8,
    levels: Levels,
    samples: Block4x4,
}

/// One block whose mode is being chosen.
struct BlockTrial<'a, S> {
    simd: S,
    context: &'a MacroblockContext<'a>,
    block: usize,
    source: &'a Block4x4,
    taps: Taps,
    allowed: u32,
    predicted_mode: u8,
}

impl<S: Simd> BlockTrial<'_, S> {
    #[inline(always)]
    fn code(&self, mode: u8) -> Coded {
        let simd = self.simd;
        let quantiser = &self.context.tuning.intra_luma.all;
        let prediction = predict(simd, &self.taps, mode);
        let levels = quantise(simd, &forward(simd, self.source, &prediction), quantiser);
        match reconstruct(simd, &levels, quantiser, 0, &prediction) {
            Some(samples) => Coded { mode, levels, samples },
            None => Coded { mode, levels: Levels::default(), samples: prediction },
        }
    }

    /// Returns the mode whose SATD plus the worth of its bits is lowest, and that sum.
    #[inline(always)]
    fn best_by_satd(&self) -> (u8, u32) {
        let penalty = self.context.tuning.satd_of_bits(REM_MODE_BITS);
        cheapest_mode(
            self.simd,
            &self.taps,
            self.source,
            self.allowed,
            (self.predicted_mode, penalty),
        )
    }

    #[inline(always)]
    fn cost(&self, coded: &Coded, predicted_total_coeff: u8) -> Cost {
        let error = ssd_4x4(self.simd, self.source, &coded.samples);
        let mode_bits = 1 + REM_MODE_BITS * u32::from(coded.mode != self.predicted_mode);
        let tuning = self.context.tuning;
        let level_bits = if tuning.cabac {
            bits_4x4(&coded.levels)
        } else {
            let mut bits = BitCounter::default();
            write_block(&mut bits, &coded.levels, BlockKind::All, predicted_total_coeff);
            bits.0
        };
        tuning.cost(error, mode_bits + level_bits)
    }

    /// Codes it in each of the `others` modes too, and keeps the one of least distortion and bits.
    #[inline(always)]
    fn code_cheapest(
        &self,
        mut best: Coded,
        mut others: u32,
        predicted_total_coeff: u8,
    ) -> (Coded, Cost) {
        let mut best_cost = self.cost(&best, predicted_total_coeff);
        while others != 0 && best_cost > self.context.tuning.cost(0, 2 + REM_MODE_BITS) {
            let candidate = self.code(others.trailing_zeros() as u8);
            others &= others - 1;
            let cost = self.cost(&candidate, predicted_total_coeff);
            if cost < best_cost {
                best = candidate;
                best_cost = cost;
            }
        }
        (best, best_cost)
    }
}

/// Codes every block as `choose` says. Stops, and returns false, once that gives `None`.
#[inline(always)]
fn code_each<S: Simd>(
    simd: S,
    context: &MacroblockContext<'_>,
    luma: &mut CodedLuma,
    mut choose: impl FnMut(&BlockTrial<'_, S>) -> Option<Coded>,
) -> bool {
    simd.vectorize(
        #[inline(always)]
        || {
            let sources =
                [split(simd, &context.source.luma[0]), split(simd, &context.source.luma[1])];
            let mut canvas = Canvas::new(&context.neighbours);
            let mut grid = context.neighbours.modes();
            let (mut modes, mut coded) = ([0; 16], 0);
            for &block in &ORDER {
                let block = block % 16;
                let Some(Coded { mode, levels, samples }) = choose(&BlockTrial {
                    simd,
                    context,
                    block,
                    source: &sources.as_flattened()[block],
                    taps: canvas.taps(simd, block),
                    allowed: canvas.available(block).modes(),
                    predicted_mode: grid.predicted_mode(block),
                }) else {
                    return false;
                };
                grid.set(block, mode);
                modes[block] = mode;
                luma.blocks[block] = levels;
                canvas.blocks[Canvas::place(block)] = samples;
                coded |= u16::from(levels.nonzero != 0) << block;
            }
            for (half, samples) in luma.samples.iter_mut().enumerate() {
                *samples = join(
                    simd,
                    &std::array::from_fn(|i| canvas.blocks[Canvas::place(8 * half + i)]),
                );
            }
            luma.prediction = Prediction::IntraNxN(modes);
            luma.coded_block_pattern = coded_block_pattern(coded);
            luma.overflows = false;
            luma.transform_8x8 = false;
            true
        },
    )
}

/// Codes the blocks in the modes that they had in an earlier picture.
#[inline(always)]
pub fn code_with_modes(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    modes: &[u8; 16],
    luma: &mut CodedLuma,
) {
    code_each(
        simd,
        context,
        luma,
        #[inline(always)]
        |trial| Some(trial.code(modes[trial.block])),
    );
}

/// Codes the blocks in their earlier modes, or in the mode of lowest SATD where that costs less.
#[inline(always)]
pub fn recheck(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    modes: &[u8; 16],
    luma: &mut CodedLuma,
) {
    let mut counts = context.neighbours.luma_counts();
    code_each(
        simd,
        context,
        luma,
        #[inline(always)]
        |trial| {
            let mut coded = trial.code(modes[trial.block]);
            if coded.mode != trial.predicted_mode || coded.levels.nonzero != 0 {
                let (rival, _) = trial.best_by_satd();
                if rival != coded.mode {
                    (coded, _) = trial.code_cheapest(
                        coded,
                        1 << rival,
                        counts.predicted_total_coeff(trial.block),
                    );
                }
            }
            counts.set(trial.block, coded.levels.nonzero.count_ones() as u8);
            Some(coded)
        },
    );
}

/// Picks modes by SATD. Returns false, with `luma` undefined, once their sum reaches `bound`.
#[inline(always)]
pub fn search_by_satd(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    bound: u32,
    luma: &mut CodedLuma,
) -> bool {
    let mut sum = 0;
    code_each(
        simd,
        context,
        luma,
        #[inline(always)]
        |trial| {
            let (mode, cost) = trial.best_by_satd();
            sum += cost;
            if sum < bound { Some(trial.code(mode)) } else { None }
        },
    )
}

/// Codes every block in every mode. Returns false, with `luma` undefined, once they cost `bound`.
#[inline(always)]
pub fn search_by_cost(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    bound: Cost,
    luma: &mut CodedLuma,
) -> bool {
    let mut counts = context.neighbours.luma_counts();
    let mut sum = 0;
    code_each(
        simd,
        context,
        luma,
        #[inline(always)]
        |trial| {
            let (coded, cost) = trial.code_cheapest(
                trial.code(trial.predicted_mode),
                trial.allowed & !(1 << trial.predicted_mode),
                counts.predicted_total_coeff(trial.block),
            );
            counts.set(trial.block, coded.levels.nonzero.count_ones() as u8);
            sum += cost;
            (sum < bound).then_some(coded)
        },
    )
}
