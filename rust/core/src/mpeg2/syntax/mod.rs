//! The bit stream: headers, tables, and the slice reader and writer. Clauses are those of H.262.

mod coding;
mod fault;
mod headers;
mod level_codes;
mod level_reader;
mod level_table;
mod level_writer;
pub mod levels;
mod macroblock;
mod matrices;
mod predictors;
mod sequence;
mod slice_reader;
mod slice_writer;
pub mod tables;
mod units;
mod vector_reader;

pub use coding::{PictureCoding, Structure};
pub use fault::{Fault, SliceFault};
pub use headers::*;
pub use level_codes::{LEVEL_CODES, LevelCodes};
pub use level_writer::{LevelWriter, level_bits};
pub use macroblock::{
    BACKWARD, FORWARD, Macroblock, MacroblockType, Motion, Place, Prediction, Vector,
};
pub use matrices::{ALTERNATE_SCAN, Matrices, Matrix, ZIGZAG_SCAN};
pub use predictors::Predictors;
pub use sequence::{FRAME_RATES, Sequence};
pub use slice_reader::{Coverage, Sink, Slice, read_slice};
pub use slice_writer::{SliceWriter, vector_component_bits};
pub use units::{
    KLV_KEY, MAX_KLV_BYTES, MAX_UNIT_BYTES, Mpeg2Framing, Slices, Splitter, Unit, start_code,
};

#[cfg(test)]
pub(crate) mod samples;
#[cfg(test)]
mod tests;
