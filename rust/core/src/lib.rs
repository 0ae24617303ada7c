//! Video codecs and motion searches. The crate takes and gives bytes and planes; it opens no files.
//!
//! Results never depend on the CPU's instruction set or on the number of threads.
//!
//! | To | Start at |
//! | --- | --- |
//! | Decode MPEG-1/2 to frames, or to vectors alone | [`mpeg2::decode`] |
//! | Check a stream against the standard | [`mpeg2::check`], [`h264::check`] |
//! | Encode | [`mpeg2::encode`], [`h264`] |
//! | Estimate motion, or find cuts | [`motion`] |
//!
//! `examples/round_trip.rs` joins the first three. What these pages leave out is public only for
//! the Python package and the tests, and may change.

#[doc(hidden)]
pub mod bits;
#[doc(hidden)]
pub mod detection;
pub mod dsp;
mod error;
pub mod h264;
pub mod map;
pub mod motion;
pub mod mpeg2;
pub mod picture;
mod preset;
mod quality;
#[cfg(test)]
mod random;
pub mod stream;
#[doc(hidden)]
pub mod tracking;
mod workers;

pub use error::{Error, Result, check_range};
pub use preset::Preset;
pub use stream::{Packet, PictureType};
pub use workers::Workers;
