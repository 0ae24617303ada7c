//! A table look-up reads up to four registers, so one makes an edge and one makes a prediction.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Available, DC, DC_SOURCES, MODES, Taps, tap};
use crate::dsp::Block4x4;
use crate::dsp::distortion::satd::neon::satd_4x4;
use crate::dsp::simd::aarch64::*;

/// The place of each sample of the edge in the four blocks around, without and with the top right.
static EDGE_PLACES: [[u8; 16]; 2] = [
    [15, 15, 11, 7, 3, 31, 44, 45, 46, 47, 47, 47, 47, 47, 47, 47],
    [15, 15, 11, 7, 3, 31, 44, 45, 46, 47, 60, 61, 62, 63, 63, 63],
];

/// The place in the taps of each sample of each mode.
static PLACES: [[u8; 16]; MODES as usize] = {
    let mut places = [[0; 16]; MODES as usize];
    let mut i = 0;
    while i < 16 * MODES as usize {
        let (array, index) = tap(i / 16, i % 4, i % 16 / 4);
        places[i / 16][i % 16] = (16 * array + index) as u8;
        i += 1;
    }
    places
};

/// The modes that are scored four at a time, side by side.
const DIRECTIONS: [[u32; 4]; 2] = [[0, 1, 3, 4], [5, 6, 7, 8]];

/// The places of each row of each group of `DIRECTIONS`.
static ROW_PLACES: [[[u8; 16]; 4]; 2] = {
    let mut places = [[[0; 16]; 4]; 2];
    let mut i = 0;
    while i < 128 {
        let (group, y, x) = (i / 64, i / 16 % 4, i % 16);
        places[group][y][x] = PLACES[DIRECTIONS[group][x / 4] as usize][4 * y + x % 4];
        i += 1;
    }
    places
};

#[inline]
#[target_feature(enable = "neon")]
pub fn taps([left, corner, top, top_right]: [&Block4x4; 4], available: Available) -> Taps {
    let around = uint8x16x4_t(cast(*left), cast(*corner), cast(*top), cast(*top_right));
    let edge = vqtbl4q_u8(around, cast(EDGE_PLACES[usize::from(available.top_right)]));
    let (before, after) = (vextq_u8::<15>(edge, edge), vextq_u8::<1>(edge, edge));
    let sum = vaddlv_u8(vqtbl1_u8(edge, cast(DC_SOURCES[available.sides()])));
    let with_dc = vsetq_lane_u8::<15>(((sum + 4) >> 3) as u8, edge);
    cast([with_dc, vrhaddq_u8(edge, after), smooth(before, edge, after)])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn predict(taps: &Taps, mode: u8) -> Block4x4 {
    cast(vqtbl3q_u8(cast(*taps), cast(PLACES[usize::from(mode)])))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn cheapest_mode(
    taps: &Taps,
    source: &Block4x4,
    allowed: u32,
    predicted_mode: u8,
    penalty: u32,
) -> (u8, u32) {
    let rows: [u32; 4] = cast(*source);
    let row = |y: usize| cast(vdupq_n_u32(rows[y]));
    let source_rows = [row(0), row(1), row(2), row(3)];
    let mut partial_satds = [[vdupq_n_u16(0); 2]; 2];
    unrolled!(group < 2 => {
        let row = |y: usize| vqtbl3q_u8(cast(*taps), cast(ROW_PLACES[group][y]));
        partial_satds[group] = four_satds(source_rows, [row(0), row(1), row(2), row(3)]);
    });
    let satds = half_sums(cast(partial_satds));

    // A key is a cost with its mode in the low four bits, so one minimum finds both. A mode that is
    // not allowed has every bit set.
    let keys = |satds: uint16x4_t, modes: [u32; 4]| {
        let is_predicted = vceqq_u32(cast(modes), vdupq_n_u32(predicted_mode.into()));
        let costs = vaddw_u16(vbicq_u32(vdupq_n_u32(penalty), is_predicted), satds);
        let is_forbidden = vtstq_u32(vdupq_n_u32(!allowed), vshlq_u32(vdupq_n_u32(1), cast(modes)));
        vorrq_u32(vsliq_n_u32::<4>(cast(modes), costs), is_forbidden)
    };
    let (low, high) =
        (keys(vget_low_u16(satds), DIRECTIONS[0]), keys(vget_high_u16(satds), DIRECTIONS[1]));
    let dc_cost = satd_4x4(source, &[taps[0][15]; 16]) + u32::from(predicted_mode != DC) * penalty;
    let key = vminvq_u32(vminq_u32(low, high)).min(dc_cost << 4 | u32::from(DC));
    ((key & 15) as u8, key >> 4)
}
