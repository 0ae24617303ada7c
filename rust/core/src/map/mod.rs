//! The macroblock map: what a stream of any codec says of each macroblock, without its pixels.

mod partitions;

use std::fmt::Debug;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

pub use self::partitions::{MacroblockType, PartitionMap, VectorRow};
pub(crate) use self::partitions::{Partitioning, Shape, SplitMotion};
use crate::picture::{Frame, Recyclable};

/// One macroblock of a map.
///
/// Direction 0 is forward (list 0 in H.264), and direction 1 is backward (list 1). The layout is
/// fixed, because Python shows it as a structured array. What a codec adds goes beside it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct MapRecord {
    /// The mean `(dx, dy)` of each direction, in samples of the frame. Quarters are exact.
    pub vectors: [[f32; 2]; 2],
    /// The `(dx, dy)` of each direction and part, in half samples of the frame. The parts are the
    /// two fields, or the upper and the lower half. A single vector is in both.
    pub part_vectors: [[[i16; 2]; 2]; 2],
    /// The mean of what is added to each 8x8 block's prediction. It is the mean of the samples only
    /// where nothing is predicted: in an intra macroblock of MPEG-1/2, or a PCM one of H.264.
    pub dc: [f32; 8],
    /// The sum of each 8x8 block's squared AC coefficients, in an orthonormal transform.
    pub ac_energy: [f32; 8],
    /// The number of bits that the macroblock takes in the stream.
    pub bits: u16,
    /// One of [`Self::INTRA`], [`Self::SKIPPED`], [`Self::PREDICTED`] and [`Self::LOST`].
    pub kind: u8,
    /// Bit `n` is set if the macroblock is predicted from direction `n`.
    pub directions: u8,
    /// How it is predicted: 0 by frame, 1 by field, 2 in 16x8 halves, and 3 by dual prime.
    pub prediction: u8,
    /// The codec's quantiser: quantiser_scale (1 to 112) in MPEG-1/2, and QP (0 to 51) in H.264.
    pub quantiser: u8,
    /// It is 1 if each luma block holds the lines of one field, and otherwise 0.
    pub field_dct: u8,
    /// Bit `n` is set if block `n` has coefficients.
    pub coded_blocks: u8,
}

impl MapRecord {
    pub const INTRA: u8 = 0;
    pub const SKIPPED: u8 = 1;
    pub const PREDICTED: u8 = 2;
    pub const LOST: u8 = 3;
}

/// A coded picture whose residuals were passed over, and which can still measure them.
pub(crate) trait PostponedResiduals: Debug + Send + Sync {
    /// Writes the picture's records again, with `dc` and `ac_energy`.
    fn measure(&self, map: &mut MacroblockMap);
}

/// The macroblocks of one frame. The rows of two field pictures alternate, top field first, and so
/// do the two macroblocks of an H.264 field pair.
#[derive(Clone, Debug)]
pub struct MacroblockMap {
    pub columns: usize,
    pub rows: usize,
    /// The number of rows is rounded up to an even one, so that both fields have as many.
    records: Vec<MapRecord>,
    partitions: Option<PartitionMap>,
    /// The frame picture or the top field, and then the bottom field.
    pub(crate) postponed: [Option<Arc<dyn PostponedResiduals>>; 2],
}

impl MacroblockMap {
    /// Returns the records, row by row.
    pub fn records(&self) -> &[MapRecord] {
        &self.records[..self.columns * self.rows]
    }

    /// Returns whether the records have `dc` and `ac_energy`. They are zero only after
    /// [`Decode::postpone_residuals`](crate::stream::Decode::postpone_residuals).
    pub fn has_residuals(&self) -> bool {
        self.postponed.iter().all(Option::is_none)
    }

    /// Returns a copy that has `dc` and `ac_energy`. If they were postponed, the frame is parsed
    /// again, and its decoder postpones no more.
    pub fn with_residuals(&self) -> Self {
        let mut map = self.clone();
        for picture in std::mem::take(&mut map.postponed).iter().flatten() {
            picture.measure(&mut map);
        }
        map
    }

    /// Returns the macroblocks' types and partitions, if the codec is H.264.
    pub fn partitions(&self) -> Option<&PartitionMap> {
        self.partitions.as_ref()
    }

    /// Returns every record for a mapper to write, including the spare row of an odd height.
    /// A recycled map still holds the records of its last frame.
    pub(crate) fn records_mut(&mut self) -> &mut [MapRecord] {
        &mut self.records
    }

    /// As [`Self::records_mut`], with the partitions, which are added if the map has none yet.
    #[inline(always)]
    pub(crate) fn with_partitions_mut(&mut self) -> (&mut [MapRecord], &mut PartitionMap) {
        let new = || PartitionMap::new(self.columns, self.rows);
        (&mut self.records, self.partitions.get_or_insert_with(new))
    }
}

impl Recyclable for MacroblockMap {
    /// The number of columns and rows.
    type Shape = (usize, usize);

    fn with_shape((columns, rows): (usize, usize)) -> Self {
        let records = vec![MapRecord::default(); columns * rows.next_multiple_of(2)];
        Self { columns, rows, records, partitions: None, postponed: [None, None] }
    }

    fn shape(&self) -> (usize, usize) {
        (self.columns, self.rows)
    }
}

/// A decoded frame, and what its stream says of each of its macroblocks.
#[derive(Clone, Debug)]
pub struct MappedFrame {
    pub frame: Arc<Frame>,
    pub map: Arc<MacroblockMap>,
}
