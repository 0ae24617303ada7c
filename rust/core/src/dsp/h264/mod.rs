//! The kernels of H.264. Clauses and tables are those of ITU-T H.264.

pub mod copy;
pub mod deblock;
pub mod inter;
pub mod interpolate;
pub mod intra;
pub mod intra_8x8;
pub mod motion_edges;
pub mod quarter_search;
pub mod residual;
pub mod transform;
pub mod transform_8x8;

// Version 0.1 had these names.
#[doc(hidden)]
pub use super::released::h264::*;
