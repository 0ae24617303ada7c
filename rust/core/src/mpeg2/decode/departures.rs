//! Finds the frames that FFmpeg is known to decode differently from the standard.
//!
//! A comparison with FFmpeg proves nothing for those frames, nor for any predicted from them.

use super::bands::{Output, Picture};
use crate::PictureType;
use crate::dsp::Scalar;
use crate::mpeg2::reconstruct::Steps;
use crate::mpeg2::syntax::{
    Macroblock, Motion, PictureCoding, Place, Sequence, Sink, SliceFault, Vector, read_slice,
};
use crate::picture::Recyclable;

/// Legal syntax that FFmpeg does not decode as the standard says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    /// A coefficient must be clipped to 12 bits (7.4.3), and FFmpeg leaves it as it is.
    Saturation,
    /// An MPEG-1 coefficient rounds to zero, and FFmpeg makes it odd all the same.
    ZeroCoefficient,
    /// A skipped B macroblock repeats a whole-sample vector, which FFmpeg halves.
    FullPelSkip,
    /// FFmpeg does not decode MPEG-1's D pictures.
    DPicture,
}

impl Departure {
    /// Returns the name that the Python package uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Saturation => "saturation",
            Self::ZeroCoefficient => "zero-coefficient",
            Self::FullPelSkip => "full-pel-skip",
            Self::DPicture => "d-picture",
        }
    }
}

/// The first departure in a frame, or in a frame that it is predicted from.
impl Recyclable for Option<Departure> {
    type Shape = ();

    fn with_shape((): ()) -> Self {
        None
    }

    fn shape(&self) {}
}

/// Makes an `Option<Departure>` of each frame. It does not look for damage.
#[derive(Debug, Default)]
pub struct Departures;

impl Output for Departures {
    type Buffer = Option<Departure>;
    const WAITS_FOR_DISTANCES: bool = false;

    fn shape(_: &Sequence) {}

    fn read(
        &mut self,
        picture: &Picture<'_>,
        references: [Option<&Option<Departure>>; 2],
        frame: &mut Option<Departure>,
    ) -> Option<SliceFault> {
        let coding = picture.coding;
        let first_field = frame.filter(|_| picture.second_field);
        // The P field of an I frame is predicted from the first field alone, but any other second
        // field has the references that the first has handed on already.
        let inherited = match coding.picture_type {
            _ if picture.second_field => first_field,
            PictureType::I => None,
            PictureType::D => Some(Departure::DPicture),
            PictureType::P | PictureType::B => references.into_iter().flatten().find_map(|&r| r),
        };
        let mut finder = Finder { coding, steps: picture.steps, departure: inherited };
        let mut record = Macroblock::default();
        for slice in picture.slices {
            if finder.departure.is_none() {
                read_slice(Scalar, coding, slice, coding.rows, &mut record, &mut finder);
            }
        }
        *frame = finder.departure;
        None
    }
}

struct Finder<'a> {
    coding: &'a PictureCoding,
    steps: &'a Steps,
    departure: Option<Departure>,
}

impl Sink for Finder<'_> {
    fn macroblock(&mut self, _: Place, record: &Macroblock, _: u32) {
        let intra = record.is_intra();
        for number in record.coded_blocks() {
            let steps = &self.steps.at(record.quantiser_code, intra)[usize::from(number >= 4)];
            let coefficients = record.blocks[number].0.iter().zip(&steps.0).skip(intra.into());
            for (&level, &step) in coefficients.filter(|&(&level, _)| level != 0) {
                // This is the arithmetic of 7.4.2.3.
                let doubled = 2 * i32::from(level) + i32::from(!intra) * i32::from(level.signum());
                let mut value = doubled * i32::from(step) / 32;
                if self.coding.mpeg1 && value == 0 {
                    self.departure.get_or_insert(Departure::ZeroCoefficient);
                } else if self.coding.mpeg1 && value % 2 == 0 {
                    value -= value.signum();
                }
                if !(-2048..=2047).contains(&value) {
                    self.departure.get_or_insert(Departure::Saturation);
                }
            }
        }
    }

    fn skipped(&mut self, _: Place, _: usize, motion: &Motion, _: u8) {
        let is_halved = |direction: usize| {
            self.coding.full_pel[direction]
                && motion.uses(direction)
                && motion.vectors[direction][0] != Vector::ZERO
        };
        if is_halved(0) || is_halved(1) {
            self.departure.get_or_insert(Departure::FullPelSkip);
        }
    }
}
