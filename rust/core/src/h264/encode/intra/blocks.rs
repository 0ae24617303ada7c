//! Intra 4x4: sixteen blocks, each predicted from the reconstruction of those before it.

use crate::dsp::Simd;
use crate::dsp::h264::Block;
use crate::dsp::h264::compare::block_squared_error;
use crate::dsp::h264::intra::{Available, Taps, cheapest_mode, predict, taps};
use crate::dsp::h264::transform::{Levels, forward, join, quantise, reconstruct, split};
use crate::h264::encode::macroblock::{Luma, Prediction, Site};
use crate::h264::encode::neighbours::Neighbours;
use crate::h264::encode::residual::{bits_of, pattern_of};
use crate::h264::encode::tuning::Cost;

/// Along diagonals, where neighbours in the order are independent and the CPU overlaps them.
const ORDER: [usize; 16] = [0, 1, 2, 4, 3, 5, 6, 8, 7, 9, 10, 12, 11, 13, 14, 15];

/// What a mode costs beyond the single bit of the likely one.
const UNLIKELY_BITS: u32 = 3;

/// The reconstructed blocks, in a border of blocks that hold the neighbours' edges.
struct Canvas {
    blocks: [Block; 5 * Self::STRIDE],
    /// Masks of the blocks that have such a neighbour.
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
        let (blocks, top) = (&self.blocks, Self::place(block) - Self::STRIDE);
        let around =
            [&blocks[top + Self::STRIDE - 1], &blocks[top - 1], &blocks[top], &blocks[top + 1]];
        taps(simd, around, self.available(block))
    }
}

/// A block coded in one mode.
struct Coded {
    mode: u8,
    levels: Levels,
    samples: Block,
}

/// What a choice of mode has to go on.
struct Choice<'a, S> {
    simd: S,
    site: &'a Site<'a>,
    block: usize,
    source: &'a Block,
    taps: Taps,
    allowed: u32,
    likely: u8,
}

impl<S: Simd> Choice<'_, S> {
    #[inline(always)]
    fn code(&self, mode: u8) -> Coded {
        let (simd, quantiser) = (self.simd, &self.site.tuning.intra_luma.all);
        let prediction = predict(simd, &self.taps, mode);
        let levels = quantise(simd, &forward(simd, self.source, &prediction), quantiser);
        match reconstruct(simd, &levels, quantiser, 0, &prediction) {
            Some(samples) => Coded { mode, levels, samples },
            None => Coded { mode, levels: Levels::default(), samples: prediction },
        }
    }

    /// The mode and its SATD, with the worth of its bits.
    #[inline(always)]
    fn least_satd(&self) -> (u8, u32) {
        let penalty = self.site.tuning.satd_of_bits(UNLIKELY_BITS);
        cheapest_mode(self.simd, &self.taps, self.source, self.allowed, (self.likely, penalty))
    }

    #[inline(always)]
    fn cost(&self, coded: &Coded, expected_count: u8) -> Cost {
        let error = block_squared_error(self.simd, self.source, &coded.samples);
        let mode_bits = 1 + UNLIKELY_BITS * u32::from(coded.mode != self.likely);
        self.site.tuning.cost(error, mode_bits + bits_of(&coded.levels, expected_count))
    }

    /// Codes it in each of the `others` modes too, and keeps the one of least distortion and bits.
    #[inline(always)]
    fn code_cheapest(&self, mut best: Coded, mut others: u32, expected_count: u8) -> (Coded, Cost) {
        let mut least = self.cost(&best, expected_count);
        while others != 0 && least > self.site.tuning.cost(0, 2 + UNLIKELY_BITS) {
            let trial = self.code(others.trailing_zeros() as u8);
            others &= others - 1;
            let cost = self.cost(&trial, expected_count);
            if cost < least {
                (best, least) = (trial, cost);
            }
        }
        (best, least)
    }
}

/// Codes every block as `choose` says. Stops, and returns false, once that gives `None`.
#[inline(always)]
fn code_each<S: Simd>(
    simd: S,
    site: &Site<'_>,
    luma: &mut Luma,
    mut choose: impl FnMut(&Choice<'_, S>) -> Option<Coded>,
) -> bool {
    simd.vectorize(
        #[inline(always)]
        || {
            let sources = [split(simd, &site.source.luma[0]), split(simd, &site.source.luma[1])];
            let (mut canvas, mut grid) = (Canvas::new(&site.neighbours), site.neighbours.modes());
            let (mut modes, mut coded) = ([0; 16], 0);
            for &block in &ORDER {
                let block = block % 16;
                let Some(Coded { mode, levels, samples }) = choose(&Choice {
                    simd,
                    site,
                    block,
                    source: &sources.as_flattened()[block],
                    taps: canvas.taps(simd, block),
                    allowed: canvas.available(block).modes(),
                    likely: grid.likely_mode(block),
                }) else {
                    return false;
                };
                grid.set(block, mode);
                (modes[block], luma.blocks[block]) = (mode, levels);
                canvas.blocks[Canvas::place(block)] = samples;
                coded |= u16::from(levels.nonzero != 0) << block;
            }
            for (half, samples) in luma.samples.iter_mut().enumerate() {
                *samples = join(
                    simd,
                    &std::array::from_fn(|i| canvas.blocks[Canvas::place(8 * half + i)]),
                );
            }
            (luma.prediction, luma.pattern) = (Prediction::Blocks(modes), pattern_of(coded));
            luma.overflows = false;
            true
        },
    )
}

/// Codes the blocks in the modes that they had in an earlier picture.
#[inline(always)]
pub fn code_as_before(simd: impl Simd, site: &Site<'_>, modes: &[u8; 16], luma: &mut Luma) {
    code_each(
        simd,
        site,
        luma,
        #[inline(always)]
        |choice| Some(choice.code(modes[choice.block])),
    );
}

/// As [`code_as_before`], but a block takes the mode of least SATD if coding that costs less.
#[inline(always)]
pub fn recheck(simd: impl Simd, site: &Site<'_>, modes: &[u8; 16], luma: &mut Luma) {
    let mut counts = site.neighbours.luma_counts();
    code_each(
        simd,
        site,
        luma,
        #[inline(always)]
        |choice| {
            let mut coded = choice.code(modes[choice.block]);
            if coded.mode != choice.likely || coded.levels.nonzero != 0 {
                let (rival, _) = choice.least_satd();
                if rival != coded.mode {
                    (coded, _) = choice.code_cheapest(
                        coded,
                        1 << rival,
                        counts.expected_count(choice.block),
                    );
                }
            }
            counts.set(choice.block, coded.levels.nonzero.count_ones() as u8);
            Some(coded)
        },
    );
}

/// Picks modes by SATD. Returns false, with `luma` spoilt, once their sum reaches `bound`.
#[inline(always)]
pub fn search_by_satd(simd: impl Simd, site: &Site<'_>, bound: u32, luma: &mut Luma) -> bool {
    let mut sum = 0;
    code_each(
        simd,
        site,
        luma,
        #[inline(always)]
        |choice| {
            let (mode, cost) = choice.least_satd();
            sum += cost;
            if sum < bound { Some(choice.code(mode)) } else { None }
        },
    )
}

/// Codes every block in every mode. Returns false, with `luma` spoilt, once they cost `bound`.
#[inline(always)]
pub fn search_by_cost(simd: impl Simd, site: &Site<'_>, bound: Cost, luma: &mut Luma) -> bool {
    let (mut counts, mut sum) = (site.neighbours.luma_counts(), 0);
    code_each(
        simd,
        site,
        luma,
        #[inline(always)]
        |choice| {
            let (coded, cost) = choice.code_cheapest(
                choice.code(choice.likely),
                choice.allowed & !(1 << choice.likely),
                counts.expected_count(choice.block),
            );
            counts.set(choice.block, coded.levels.nonzero.count_ones() as u8);
            sum += cost;
            (sum < bound).then_some(coded)
        },
    )
}
