//! Fills a macroblock map for any codec, from the decoded frame and the vectors that FFmpeg exports.

use crate::dsp::moments::moments;
use crate::dsp::{Cpu, Simd};
use crate::map::MapRecord;
use crate::picture::{PlaneView, Window};
use crate::with_simd;

/// The size of FFmpeg's `AVMotionVector`.
pub const EXPORTED_VECTOR_BYTES: usize = 40;

/// Intra records, row by row, with the mean and the AC energy of each block of a 4:2:0 frame.
/// Panics if a plane is empty.
pub fn measure(cpu: Cpu, planes: [PlaneView<'_>; 3]) -> Vec<MapRecord> {
    let (columns, rows) = (planes[0].width().div_ceil(16), planes[0].height().div_ceil(16));
    let mut records = vec![MapRecord::default(); columns * rows];
    with_simd!(cpu, simd => {
        for (y, row) in records.chunks_exact_mut(columns).enumerate() {
            for half in 0..2 {
                for (x, pair) in row.chunks_mut(2).enumerate() {
                    let found = four_blocks(simd, planes[0], 32 * x, 16 * y + 8 * half);
                    for (record, found) in pair.iter_mut().zip(found.chunks_exact(2)) {
                        note(record, 2 * half, found[0]);
                        note(record, 2 * half + 1, found[1]);
                    }
                }
                for (x, four) in row.chunks_mut(4).enumerate() {
                    let found = four_blocks(simd, planes[1 + half], 32 * x, 8 * y);
                    for (record, found) in four.iter_mut().zip(found) {
                        note(record, 4 + half, found);
                    }
                }
            }
        }
    });
    records
}

#[inline(always)]
fn note(record: &mut MapRecord, block: usize, [sum, squares]: [u32; 2]) {
    record.dc[block] = sum as i32 as f32 / 64.0;
    record.ac_energy[block] = (64 * squares - sum * sum) as i32 as f32 / 64.0;
}

/// The plane's edges repeat beyond it.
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

/// Gives each record the mean, by area, of the vectors in an array of `AVMotionVector` that fall in
/// it. Any bytes are safe.
pub fn add_exported_vectors(records: &mut [MapRecord], columns: usize, exported: &[u8]) {
    let mut areas = vec![[0.0f32; 2]; records.len()];
    for entry in exported.as_chunks::<EXPORTED_VECTOR_BYTES>().0 {
        let short = |at: usize| usize::from(u16::from_ne_bytes([entry[at], entry[at + 1]]));
        let long = |at: usize| i32::from_ne_bytes(std::array::from_fn(|i| entry[at + i]));
        let (direction, area) =
            (usize::from(long(0) > 0), f32::from(entry[4]) * f32::from(entry[5]));
        let (x, y, scale) = (short(10) / 16, short(12) / 16, short(32).max(1) as f32);
        if let Some(record) = records.get_mut(y * columns + x).filter(|_| x < columns) {
            record.vectors[direction][0] += long(24) as f32 * (area / scale);
            record.vectors[direction][1] += long(28) as f32 * (area / scale);
            areas[y * columns + x][direction] += area;
        }
    }
    for (record, areas) in records.iter_mut().zip(areas) {
        for (direction, area) in areas.into_iter().enumerate().filter(|&(_, area)| area > 0.0) {
            record.vectors[direction] = record.vectors[direction].map(|sum| sum / area);
            record.directions |= 1 << direction;
            record.kind = MapRecord::PREDICTED;
        }
    }
}
