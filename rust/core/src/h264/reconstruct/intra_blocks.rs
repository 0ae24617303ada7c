//! Reconstructs the luma of Intra 4x4 and Intra 8x8 macroblocks, in which each block is predicted
//! from the finished blocks before it (8.3.1 and 8.3.2).

use std::array::from_fn;

use bytemuck::cast;

use super::intra_prediction::Surroundings;
use super::residual::MacroblockResidual;
use crate::dsp::h264::intra::{self, Available};
use crate::dsp::h264::intra_8x8::{self, Edge};
use crate::dsp::h264::residual::{self, Block8x8};
use crate::dsp::{Block4x4, Simd};
use crate::h264::syntax::macroblock::{Macroblock, first_block_of, neighbour};

/// [`neighbour::of_block`] for every set of neighbours of a macroblock, and for each block.
const fn neighbour_table<const BLOCKS: usize>() -> [[u8; BLOCKS]; 64] {
    let mut table = [[0; BLOCKS]; 64];
    let mut index = 0;
    while index < 64 * BLOCKS {
        let (available, block) = (index / BLOCKS, index % BLOCKS);
        table[available][block] = match BLOCKS {
            16 => neighbour::of_block(available as u8, block, 1),
            _ => neighbour::of_block(available as u8, first_block_of(block), 2),
        };
        index += 1;
    }
    table
}

static NEIGHBOURS_4X4: [[u8; 16]; 64] = neighbour_table();
static NEIGHBOURS_8X8: [[u8; 4]; 64] = neighbour_table();

/// `top_right` continues the row above the macroblock.
#[inline(always)]
pub fn reconstruct_4x4(
    simd: impl Simd,
    macroblock: &Macroblock,
    residual: &MacroblockResidual<'_>,
    (around, top_right): (&Surroundings, [u8; 8]),
    rows: &mut [[u8; 16]; 16],
) {
    const GREY: Block4x4 = [128; 16];
    // The macroblock's blocks start at row 1 and column 1. Of the blocks around them, only the
    // bottom row or the right column is read.
    let mut grid = [[GREY; 8]; 5];
    let as_bottom_row = |samples: &[u8]| -> Block4x4 { from_fn(|index| samples[index % 4]) };
    grid[0][0] = [around.corners[0]; 16];
    grid[0][5] = as_bottom_row(&top_right);
    for index in 0..4 {
        grid[0][index + 1] = as_bottom_row(&around.top[4 * index..][..4]);
        grid[index + 1][0] = from_fn(|place| around.left[4 * index + place / 4]);
    }

    let neighbours = &NEIGHBOURS_4X4[usize::from(macroblock.intra_neighbours) % 64];
    for quadrant in 0..4 {
        let residual = residual.luma(simd, quadrant, [0; 4]);
        for index in 0..4 {
            let block = first_block_of(quadrant) + index / 2 * 4 + index % 2;
            let (row, column) = (block / 4 % 4, block % 4);
            let has = |bit: u8| neighbours[block % 16] & bit != 0;
            let available = Available {
                left: has(neighbour::LEFT),
                top: has(neighbour::TOP),
                top_right: has(neighbour::TOP_RIGHT),
            };
            let mut blocks = [
                &grid[row + 1][column],
                &grid[row][column],
                &grid[row][column + 1],
                &grid[row][column + 2],
            ];
            if !has(neighbour::LEFT | neighbour::TOP) {
                blocks = [&GREY; 4];
            }
            let taps = intra::taps(simd, blocks, available);
            let prediction = intra::predict(simd, &taps, macroblock.intra_modes[block % 16]);
            grid[row + 1][column + 1] = residual::add_4x4(simd, &prediction, &residual, index);
        }
    }
    for (rows, blocks) in rows.as_chunks_mut::<4>().0.iter_mut().zip(&grid[1..]) {
        let blocks: [[u32; 4]; 4] = from_fn(|column| cast(blocks[column + 1]));
        *rows = from_fn(|y| cast(blocks.map(|block| block[y])));
    }
}

#[inline(always)]
pub fn reconstruct_8x8(
    simd: impl Simd,
    macroblock: &Macroblock,
    residual: &MacroblockResidual<'_>,
    (around, top_right): (&Surroundings, [u8; 8]),
    rows: &mut [[u8; 16]; 16],
) {
    let neighbours = &NEIGHBOURS_8X8[usize::from(macroblock.intra_neighbours) % 64];
    let mut left: [[u8; 8]; 2] = cast(around.left);
    let [top_left_half, top_right_half]: [[u8; 8]; 2] = cast(around.top);
    // These hold the row above the next block in each column, and then its continuation.
    let mut top = [top_left_half, top_right_half, top_right];
    let mut corners = [around.corners[0], top_left_half[7], left[0][7], 0];
    let mut blocks = [Block8x8::default(); 4];
    for quadrant in 0..4 {
        let (row, column) = (quadrant / 2, quadrant % 2);
        let has = |bit: u8| neighbours[quadrant] & bit != 0;
        let beyond = if has(neighbour::TOP_RIGHT) { top[column + 1] } else { [top[column][7]; 8] };
        let edge = Edge {
            left: left[row],
            corner: corners[quadrant],
            top: cast([top[column], beyond]),
            has_left: has(neighbour::LEFT),
            has_top: has(neighbour::TOP),
            has_corner: has(neighbour::TOP_LEFT),
        };
        let mode = macroblock.intra_modes[first_block_of(quadrant)];
        let prediction = intra_8x8::predict(simd, &edge, &intra_8x8::taps(simd, &edge), mode);
        let block = residual::add_8x8(simd, &prediction, &residual.luma(simd, quadrant, [0; 4]));
        left[row] = from_fn(|y| block[y][7]);
        top[column] = block[7];
        blocks[quadrant] = block;
        corners[3] = blocks[0][7][7];
    }
    *rows = from_fn(|y| cast([blocks[y / 8 * 2][y % 8], blocks[y / 8 * 2 + 1][y % 8]]));
}
