//! Measures of the difference between two blocks, for both encoders and the motion searches.
//!
//! | Measure | Meaning | Use |
//! | --- | --- | --- |
//! | SAD | The sum of absolute differences | Motion search |
//! | SATD | Half the sum of the magnitudes of each 4x4 block's Hadamard transform | Mode decision |
//! | SSD | The sum of squared differences | Rate-distortion cost |
//!
//! The mean of two blocks is rounded up, as every codec here rounds it.

pub(crate) mod coarse;
mod sad;
pub(super) mod satd;
mod ssd;
pub(crate) mod still;
mod subpel;

pub use sad::*;
pub use satd::{satd_4x4, satd_16x8, satd_from_mean};
pub use ssd::*;
pub use subpel::*;
