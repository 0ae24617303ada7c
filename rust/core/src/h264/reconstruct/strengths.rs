//! Decides which edges of a macroblock are filtered, and how strongly (8.7 and 8.7.2.1).

use std::array::from_fn;

use bytemuck::{cast, cast_ref};

use super::thresholds::Strengths;
use crate::dsp::Simd;
use crate::dsp::h264::motion_edges::{Motion, motion_edges};
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind};
use crate::h264::syntax::slice_data::Row;

/// An edge that a macroblock shares with a neighbour.
#[derive(Clone, Copy, Debug, Default)]
pub struct SharedEdge {
    pub strengths: Strengths,
    pub neighbour_qp: u8,
}

/// All that the filter needs to know of a macroblock that has an edge to filter.
#[derive(Clone, Copy, Debug)]
pub struct MacroblockEdges {
    /// The four vertical edges from the left, and then the four horizontal ones from the top.
    pub strengths: [[Strengths; 4]; 2],
    /// The macroblock's index in its row.
    pub index: u16,
    pub slice: u16,
    pub is_field: bool,
    pub qp: u8,
    /// The QPs of the macroblocks to the left and above.
    pub neighbour_qps: [u8; 2],
    /// In MBAFF, the left edge may border both macroblocks of a pair that is coded the other way.
    /// Each then has eight of its rows, and the first edge in `strengths` is empty.
    pub split_left: Option<[SharedEdge; 2]>,
    /// Likewise, the top edge of a frame pair borders both macroblocks of a field pair.
    pub split_top: Option<[SharedEdge; 2]>,
}

/// The neighbours of a macroblock whose shared edges are filtered.
struct Around<'a> {
    left: Option<&'a Macroblock>,
    top: Option<&'a Macroblock>,
    split_left: Option<&'a [Macroblock]>,
    split_top: Option<&'a [Macroblock]>,
}

/// Each mask has a bit for each 4x4 block, in raster order.
const LEFT_COLUMN: u16 = 0x1111;
const TOP_ROW: u16 = 0x000F;

/// For each direction, this has the block on the far side of each quarter of each edge.
const BLOCK_BITS: [[u16; 16]; 2] = {
    let mut bits = [[0; 16]; 2];
    let mut index = 0;
    while index < 16 {
        bits[0][index] = 1 << (index % 4 * 4 + index / 4);
        bits[1][index] = 1 << index;
        index += 1;
    }
    bits
};

#[inline(always)]
fn motion_of(macroblock: &Macroblock) -> Motion<'_> {
    Motion { references: cast_ref(&macroblock.references), vectors: cast_ref(&macroblock.vectors) }
}

/// Returns whether two macroblocks each move as a whole, and exactly alike.
#[inline(always)]
fn move_alike(a: &Macroblock, b: &Macroblock) -> bool {
    let references = |macroblock: &Macroblock| cast::<_, u64>(macroblock.references);
    a.is_uniform
        & b.is_uniform
        & (references(a) == references(b))
        & (a.vectors[0][0] == b.vectors[0][0])
        & (a.vectors[1][0] == b.vectors[1][0])
}

/// Returns the edges of the macroblock at `index` of a row, unless none is filtered.
/// `crosses_slices` says whether edges shared with other slices are filtered.
#[inline(always)]
pub fn edges_of<const MBAFF: bool>(
    simd: impl Simd,
    row: &Row<'_>,
    index: usize,
    crosses_slices: bool,
) -> Option<MacroblockEdges> {
    let own = &row.macroblocks[index];
    let around = neighbours::<MBAFF>(row, index, crosses_slices);
    // A missing neighbour's place is taken by the macroblock itself, and its edge is cleared below.
    let (left, top) = (around.left.unwrap_or(own), around.top.unwrap_or(own));
    let top_is_mixed = MBAFF && top.is_field != own.is_field;
    let is_plain =
        !MBAFF || (around.split_left.is_none() && around.split_top.is_none() && !top_is_mixed);
    let is_one_motion = move_alike(own, left) & move_alike(own, top);
    let coded = own.coded as u16;
    let coded_beside = (left.coded >> 3) as u16 & LEFT_COLUMN;
    let coded_above = (top.coded >> 12) as u16 & TOP_ROW;
    if is_one_motion & is_plain & (coded | coded_beside | coded_above == 0) {
        return None;
    }

    let mut strengths = [[[3; 4]; 4]; 2];
    if !own.is_intra() {
        let mut moved = [0; 2];
        if !is_one_motion {
            // Four quarters of a frame's row are two of a field's.
            let vertical_limit = if own.is_field { 2 } else { 4 };
            moved = motion_edges(
                simd,
                [motion_of(own), motion_of(left), motion_of(top)],
                vertical_limit,
            );
        }
        if top_is_mixed {
            moved[1] |= TOP_ROW;
        }
        let coded =
            [coded | (coded << 1 & !LEFT_COLUMN) | coded_beside, coded | coded << 4 | coded_above];
        for direction in 0..2 {
            let bytes: [u8; 16] = from_fn(|place| {
                let bit = BLOCK_BITS[direction][place];
                (2 * u8::from(coded[direction] & bit != 0))
                    .max(u8::from(moved[direction] & bit != 0))
            });
            strengths[direction] = cast(bytes);
        }
    }
    // Rows of a field are too far apart for the strongest filter.
    let intra_strengths = [4, if own.is_field { 3 } else { 4 }];
    for (direction, neighbour) in [around.left, around.top].into_iter().enumerate() {
        let edges = &mut strengths[direction];
        edges[0] = match neighbour {
            None => [0; 4],
            Some(other) if own.is_intra() | other.is_intra() => [intra_strengths[direction]; 4],
            Some(_) => edges[0],
        };
        if own.transform_size_8x8 {
            edges[1] = [0; 4];
            edges[3] = [0; 4];
        }
    }
    if is_plain && cast::<_, [u128; 2]>(strengths) == [0; 2] {
        return None;
    }
    Some(MacroblockEdges {
        strengths,
        index: index as u16,
        slice: own.slice,
        is_field: own.is_field,
        qp: own.qp,
        neighbour_qps: [left.qp, top.qp],
        split_left: around.split_left.map(|pair| split_left_edge(own, pair, index % 2)),
        split_top: around.split_top.map(|pair| split_top_edge(own, pair)),
    })
}

#[inline(always)]
fn neighbours<'a, const MBAFF: bool>(
    row: &Row<'a>,
    index: usize,
    crosses_slices: bool,
) -> Around<'a> {
    let own = &row.macroblocks[index];
    let is_filtered = |other: &Macroblock| match crosses_slices {
        true => other.kind != MacroblockKind::Lost,
        false => other.slice == own.slice,
    };
    let mut around = Around { left: None, top: None, split_left: None, split_top: None };
    if !MBAFF {
        around.left = row.macroblocks[..index].last().filter(|left| is_filtered(left));
        around.top = row.above.get(index).filter(|top| is_filtered(top));
        return around;
    }

    let (pair_start, half) = (index & !1, index % 2);
    if let Some(left) =
        row.macroblocks[..pair_start].last_chunk::<2>().filter(|pair| is_filtered(&pair[0]))
    {
        if left[0].is_field == own.is_field {
            around.left = Some(&left[half]);
        } else {
            around.split_left = Some(left);
        }
    }
    let above = &row.above[pair_start..][..2];
    match (own.is_field, above[0].is_field) {
        (false, _) if half == 1 => around.top = Some(&row.macroblocks[pair_start]),
        _ if !is_filtered(&above[0]) => {}
        (false, true) => around.split_top = Some(above),
        (true, true) => around.top = Some(&above[half]),
        (_, false) => around.top = Some(&above[1]),
    }
    around
}

/// Between a field and a frame macroblock, bS is at least 1.
fn mixed_strength(
    own: (&Macroblock, usize),
    other: (&Macroblock, usize),
    intra_strength: u8,
) -> u8 {
    let is_coded = |(macroblock, block): (&Macroblock, usize)| macroblock.coded >> block & 1 == 1;
    if own.0.is_intra() || other.0.is_intra() {
        return intra_strength;
    }
    1 + u8::from(is_coded(own) || is_coded(other))
}

/// Each strength is that of two rows. `half` is 1 for the bottom macroblock of its pair.
fn split_left_edge(own: &Macroblock, left: &[Macroblock], half: usize) -> [SharedEdge; 2] {
    from_fn(|side| SharedEdge {
        strengths: from_fn(|quarter| {
            let (own_row, left_row) = match own.is_field {
                true => (2 * side + quarter / 2, quarter),
                false => (quarter, 2 * half + quarter / 2),
            };
            mixed_strength((own, 4 * own_row), (&left[side], 4 * left_row + 3), 4)
        }),
        neighbour_qp: left[side].qp,
    })
}

fn split_top_edge(own: &Macroblock, above: &[Macroblock]) -> [SharedEdge; 2] {
    from_fn(|parity| SharedEdge {
        strengths: from_fn(|column| {
            mixed_strength((own, column), (&above[parity], 12 + column), 3)
        }),
        neighbour_qp: above[parity].qp,
    })
}
