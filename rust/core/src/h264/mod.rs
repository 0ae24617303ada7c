//! H.264 (ITU-T H.264 | ISO/IEC 14496-10).

pub mod check;
pub mod decode;
mod encode;
mod reconstruct;
#[doc(hidden)]
pub mod references;
#[doc(hidden)]
pub mod syntax;

pub use encode::{Encoder, Options, Profile, Reuse, Seeds, Settings, Statistics};
