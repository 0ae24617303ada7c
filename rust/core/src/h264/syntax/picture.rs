//! A coded picture as the parser takes it: its slices, each with its reference lists.

use std::fmt;
use std::sync::Arc;

use super::macroblock::ReferenceId;
use super::pps::Pps;
use super::slice_header::{SliceHeader, Structure};
use super::sps::Sps;
use crate::stream::PictureType;

/// The most entries in a frame's table of references: sixteen frames, the frame's own first field,
/// and room for missing ones. It is a power of two, so that a mask bounds an index.
pub const MAX_SLOTS: usize = 32;

/// One entry of a reference list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference {
    pub id: ReferenceId,
    /// The number of its frame in coding order, which no other frame of the stream has.
    pub frame: u64,
    /// `PicOrderCnt` of the frame or the field.
    pub order: i32,
    /// `PicOrderCnt` of the frame's top and bottom field.
    pub field_orders: [i32; 2],
    pub is_long_term: bool,
}

impl Reference {
    /// Returns one field of a reference frame, as an MBAFF field macroblock sees it.
    #[inline(always)]
    pub fn field(self, parity: usize) -> Self {
        let id = ReferenceId::new(self.id.slot() as u8, Structure::field(parity));
        Self { id, order: self.field_orders[parity], ..self }
    }
}

/// One slice, with its header read.
#[derive(Clone, Debug)]
pub struct Slice {
    pub header: SliceHeader,
    pub pps: Arc<Pps>,
    pub rbsp: Vec<u8>,
    /// The bit of `rbsp` at which the slice data begins.
    pub data_position: usize,
    /// The byte of the stream at which the slice's start code begins.
    pub offset: u64,
    /// Each list has exactly the length that the header gives it.
    pub lists: [Vec<Reference>; 2],
}

impl Slice {
    /// Returns the entry that a macroblock's `ref_idx` names. `field_parity` is that of an MBAFF
    /// field macroblock, whose even indices name fields of its own parity (8.4.2.1).
    #[inline(always)]
    pub fn reference(&self, list: usize, ref_idx: usize, field_parity: Option<usize>) -> Reference {
        match field_parity {
            Some(parity) => self.lists[list][ref_idx / 2].field(parity ^ (ref_idx & 1)),
            None => self.lists[list][ref_idx],
        }
    }
}

/// A frame or a field.
#[derive(Clone, Debug)]
pub struct CodedPicture {
    pub sps: Arc<Sps>,
    pub structure: Structure,
    /// `PicOrderCnt` of the top and the bottom field. A field picture has its own in both places.
    pub field_orders: [i32; 2],
    /// There is at least one, and they are sorted by their first macroblock.
    pub slices: Vec<Slice>,
}

impl CodedPicture {
    /// Returns `MbaffFrameFlag`.
    pub fn is_mbaff(&self) -> bool {
        self.sps.mb_adaptive_frame_field_flag && !self.structure.is_field()
    }

    /// Returns the type of its slice with the most reference lists.
    pub fn picture_type(&self) -> PictureType {
        match self.slices.iter().map(|slice| slice.header.kind().list_count()).max() {
            Some(2) => PictureType::B,
            Some(1) => PictureType::P,
            _ => PictureType::I,
        }
    }

    /// Returns `PicHeightInMbs`.
    pub fn height_in_mbs(&self) -> usize {
        self.sps.height_in_mbs() >> usize::from(self.structure.is_field())
    }

    /// Returns `PicOrderCnt` of the picture, or of one field of it for an MBAFF field macroblock.
    pub fn order(&self, field_parity: Option<usize>) -> i32 {
        let [top, bottom] = self.field_orders;
        field_parity.map_or(top.min(bottom), |parity| self.field_orders[parity])
    }
}

/// Returns `DistScaleFactor`: the current picture's distance from the first reference, in 256ths
/// of the second one's (8.4.1.2.3). It is `None` if the two references have the same order count.
pub fn distance_scale(order: i32, first: i32, second: i32) -> Option<i32> {
    let to_current = order.saturating_sub(first).clamp(-128, 127);
    let to_second = second.saturating_sub(first).clamp(-128, 127);
    let inverse = (16384 + (to_second / 2).abs()).checked_div(to_second)?;
    Some(((to_current * inverse + 32) >> 6).clamp(-1024, 1023))
}

/// Why slice data cannot be read any further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataFault {
    /// No slice covers the macroblock.
    Missing,
    /// The slice runs into the next slice, or past the end of the picture.
    Overrun,
    /// The NAL unit ends inside the macroblock.
    Truncated,
    /// Data is left after the slice's last macroblock. Nothing is lost by it.
    TrailingData,
    /// An alignment bit has the wrong value. Nothing is lost by it.
    Alignment,
    /// The arithmetic decoder starts with `codIOffset` at 510 or 511 (9.3.1.2).
    CabacStart,
    MacroblockType,
    SubMacroblockType,
    /// An intra prediction mode is out of range, or needs samples that are not available.
    IntraMode,
    ReferenceIndex,
    VectorDifference,
    CodedBlockPattern,
    QpDelta,
    /// A block's coefficient codes are invalid, or do not fit the block.
    Coefficients,
}

impl DataFault {
    /// Returns whether macroblocks are lost by it.
    pub fn loses_macroblocks(self) -> bool {
        !matches!(self, Self::TrailingData | Self::Alignment)
    }
}

impl fmt::Display for DataFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "no slice covers the macroblock",
            Self::Overrun => "the slice runs into the next slice, or past the end of the picture",
            Self::Truncated => "the slice ends inside a macroblock",
            Self::TrailingData => "data follows the slice's last macroblock",
            Self::Alignment => "an alignment bit has the wrong value",
            Self::CabacStart => "the arithmetic code starts with a forbidden value",
            Self::MacroblockType => "mb_type is out of range",
            Self::SubMacroblockType => "sub_mb_type is out of range",
            Self::IntraMode => "an intra prediction mode is invalid, or lacks its neighbours",
            Self::ReferenceIndex => "ref_idx is past the end of its list",
            Self::VectorDifference => "a motion vector difference is out of range",
            Self::CodedBlockPattern => "coded_block_pattern is out of range",
            Self::QpDelta => "mb_qp_delta is out of range",
            Self::Coefficients => "a block's coefficient codes are invalid",
        })
    }
}

/// A fault, and where in the stream it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocatedFault {
    pub fault: DataFault,
    /// The byte of the stream. Emulation prevention bytes before it in its unit are not counted.
    pub offset: u64,
    /// The macroblock's address in its picture.
    pub macroblock: usize,
}

impl fmt::Display for LocatedFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "byte {}, macroblock {}: {}", self.offset, self.macroblock, self.fault)
    }
}
