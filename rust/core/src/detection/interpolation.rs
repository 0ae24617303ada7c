//! Reads a grid of blocks at a place between the blocks.

use super::grid::Grid;
use super::lanes::{Lanes, max, min};

/// A displacement is rounded to quarters of a pixel, which are this many to a block.
const STEPS: usize = 32;

/// The Catmull-Rom weights of four blocks, for each step between the middle two.
static WEIGHTS: [[f32; 4]; STEPS] = {
    let mut weights = [[0.0; 4]; STEPS];
    let mut step = 0;
    while step < STEPS {
        let t = step as f32 / STEPS as f32;
        let (s, bend) = (1.0 - t, 0.5 * t * (1.0 - t));
        weights[step] =
            [-bend * s, s + bend * (2.0 - 3.0 * t), t + bend * (2.0 - 3.0 * s), -bend * t];
        step += 1;
    }
    weights
};

/// A displacement across and down, in whole blocks and further steps.
#[derive(Clone, Copy, Debug)]
pub struct Shift {
    whole: [i32; 2],
    steps: [usize; 2],
}

impl Shift {
    #[inline(always)]
    pub fn new([across, down]: [f32; 2]) -> Self {
        let in_steps = |pixels: f32| nearest_whole(max(min(4.0 * pixels, 1e5), -1e5));
        let (across, down) = (in_steps(across), in_steps(down));
        Self {
            whole: [across.div_euclid(STEPS as i32), down.div_euclid(STEPS as i32)],
            steps: [across as usize % STEPS, down as usize % STEPS],
        }
    }

    /// Returns the variance of the interpolation's error, over that of the pixels of a block.
    #[inline(always)]
    pub fn roughness(&self) -> f32 {
        let bend = |step: usize| (step * (STEPS - step)) as i32;
        (bend(self.steps[0]).pow(2) + bend(self.steps[1]).pow(2)) as f32 / STEPS.pow(4) as f32
    }

    /// Returns the four blocks of the macroblock whose first block is at `(x, y)`.
    #[inline(always)]
    pub fn cubic(&self, grid: &Grid<Lanes>, (x, y): (usize, usize)) -> [Lanes; 4] {
        let (left, top) = (x as i32 + self.whole[0] - 1, y as i32 + self.whole[1] - 1);
        let [across, down] = [WEIGHTS[self.steps[0]], WEIGHTS[self.steps[1]]];
        let mut rows = [[Lanes::ZERO; 2]; 5];
        if let Some(cells) = square_at::<5>(grid, left, top) {
            for (y, row) in rows.iter_mut().enumerate() {
                *row = weigh_across(&cells[y * grid.width..][..5], across);
            }
        } else {
            for (y, row) in (top..).zip(&mut rows) {
                let cell = |x: i32| grid.nearest(left + x, y);
                *row = weigh_across(&[cell(0), cell(1), cell(2), cell(3), cell(4)], across);
            }
        }
        let block = |x: usize, y: usize| {
            weigh([rows[y][x], rows[y + 1][x], rows[y + 2][x], rows[y + 3][x]], down)
        };
        [block(0, 0), block(1, 0), block(0, 1), block(1, 1)]
    }

    /// Does what `cubic` does, from the nearest blocks alone.
    #[inline(always)]
    pub fn nearest(&self, grid: &Grid<Lanes>, (x, y): (usize, usize)) -> [Lanes; 4] {
        let blocks = |axis: usize| self.whole[axis] + i32::from(self.steps[axis] > STEPS / 2);
        let (x, y) = (x as i32 + blocks(0), y as i32 + blocks(1));
        if let Some(cells) = square_at::<2>(grid, x, y) {
            return [cells[0], cells[1], cells[grid.width], cells[grid.width + 1]];
        }
        let cell = |across, down| grid.nearest(x + across, y + down);
        [cell(0, 0), cell(1, 0), cell(0, 1), cell(1, 1)]
    }
}

/// Rounds a number under 2^22. Adding the offset leaves no bits for a fraction, so the low bits of
/// the sum are the result, without a conversion that checks its range.
#[inline(always)]
fn nearest_whole(value: f32) -> i32 {
    const OFFSET: f32 = (3 << 22) as f32;
    (value + OFFSET).to_bits().wrapping_sub(OFFSET.to_bits()) as i32
}

/// Returns the cells from the first of a square to its last, if it lies inside the grid.
#[inline(always)]
fn square_at<const SIDE: usize>(grid: &Grid<Lanes>, left: i32, top: i32) -> Option<&[Lanes]> {
    let (left, top) = (left as u32 as usize, top as u32 as usize);
    let is_inside =
        left.saturating_add(SIDE) <= grid.width && top.saturating_add(SIDE) <= grid.height;
    is_inside.then(|| &grid.cells[top * grid.width + left..][..(SIDE - 1) * grid.width + SIDE])
}

/// Interpolates two neighbouring blocks from five.
#[inline(always)]
fn weigh_across(cells: &[Lanes], weights: [f32; 4]) -> [Lanes; 2] {
    let from = |x: usize| weigh([cells[x], cells[x + 1], cells[x + 2], cells[x + 3]], weights);
    [from(0), from(1)]
}

#[inline(always)]
fn weigh(values: [Lanes; 4], [a, b, c, d]: [f32; 4]) -> Lanes {
    (values[0] * a + values[1] * b) + (values[2] * c + values[3] * d)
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
