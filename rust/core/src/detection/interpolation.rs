//! Reads a grid of blocks at a place between the blocks.

use super::grid::{Grid, inside};
use super::lanes::{Lanes, floor, max, min};

/// A displacement, and the Catmull-Rom weights that interpolate it.
#[derive(Clone, Copy, Debug)]
pub struct Shift {
    whole: [i32; 2],
    fraction: [f32; 2],
    weights: [[f32; 4]; 2],
}

impl Shift {
    #[inline(always)]
    pub fn new(pixels: [f32; 2]) -> Self {
        let split = |length: f32| {
            let blocks = max(min(length / 8.0, 4096.0), -4096.0);
            (floor(blocks), blocks - floor(blocks) as f32)
        };
        let (left, across) = split(pixels[0]);
        let (top, down) = split(pixels[1]);
        let weigh = |t: f32| {
            let (s, bend) = (1.0 - t, 0.5 * t * (1.0 - t));
            [-bend * s, s + bend * (2.0 - 3.0 * t), t + bend * (2.0 - 3.0 * s), -bend * t]
        };
        let whole = [left, top];
        let fraction = [across, down];
        let weights = [weigh(across), weigh(down)];
        Self { whole, fraction, weights }
    }

    /// Returns the variance of the interpolation's error, over that of the pixels of a block.
    #[inline(always)]
    pub fn roughness(&self) -> f32 {
        let [x, y] = self.fraction.map(|t| t * (1.0 - t));
        x * x + y * y
    }

    /// Returns the four blocks of the macroblock whose first block is at `(x, y)`.
    #[inline(always)]
    pub fn cubic(&self, grid: &Grid<Lanes>, (x, y): (usize, usize)) -> [Lanes; 4] {
        let (left, top) = (x as i32 + self.whole[0] - 1, y as i32 + self.whole[1] - 1);
        let weigh = |[a, b, c, d]: [f32; 4], cells: &[Lanes; 5]| {
            let from = |i: usize| {
                (cells[i] * a + cells[i + 1] * b) + (cells[i + 2] * c + cells[i + 3] * d)
            };
            [from(0), from(1)]
        };
        let mut across = [[Lanes::ZERO; 5]; 2];
        for (i, y) in (top..top + 5).enumerate() {
            let row = grid.nearest_row(y);
            [across[0][i], across[1][i]] =
                match row.get(left as usize..).and_then(<[_]>::first_chunk) {
                    Some(cells) => weigh(self.weights[0], cells),
                    None => {
                        let cell = |i: i32| row[inside(left + i, row.len())];
                        weigh(self.weights[0], &[cell(0), cell(1), cell(2), cell(3), cell(4)])
                    }
                };
        }
        let first = weigh(self.weights[1], &across[0]);
        let second = weigh(self.weights[1], &across[1]);
        [first[0], second[0], first[1], second[1]]
    }

    /// Does what `cubic` does, from the nearest blocks alone.
    #[inline(always)]
    pub fn nearest(&self, grid: &Grid<Lanes>, (x, y): (usize, usize)) -> [Lanes; 4] {
        let step = |axis: usize| self.whole[axis] + i32::from(self.fraction[axis] > 0.5);
        let (x, y) = (x as i32 + step(0), y as i32 + step(1));
        let cell = |across, down| grid.nearest(x + across, y + down);
        [cell(0, 0), cell(1, 0), cell(0, 1), cell(1, 1)]
    }
}

/// Returns the four blocks of the macroblock whose first block is at `(x, y)`.
#[inline(always)]
pub fn quad(grid: &Grid<Lanes>, (x, y): (usize, usize)) -> [Lanes; 4] {
    let upper = &grid.row(y)[x..x + 2];
    let lower = &grid.row(y + 1)[x..x + 2];
    [upper[0], upper[1], lower[0], lower[1]]
}

#[inline(always)]
pub fn set_quad<T: Copy>(grid: &mut Grid<T>, (x, y): (usize, usize), blocks: [T; 4]) {
    grid.row_mut(y)[x..x + 2].copy_from_slice(&blocks[..2]);
    grid.row_mut(y + 1)[x..x + 2].copy_from_slice(&blocks[2..]);
}
