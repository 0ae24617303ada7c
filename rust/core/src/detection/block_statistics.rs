//! Fills a macroblock map for any codec, from the decoded frame and the vectors that FFmpeg exports.

use crate::dsp::statistics::moments;
use crate::dsp::{Cpu, Simd};
use crate::map::MapRecord;
use crate::picture::{PlaneView, Window};
use crate::with_simd;

/// One block's vector, as another decoder reports it.
#[derive(Clone, Copy, Debug)]
pub struct BlockVector {
    /// The position of the block's centre, in samples.
    pub centre: (usize, usize),
    /// The number of luma samples in the block.
    pub area: f32,
    /// Whether the reference is shown later.
    pub backward: bool,
    /// The displacement, in units of one sample over `scale`.
    pub motion: [i32; 2],
    pub scale: f32,
}

/// Returns intra records, row by row, with the mean and the AC energy of each block of a 4:2:0
/// frame. It panics if a plane is empty.
pub fn measure(cpu: Cpu, planes: [PlaneView<'_>; 3]) -> Vec<MapRecord> {
    let (columns, rows) = (planes[0].width().div_ceil(16), planes[0].height().div_ceil(16));
    let mut records = vec![MapRecord::default(); columns * rows];
    with_simd!(cpu, simd => {
        for (y, row) in records.chunks_exact_mut(columns).enumerate() {
            for half in 0..2 {
                for (x, pair) in row.chunks_mut(2).enumerate() {
                    let sums = four_blocks(simd, planes[0], 32 * x, 16 * y + 8 * half);
                    for (record, sums) in pair.iter_mut().zip(sums.chunks_exact(2)) {
                        store_moments(record, 2 * half, sums[0]);
                        store_moments(record, 2 * half + 1, sums[1]);
                    }
                }
                for (x, four) in row.chunks_mut(4).enumerate() {
                    let sums = four_blocks(simd, planes[1 + half], 32 * x, 8 * y);
                    for (record, sums) in four.iter_mut().zip(sums) {
                        store_moments(record, 4 + half, sums);
                    }
                }
            }
        }
    });
    records
}

#[inline(always)]
fn store_moments(record: &mut MapRecord, block: usize, [sum, squares]: [u32; 2]) {
    record.dc[block] = sum as i32 as f32 / 64.0;
    record.ac_energy[block] = (64 * squares - sum * sum) as i32 as f32 / 64.0;
}

/// Returns the sums and the sums of squares of four blocks side by side. The plane's edges repeat
/// beyond it.
#[inline(always)]
fn four_blocks(simd: impl Simd, plane: PlaneView<'_>, x: usize, y: usize) -> [[u32; 2]; 4] {
    if x + 32 <= plane.width() && y + 8 <= plane.height() {
        return moments(simd, plane.at(x, y));
    }
    let mut padded = [[0; 32]; 8];
    for (down, row) in padded.iter_mut().enumerate() {
        let from = &plane.row((y + down).min(plane.height() - 1))[x.min(plane.width() - 1)..];
        let inside = from.len().min(32);
        row.fill(from[inside - 1]);
        row[..inside].copy_from_slice(&from[..inside]);
    }
    moments(simd, Window::new(padded.as_flattened(), 32))
}

/// Gives each record the mean of the vectors whose blocks lie in it, weighted by their areas.
/// Blocks outside the map are ignored.
pub fn add_block_vectors(
    records: &mut [MapRecord],
    columns: usize,
    vectors: impl Iterator<Item = BlockVector>,
) {
    let mut areas = vec![[0.0f32; 2]; records.len()];
    for vector in vectors {
        let column = vector.centre.0 / 16;
        let row = vector.centre.1 / 16;
        let index = row * columns + column;
        if column >= columns || index >= records.len() {
            continue;
        }
        let direction = usize::from(vector.backward);
        let weight = vector.area / vector.scale;
        for (sum, length) in records[index].vectors[direction].iter_mut().zip(vector.motion) {
            *sum += length as f32 * weight;
        }
        areas[index][direction] += vector.area;
    }
    for (record, areas) in records.iter_mut().zip(areas) {
        for (direction, area) in areas.into_iter().enumerate().filter(|&(_, area)| area > 0.0) {
            record.vectors[direction] = record.vectors[direction].map(|sum| sum / area);
            record.directions |= 1 << direction;
            record.kind = MapRecord::PREDICTED;
        }
    }
}
