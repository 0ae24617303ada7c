use std::array::from_fn;

use super::LUMA_SPAN;
use crate::dsp::Block16x8;
use crate::picture::Window;

/// Returns 32 times the sample halfway between `c` and `d` if `halfway`, and otherwise 32 times
/// `c`.
#[inline]
fn six_taps(halfway: bool, [a, b, c, d, e, f]: [i32; 6]) -> i32 {
    if halfway { a + f - 5 * (b + e) + 20 * (c + d) } else { 32 * c }
}

pub fn half_samples<const ROWS: usize, const WIDTH: usize>(
    from: Window<'_>,
    right: bool,
    down: bool,
    to: &mut [[u8; WIDTH]; ROWS],
    column: usize,
) {
    let filter_row = |y: usize| -> [i32; 16] {
        let row = from.row(y, LUMA_SPAN);
        from_fn(|x| six_taps(right, from_fn(|tap| i32::from(row[x + tap]))))
    };
    // These six filtered rows slide down the block. The first entry is dropped before it is used.
    let mut rows: [[i32; 16]; 6] = from_fn(|y| filter_row(y.saturating_sub(1)));
    for (y, out) in to.iter_mut().enumerate() {
        rows.copy_within(1.., 0);
        rows[5] = filter_row(y + 5);
        for (x, sample) in out[column..][..16].iter_mut().enumerate() {
            let sum = six_taps(down, from_fn(|tap| rows[tap][x]));
            *sample = ((sum + 512) >> 10).clamp(0, 255) as u8;
        }
    }
}

pub fn chroma(from: Window<'_>, gap: usize, (right, down): (u8, u8)) -> Block16x8 {
    let mix = |a: u16, b: u16, eighths: u8| a * u16::from(8 - eighths) + b * u16::from(eighths);
    let filter_row = |y: usize| -> [u16; 16] {
        let row = from.row(y, gap + 9);
        let at = |x: usize, step: usize| u16::from(row[x / 8 * gap + x % 8 + step]);
        from_fn(|x| mix(at(x, 0), at(x, 1), right))
    };
    let rows: [_; 9] = from_fn(filter_row);
    from_fn(|y| from_fn(|x| ((mix(rows[y][x], rows[y + 1][x], down) + 32) >> 6) as u8))
}
