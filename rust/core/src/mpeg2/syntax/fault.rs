use std::fmt;

use super::Place;

/// What can be wrong inside a slice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    // These end the slice.
    AddressCode,
    TypeCode,
    MotionCode,
    PatternCode,
    LevelCode,
    TooManyLevels,
    ZeroQuantiser,
    MotionType,
    FCode,
    SkipWithoutPrediction,
    OutsidePicture,
    CutShort,
    // The reader tells its sink of these, and goes on.
    MarkerBit,
    ForbiddenLevel,
    DcRange,
    EmptyPattern,
    Stuffing,
    // These are found above the reader.
    Missing,
    Overlap,
    VectorOutside,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AddressCode => "no such code for a macroblock address increment",
            Self::TypeCode => "no such code for a macroblock type",
            Self::MotionCode => "no such code for a motion vector",
            Self::PatternCode => "no such code for a coded block pattern",
            Self::LevelCode => "no such code for a DCT coefficient",
            Self::TooManyLevels => "a block has more than 64 coefficients",
            Self::ZeroQuantiser => "the quantiser scale code is 0",
            Self::MotionType => "the motion type is reserved, or not allowed in this picture",
            Self::FCode => "a vector is sent for a direction whose f_code is not from 1 to 9",
            Self::SkipWithoutPrediction => "a macroblock is skipped with nothing to predict it",
            Self::OutsidePicture => "a slice runs past its part of the picture",
            Self::CutShort => "the slice ends inside a macroblock",
            Self::MarkerBit => "a marker bit is 0",
            Self::ForbiddenLevel => "an escape has a forbidden level",
            Self::DcRange => "an intra DC value is out of range",
            Self::EmptyPattern => "the coded block pattern is empty",
            Self::Stuffing => "macroblock stuffing is not allowed in MPEG-2",
            Self::Missing => "no slice covers this macroblock",
            Self::Overlap => "two slices cover this macroblock",
            Self::VectorOutside => "a motion vector points outside the picture",
        })
    }
}

/// A fault, and where it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SliceFault {
    pub fault: Fault,
    pub place: Place,
    /// The byte of the stream at which it was met.
    pub offset: u64,
}

impl fmt::Display for SliceFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { fault, place: Place { column, row }, offset } = self;
        write!(f, "byte {offset}, macroblock row {row}, column {column}: {fault}")
    }
}
