//! From NAL units to frames that are ready to parse: access units (7.4.1.2), picture order
//! (8.2.1), reference lists (8.2.4) and reference marking (8.2.5).
//!
//! None of this depends on slice data, so it runs ahead of the threads that decode the frames.

mod access_units;
mod frames;
mod lists;
mod marking;
mod order;
#[cfg(test)]
mod tests;

pub use access_units::{AccessUnit, AccessUnitAssembler, UnitFault};
pub use frames::{CodedFrame, FrameAssembler};
pub use marking::{MISSING_FRAME, ReferenceFault};
