use bytemuck::{Pod, Zeroable};

/// The 64 coefficients, levels or weights of an 8x8 DCT block, in the order that the transforms
/// want.
///
/// Frequencies come as 0, 4, 2, 6, 1, 3, 5, 7. Each run of sixteen holds one pair of horizontal
/// frequencies for every vertical one, so that one multiply-add serves all eight rows. The DC term
/// is first, and the highest frequency last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Block(pub [i16; 64]);

impl Block {
    pub const ZERO: Self = Self([0; 64]);

    /// Returns the index at which the coefficient at `8 * row + column` is kept.
    #[inline(always)]
    pub const fn slot(raster: usize) -> usize {
        /// The position of each frequency in the order 0, 4, 2, 6, 1, 3, 5, 7.
        const RANK: [usize; 8] = [0, 4, 2, 5, 1, 6, 3, 7];
        let (row, column) = (RANK[raster / 8], RANK[raster % 8]);
        column / 2 * 16 + row * 2 + column % 2
    }

    /// Makes a block from the value of each coefficient, given its index `8 * row + column`.
    pub fn from_raster(value: impl Fn(usize) -> i16) -> Self {
        let mut block = Self::ZERO;
        for raster in 0..64 {
            block.0[Self::slot(raster)] = value(raster);
        }
        block
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> i16 {
        self.0[Self::slot(8 * row + column)]
    }
}
