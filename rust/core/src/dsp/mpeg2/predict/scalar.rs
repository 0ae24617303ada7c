use crate::dsp::HalfPel;
use crate::picture::{Window, WindowMut};

#[inline(always)]
fn block<const WIDTH: usize, const ROWS: usize, const AVERAGE: bool>(
    source: Window<'_>,
    half_pel: HalfPel,
    mut target: WindowMut<'_>,
) {
    for y in 0..ROWS {
        let prediction = half_pel.interpolate_row::<WIDTH>(source, y);
        for (sample, new) in target.row(y, WIDTH).iter_mut().zip(prediction) {
            *sample =
                if AVERAGE { (u16::from(new) + u16::from(*sample)).div_ceil(2) as u8 } else { new };
        }
    }
}

pub fn luma<const ROWS: usize, const AVERAGE: bool>(
    source: Window<'_>,
    half_pel: HalfPel,
    target: WindowMut<'_>,
) {
    block::<16, ROWS, AVERAGE>(source, half_pel, target);
}

pub fn chroma<const ROWS: usize, const AVERAGE: bool>(
    sources: [Window<'_>; 2],
    half_pel: HalfPel,
    targets: [WindowMut<'_>; 2],
) {
    for (source, target) in sources.into_iter().zip(targets) {
        block::<8, ROWS, AVERAGE>(source, half_pel, target);
    }
}

#[inline]
pub fn mean_span([a, b]: [Window<'_>; 2], width: usize, rows: usize, mut target: WindowMut<'_>) {
    for y in 0..rows {
        let pairs = a.row(y, width).iter().zip(b.row(y, width));
        for (sample, (&a, &b)) in target.row(y, width).iter_mut().zip(pairs) {
            *sample = (u16::from(a) + u16::from(b)).div_ceil(2) as u8;
        }
    }
}

pub fn mean_block<const WIDTH: usize, const ROWS: usize>(
    sources: [Window<'_>; 2],
    target: WindowMut<'_>,
) {
    mean_span(sources, WIDTH, ROWS, target);
}

#[inline(always)]
pub fn prefetch<const LINES: usize>(_: usize) {}

#[inline]
pub fn copy_block<const WIDTH: usize, const ROWS: usize>(
    source: Window<'_>,
    mut target: WindowMut<'_>,
) {
    for y in 0..ROWS {
        target.row(y, WIDTH).copy_from_slice(source.row(y, WIDTH));
    }
}
