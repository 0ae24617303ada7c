//! Decides which edges of a macroblock are filtered, and how strongly (8.7 and 8.7.2.1).

use std::array::from_fn;

use bytemuck::{cast, cast_ref};

use crate::dsp::Simd;
use crate::dsp::h264::deblock::Strengths;
use crate::dsp::h264::motion_edges::{Motion, motion_edges};
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind};
use crate::h264::syntax::slice_data::Row;

/// An edge that a macroblock shares with a neighbour.
#[derive(Clone, Copy, Debug, Default)]
pub struct SharedEdge {
    pub strengths: Strengths,
    pub neighbour_qp: u8,
}

/// bS of all edges of a macroblock. Each mask has four bits for each edge, one for each quarter.
/// The four vertical edges come first, from the left, and then the horizontal ones from the top.
#[derive(Clone, Copy, Debug, Default)]
pub struct StrengthMasks {
    /// These are the bits of bS, from the lowest up.
    ones: u32,
    twos: u32,
    fours: u32,
}

/// What bS depends on in a macroblock, apart from its motion.
#[derive(Clone, Copy, Debug)]
pub struct Side {
    /// A mask with a bit for each 4x4 block that has levels, in raster order.
    pub coded: u16,
    pub is_intra: bool,
}

impl StrengthMasks {
    /// Derives bS for a macroblock, given it and those to its left and above it. `moved` has the
    /// quarters across which the motion differs, and `left_out` the shared edges that are not filtered.
    #[inline(always)]
    pub fn new(
        [own, left, top]: [Side; 3],
        moved: u32,
        (transform_size_8x8, is_field): (bool, bool),
        left_out: u32,
    ) -> Self {
        let coded = by_edge([
            own.coded | (own.coded << 1 & !LEFT_COLUMN) | (left.coded >> 3 & LEFT_COLUMN),
            own.coded | own.coded << 4 | (top.coded >> 12 & TOP_ROW),
        ]);
        let intra = only(own.is_intra, u32::MAX)
            | only(left.is_intra, LEFT_EDGE)
            | only(top.is_intra, TOP_EDGE);
        // Rows of a field are too far apart for the strongest filter.
        let fours = intra & (LEFT_EDGE | only(!is_field, TOP_EDGE));
        let unfiltered = left_out | only(transform_size_8x8, 0xF0F0_F0F0);
        let weaker = !(fours | unfiltered);
        Self {
            ones: (intra | (moved & !coded)) & weaker,
            twos: (intra | coded) & weaker,
            fours: fours & !unfiltered,
        }
    }

    /// Returns the quarters whose bS is not 0.
    #[inline(always)]
    pub fn active(self) -> u32 {
        self.ones | self.twos | self.fours
    }

    /// Returns bS along one of the eight edges.
    #[inline(always)]
    pub fn of_edge(self, edge: usize) -> Strengths {
        // The multiplication moves bit n of a nibble to bit 8n.
        let bytes = |mask: u32| ((mask >> (4 * edge) & 0xF) * 0x0020_4081) & 0x0101_0101;
        let fours = (self.fours >> (4 * edge) & 1) * 0x0404_0404;
        (bytes(self.ones) + 2 * bytes(self.twos) + fours).to_le_bytes()
    }
}

/// In the masks of [`StrengthMasks`], these are the edges that a macroblock shares.
pub const LEFT_EDGE: u32 = 0xF;
pub const TOP_EDGE: u32 = 0xF << 16;

/// All that the filter needs to know of a macroblock that has an edge to filter.
#[derive(Clone, Copy, Debug, Default)]
pub struct MacroblockEdges {
    pub strengths: StrengthMasks,
    /// The macroblock's index in its row.
    pub index: u16,
    pub slice: u16,
    pub is_field: bool,
    pub qp: u8,
    /// The QPs of the macroblocks to the left and above.
    pub neighbour_qps: [u8; 2],
    /// In MBAFF, the left edge may border both macroblocks of a pair that is coded the other way.
    /// Each then has eight of its rows, and `strengths` has no left edge.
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

/// Returns the mask if the condition holds, and otherwise 0.
#[inline(always)]
fn only(condition: bool, mask: u32) -> u32 {
    mask & u32::from(condition).wrapping_neg()
}

/// Joins a mask of blocks for their left edges, and one for their top edges, as [`StrengthMasks`]
/// has them. That transposes the first.
#[inline(always)]
fn by_edge([vertical, horizontal]: [u16; 2]) -> u32 {
    // Each step swaps the bits of a mask with those that lie a fixed distance above them.
    let swap = |bits: u16, mask: u16, distance: u32| {
        let changes = (bits ^ bits >> distance) & mask;
        bits ^ changes ^ changes << distance
    };
    u32::from(swap(swap(vertical, 0x0A0A, 3), 0x00CC, 6)) | u32::from(horizontal) << 16
}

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

/// Returns whether a macroblock, and those to its left and above it, are copies of the same frames.
/// No edge between them is filtered, and most macroblocks of a fixed camera are like that.
#[inline(always)]
pub fn are_still_alike(own: &Macroblock, left: &Macroblock, top: &Macroblock) -> bool {
    let references = |macroblock: &Macroblock| cast::<_, u64>(macroblock.references);
    own.is_still
        & left.is_still
        & top.is_still
        & (references(own) == references(left))
        & (references(own) == references(top))
}

/// Finds the edges of the macroblock at `index` of a row, and returns whether any is filtered.
/// `crosses_slices` says whether edges shared with other slices are filtered.
#[inline(always)]
pub fn find_edges<const MBAFF: bool>(
    simd: impl Simd,
    row: &Row<'_>,
    index: usize,
    crosses_slices: bool,
    edges: &mut MacroblockEdges,
) -> bool {
    let own = &row.macroblocks[index];
    let around = neighbours::<MBAFF>(row, index, crosses_slices);
    // A missing neighbour's place is taken by the macroblock itself, and its edge is cleared below.
    let (left, top) = (around.left.unwrap_or(own), around.top.unwrap_or(own));

    let mut moved = only(MBAFF && top.is_field != own.is_field, TOP_EDGE);
    if !((move_alike(own, left) & move_alike(own, top)) | own.is_intra()) {
        // Four quarters of a frame's row are two of a field's.
        let vertical_limit = if own.is_field { 2 } else { 4 };
        moved |= by_edge(motion_edges(
            simd,
            [motion_of(own), motion_of(left), motion_of(top)],
            vertical_limit,
        ));
    }
    let side = |macroblock: &Macroblock| Side {
        coded: macroblock.coded as u16,
        is_intra: macroblock.is_intra(),
    };
    let strengths = StrengthMasks::new(
        [side(own), side(left), side(top)],
        moved,
        (own.transform_size_8x8, own.is_field),
        only(around.left.is_none(), LEFT_EDGE) | only(around.top.is_none(), TOP_EDGE),
    );

    edges.strengths = strengths;
    edges.index = index as u16;
    edges.slice = own.slice;
    edges.is_field = own.is_field;
    edges.qp = own.qp;
    edges.neighbour_qps = [left.qp, top.qp];
    edges.split_left = around.split_left.map(|pair| split_left_edge(own, pair, index % 2));
    edges.split_top = around.split_top.map(|pair| split_top_edge(own, pair));
    strengths.active() != 0 || around.split_left.is_some() || around.split_top.is_some()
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
