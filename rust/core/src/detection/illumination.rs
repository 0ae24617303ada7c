//! Measures how the light differs from the background's, as a smooth field of gains.

use super::grid::Grid;
use super::lanes::{Lanes, floor, max, min};

/// This is added to both sides of a ratio of lumas, so that noise in the dark is no large gain.
const DARK: f32 = 8.0;
/// A picture has about this many tiles along its longer side.
const TILES: usize = 10;

/// A batch of eight values, on which the steps of a median run side by side.
type Batch = [f32; 8];

/// The share by which the light has grown in each tile.
pub struct Illumination {
    tiles: Grid<f32>,
    side: usize,
}

impl Illumination {
    /// Medians within each tile and then among tiles keep an object from passing for light. A block
    /// that is `covered` by one votes for no change.
    #[inline(always)]
    pub fn measure(seen: &Grid<Lanes>, expected: &Grid<Lanes>, covered: &Grid<u8>) -> Self {
        let (width, height) = seen.size();
        let side = (width.max(height) / TILES).max(4);
        let size = (width.div_ceil(side), height.div_ceil(side));
        let places = |tile: usize, length: usize| {
            let extent = side.min(length - tile * side);
            [tile * side + extent / 6, tile * side + extent / 2, tile * side + 5 * extent / 6]
        };
        let gains = medians(size, |x, y| {
            let (columns, rows, mut ratios) = (places(x, width), places(y, height), [0.0; 9]);
            for (i, ratio) in ratios.iter_mut().enumerate() {
                let index = rows[i / 3] * width + columns[i % 3];
                let usual = max(expected.cells[index].luma(), 0.0);
                let change = (seen.cells[index].luma() - usual) / (usual + DARK);
                *ratio = if covered.cells[index] == 0 { change } else { 0.0 };
            }
            ratios
        });
        Self { tiles: medians(size, |x, y| gains.square(x, y)), side }
    }

    /// Returns by how much the largest gain at or beside each tile passes `limit`; `None` if none
    /// does.
    pub fn beyond(&self, limit: f32) -> Option<Self> {
        self.tiles.cells.iter().find(|gain| gain.abs() > limit)?;
        let mut tiles = self.tiles.clone();
        for (index, tile) in tiles.cells.iter_mut().enumerate() {
            let near = self.tiles.square(index % self.tiles.width, index / self.tiles.width);
            *tile = near.iter().fold(0.0, |largest, gain| max(largest, gain.abs() - limit));
        }
        Some(Self { tiles, side: self.side })
    }

    /// Interpolates a value for every block.
    #[inline(always)]
    pub fn spread(&self, blocks: &mut Grid<f32>) {
        let between = |block: usize| {
            let place = (block as f32 + 0.5) / self.side as f32 - 0.5;
            (floor(place), place - floor(place) as f32)
        };
        let mut rows = Grid::filled((blocks.width, self.tiles.height), 0.0);
        for x in 0..rows.width {
            let (left, share) = between(x);
            for y in 0..rows.height {
                let a = self.tiles.nearest(left, y as i32);
                let b = self.tiles.nearest(left + 1, y as i32);
                rows[(x, y)] = a + (b - a) * share;
            }
        }
        for y in 0..blocks.height {
            let (top, share) = between(y);
            let pairs = rows.nearest_row(top).iter().zip(rows.nearest_row(top + 1));
            for (block, (a, b)) in blocks.row_mut(y).iter_mut().zip(pairs) {
                *block = a + (b - a) * share;
            }
        }
    }
}

/// Returns a grid of the medians of nine values each.
#[inline(always)]
fn medians(size: (usize, usize), nine: impl Fn(usize, usize) -> [f32; 9]) -> Grid<f32> {
    let mut grid = Grid::filled(size, 0.0);
    for y in 0..size.1 {
        for (batch, cells) in grid.row_mut(y).chunks_mut(8).enumerate() {
            let mut values = [Batch::default(); 9];
            for i in 0..cells.len() {
                for (value, found) in values.iter_mut().zip(nine(8 * batch + i, y)) {
                    value[i] = found;
                }
            }
            // With the rows of a 3x3 square sorted, its median is among these three.
            let [a, b, c, d, e, f, g, h, i] = values;
            let p = sorted(a, b, c);
            let q = sorted(d, e, f);
            let r = sorted(g, h, i);
            let median = sorted(
                sorted(p[0], q[0], r[0])[2],
                sorted(p[1], q[1], r[1])[1],
                sorted(p[2], q[2], r[2])[0],
            )[1];
            cells.iter_mut().zip(median).for_each(|(cell, median)| *cell = median);
        }
    }
    grid
}

#[inline(always)]
fn sorted(a: Batch, b: Batch, c: Batch) -> [Batch; 3] {
    let mut ranks = [Batch::default(); 3];
    for i in 0..8 {
        let (low, high) = (min(a[i], b[i]), max(a[i], b[i]));
        ranks[0][i] = min(low, c[i]);
        ranks[1][i] = max(low, min(high, c[i]));
        ranks[2][i] = max(high, c[i]);
    }
    ranks
}
