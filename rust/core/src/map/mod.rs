//! The macroblock map: what a stream of any codec says of each macroblock, without its pixels.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::picture::Recyclable;
use crate::stream::FrameInfo;

/// A displacement to a block of a reference frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct MotionVector {
    /// The displacement to the right, in quarter samples of the frame.
    pub x: i16,
    /// The displacement downwards, in quarter samples of the frame.
    pub y: i16,
    /// How many frames after this one the reference is shown. It is negative for the past, and 0
    /// if it is not known.
    pub distance: i16,
}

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
    /// The mean of each 8x8 block. Unless the macroblock is intra, it is that of the residual.
    pub dc: [f32; 8],
    /// The sum of each 8x8 block's squared AC coefficients.
    pub ac_energy: [f32; 8],
    /// The number of bits that the macroblock takes in the stream.
    pub bits: u16,
    /// One of [`Self::INTRA`], [`Self::SKIPPED`], [`Self::PREDICTED`] and [`Self::LOST`].
    pub kind: u8,
    /// Bit `n` is set if the macroblock is predicted from direction `n`.
    pub directions: u8,
    /// How it is predicted: 0 by frame, 1 by field, 2 in 16x8 halves, and 3 by dual prime.
    pub prediction: u8,
    /// The codec's quantiser. In MPEG-1/2 that is quantiser_scale, from 1 to 112.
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

    /// Gives the whole macroblock one vector in `direction`, in quarter samples.
    #[inline(always)]
    pub fn set_vector(&mut self, direction: usize, quarter_samples: [i16; 2]) {
        self.vectors[direction] = quarter_samples.map(|length| f32::from(length) / 4.0);
        self.part_vectors[direction] = [quarter_samples.map(|length| length / 2); 2];
        self.directions |= 1 << direction;
    }
}

/// The macroblocks of one frame. The rows of two field pictures alternate, top field first.
#[derive(Clone, Debug)]
pub struct MacroblockMap {
    pub columns: usize,
    pub rows: usize,
    /// The number of rows is rounded up to an even one, so that both fields have as many.
    records: Vec<MapRecord>,
    /// The [`MotionVector::distance`] of each record's two vectors. It stays empty for a codec in
    /// which all macroblocks of a frame share their references.
    distances: Vec<[i16; 2]>,
}

impl MacroblockMap {
    /// Returns the records, row by row.
    pub fn records(&self) -> &[MapRecord] {
        &self.records[..self.columns * self.rows]
    }

    /// Returns the reference distances of each record's vectors, if macroblocks choose their own
    /// references. Otherwise [`FrameInfo::reference_distances`] holds for all of them.
    pub fn distances(&self) -> Option<&[[i16; 2]]> {
        self.distances.get(..self.columns * self.rows)
    }

    /// Returns the mean vector in `direction` of the record at `index`, if it has one. `info` is
    /// the one that came with the map.
    pub fn vector(&self, index: usize, direction: usize, info: &FrameInfo) -> Option<MotionVector> {
        let record = &self.records()[index];
        if record.directions & (1 << direction) == 0 {
            return None;
        }
        let frames = |count: u32| i16::try_from(count).unwrap_or(i16::MAX);
        let (back, ahead) = info.reference_distances;
        let distances = match self.distances() {
            Some(distances) => distances[index],
            None => [-frames(back), frames(ahead)],
        };
        let [x, y] = record.vectors[direction].map(|samples| (4.0 * samples).round() as i16);
        Some(MotionVector { x, y, distance: distances[direction] })
    }

    /// Returns every record for a mapper to write, including the spare row of an odd height.
    /// A recycled map still holds the records of its last frame.
    pub(crate) fn records_mut(&mut self) -> &mut [MapRecord] {
        &mut self.records
    }

    /// Gives a run of macroblocks, numbered row by row, one record and its reference distances.
    ///
    /// # Panics
    /// If the run leaves the map.
    #[inline]
    pub fn fill(&mut self, run: Range<usize>, record: &MapRecord, distances: [i16; 2]) {
        if self.distances.is_empty() {
            self.distances = vec![[0; 2]; self.records.len()];
        }
        self.records[run.clone()].fill(*record);
        self.distances[run].fill(distances);
    }
}

impl Recyclable for MacroblockMap {
    /// The number of columns and rows.
    type Shape = (usize, usize);

    fn with_shape((columns, rows): (usize, usize)) -> Self {
        let records = vec![MapRecord::default(); columns * rows.next_multiple_of(2)];
        Self { columns, rows, records, distances: Vec::new() }
    }

    fn shape(&self) -> (usize, usize) {
        (self.columns, self.rows)
    }
}
