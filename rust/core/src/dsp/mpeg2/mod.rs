//! The kernels of MPEG-1 and MPEG-2. Clauses are those of ITU-T H.262 unless MPEG-1 is named.

mod block;
pub mod dequantise;
pub mod fdct;
pub mod idct;
pub(crate) mod pack;
pub mod predict;
pub mod quantise;
pub mod scan;

pub use block::Block;
