use std::array::from_fn;

use super::{Block8x8, CORNER, Edge, LAST, Taps, tap};

#[inline(always)]
fn smooth(before: u8, sample: u8, after: u8) -> u8 {
    ((u16::from(before) + 2 * u16::from(sample) + u16::from(after) + 2) >> 2) as u8
}

pub fn taps(edge: &Edge) -> Taps {
    let unfiltered = |index: usize| match index.clamp(1, LAST) {
        CORNER => edge.corner,
        index @ ..CORNER => edge.left[CORNER - 1 - index],
        index => edge.top[index - CORNER - 1],
    };
    let filtered: [u8; 32] = from_fn(|index| {
        let index = index.clamp(1, LAST);
        // A sample beside a corner that is not available stands in for the corner.
        let beside = |other: usize| {
            unfiltered(if other == CORNER && !edge.has_corner { index } else { other })
        };
        smooth(beside(index - 1), unfiltered(index), beside(index + 1))
    });
    let at = |index: usize| filtered[index.min(31)];
    let means =
        from_fn(|index| (u16::from(at(index)) + u16::from(at(index + 1))).div_ceil(2) as u8);
    let smoothed = from_fn(|index| smooth(at(index.saturating_sub(1)), at(index), at(index + 1)));
    [filtered, means, smoothed]
}

pub fn select(taps: &Taps, mode: u8) -> Block8x8 {
    from_fn(|y| {
        from_fn(|x| {
            let (array, index) = tap(mode.into(), x, y);
            taps[array][index]
        })
    })
}
