use std::array::from_fn;

use crate::dsp::{Block4x4, Block16x8};
use crate::picture::Window;

/// Returns the SATD of `width` by `height` samples, whose differences `error` gives by column and
/// row.
#[inline]
fn satd_of(width: usize, height: usize, error: impl Fn(usize, usize) -> i16) -> u32 {
    let hadamard =
        |[a, b, c, d]: [i16; 4]| [a + b + c + d, a + b - c - d, a - b - c + d, a - b + c - d];
    let mut sum = 0;
    for (left, top) in (0..height / 4).flat_map(|y| (0..width / 4).map(move |x| (4 * x, 4 * y))) {
        let rows: [[i16; 4]; 4] = from_fn(|y| hadamard(from_fn(|x| error(left + x, top + y))));
        let terms = (0..4).flat_map(|x| hadamard(rows.map(|row| row[x])));
        sum += terms.map(|term| u32::from(term.unsigned_abs())).sum::<u32>();
    }
    sum / 2
}

pub fn satd_4x4(a: &Block4x4, b: &Block4x4) -> u32 {
    satd_of(4, 4, |x, y| i16::from(a[4 * y + x]) - i16::from(b[4 * y + x]))
}

pub fn satd_16x8(a: &Block16x8, b: &Block16x8) -> u32 {
    satd_of(16, 8, |x, y| i16::from(a[y][x]) - i16::from(b[y][x]))
}

pub fn satd_from_mean<const SIZE: usize>(source: Window<'_>, [a, b]: [Window<'_>; 2]) -> u32 {
    let errors: [[i16; SIZE]; SIZE] = from_fn(|y| {
        let [source, a, b] = [source, a, b].map(|window| window.row(y, SIZE));
        from_fn(|x| i16::from(source[x]) - ((i16::from(a[x]) + i16::from(b[x]) + 1) >> 1))
    });
    satd_of(SIZE, SIZE, |x, y| errors[y][x])
}
