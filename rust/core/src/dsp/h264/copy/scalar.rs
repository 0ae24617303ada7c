use crate::dsp::Block16x8;
use crate::picture::{Window, WindowMut};

pub fn gather([from, cb, cr]: [Window<'_>; 3], luma: &mut [Block16x8; 2], chroma: &mut Block16x8) {
    for (y, row) in luma.as_flattened_mut().iter_mut().enumerate() {
        row.copy_from_slice(from.row(y, 16));
    }
    for (y, row) in chroma.iter_mut().enumerate() {
        row[..8].copy_from_slice(cb.row(y, 8));
        row[8..].copy_from_slice(cr.row(y, 8));
    }
}

pub fn scatter(
    luma: &[Block16x8; 2],
    chroma: &Block16x8,
    [mut to, mut cb]: [WindowMut<'_>; 2],
    gap: usize,
) {
    for (y, row) in luma.as_flattened().iter().enumerate() {
        to.row(y, 16).copy_from_slice(row);
    }
    for (y, row) in chroma.iter().enumerate() {
        let both = cb.row(y, gap + 8);
        both[..8].copy_from_slice(&row[..8]);
        both[gap..].copy_from_slice(&row[8..]);
    }
}

pub fn into_frame(
    luma: &[Block16x8; 2],
    chroma: &Block16x8,
    [mut to, mut cb, mut cr]: [WindowMut<'_>; 3],
) {
    for (y, row) in luma.as_flattened().iter().enumerate() {
        to.row(y, 16).copy_from_slice(row);
    }
    for (y, row) in chroma.iter().enumerate() {
        cb.row(y, 8).copy_from_slice(&row[..8]);
        cr.row(y, 8).copy_from_slice(&row[8..]);
    }
}

pub fn first_columns([luma, cb, cr]: [Window<'_>; 3]) -> [[u8; 16]; 2] {
    use std::array::from_fn;
    [from_fn(|y| luma.row(y, 1)[0]), from_fn(|y| [cb, cr][y / 8].row(y % 8, 1)[0])]
}

pub fn between_frames(from: [Window<'_>; 3], to: [WindowMut<'_>; 3], count: usize) {
    for ((from, mut to), size) in from.into_iter().zip(to).zip([16, 8, 8]) {
        for y in 0..size {
            to.row(y, size * count).copy_from_slice(from.row(y, size * count));
        }
    }
}

/// Portable Rust has no way to prefetch.
pub fn prefetch_right<const SIZE: usize>(_: Window<'_>) {}
