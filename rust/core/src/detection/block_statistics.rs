//! Measures the blocks of a decoded frame of any codec: into a DC image, or into a macroblock map
//! with the vectors that FFmpeg exports.

use std::array::from_fn;

use super::dc_image::{DcImage, NO_ORIGIN};
use super::interpolation::{quad, set_quad};
use super::lanes::Lanes;
use crate::dsp::floats;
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

/// A macroblock keeps its values until one has moved by more than this many levels, which is less
/// than any camera's noise. That halves what the segmenter must visit.
const DEAD_BAND: f32 = 1.0;

/// Measures a 4:2:0 frame into the image of its size. A macroblock that changes gets `origin`.
///
/// `is_new` says for each macroblock whether it may differ from the frame that was last measured.
pub fn measure_picture(
    cpu: Cpu,
    planes: [PlaneView<'_>; 3],
    is_new: &[bool],
    image: &mut DcImage,
    origin: u64,
) {
    let (columns, rows) = image.origins.size();
    let group_at = |x: usize, y: usize| &is_new[y * columns..][x..columns.min(x + GROUP)];
    let any = |flags: &[bool]| flags.iter().fold(false, |any, &flag| any | flag);
    with_simd!(cpu, simd => for y in 0..rows {
        for x in (0..columns).step_by(GROUP) {
            if y + 1 < rows && any(group_at(x, y + 1)) {
                prefetch_group(simd, planes, x, y + 1);
            }
            let group = group_at(x, y);
            if !any(group) {
                continue;
            }
            let cb = four_blocks(simd, planes[1], 8 * x, 8 * y);
            let cr = four_blocks(simd, planes[2], 8 * x, 8 * y);
            for (first, pair) in [0, 2].into_iter().zip(group.chunks(2)) {
                if !any(pair) {
                    continue;
                }
                let chroma = [cb, cr].map(|sums| from_fn(|i| sums[first + i / 2][0] as i32 as f32));
                let left = 16 * (x + first);
                let upper = four_values(four_blocks(simd, planes[0], left, 16 * y), chroma);
                let lower = four_values(four_blocks(simd, planes[0], left, 16 * y + 8), chroma);
                store(image, (x + first, y), [upper[0], upper[1], lower[0], lower[1]], origin);
                if pair.len() == 2 {
                    store(image, (x + first + 1, y), [upper[2], upper[3], lower[2], lower[3]], origin);
                }
            }
        }
    });
}

/// Returns the values of four blocks, from their luma's moments and their sums of Cb and Cr.
#[inline(always)]
fn four_values(luma: [[u32; 2]; 4], [cb, cr]: [[f32; 4]; 2]) -> [Lanes; 4] {
    let sums = from_fn(|i| luma[i][0] as i32 as f32);
    // Each is 64 times the block's standard deviation, as each sum is 64 times its mean.
    let textures = from_fn(|i| ((64 * luma[i][1] - luma[i][0] * luma[i][0]) as i32 as f32).sqrt());
    let blocks = floats::transposed([sums, cb, cr, textures]);
    from_fn(|i| Lanes(blocks[i]) * (1.0 / 64.0))
}

#[inline(always)]
fn store(image: &mut DcImage, (x, y): (usize, usize), blocks: [Lanes; 4], origin: u64) {
    let before = quad(&image.values, (2 * x, 2 * y));
    let change = |i: usize| (blocks[i] - before[i]).max(before[i] - blocks[i]);
    let largest = change(0).max(change(1)).max(change(2).max(change(3)));
    if floats::bits_above(largest.0, DEAD_BAND) != 0 || image.origins[(x, y)] == NO_ORIGIN {
        set_quad(&mut image.values, (2 * x, 2 * y), blocks);
        image.origins[(x, y)] = origin;
    }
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
    fn an_image_follows_every_change_that_passes_the_dead_band() {
        let mut random = Random(1);
        for (width, height) in [(1, 1), (70, 50), (128, 32), (150, 40)] {
            let mut frame = Frame::new(FrameFormat { width, height, chroma: Chroma::Yuv420 });
            let (columns, rows) = (width.div_ceil(16), height.div_ceil(16));
            let mut origins = vec![1; columns * rows];
            let mut image = DcImage::blank((columns, rows));
            for (origin, cpu) in (1..10).zip(Cpu::all().into_iter().cycle()) {
                let index = random.bits() as usize % origins.len();
                origins[index] = origin;
                for (plane, side) in frame.planes.iter_mut().zip([16, 8, 8]) {
                    let place = side * (index / columns * plane.stride() + index % columns);
                    plane.samples_mut()[place] = 25 * origin as u8;
                }
                let is_new: Vec<_> = origins.iter().map(|&own| own == origin).collect();
                measure_picture(cpu, frame.visible(), &is_new, &mut image, origin);
                let records = measure(cpu, frame.visible());
                let whole = DcImage::new(cpu, &records, columns, Coding::MEASURED, [None; 2]);
                assert_eq!(image.values, whole.values);
                assert_eq!(image.origins.cells, origins);
            }
            frame.planes[0].samples_mut()[0] += 1;
            measure_picture(
                Cpu::all()[0],
                frame.visible(),
                &vec![true; origins.len()],
                &mut image,
                99,
            );
            assert_eq!(image.origins.cells, origins);
        }
    }
}
