//! H.264 (ITU-T H.264 | ISO/IEC 14496-10).

mod encode;
mod syntax;

pub use encode::{Encoder, Reuse, Seeds, Settings, Statistics};
