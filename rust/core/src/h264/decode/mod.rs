//! Decodes H.264 streams in the byte stream format of Annex B.
//!
//! The decoder takes eight-bit 4:2:0 and monochrome video with the tools of the Constrained
//! Baseline, Main and High profiles. It refuses any other tool by name.
//!
//! ```
//! use macroblock::h264::decode::Decoder;
//! use macroblock::stream::{Decode, Options};
//!
//! # let stream: &[u8] = &[];
//! let mut decoder = Decoder::new(Options::default())?;
//! decoder.push(stream, None);
//! decoder.finish();
//! while let Some((frame, info)) = decoder.pull()? {
//!     println!("{:?} at {} s", frame.format(), info.time);
//! }
//! # Ok::<(), macroblock::Error>(())
//! ```

mod damage;
mod frames;
mod info;
mod job;
mod pixels;
mod reorder;
mod stream;
#[cfg(test)]
mod tests;
mod threads;

use std::sync::Arc;

use self::frames::Products;
use self::stream::StreamDecoder;
use crate::Result;
use crate::dsp::Cpu;
use crate::picture::Frame;
use crate::stream::{Decode, FrameInfo, Options};

/// Decodes a stream to frames. [`Decode`] has its methods.
///
/// With several threads, each works on a frame of its own, and frames come out that much later.
pub struct Decoder(StreamDecoder);

impl Decoder {
    pub fn new(options: Options) -> Result<Self> {
        Self::on_cpu(options, Cpu::chosen()?)
    }

    /// Makes a decoder that uses the kernels of one tier.
    pub fn on_cpu(options: Options, cpu: Cpu) -> Result<Self> {
        StreamDecoder::new(options, cpu, Products { pixels: true }).map(Self)
    }
}

impl Decode for Decoder {
    type Output = Frame;

    fn push(&mut self, bytes: &[u8], time: Option<f64>) {
        self.0.push(bytes, time);
    }

    fn end_packet(&mut self) {
        self.0.end_packet();
    }

    fn finish(&mut self) {
        self.0.finish();
    }

    fn pull(&mut self) -> Result<Option<(Arc<Frame>, FrameInfo)>> {
        Ok(self.0.pull()?.and_then(|decoded| Some((decoded.frame?, decoded.info))))
    }

    fn skipped_bytes(&self) -> u64 {
        self.0.skipped().bytes
    }

    fn skipped_frames(&self) -> u64 {
        self.0.skipped().frames
    }
}
