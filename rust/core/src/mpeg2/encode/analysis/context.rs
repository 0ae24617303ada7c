//! All that the macroblocks of one picture share.

use super::history::History;
use super::presets::{PresetTuning, SearchDepth};
use super::quantiser::Reciprocals;
use crate::PictureType;
use crate::dsp::distortion::coarse::{CoarseArea, VectorPrices};
use crate::motion::{Field, Range};
use crate::mpeg2::reconstruct::{References, Steps};
use crate::mpeg2::syntax::{PictureCoding, Place, Vector, vector_component_bits};
use crate::picture::PlaneView;

/// The bits of a vector, by its difference from the predicted one.
#[derive(Debug)]
pub(crate) struct VectorBits([Vec<u8>; 2]);

impl VectorBits {
    pub fn new(f_codes: [u8; 2]) -> Self {
        Self(f_codes.map(|f_code| {
            (0..16 << f_code).map(|delta| vector_component_bits(delta, f_code) as u8).collect()
        }))
    }

    /// Returns the prices for a coarse search, which takes the horizontal f_code for both axes.
    pub fn prices(f_code: u8) -> VectorPrices {
        let shift = u32::from(f_code) - 1;
        let bits = |delta: i32| vector_component_bits(delta, f_code) as u8;
        let extra_bits = |entry: usize| bits(((entry as i32) << shift) + 1) - bits(0);
        VectorPrices { bits: std::array::from_fn(extra_bits), shift }
    }

    /// Differences wrap around the f_code's range, and so do the tables.
    #[inline(always)]
    pub fn of(&self, vector: Vector, predicted: Vector) -> u32 {
        let bits = |table: &[u8], delta: i16| u32::from(table[delta as usize & (table.len() - 1)]);
        bits(&self.0[0], vector.x - predicted.x) + bits(&self.0[1], vector.y - predicted.y)
    }
}

/// One direction that a picture may be predicted in.
#[derive(Debug)]
pub(crate) struct Direction<'a> {
    /// The reference's luma: as a frame, and by field. A field that may not be used is `None`.
    pub frame: PlaneView<'a>,
    pub fields: [Option<PlaneView<'a>>; 2],
    pub range: Range,
    pub bits: VectorBits,
    /// Where a whole macroblock is searched for: in the frame, or in each field for a field picture.
    pub areas: [Option<CoarseArea<'a>>; 2],
    /// What turns a vector of the history into one for this reference, in 256ths.
    pub history_ratio: i32,
    /// What turns a forward vector of this picture into one for this reference, in 256ths.
    pub mirror_ratio: i32,
    /// What the caller's chosen search found: in the frame, or in each field for a field picture.
    pub searched: [Option<Field>; 2],
}

impl Direction<'_> {
    /// Tells whether a vector for a whole macroblock is in range.
    #[inline(always)]
    pub fn reaches(&self, Vector { x, y }: Vector) -> bool {
        x.unsigned_abs() <= 2 * self.range.x + 1 && y.unsigned_abs() <= 2 * self.range.y + 1
    }
}

pub(crate) struct PictureContext<'a> {
    pub coding: PictureCoding,
    pub tuning: &'a PresetTuning,
    pub steps: &'a Steps,
    pub reciprocals: &'a Reciprocals,
    /// The Y, Cb and Cr planes of the frame or the field.
    pub source: [PlaneView<'a>; 3],
    pub references: References<'a>,
    pub directions: [Option<Direction<'a>>; 2],
    pub history: &'a History,
    /// The picture's quantiser_scale. `factors` multiplies it in each macroblock of the frame.
    pub scale: f32,
    pub factors: Option<&'a [f32]>,
    /// A row that takes more bits than this is coded again with no detail at all.
    pub row_limit: Option<usize>,
}

impl PictureContext<'_> {
    /// Returns 1 for a B picture and otherwise 0, to index the settings that differ between them.
    #[inline(always)]
    pub fn b_index(&self) -> usize {
        usize::from(self.coding.picture_type == PictureType::B)
    }

    #[inline(always)]
    pub fn search_depth(&self) -> SearchDepth {
        // The even rows of an interlaced frame are one field, and say nothing of the other.
        if self.coding.is_frame() && !self.coding.frame_pred_frame_dct {
            return SearchDepth::Thorough;
        }
        self.tuning.searches[self.b_index()]
    }

    /// Tells whether predictions are compared by their coarse SADs.
    #[inline(always)]
    pub fn scores_coarsely(&self) -> bool {
        self.search_depth() == SearchDepth::Coarse && self.coding.is_frame()
    }

    /// Returns where a macroblock is in the arrays that cover the frame.
    #[inline(always)]
    pub fn frame_index(&self, place: Place) -> usize {
        let row = self.coding.structure.parity().map_or(place.row, |parity| 2 * place.row + parity);
        row * self.coding.columns + place.column
    }

    /// Returns the luma SAD that the last anchor was left with here.
    #[inline(always)]
    pub fn settled_error(&self, place: Place) -> u32 {
        self.history.macroblocks[self.frame_index(place)].error.into()
    }

    #[inline(always)]
    pub fn scale_at(&self, place: Place) -> f32 {
        self.factors.map_or(self.scale, |factors| self.scale * factors[self.frame_index(place)])
    }
}
