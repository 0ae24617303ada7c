//! The decoder: push bytes, and pull frames or macroblock maps in display order.
//!
//! ```
//! use macroblock::mpeg2::decode::{Decoder, Options};
//!
//! # let stream = [0u8; 0];
//! let mut decoder = Decoder::new(Options::default())?;
//! decoder.push(&stream, None);
//! decoder.finish();
//! while let Some((frame, info)) = decoder.pull()? {
//!     println!("{} at {} s: {:?}", info.picture_type.letter(), info.time, frame.format());
//! }
//! # Ok::<(), macroblock::Error>(())
//! ```

mod bands;
mod departures;
mod frames;
mod headers;
mod info;
mod mapper;
mod mapping;
mod maps;
mod origins;
mod pixels;
mod prefetch;
mod reconstructor;
mod reorder;
mod stream;

pub use bands::Output;
#[doc(hidden)]
pub use departures::{Departure, Departures};
pub use info::FrameInfo;
pub use mapping::MappingDecoder;
pub use maps::Maps;
pub use pixels::Pixels;
pub use stream::StreamDecoder;

pub use crate::map::{MacroblockMap, MapRecord};
pub use crate::stream::Options;

/// Gives [`Frame`](crate::picture::Frame)s.
pub type Decoder = StreamDecoder<Pixels>;
/// Gives [`MacroblockMap`]s, and reconstructs no samples.
pub type MapDecoder = StreamDecoder<Maps>;

#[cfg(test)]
mod tests;
