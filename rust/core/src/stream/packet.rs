use std::sync::Arc;

use crate::picture::Frame;

/// How a picture is predicted. `D` is MPEG-1's picture of DC terms alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PictureType {
    I,
    P,
    B,
    D,
}

impl PictureType {
    pub fn letter(self) -> &'static str {
        match self {
            Self::I => "I",
            Self::P => "P",
            Self::B => "B",
            Self::D => "D",
        }
    }
}

/// One coded frame, with the headers that go before it. Times are in ticks: half frame periods.
#[derive(Clone, Debug)]
pub struct Packet {
    pub data: Vec<u8>,
    /// The frame's place in display order.
    pub index: u64,
    pub picture_type: PictureType,
    /// Whether decoding can start here.
    pub key: bool,
    pub pts: i64,
    pub dts: i64,
    pub duration: u32,
    /// The mean over the macroblocks, on the scale of the encoder's quality setting.
    pub quantiser: f32,
    /// The bits in the decoder's buffer just before the frame is removed, if the rate is limited.
    pub buffer_level: Option<u64>,
    /// The PSNR of Y, Cb and Cr in dB, if the encoder was asked to measure it.
    pub psnr: Option<[f64; 3]>,
    /// What a decoder will show, if the encoder was asked to keep it.
    pub reconstruction: Option<Arc<Frame>>,
}
