use std::arch::aarch64::*;

use bytemuck::cast;

use super::Motion;
use crate::dsp::simd::aarch64::bits_of_two;

/// One list's motion of sixteen blocks.
#[derive(Clone, Copy)]
struct Blocks {
    /// Each block has a byte.
    references: uint8x16_t,
    /// Each row of blocks has a register.
    vectors: [int16x8_t; 4],
}

/// These tables give each block a reference. They index the four quadrants of the current
/// macroblock, then those of the left one, and then those of the top one.
const OWN: [u8; 16] = [0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3];
const BESIDE: [u8; 16] = [5, 0, 0, 1, 5, 0, 0, 1, 7, 2, 2, 3, 7, 2, 2, 3];
const ABOVE: [u8; 16] = [10, 10, 11, 11, 0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3];

/// Returns the motion of the current blocks, of the block to the left of each, and of that above.
#[inline]
#[target_feature(enable = "neon")]
fn with_neighbours([current, left, top]: [Motion<'_>; 3], list: usize) -> [Blocks; 3] {
    let quadrants = |motion: Motion<'_>| u32::from_le_bytes(motion.references[list]);
    let table = vdupq_n_u32(quadrants(current));
    let table = vsetq_lane_u32::<2>(quadrants(top), vsetq_lane_u32::<1>(quadrants(left), table));
    let references = |places: [u8; 16]| vqtbl1q_u8(cast(table), cast(places));

    let rows = |motion: Motion<'_>| -> [int16x8_t; 4] { cast(motion.vectors[list]) };
    let own = rows(current);
    let beside = |y: usize| vextq_s16::<6>(rows(left)[y], own[y]);
    [
        Blocks { references: references(OWN), vectors: own },
        Blocks {
            references: references(BESIDE),
            vectors: [beside(0), beside(1), beside(2), beside(3)],
        },
        Blocks { references: references(ABOVE), vectors: [rows(top)[3], own[0], own[1], own[2]] },
    ]
}

/// Returns a byte for each block, which is zero if the references are the same and the vectors are
/// within `tolerance`.
#[inline]
#[target_feature(enable = "neon")]
fn mismatch(a: Blocks, b: Blocks, tolerance: uint16x8_t) -> uint8x16_t {
    let excess = |y: usize| vqsubq_u16(cast(vabdq_s16(a.vectors[y], b.vectors[y])), tolerance);
    let two_rows = |y: usize| cast(vpmaxq_u16(excess(y), excess(y + 1)));
    vorrq_u8(vpmaxq_u8(two_rows(0), two_rows(2)), veorq_u8(a.references, b.references))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn motion_edges(
    current: Motion<'_>,
    left: Motion<'_>,
    top: Motion<'_>,
    vertical_limit: i16,
) -> [u16; 2] {
    let tolerance = cast(vdupq_n_u32(cast([3, vertical_limit - 1])));
    let first = with_neighbours([current, left, top], 0);
    let second_list = |motion: Motion<'_>| u32::from_le_bytes(motion.references[1]);
    let mut edges =
        [mismatch(first[0], first[1], tolerance), mismatch(first[0], first[2], tolerance)];
    if second_list(current) | second_list(left) | second_list(top) != 0 {
        let second = with_neighbours([current, left, top], 1);
        for (edge, side) in edges.iter_mut().zip([1, 2]) {
            let straight = vorrq_u8(*edge, mismatch(second[0], second[side], tolerance));
            let crossed = vorrq_u8(
                mismatch(first[0], second[side], tolerance),
                mismatch(second[0], first[side], tolerance),
            );
            *edge = vminq_u8(straight, crossed);
        }
    }
    bits_of_two([vtstq_u8(edges[0], edges[0]), vtstq_u8(edges[1], edges[1])])
}
