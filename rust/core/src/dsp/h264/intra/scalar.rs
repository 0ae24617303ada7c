use std::array::from_fn;

use super::{Available, DC_SOURCES, MODES, Taps, tap};
use crate::dsp::Block4x4;
use crate::dsp::distortion::satd::scalar::satd_4x4;

pub fn taps([left, corner, top, top_right]: [&Block4x4; 4], available: Available) -> Taps {
    let mut edge = [top[15]; 16];
    edge[..6].copy_from_slice(&[left[15], left[15], left[11], left[7], left[3], corner[15]]);
    edge[6..10].copy_from_slice(&top[12..]);
    if available.top_right {
        edge[10..14].copy_from_slice(&top_right[12..]);
        edge[14] = top_right[15];
    }
    let at = |i: usize| u16::from(edge[i.min(15)]);
    let means = from_fn(|i| ((at(i) + at(i + 1) + 1) >> 1) as u8);
    let smoothed = from_fn(|i| ((at(i.saturating_sub(1)) + 2 * at(i) + at(i + 1) + 2) >> 2) as u8);
    let sum: u16 = DC_SOURCES[available.sides()].iter().map(|&i| at(usize::from(i))).sum();
    edge[15] = ((sum + 4) >> 3) as u8;
    [edge, means, smoothed]
}

#[inline]
pub fn predict(taps: &Taps, mode: u8) -> Block4x4 {
    from_fn(|i| {
        let (array, place) = tap(usize::from(mode), i % 4, i / 4);
        taps[array][place]
    })
}

pub fn cheapest_mode(
    taps: &Taps,
    source: &Block4x4,
    allowed: u32,
    predicted_mode: u8,
    penalty: u32,
) -> (u8, u32) {
    let cost =
        |mode| satd_4x4(source, &predict(taps, mode)) + u32::from(mode != predicted_mode) * penalty;
    let modes = (0..MODES).filter(|mode| allowed >> mode & 1 != 0);
    modes.map(|mode| (mode, cost(mode))).min_by_key(|&(_, cost)| cost).expect("DC is allowed")
}
