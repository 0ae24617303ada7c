//! Which coding tools the parser reads, and how large a picture it takes.

use super::nal::NalType;
use super::picture::Slice;
use super::slice_header::SliceType;
use super::sps::{Sps, profile};
use crate::picture::MAX_PIXELS;

/// The most macroblocks on a side of a frame. The highest level allows 1055.
pub const MAX_SIDE: usize = 1056;

/// Returns the name of a feature of the sequence that is not supported, if it has one.
pub fn unsupported_format(sps: &Sps) -> Option<String> {
    let depth = 8 + sps.bit_depth_luma_minus8.max(sps.bit_depth_chroma_minus8);
    match sps.chroma_format_idc {
        2 => Some("4:2:2 sampling".into()),
        3 => Some("4:4:4 sampling".into()),
        _ if depth > 8 => Some(format!("{depth}-bit samples")),
        _ if sps.qpprime_y_zero_transform_bypass_flag => Some("lossless coding".into()),
        _ => None,
    }
}

/// A coding tool that is not supported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnsupportedTool {
    SliceGroups,
    DataPartitions,
    SwitchingSlices,
}

impl UnsupportedTool {
    /// Returns the unsupported tool that a slice uses, if it uses one.
    pub fn of(slice: &Slice) -> Option<Self> {
        if slice.pps.num_slice_groups_minus1 > 0 {
            Some(Self::SliceGroups)
        } else if slice.header.nal.kind() == NalType::PartitionA {
            Some(Self::DataPartitions)
        } else {
            matches!(slice.header.kind(), SliceType::Sp | SliceType::Si)
                .then_some(Self::SwitchingSlices)
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::SliceGroups => "slice groups",
            Self::DataPartitions => "data partitions",
            Self::SwitchingSlices => "switching slices",
        }
    }

    /// Returns whether the sequence's profile has the tool (A.2). If not, the slice is damaged.
    pub fn is_allowed_in(self, sps: &Sps) -> bool {
        let is_baseline = sps.profile_idc == profile::BASELINE;
        sps.profile_idc == profile::EXTENDED || (is_baseline && self == Self::SliceGroups)
    }
}

/// Returns why the sequence's frames are too large, if they are.
pub fn exceeded_limit(sps: &Sps) -> Option<String> {
    let (columns, rows) = (sps.width_in_mbs(), sps.height_in_mbs());
    (columns.max(rows) > MAX_SIDE || 256 * columns * rows > MAX_PIXELS).then(|| {
        format!(
            "{}x{} is over the limit of {MAX_PIXELS} pixels, or of {} on a side",
            16 * columns,
            16 * rows,
            16 * MAX_SIDE
        )
    })
}
