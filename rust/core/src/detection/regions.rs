//! Groups blocks that touch, at a side or a corner.

use super::grid::Grid;
use super::tuning::TUNING;

/// The extent and the appearance of a group of blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Region {
    /// The left, top, right and bottom edges, in pixels.
    pub edges: [f32; 4],
    pub blocks: usize,
    /// The velocity that the vectors give, in pixels a frame. It is zero if they say nothing.
    pub velocity: [f32; 2],
    /// The mean luma, Cb and Cr.
    pub colour: [f32; 3],
    /// The share of its blocks whose change no change of light would explain.
    pub novelty: f32,
}

impl Region {
    pub const FIELDS: usize = 11;

    /// Returns its left, top, right, bottom, blocks, velocity, novelty, luma, Cb and Cr.
    pub fn row(&self) -> [f32; Self::FIELDS] {
        let Self { edges: [left, top, right, bottom], blocks, velocity: [x, y], colour, novelty } =
            *self;
        [left, top, right, bottom, blocks as f32, x, y, novelty, colour[0], colour[1], colour[2]]
    }
}

/// Calls `visit` with the indices of each group of set blocks, from the top down.
pub fn each_group(mut mask: Grid<u8>, mut visit: impl FnMut(&[u32])) {
    let (width, height) = mask.size();
    let left = &mut mask.cells;
    let mut group = Vec::new();
    let mut start = 0;
    while let Some(skipped) = first_set(&left[start..]) {
        start += skipped;
        left[start] = 0;
        group.clear();
        group.push(start as u32);
        let mut done = 0;
        while let Some(&index) = group.get(done) {
            let (x, y) = ((index % width as u32) as usize, (index / width as u32) as usize);
            for row in y.saturating_sub(1)..height.min(y + 2) {
                let first = row * width + x.saturating_sub(1);
                for (other, set) in
                    (first as u32..).zip(&mut left[first..row * width + width.min(x + 2)])
                {
                    if std::mem::take(set) != 0 {
                        group.push(other);
                    }
                }
            }
            done += 1;
        }
        visit(&group);
    }
}

fn first_set(cells: &[u8]) -> Option<usize> {
    let clear =
        16 * cells.as_chunks::<16>().0.iter().take_while(|&&chunk| chunk == [0; 16]).count();
    cells[clear..].iter().position(|&set| set != 0).map(|place| clear + place)
}

/// Returns `edges_of`, drawn in to where the object ends. A block's `contrast` with the background
/// grows with the share of it that is covered, so that of the outer blocks is weighed against that
/// of the next ones.
pub fn tight_edges(
    group: &[u32],
    (width, height): (usize, usize),
    contrast: impl Fn(usize) -> f32,
) -> [f32; 4] {
    let mut edges = edges_of(group.iter().copied(), width);
    let [left, top, right, bottom] = edges.map(|pixels| pixels as u32 / 8);
    // For each edge, the largest contrast in the outer line of blocks and in the next.
    let mut lines = [[0.0f32; 2]; 4];
    for &index in group {
        let (x, y) = (index % width as u32, index / width as u32);
        for (line, depth) in
            lines.iter_mut().zip([x - left, y - top, right - 1 - x, bottom - 1 - y])
        {
            if let Some(largest) = line.get_mut(depth as usize) {
                *largest = largest.max(contrast(index as usize));
            }
        }
    }
    let borders = [0.0, 0.0, 8.0 * width as f32, 8.0 * height as f32];
    for (side, [outer, inner]) in lines.into_iter().enumerate() {
        if outer < inner && edges[side] != borders[side] {
            let uncovered = TUNING.tightness * 8.0 * (1.0 - outer / inner);
            edges[side] += if side < 2 { uncovered } else { -uncovered };
        }
    }
    edges
}

/// Returns left, top, right and bottom of some blocks of a grid `width` wide, in pixels.
fn edges_of(group: impl Iterator<Item = u32>, width: usize) -> [f32; 4] {
    let edges = group.fold([u32::MAX, u32::MAX, 0, 0], |[left, top, right, bottom], index| {
        let (x, y) = (index % width as u32, index / width as u32);
        [left.min(x), top.min(y), right.max(x + 1), bottom.max(y + 1)]
    });
    edges.map(|blocks| 8.0 * blocks as f32)
}

/// Returns the regions of a mask of blocks, with no velocity or colour.
pub fn regions_of(mask: &Grid<u8>) -> Vec<Region> {
    let mut regions = Vec::new();
    each_group(mask.clone(), |group| {
        let edges = edges_of(group.iter().copied(), mask.width);
        regions.push(Region { edges, blocks: group.len(), novelty: 1.0, ..Region::default() });
    });
    regions
}
