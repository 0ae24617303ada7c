//! Blocks that wait to be transformed together, in loops that miss no branches.

use super::target::RowOfBlocks;
use super::{Steps, Target, controlled_coefficients};
use crate::dsp::mpeg2::dequantise::has_ac;
use crate::dsp::mpeg2::{Block, idct};
use crate::dsp::{Simd, with_wide_simd};
use crate::mpeg2::syntax::Macroblock;
use crate::picture::WindowMut;

/// The most that wait, so that they stay in the first-level cache.
const CAPACITY: usize = 40;

/// A block's position in a row of macroblocks, and how it was coded. From the lowest bit, it holds
/// the block's number and field_dct in one byte, its place in [`Steps`] in the next, and its
/// column.
#[derive(Clone, Copy, Debug)]
pub struct Label(u32);

/// What the labels of the coded blocks do not share, in order, by [`Macroblock::coded`].
static NUMBERS: [[u32; 8]; 256] = {
    let mut numbers = [[0; 8]; 256];
    let mut coded = 0usize;
    while coded < 256 {
        let (mut rest, mut index) = (coded, 0);
        while rest != 0 {
            let number = rest.trailing_zeros();
            numbers[coded][index] = number | (number / 4) << 8;
            (rest, index) = (rest & (rest - 1), index + 1);
        }
        coded += 1;
    }
    numbers
};

impl Label {
    #[inline(always)]
    pub fn number(self) -> usize {
        self.0 as usize % 8
    }

    #[inline(always)]
    pub fn column(self) -> usize {
        self.0 as usize >> 16
    }

    #[inline(always)]
    pub fn steps(self, steps: &Steps) -> &Block {
        steps.by_index((self.0 >> 8) as usize)
    }

    #[inline(always)]
    fn block_in<'a>(self, row: &'a mut RowOfBlocks<'_>) -> WindowMut<'a> {
        row.block(self.column(), self.0 as usize % 16)
    }
}

/// The levels of blocks from one row of macroblocks. Those past the last are zero.
#[derive(Debug)]
pub struct Queue<const INTRA: bool> {
    blocks: [Block; CAPACITY],
    labels: [Label; CAPACITY],
    length: usize,
}

impl<const INTRA: bool> Default for Queue<INTRA> {
    #[inline(always)]
    fn default() -> Self {
        Self { blocks: [Block::ZERO; _], labels: [Label(0); _], length: 0 }
    }
}

impl<const INTRA: bool> Queue<INTRA> {
    /// Whether another macroblock might not fit.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.length > CAPACITY - 8
    }

    /// Adds a macroblock's coded blocks, and returns the room for their levels.
    #[inline(always)]
    pub fn push(&mut self, column: usize, record: &Macroblock) -> &mut [Block; 8] {
        let start = self.length;
        assert!(!self.is_full());
        self.length += record.coded.count_ones() as usize;
        let shared = (column as u32) << 16
            | Steps::index(record.quantiser_code, INTRA) << 8
            | u32::from(record.field_dct) << 3;
        for (label, number) in
            self.labels[start..start + 8].iter_mut().zip(NUMBERS[usize::from(record.coded)])
        {
            *label = Label(shared | number);
        }
        self.blocks[start..].first_chunk_mut().expect("the queue is not full")
    }

    /// Lends each block that waits.
    #[inline(always)]
    pub fn waiting(&mut self) -> impl Iterator<Item = (&mut Block, &Label)> {
        self.blocks[..self.length].iter_mut().zip(&self.labels)
    }

    /// Empties the queue, and lends each block's levels, which `take` must set to zero.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(&mut Block, Label)) {
        for (levels, &label) in self.waiting() {
            take(levels, label);
        }
        self.length = 0;
    }

    /// Empties the queue into the row that the cursor of `target` is in.
    #[inline(always)]
    pub fn reconstruct(
        &mut self,
        simd: impl Simd,
        mpeg1: bool,
        steps: &Steps,
        target: &mut Target<'_>,
    ) {
        if self.length == 0 {
            return;
        }
        with_wide_simd!(simd => {
            let mut row = target.row_of_blocks();
            // Each stage has a loop of its own. A stage is a short chain of dependent
            // instructions, so the processor overlaps several blocks, as it cannot with one
            // long chain.
            if INTRA {
                self.fill_or_dequantise(simd, mpeg1, steps, &mut row);
            } else {
                for (block, label) in self.waiting() {
                    let steps = label.steps(steps);
                    *block = controlled_coefficients::<false>(simd, mpeg1, block, steps);
                }
            }
            for (block, _) in self.waiting() {
                *block = idct::inverse_rows(simd, *block);
            }
            self.drain(
                #[inline(always)]
                |block, label| {
                    let target = label.block_in(&mut row);
                    if INTRA {
                        idct::inverse_columns::<false>(simd, &*block, target);
                    } else {
                        idct::inverse_columns::<true>(simd, &*block, target);
                    }
                    *block = Block::ZERO;
                },
            );
        });
    }

    /// Writes the flat intra blocks, which leave the queue, and dequantises the others.
    #[inline(always)]
    fn fill_or_dequantise(
        &mut self,
        simd: impl Simd,
        mpeg1: bool,
        steps: &Steps,
        row: &mut RowOfBlocks<'_>,
    ) {
        let mut kept = 0;
        for index in 0..self.length {
            let label = self.labels[index];
            let (levels, steps) = (&mut self.blocks[index], label.steps(steps));
            let dc = (i32::from(levels.0[0]) * i32::from(steps.0[0])) >> 4;
            if !has_ac(simd, levels)
                && let Some(sample) = idct::flat(dc)
            {
                levels.0[0] = 0;
                idct::fill(simd, sample, label.block_in(row));
                continue;
            }
            let coefficients = controlled_coefficients::<true>(simd, mpeg1, levels, steps);
            *levels = Block::ZERO;
            self.blocks[kept] = coefficients;
            self.labels[kept] = label;
            kept += 1;
        }
        self.length = kept;
    }
}
