//! Describes sequences and decoded frames in terms that hold for every codec.

use std::sync::Arc;

use super::packet::PictureType;
use crate::picture::{Colour, FrameFormat, Ratio};

/// A video coding standard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    Mpeg1,
    Mpeg2,
    H264,
}

impl Codec {
    /// Returns the name that the Python package uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mpeg1 => "mpeg1",
            Self::Mpeg2 => "mpeg2",
            Self::H264 => "h264",
        }
    }
}

/// What a sequence header, or a sequence parameter set, says of the frames that follow it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SequenceInfo {
    pub codec: Codec,
    /// The size after cropping, and the chroma sampling.
    pub format: FrameFormat,
    /// The number of frames in a second.
    pub frame_rate: Ratio,
    /// Whether the stream states that rate. Otherwise it is assumed.
    pub states_frame_rate: bool,
    /// A sample's width over its height.
    pub sample_aspect: Ratio,
    pub colour: Colour,
    /// Whether samples span 0 to 255. Otherwise luma spans 16 to 235.
    pub full_range: bool,
    /// Whether the sequence can hold only progressive frames.
    pub progressive: bool,
    /// Whether frames are coded in display order.
    pub low_delay: bool,
    /// The standard's name for the profile, if it has one.
    pub profile: Option<&'static str>,
    /// The standard's name for the level, if it has one.
    pub level: Option<&'static str>,
    /// The bit rate or its upper bound, in bits a second. It is 0 if the stream states none.
    pub bit_rate: u64,
    /// The size of the coded picture buffer, in bits. It is 0 if the stream states none.
    pub buffer_size: u64,
}

/// Describes one decoded frame, which was coded as a frame picture or as a pair of fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FrameInfo {
    pub sequence: Arc<SequenceInfo>,
    /// The type of the picture, or of the first field if there are two.
    pub picture_type: PictureType,
    /// Whether decoding can start at this frame.
    pub key: bool,
    /// The time in seconds that was pushed with the picture, or else the end of the frame before.
    pub time: f64,
    /// How many seconds the frame is shown for, including any repeated field.
    pub duration: f64,
    /// Where and why the frame, or one that it is predicted from, had to be concealed.
    pub damage: Option<Arc<str>>,
    /// Whether the two fields were captured at different times.
    pub interlaced: bool,
    pub top_field_first: bool,
    /// Whether the two fields were coded as separate pictures.
    pub field_pictures: bool,
    /// The byte of the stream at which the picture's first start code begins.
    pub offset: u64,
    /// The length of the coded frame from `offset`, in bytes.
    pub size: u64,
    /// The number of frames back to the nearest forward reference, and on to the nearest backward
    /// one. Each is 0 if there is no such reference, or if its distance is not known.
    pub reference_distances: (u32, u32),
}
