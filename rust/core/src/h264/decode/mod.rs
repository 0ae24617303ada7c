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
mod map;
mod pixels;
mod reader;
mod reorder;
mod stream;
#[cfg(test)]
mod tests;
mod threads;

use std::sync::Arc;

pub(crate) use self::frames::{DecodedFrame, Products};
pub(crate) use self::stream::{Arrival, Step, StreamDecoder};
use crate::Result;
use crate::dsp::Cpu;
use crate::map::{MacroblockMap, MappedFrame};
use crate::picture::Frame;
use crate::stream::{Decode, FrameInfo, Options};

/// The decoders differ only in what they make of each frame.
macro_rules! decoder {
    ($(#[$doc:meta])* $name:ident, $output:ty, $products:expr, $take:expr) => {
        $(#[$doc])*
        ///
        /// [`Decode`] has its methods. With several threads, each works on a frame of its own, and
        /// frames come out that much later.
        pub struct $name(StreamDecoder);

        impl $name {
            pub fn new(options: Options) -> Result<Self> {
                Self::on_cpu(options, Cpu::chosen()?)
            }

            /// Makes a decoder that uses the kernels of one tier.
            pub fn on_cpu(options: Options, cpu: Cpu) -> Result<Self> {
                StreamDecoder::new(options, cpu, $products).map(Self)
            }
        }

        impl Decode for $name {
            type Output = $output;

            fn push(&mut self, bytes: &[u8], time: Option<f64>) {
                self.0.reader.push(bytes, time);
            }

            fn end_packet(&mut self) {
                self.0.reader.end_packet();
            }

            fn set_draft(&mut self, is_draft: bool) {
                self.0.reader.set_draft(is_draft);
            }

            fn finish(&mut self) {
                self.0.reader.finish();
            }

            fn pull(&mut self) -> Result<Option<(Arc<$output>, FrameInfo)>> {
                Ok(self.0.pull()?.and_then($take))
            }

            fn skipped_bytes(&self) -> u64 {
                self.0.skipped().bytes
            }

            fn skipped_frames(&self) -> u64 {
                self.0.skipped().frames
            }
        }
    };
}

decoder! {
    /// Decodes a stream to frames.
    Decoder,
    Frame,
    Products { pixels: true, map: false },
    |DecodedFrame { frame, info, .. }| Some((frame?, info))
}

decoder! {
    /// Parses a stream to macroblock maps, and reconstructs no samples.
    MapDecoder,
    MacroblockMap,
    Products { pixels: false, map: true },
    |DecodedFrame { map, info, .. }| Some((map?, info))
}

decoder! {
    /// Gives each frame together with its map, from one pass.
    MappingDecoder,
    MappedFrame,
    Products { pixels: true, map: true },
    |DecodedFrame { frame, map, info }| {
        Some((Arc::new(MappedFrame { frame: frame?, map: map? }), info))
    }
}
