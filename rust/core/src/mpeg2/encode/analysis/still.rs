//! Finds the macroblocks that a skip with zero vectors would copy well, before any is loaded.

use super::context::PictureContext;
use super::quantiser::RdParameters;
use crate::PictureType;
use crate::dsp::Simd;
use crate::dsp::distortion::still::{RUN, StillSads, still_sads};
use crate::mpeg2::reconstruct::Source;
use crate::mpeg2::syntax::{BACKWARD, FORWARD, Motion, Place, Predictors, Vector};
use crate::picture::{Chroma, Window};

/// An early skip's chroma blocks may each err by this many bits more than the reference's luma does.
const CHROMA_SKIP_BITS: u32 = 8;

/// Nothing is predicted from a B picture, so a macroblock of one is skipped if it is about as good as
/// its references. Returns the luma SAD that this allows, given the last anchor's.
#[inline(always)]
pub(super) fn b_skip_luma_limit(settled_error: u32) -> u32 {
    settled_error + settled_error / 16
}

/// Returns the SAD that such a skip may leave in a block of chroma.
#[inline(always)]
pub(super) fn b_skip_chroma_limit(settled_error: u32, rd: RdParameters) -> u32 {
    settled_error / 4 + rd.sad_lambda * CHROMA_SKIP_BITS
}

/// How a macroblock differs from the same place in its references.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StillError {
    pub luma_sad: u32,
    /// The largest SAD of a block of luma, and of chroma.
    worst_luma: u32,
    worst_chroma: u32,
}

impl StillError {
    /// Tells whether the error is so small that neither a search nor a residual would pay.
    #[inline(always)]
    pub fn is_negligible(
        self,
        picture: &PictureContext<'_>,
        place: Place,
        rd: RdParameters,
    ) -> bool {
        let settled = picture.settled_error(place);
        // The limit rises as far as the reference's own noise explains the error.
        let limit = rd.empty_sad + (settled / 8).min(rd.empty_sad * 3 / 4);
        let has_no_residual = self.worst_luma.max(self.worst_chroma) <= limit;
        let is_like_references = (picture.coding.picture_type == PictureType::B)
            & (self.luma_sad <= b_skip_luma_limit(settled))
            & (self.worst_chroma <= b_skip_chroma_limit(settled, rd));
        (self.luma_sad <= picture.tuning.still_limit(settled, rd.sad_lambda))
            & (has_no_residual | is_like_references)
    }
}

/// Measures the macroblocks of one row, a run at a time.
#[derive(Debug, Default)]
pub(crate) struct StillRow {
    /// The run that was measured last, and the directions that it was predicted from.
    measured: Option<(usize, u8)>,
    sads: StillSads,
}

impl StillRow {
    /// Tells whether a picture's macroblocks can be measured, and its preset wants that.
    pub fn suits(picture: &PictureContext<'_>) -> bool {
        let coding = &picture.coding;
        picture.tuning.skips_early && coding.is_frame() && coding.chroma == Chroma::Yuv420
    }

    /// Returns the error of skipping a macroblock, if a skip there has zero vectors.
    #[inline(always)]
    pub fn error(
        &mut self,
        simd: impl Simd,
        picture: &PictureContext<'_>,
        Place { column, row }: Place,
        predictors: &Predictors,
    ) -> Option<StillError> {
        let directions = still_directions(picture.coding.picture_type, predictors)?;
        let (run, index) = (column / RUN, column % RUN);
        if self.measured.replace((run, directions)) != Some((run, directions)) {
            self.sads = simd.outlined(
                #[inline(always)]
                move || measure(simd, picture, Place { column: RUN * run, row }, directions),
            );
        }
        Some(StillError {
            luma_sad: self.sads.luma[index],
            worst_luma: self.sads.worst_luma[index],
            worst_chroma: self.sads.worst_chroma[index],
        })
    }

    /// Returns the references of the macroblocks that were measured last. They may be the same.
    #[inline(always)]
    pub fn sources<'a>(&self, picture: &'a PictureContext<'a>) -> [&'a Source<'a>; 2] {
        sources(picture, self.measured.map_or(0, |(_, directions)| directions))
    }
}

/// Returns the directions that a skip is predicted in (7.6.6), if all its vectors are zero.
#[inline(always)]
fn still_directions(picture_type: PictureType, predictors: &Predictors) -> Option<u8> {
    if picture_type == PictureType::P {
        return Some(1 << FORWARD);
    }
    let stays = |direction: usize| u8::from(predictors.vectors[direction][0] == Vector::ZERO);
    let still = stays(FORWARD) << FORWARD | stays(BACKWARD) << BACKWARD;
    let directions = predictors.directions;
    ((directions != 0) & (directions & !still == 0)).then_some(directions)
}

#[inline(always)]
fn sources<'a>(picture: &'a PictureContext<'a>, directions: u8) -> [&'a Source<'a>; 2] {
    let motion = Motion { directions, ..Motion::default() };
    let [first, last] = motion.first_and_last();
    [&picture.references.frames[first], &picture.references.frames[last]]
}

/// A run may pass the end of its row. It then reads the next row, or a plane's spare ones.
#[inline(always)]
fn measure(
    simd: impl Simd,
    picture: &PictureContext<'_>,
    first: Place,
    directions: u8,
) -> StillSads {
    let [luma, cb, cr] = picture.source.each_ref().map(|plane| plane.at(0, 0));
    // All frames have the same strides. Saying so lets the kernel share its addresses.
    let strides = [luma.stride(), cb.stride()];
    let [a, b] = sources(picture, directions);
    let references = [run_of(&a.planes, strides, first), run_of(&b.planes, strides, first)];
    still_sads(simd, run_of(&[luma, cb, cr], strides, first), references)
}

#[inline(always)]
fn run_of<'a>(planes: &[Window<'a>; 3], strides: [usize; 2], first: Place) -> [Window<'a>; 3] {
    let cut = |plane: usize, size: usize| {
        let window = Window::new(planes[plane].samples(), strides[plane.min(1)]);
        window.cut(size * first.column, size * first.row, RUN * size, size)
    };
    [cut(0, 16), cut(1, 8), cut(2, 8)]
}
