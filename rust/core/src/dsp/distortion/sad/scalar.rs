use super::RowPairs;
use crate::picture::Window;

#[inline(always)]
fn row_sad(a: &[u8], b: &[u8]) -> u32 {
    a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
}

#[inline]
pub fn sad16<const ROWS: usize>(a: Window<'_>, b: Window<'_>) -> u32 {
    (0..ROWS).map(|y| row_sad(a.row(y, 16), b.row(y, 16))).sum()
}

#[inline]
pub fn load_row_pairs<const ROWS: usize>(source: Window<'_>) -> RowPairs {
    let mut rows = [[0_u8; 16]; 16];
    for (y, row) in rows[..ROWS].iter_mut().enumerate() {
        row.copy_from_slice(source.row(y, 16));
    }
    bytemuck::cast(rows)
}

#[inline(never)]
pub fn loaded_sad<const ROWS: usize>(rows: &RowPairs, other: Window<'_>) -> u32 {
    let rows: &[[u8; 16]; 16] = bytemuck::cast_ref(rows);
    rows[..ROWS].iter().enumerate().map(|(y, row)| row_sad(row, other.row(y, 16))).sum()
}

pub fn loaded_sads_along<const ROWS: usize>(
    rows: &RowPairs,
    other: Window<'_>,
    _limit: u32,
) -> [u32; 8] {
    std::array::from_fn(|x| loaded_sad::<ROWS>(rows, other.at(x, 0)))
}

#[inline(never)]
pub fn sad(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> u32 {
    (0..height).map(|y| row_sad(a.row(y, width), b.row(y, width))).sum()
}

pub fn sads_along(a: Window<'_>, b: Window<'_>, width: usize, height: usize) -> [u32; 8] {
    std::array::from_fn(|x| sad(a, b.at(x, 0), width, height))
}
