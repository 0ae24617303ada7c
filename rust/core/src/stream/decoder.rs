//! The interface that the decoders of every codec offer.

use std::sync::Arc;

use super::info::FrameInfo;
use crate::Result;

/// How a decoder works.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The number of threads. `None` uses every core.
    pub threads: Option<usize>,
    /// Whether damage is an error. Otherwise it is concealed, and noted in the frame's info.
    pub strict: bool,
}

/// A decoder of any codec.
///
/// Push bytes, then pull until that gives `None`. After the last bytes, finish and pull again.
pub trait Decode: Send + Sync {
    /// What each frame is decoded to: a [`Frame`](crate::picture::Frame) or a
    /// [`MacroblockMap`](crate::map::MacroblockMap).
    type Output;

    /// Adds a chunk of any size. `time`, in seconds, belongs to the first picture that starts in it.
    fn push(&mut self, bytes: &[u8], time: Option<f64>);

    /// Says that the bytes pushed so far end with a whole picture, as a container's packets do. The
    /// decoder then need not wait for the next picture to begin. Pull before pushing more.
    fn end_packet(&mut self) {}

    /// Leaves out the loop filter from the next picture on, or puts it back. That saves time, but
    /// frames are then inexact until the first key picture that is decoded with it.
    fn set_draft(&mut self, _is_draft: bool) {}

    /// Lets maps leave out `dc` and `ac_energy`, which are a quarter of the work, until somebody
    /// calls [`with_residuals`](crate::map::MacroblockMap::with_residuals) on one of them. Only
    /// the maps of MPEG-1/2 do so.
    fn postpone_residuals(&mut self) {}

    /// Says that the stream has ended, so that its last frames come out.
    fn finish(&mut self);

    /// Returns the next frame in display order, or `None` if more bytes are needed.
    fn pull(&mut self) -> Result<Option<(Arc<Self::Output>, FrameInfo)>>;

    /// Returns the number of bytes that belonged to no decoded frame.
    fn skipped_bytes(&self) -> u64;

    /// Returns the number of frames that lacked their headers or their references.
    fn skipped_frames(&self) -> u64;
}
