//! The macroblock record: all that the stream says of a macroblock, with its predictions resolved.
//!
//! The parser makes these records, and the reconstructor, the map and the checker read them.

use bytemuck::{Pod, Zeroable};

use super::slice_header::Structure;
use crate::dsp::h264::residual::Levels;

/// A motion vector, in quarter samples. In a field macroblock, `y` counts the field's rows.
#[derive(Clone, Copy, Debug, Default, Eq, Pod, Zeroable)]
#[repr(C, align(4))]
pub struct Mv {
    pub x: i16,
    pub y: i16,
}

impl Mv {
    pub const ZERO: Self = Self { x: 0, y: 0 };

    /// Returns both components in one word, so that one instruction can test them.
    #[inline(always)]
    pub fn packed(self) -> u32 {
        bytemuck::cast(self)
    }
}

impl PartialEq for Mv {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.packed() == other.packed()
    }
}

/// How a macroblock is predicted. The intra kinds come first, and then the inter kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum MacroblockKind {
    Intra4x4,
    Intra8x8,
    Intra16x16,
    Pcm,
    /// `P_Skip` or `B_Skip`.
    Skip,
    /// `B_Direct_16x16`.
    Direct,
    Inter16x16,
    Inter16x8,
    Inter8x16,
    Inter8x8,
    /// No slice covers the macroblock, or its slice is damaged.
    Lost,
    /// This kind stands in for a neighbour outside the picture or the slice. No row holds it.
    Unavailable,
}

/// How an 8x8 block of an inter macroblock is divided (Tables 7-17 and 7-18).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum SubPartitions {
    One8x8,
    Two8x4,
    Two4x8,
    Four4x4,
}

/// Names the frame or field that a block is predicted from, whichever list or index led to it.
///
/// It holds a slot in the current frame's table of references, and a [`Structure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct ReferenceId(pub u8);

impl ReferenceId {
    /// The block does not use this list. No picture has this id, since no structure is 0.
    pub const NONE: Self = Self(0);

    #[inline(always)]
    pub fn new(slot: u8, structure: Structure) -> Self {
        Self(slot << 2 | structure as u8)
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        usize::from(self.0 >> 2)
    }

    #[inline(always)]
    pub fn structure(self) -> Structure {
        match self.0 & 3 {
            1 => Structure::TopField,
            2 => Structure::BottomField,
            _ => Structure::Frame,
        }
    }
}

/// The bits of [`Macroblock::coded`]. Blocks are numbered in raster order within their plane.
pub mod coded {
    pub const LUMA: u32 = 0xFFFF;
    /// The first of Cb's four AC blocks. Cr's four follow.
    pub const CHROMA_AC_SHIFT: usize = 16;
    pub const LUMA_DC_SHIFT: usize = 24;
    /// Cb's DC block. Cr's follows.
    pub const CHROMA_DC_SHIFT: usize = 25;
    pub const ALL: u32 = (1 << 27) - 1;
    /// The four luma blocks of each 8x8 block.
    pub const QUADRANTS: [u32; 4] = [0x0033, 0x00CC, 0x3300, 0xCC00];
}

/// The bits of [`Macroblock::groups`], in the order in which the groups' levels are stored.
pub mod group {
    /// The sixteen DC levels of an Intra 16x16 macroblock, in raster order.
    pub const LUMA_DC: usize = 0;
    /// The first of the four 8x8 luma blocks.
    pub const LUMA: usize = 1;
    /// Cb's four DC levels and then Cr's, in raster order.
    pub const CHROMA_DC: usize = 5;
    /// Cb's four AC blocks. Cr's group follows.
    pub const CHROMA_AC: usize = 6;
    pub const COUNT: usize = 8;
}

/// The bits of [`Macroblock::intra_neighbours`]: the samples that intra prediction may use.
pub mod neighbour {
    /// The upper half of the left edge. The halves differ only in MBAFF frames.
    pub const LEFT_UPPER: u8 = 1;
    pub const LEFT_LOWER: u8 = 2;
    pub const LEFT: u8 = LEFT_UPPER | LEFT_LOWER;
    pub const TOP: u8 = 4;
    pub const TOP_RIGHT: u8 = 8;
    pub const TOP_LEFT: u8 = 16;
    /// The last sample of the left edge's upper half, which is the lower half's corner.
    pub const LEFT_MIDDLE: u8 = 32;

    /// Returns the neighbours of a square inside a macroblock whose own are `available`. The square
    /// starts at a 4x4 block, and its side is `size` such blocks.
    pub const fn of_block(available: u8, block: usize, size: usize) -> u8 {
        /// Returns `result` if `available` has `bit`. A `bit` of 0 stands for a block inside.
        const fn when(available: u8, bit: u8, result: u8) -> u8 {
            if available & bit == bit { result } else { 0 }
        }
        let (row, column) = (block / 4, block % 4);
        let left = match (column, row) {
            (1.., _) => 0,
            (0, 0 | 1) => LEFT_UPPER,
            (0, _) => LEFT_LOWER,
        };
        let top_left = match (column, row) {
            (0, 0) => TOP_LEFT,
            (0, 3) => LEFT_LOWER,
            (0, _) => LEFT_MIDDLE,
            (_, 0) => TOP,
            _ => 0,
        };
        let top_right = match (column + size, row) {
            (4, 0) => when(available, TOP_RIGHT, TOP_RIGHT),
            (_, 0) => when(available, TOP, TOP_RIGHT),
            (4, _) => 0,
            _ if super::BLOCK_ORDER[block + size - 4] < super::BLOCK_ORDER[block] => TOP_RIGHT,
            _ => 0,
        };
        let top = if row == 0 { TOP } else { 0 };
        when(available, left, LEFT)
            | when(available, top, TOP)
            | when(available, top_left, TOP_LEFT)
            | top_right
    }
}

/// One macroblock. Arrays of two are by reference list, and arrays of four by 8x8 block.
/// Arrays of sixteen are by 4x4 block, in raster order.
///
/// The small fields share one cache line, which is all that a still macroblock needs to touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Macroblock {
    /// A vector is zero where its list is not used.
    pub vectors: [[Mv; 16]; 2],
    /// What the entropy coder keeps for later macroblocks. CABAC has each block's absolute vector
    /// differences here, by list, and CAVLC has each block's `TotalCoeff`.
    pub entropy_context: [u8; 64],
    pub references: [[ReferenceId; 4]; 2],
    /// An index is -1 where the list is not used.
    pub ref_idx: [[i8; 4]; 2],
    /// A bit, laid out as [`coded`] says, for each block with a level. An 8x8 transform sets four.
    pub coded: u32,
    /// Where its first group of levels is among the row's.
    pub first_group: u16,
    /// The bits that it takes in the stream. For CABAC, these are the bits that the decoder read.
    pub bits: u16,
    /// An Intra 8x8 block has its mode in all of its four places.
    pub intra_modes: [u8; 16],
    /// The index of its slice in the picture, or [`Self::NO_SLICE`].
    pub slice: u16,
    pub kind: MacroblockKind,
    /// Whether it holds the rows of one field: in a field picture, or in an MBAFF field pair.
    pub is_field: bool,
    /// Whether it is an inter macroblock whose blocks all have the same motion.
    pub is_uniform: bool,
    /// Whether it is uniform, with zero vectors and no levels.
    pub is_still: bool,
    /// Bit `n` is set if [`group`] `n` has levels.
    pub groups: u8,
    /// `QPY`, which is 0 for PCM, as the deblocking filter has it.
    pub qp: u8,
    /// The luma pattern is in the low four bits, and the chroma pattern above them.
    pub coded_block_pattern: u8,
    pub intra_16x16_mode: u8,
    pub intra_chroma_mode: u8,
    pub intra_neighbours: u8,
    pub transform_size_8x8: bool,
    /// These count for `Inter8x8`, and for direct macroblocks that are not uniform.
    pub sub_partitions: [SubPartitions; 4],
    /// Bit `n` is set if 8x8 block `n` has direct prediction.
    pub direct_blocks: u8,
}

impl Macroblock {
    pub const NO_SLICE: u16 = u16::MAX;
    /// The `ref_idx` of a neighbour that is not available.
    pub const UNAVAILABLE_REFERENCE: i8 = -2;

    /// A macroblock without motion or levels, which the parser then fills in.
    pub const LOST: Self = Self {
        kind: MacroblockKind::Lost,
        is_field: false,
        is_uniform: false,
        is_still: false,
        groups: 0,
        slice: Self::NO_SLICE,
        qp: 0,
        coded_block_pattern: 0,
        references: [[ReferenceId::NONE; 4]; 2],
        ref_idx: [[-1; 4]; 2],
        coded: 0,
        first_group: 0,
        bits: 0,
        intra_modes: [0; 16],
        intra_16x16_mode: 0,
        intra_chroma_mode: 0,
        intra_neighbours: 0,
        transform_size_8x8: false,
        sub_partitions: [SubPartitions::One8x8; 4],
        direct_blocks: 0,
        vectors: [[Mv::ZERO; 16]; 2],
        entropy_context: [0; 64],
    };

    #[inline(always)]
    pub fn is_intra(&self) -> bool {
        self.kind <= MacroblockKind::Pcm
    }

    #[inline(always)]
    pub fn is_available(&self) -> bool {
        self.kind != MacroblockKind::Unavailable
    }

    /// Returns the levels of one [`group`], if it has any. `levels` are those of the row.
    #[inline(always)]
    pub fn levels<'a>(&self, levels: &'a [Levels], group: usize) -> Option<&'a Levels> {
        if self.groups >> group & 1 == 0 {
            return None;
        }
        let groups_before = (self.groups & ((1 << group) - 1)).count_ones() as usize;
        Some(&levels[usize::from(self.first_group) + groups_before])
    }

    /// Returns the samples of a PCM macroblock: 256 of luma, then 64 of Cb and 64 of Cr.
    pub fn pcm_samples<'a>(&self, levels: &'a [Levels]) -> &'a [u8] {
        bytemuck::cast_slice(&levels[usize::from(self.first_group)..][..PCM_GROUPS])
    }
}

/// The samples of a PCM macroblock take the room of this many groups of levels.
pub const PCM_GROUPS: usize = 3;

/// Returns the 8x8 block that holds a 4x4 block.
#[inline(always)]
pub const fn quadrant_of(block: usize) -> usize {
    (block >> 2 & 2) | (block >> 1 & 1)
}

/// Returns the first 4x4 block of an 8x8 block.
#[inline(always)]
pub const fn first_block_of(quadrant: usize) -> usize {
    (quadrant & 2) << 2 | (quadrant & 1) << 1
}

/// The raster position of each 4x4 luma block, in the order in which they are coded (6.4.3).
/// The table is its own inverse.
pub const BLOCK_ORDER: [u8; 16] = [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15];
