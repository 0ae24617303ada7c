//! Measures the blocks of a decoded frame of any codec: into a DC image, or into a macroblock map
//! with the vectors that FFmpeg exports.

use std::array::from_fn;

use super::dc_image::{DcImage, NO_ORIGIN};
use super::lanes::Lanes;
use crate::dsp::mpeg2::predict::prefetch;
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

/// The macroblocks that are measured together. Their rows of luma fill a cache line.
const GROUP: usize = 4;

/// Measures a 4:2:0 frame into the image of its size. A macroblock whose blocks change gets `origin`.
pub fn measure_picture(cpu: Cpu, planes: [PlaneView<'_>; 3], image: &mut DcImage, origin: u64) {
    let (columns, rows) = image.origins.size();
    with_simd!(cpu, simd => for y in 0..rows {
        for (x, origins) in (0..columns).step_by(GROUP).zip(image.origins.row_mut(y).chunks_mut(GROUP)) {
            prefetch_group(simd, planes, x, y + 1);
            for (half, blocks) in measure_group(simd, planes, x, y).iter().enumerate() {
                let stored = image.values.row_mut(2 * y + half)[2 * x..].as_chunks_mut::<2>().0;
                for ((own, stored), pair) in origins.iter_mut().zip(stored).zip(blocks.as_chunks().0) {
                    let is_same = (bits_of(stored) == bits_of(pair)) & (*own != NO_ORIGIN);
                    *own = if is_same { *own } else { origin };
                    *stored = *pair;
                }
            }
        }
    });
}

/// Does the same for a frame whose decoder gives each macroblock's origin. Only the macroblocks
/// that the image does not hold already are measured.
pub fn measure_changes(cpu: Cpu, planes: [PlaneView<'_>; 3], image: &mut DcImage, origins: &[u64]) {
    let (columns, rows) = image.origins.size();
    let held = &mut image.origins.cells;
    let has_changed = |held: &[u64], x: usize, y: usize| {
        let group = y * columns + x..y * columns + columns.min(x + GROUP);
        held[group.clone()].iter().zip(&origins[group]).fold(false, |any, (a, b)| any | (a != b))
    };
    with_simd!(cpu, simd => for y in 0..rows {
        for x in (0..columns).step_by(GROUP) {
            if y + 1 < rows && has_changed(held, x, y + 1) {
                prefetch_group(simd, planes, x, y + 1);
            }
            if !has_changed(held, x, y) {
                continue;
            }
            for (half, blocks) in measure_group(simd, planes, x, y).iter().enumerate() {
                let stored = &mut image.values.row_mut(2 * y + half)[2 * x..];
                match stored.first_chunk_mut() {
                    Some(whole) => *whole = *blocks,
                    None => stored.copy_from_slice(&blocks[..stored.len()]),
                }
            }
        }
    });
    held.copy_from_slice(&origins[..columns * rows]);
}

/// Fetches a group into the cache. The CPU cannot follow 32 rows side by side by itself.
#[inline(always)]
fn prefetch_group(simd: impl Simd, planes: [PlaneView<'_>; 3], x: usize, y: usize) {
    for (plane, side) in planes.into_iter().zip([16, 8, 8]) {
        let start = plane.row(0).as_ptr().addr() + side * (y * plane.stride() + x);
        for row in 0..side {
            prefetch::<1>(simd, start + row * plane.stride());
        }
    }
}

/// Comparing bits takes one instruction, where comparing floats takes a branch for each.
#[inline(always)]
fn bits_of(pair: &[Lanes; 2]) -> [u128; 2] {
    bytemuck::cast([pair[0].0, pair[1].0])
}

/// Returns the upper and the lower blocks of the group whose first macroblock is at `(x, y)`.
#[inline(always)]
fn measure_group(
    simd: impl Simd,
    planes: [PlaneView<'_>; 3],
    x: usize,
    y: usize,
) -> [[Lanes; 2 * GROUP]; 2] {
    let cb = four_blocks(simd, planes[1], 8 * x, 8 * y);
    let cr = four_blocks(simd, planes[2], 8 * x, 8 * y);
    let mut blocks = [[Lanes::ZERO; 2 * GROUP]; 2];
    for (half, row) in blocks.iter_mut().enumerate() {
        let left = four_blocks(simd, planes[0], 16 * x, 16 * y + 8 * half);
        let right = four_blocks(simd, planes[0], 16 * x + 32, 16 * y + 8 * half);
        let luma: [[i32; 2]; 2 * GROUP] = bytemuck::cast([left, right]);
        // Each is 64 times the block's standard deviation, as each sum is 64 times its mean.
        let textures: [f32; 2 * GROUP] =
            from_fn(|i| ((64 * luma[i][1] - luma[i][0] * luma[i][0]) as f32).sqrt());
        for (i, block) in row.iter_mut().enumerate() {
            let chroma = |sums: [[u32; 2]; GROUP]| sums[i / 2][0] as i32 as f32;
            *block = Lanes([luma[i][0] as f32, chroma(cb), chroma(cr), textures[i]]) * (1.0 / 64.0);
        }
    }
    blocks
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
    moments(simd, Window::new(padded_blocks(plane, x, y).as_flattened(), 32))
}

#[inline(never)]
fn padded_blocks(plane: PlaneView<'_>, x: usize, y: usize) -> [[u8; 32]; 8] {
    let mut padded = [[0; 32]; 8];
    for (down, row) in padded.iter_mut().enumerate() {
        let from = &plane.row((y + down).min(plane.height() - 1))[x.min(plane.width() - 1)..];
        let inside = from.len().min(32);
        row.fill(from[inside - 1]);
        row[..inside].copy_from_slice(&from[..inside]);
    }
    padded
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detection::Coding;
    use crate::picture::{Chroma, Frame, FrameFormat};
    use crate::random::Random;

    #[test]
    fn measuring_only_the_changes_gives_the_image_of_the_whole_map() {
        let mut random = Random(1);
        for (width, height) in [(1, 1), (70, 50), (128, 32), (150, 40)] {
            let mut frame = Frame::new(FrameFormat { width, height, chroma: Chroma::Yuv420 });
            let (columns, rows) = (width.div_ceil(16), height.div_ceil(16));
            let mut origins = vec![1; columns * rows];
            let mut by_origins = DcImage::blank((columns, rows));
            let mut by_values = by_origins.clone();
            for (origin, cpu) in (2..12).zip(Cpu::all().into_iter().cycle()) {
                let index = random.bits() as usize % origins.len();
                origins[index] = origin;
                for (plane, side) in frame.planes.iter_mut().zip([16, 8, 8]) {
                    let place = side * (index / columns * plane.stride() + index % columns);
                    plane.samples_mut()[place] = 20 * origin as u8;
                }
                measure_changes(cpu, frame.visible(), &mut by_origins, &origins);
                measure_picture(cpu, frame.visible(), &mut by_values, origin);
                let records = measure(cpu, frame.visible());
                let whole = DcImage::new(cpu, &records, columns, Coding::MEASURED, [None; 2]);
                assert_eq!(by_origins.values, whole.values);
                assert_eq!(by_values.values, whole.values);
                // The first picture is new everywhere.
                let expected: Vec<_> = origins.iter().map(|&origin| origin.max(2)).collect();
                assert_eq!(by_values.origins.cells, expected);
            }
        }
    }
}
