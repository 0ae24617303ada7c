//! What the macroblocks to the left and above contribute to prediction and entropy coding.

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};

use super::macroblock::{BACKGROUND, CodedChroma, Macroblock, Prediction};
use crate::dsp::h264::intra::DC;
use crate::motion::Vector;

/// This marks an unavailable block. No two real counts add up to as much.
const NO_COUNT: u8 = 64;
const NO_MODE: u8 = 0xFF;

/// The right or the bottom edge of a macroblock, before deblocking.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Edge {
    pub luma: [u8; 16],
    /// Eight samples of Cb, then eight of Cr.
    pub chroma: [u8; 16],
    /// The number of levels in each of four luma blocks, two of Cb and two of Cr.
    counts: [u8; 8],
    vectors: [[i16; 2]; 2],
    modes: [u8; 4],
    inter: u32,
}

impl Edge {
    /// The edge of a macroblock that lies outside the picture.
    pub const ABSENT: Self = Self {
        luma: [128; 16],
        chroma: [128; 16],
        counts: [NO_COUNT; 8],
        vectors: [[0; 2]; 2],
        modes: [NO_MODE; 4],
        inter: 0,
    };

    #[inline(always)]
    pub fn right_of(macroblock: &Macroblock) -> Self {
        Self::along(macroblock, [3, 7, 11, 15], [1, 5, 3, 7], [1, 3])
    }

    /// Completes a right edge. Gathering a column is slow, so that waits until it may be needed.
    #[inline(always)]
    pub fn take_right_samples(&mut self, Macroblock { luma, chroma, .. }: &Macroblock) {
        self.luma = from_fn(|y| luma.samples[y / 8][y % 8][15]);
        self.chroma = from_fn(|i| chroma.samples[i % 8][i / 8 * 8 + 7]);
    }

    #[inline(always)]
    pub fn bottom_of(macroblock: &Macroblock) -> Self {
        Self {
            luma: macroblock.luma.samples[1][7],
            chroma: macroblock.chroma.samples[7],
            ..Self::along(macroblock, [12, 13, 14, 15], [4, 5, 6, 7], [2, 3])
        }
    }

    /// Builds an edge, apart from its samples, from these luma blocks, chroma blocks and quadrants.
    #[inline(always)]
    fn along(
        Macroblock { luma, chroma, .. }: &Macroblock,
        blocks: [usize; 4],
        chroma_blocks: [usize; 4],
        quadrants: [usize; 2],
    ) -> Self {
        let mut edge = Self { counts: [0; 8], modes: [DC; 4], ..Self::ABSENT };
        let pair = |vector: Vector| [vector.x, vector.y];
        match &luma.prediction {
            Prediction::Skip(vector) => {
                return Self { vectors: [pair(*vector); 2], inter: 1, ..edge };
            }
            Prediction::Pcm => return Self { counts: [16; 8], ..edge },
            Prediction::Inter(motion) => {
                edge.vectors = quadrants.map(|i| pair(motion.vectors[i]));
                edge.inter = 1;
            }
            Prediction::IntraNxN(modes) => edge.modes = blocks.map(|block| modes[block]),
            Prediction::Intra16x16(_) => {}
        }
        for i in 0..4 {
            let count = luma.blocks[blocks[i]].nonzero.count_ones() as u8;
            edge.counts[i] = count * u8::from(luma.coded_block_pattern != 0);
            let count = chroma.blocks[chroma_blocks[i]].nonzero.count_ones() as u8;
            edge.counts[4 + i] =
                count * u8::from(chroma.coded_block_pattern > CodedChroma::DC_ONLY);
        }
        edge
    }

    #[inline(always)]
    pub fn is_present(&self) -> bool {
        self.counts[0] != NO_COUNT
    }

    /// Returns the vector of the edge's first or second quadrant, unless it is intra or absent.
    #[inline(always)]
    pub fn vector(&self, quadrant: usize) -> Option<Vector> {
        let [x, y] = self.vectors[quadrant];
        (self.inter != 0).then_some(Vector::new(x, y))
    }

    /// As [`Self::vector`], but only a vector into the previous picture.
    #[inline(always)]
    pub fn previous_vector(&self, quadrant: usize) -> Option<Vector> {
        self.vector(quadrant).filter(|&vector| vector != BACKGROUND)
    }
}

/// The right edge of the macroblock to the left, and the bottom edges of the three above.
#[derive(Clone, Copy, Debug)]
pub struct Neighbours {
    pub left: Edge,
    pub top_left: Edge,
    pub top: Edge,
    pub top_right: Edge,
}

impl Neighbours {
    #[inline(always)]
    pub fn modes(&self) -> BlockGrid {
        BlockGrid::new(&self.left.modes, &self.top.modes)
    }

    #[inline(always)]
    pub fn luma_counts(&self) -> BlockGrid {
        BlockGrid::new(&self.left.counts[..4], &self.top.counts[..4])
    }

    /// Returns the counts around Cb (0) or Cr (1), which takes the grid's top left quadrant.
    #[inline(always)]
    pub fn chroma_counts(&self, plane: usize) -> BlockGrid {
        let first = 4 + 2 * plane;
        BlockGrid::new(&self.left.counts[first..][..2], &self.top.counts[first..][..2])
    }
}

/// A mode or a count for each 4x4 block, in a border that holds those of the neighbours.
#[derive(Clone, Copy, Debug)]
pub struct BlockGrid([u8; 64]);

impl BlockGrid {
    const STRIDE: usize = 8;

    #[inline(always)]
    fn place(block: usize) -> usize {
        Self::STRIDE * (block / 4 % 4 + 1) + block % 4 + 1
    }

    /// Every block starts at 0.
    #[inline(always)]
    fn new(left: &[u8], top: &[u8]) -> Self {
        let mut cells = [0; 64];
        cells[1..][..top.len()].copy_from_slice(top);
        for (row, &value) in left.iter().enumerate() {
            cells[Self::place(4 * row) - 1] = value;
        }
        Self(cells)
    }

    #[inline(always)]
    pub fn set(&mut self, block: usize, value: u8) {
        self.0[Self::place(block)] = value;
    }

    #[inline(always)]
    pub fn filled(mut self, values: &[u8; 16]) -> Self {
        for block in [0, 4, 8, 12] {
            self.0[Self::place(block)..][..4].copy_from_slice(&values[block..][..4]);
        }
        self
    }

    #[inline(always)]
    fn left_and_top(&self, block: usize) -> (u8, u8) {
        (self.0[Self::place(block) - 1], self.0[Self::place(block) - Self::STRIDE])
    }

    /// Returns predIntra4x4PredMode (8.3.1.1), the mode that costs a single bit.
    #[inline(always)]
    pub fn predicted_mode(&self, block: usize) -> u8 {
        let (left, top) = self.left_and_top(block);
        if left | top == NO_MODE { DC } else { left.min(top) }
    }

    /// Returns nC (9.2.1), the mean of the neighbouring counts that are available.
    #[inline(always)]
    pub fn predicted_total_coeff(&self, block: usize) -> u8 {
        let (left, top) = self.left_and_top(block);
        let sum = left + top;
        if sum < NO_COUNT { sum.div_ceil(2) } else { sum % NO_COUNT }
    }
}
