use std::array::from_fn;

use crate::dsp::{Block4x4, Block16x8};

fn ssd(a: &[u8], b: &[u8]) -> u32 {
    a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum()
}

pub fn ssd_4x4(a: &Block4x4, b: &Block4x4) -> u32 {
    ssd(a, b)
}

pub fn ssds_8x8(a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    [0, 8].map(|x| a.iter().zip(b).map(|(a, b)| ssd(&a[x..x + 8], &b[x..x + 8])).sum())
}

/// Returns the SSD of every second row of the 8x8 block at `start`.
fn field_ssd(a: &[u8], b: &[u8], start: usize, stride: usize) -> u32 {
    let indices = (0..4).flat_map(|row| (0..8).map(move |x| start + 2 * row * stride + x));
    indices.map(|index| u32::from(a[index].abs_diff(b[index])).pow(2)).sum()
}

pub fn luma_field_ssds(a: &[u8; 256], b: &[u8; 256]) -> [[u32; 4]; 2] {
    from_fn(|parity| [0, 8, 128, 136].map(|corner| field_ssd(a, b, corner + 16 * parity, 16)))
}

pub fn chroma_field_ssds(a: [&[u8; 64]; 2], b: [&[u8; 64]; 2]) -> [[u32; 2]; 2] {
    from_fn(|parity| from_fn(|plane| field_ssd(a[plane], b[plane], 8 * parity, 8)))
}

pub fn vertical_ssds(a: &[u8; 256], b: &[u8; 256]) -> [u32; 2] {
    let residual = |index: usize| i32::from(a[index]) - i32::from(b[index]);
    let step = |y: usize, apart: usize| {
        (16 * y..16 * y + 16)
            .map(|index| (residual(index) - residual(index + 16 * apart)).pow(2) as u32)
            .sum::<u32>()
    };
    // Rows 7 and 8 are in different blocks of a frame DCT.
    let frame = (0..7).chain(8..15).map(|y| step(y, 1)).sum();
    let field = (0..14).map(|y| step(y, 2)).sum();
    [frame, field]
}
