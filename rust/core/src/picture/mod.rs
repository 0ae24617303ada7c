//! Planes of 8-bit samples, frames, and the pool that recycles them.

mod format;
mod frame;
mod plane;
mod pool;
mod shared;
mod storage;
mod window;

pub use format::{Chroma, Colour, FrameFormat, MAX_PIXELS, Ratio};
pub use frame::Frame;
pub use plane::{Plane, PlaneView};
pub use pool::{FramePool, Pool, Recyclable};
pub(crate) use shared::{FinishedRows, FrameWriter, OpenRows, SharedFrame};
pub use window::{Window, WindowMut};
