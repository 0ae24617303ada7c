use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Block8x8, CORNER, Edge, LAST, Taps, tap};
use crate::dsp::h264::intra::{DC, MODES};
use crate::dsp::simd::aarch64::smooth;

/// For each sample of the filtered edge, the places of the three that it is made from. They index
/// the left column, the corner, and from 16 on the top row. The first set is for a missing corner.
static EDGE_PLACES: [[[u8; 32]; 3]; 2] = {
    let mut places = [[[0; 32]; 3]; 2];
    let mut i = 0;
    while i < 2 * 3 * 32 {
        let (has_corner, neighbour) = (i / 96, i / 32 % 3);
        let own = within_edge(i % 32);
        let other = within_edge(own + neighbour - 1);
        // A sample beside a corner that is not available stands in for the corner.
        let index = if other == CORNER && has_corner == 0 { own } else { other };
        places[has_corner][neighbour][i % 32] = match index {
            ..CORNER => CORNER - 1 - index,
            CORNER => 8,
            _ => 16 + index - (CORNER + 1),
        } as u8;
        i += 1;
    }
    places
};

const fn within_edge(index: usize) -> usize {
    match index {
        0 => 1,
        1..LAST => index,
        _ => LAST,
    }
}

/// Returns the first of the two arrays of the taps in which a mode finds all its samples.
const fn first_array(mode: usize) -> usize {
    (mode > DC as usize) as usize
}

/// The place of each sample of each mode in those two arrays.
static PLACES: [[u8; 64]; MODES as usize] = {
    let mut places = [[0; 64]; MODES as usize];
    let mut i = 0;
    while i < 64 * MODES as usize {
        let (array, index) = tap(i / 64, i % 8, i % 64 / 8);
        places[i / 64][i % 64] = (32 * (array - first_array(i / 64)) + index) as u8;
        i += 1;
    }
    places
};

#[inline]
#[target_feature(enable = "neon")]
pub fn taps(edge: &Edge) -> Taps {
    let table = uint8x16x2_t(vcombine_u8(cast(edge.left), vdup_n_u8(edge.corner)), cast(edge.top));
    let places: [[uint8x16_t; 2]; 3] = cast(EDGE_PLACES[usize::from(edge.has_corner)]);
    let filtered = |half: usize| {
        let samples = |neighbour: usize| vqtbl2q_u8(table, places[neighbour][half]);
        smooth(samples(0), samples(1), samples(2))
    };
    let (low, high) = (filtered(0), filtered(1));
    // The ends wrap round, into places that no mode reads.
    let before = [vextq_u8::<15>(high, low), vextq_u8::<15>(low, high)];
    let after = [vextq_u8::<1>(low, high), vextq_u8::<1>(high, low)];
    cast([
        [low, high],
        [vrhaddq_u8(low, after[0]), vrhaddq_u8(high, after[1])],
        [smooth(before[0], low, after[0]), smooth(before[1], high, after[1])],
    ])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn select(taps: &Taps, mode: u8) -> Block8x8 {
    let first = first_array(mode.into());
    let table: uint8x16x4_t = cast([taps[first], taps[first + 1]]);
    let places: [uint8x16_t; 4] = cast(PLACES[usize::from(mode)]);
    let two_rows = |n: usize| vqtbl4q_u8(table, places[n]);
    cast([two_rows(0), two_rows(1), two_rows(2), two_rows(3)])
}
