//! What a caller can ask of the encoder.

use std::str::FromStr;

use crate::motion::Method;
use crate::picture::{Chroma, Colour, FrameFormat, MAX_PIXELS, Ratio};
use crate::{Error, Preset, Result, check_range};

const UNSPECIFIED_VIDEO_FORMAT: u8 = 5;

/// How frames become pictures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scanning {
    #[default]
    Progressive,
    /// Interlaced video is coded as frame pictures. Each macroblock chooses field or frame
    /// prediction and DCT.
    Frame,
    /// Interlaced video is coded as two field pictures a frame.
    Field,
}

impl FromStr for Scanning {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "progressive" => Ok(Self::Progressive),
            "frame" => Ok(Self::Frame),
            "field" => Ok(Self::Field),
            _ => Err(Error::Setting(format!(
                "structure is {name:?}, but must be progressive, frame or field"
            ))),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timecode {
    pub hours: u32,
    pub minutes: u32,
    pub seconds: u32,
    pub frames: u32,
    pub drop_frame: bool,
}

/// The choices beyond [`Settings`]. More may be added, so start from the default and set its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Whether the frames are given twice; see [`super::Encoder::start_second_pass`].
    pub two_pass: bool,
    /// Whether flat areas get a finer quantiser than textured ones.
    pub adaptive_quantisation: bool,
    /// Whether `progressive_sequence` is 0 even if every frame is progressive, as DVD requires.
    pub interlaced_sequence: bool,
    /// `video_format` (Table 6-6), which is written only along with a colour.
    pub video_format: u8,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            two_pass: false,
            adaptive_quantisation: true,
            interlaced_sequence: false,
            video_format: UNSPECIFIED_VIDEO_FORMAT,
        }
    }
}

/// Rates are in bits a second, and the buffer is in bits.
#[derive(Clone, Debug)]
pub struct Settings {
    pub format: FrameFormat,
    /// The number of frames in a second. With `pulldown`, it is the film's rate.
    pub frame_rate: Ratio,
    pub preset: Preset,
    /// The quality, from 1 (best) to 31, as in FFmpeg. With neither this nor `bitrate`, it is 4.
    pub qscale: Option<u32>,
    /// The average rate, or with `constant` the constant one.
    pub bitrate: Option<u64>,
    pub constant: bool,
    /// The peak rate and the buffer that smooths it. By default the level's limits hold.
    pub max_bitrate: Option<u64>,
    pub buffer_size: Option<u64>,
    /// The most frames from one I picture to the next.
    pub gop: usize,
    pub b_frames: usize,
    pub closed_gop: bool,
    /// Whether a cut starts a GOP. By default it does, except at the `Fast` preset.
    pub scene_cuts: Option<bool>,
    /// No B pictures, no look-ahead and no cuts: each frame's packet comes out at once.
    pub low_delay: bool,
    /// A whole-pixel search in place of the encoder's own.
    pub motion: Option<Method>,
    /// The most that the adaptive search range may be, in pixels.
    pub search_range: Option<usize>,
    pub scanning: Scanning,
    pub top_field_first: bool,
    /// Whether to signal soft 3:2 pulldown, from 24 or 24000/1001 frames a second.
    pub pulldown: bool,
    /// The time code of the first frame.
    pub timecode: Timecode,
    pub sample_aspect: Ratio,
    pub colour: Colour,
    /// Whether each packet carries its PSNR.
    pub measure: bool,
    /// Whether each packet carries its reconstruction.
    pub reconstruct: bool,
    /// The number of threads. `None` uses every core.
    pub threads: Option<usize>,
}

impl Settings {
    /// Returns the default settings, for progressive 4:2:0 at 25 frames a second.
    pub fn new(width: usize, height: usize) -> Self {
        Self {
            format: FrameFormat { width, height, chroma: Chroma::Yuv420 },
            frame_rate: Ratio(25, 1),
            preset: Preset::default(),
            qscale: None,
            bitrate: None,
            constant: false,
            max_bitrate: None,
            buffer_size: None,
            gop: 12,
            b_frames: 2,
            closed_gop: false,
            scene_cuts: None,
            low_delay: false,
            motion: None,
            search_range: None,
            scanning: Scanning::default(),
            top_field_first: true,
            pulldown: false,
            timecode: Timecode::default(),
            sample_aspect: Ratio(1, 1),
            colour: Colour::UNSPECIFIED,
            measure: false,
            reconstruct: false,
            threads: None,
        }
    }

    pub(super) fn is_progressive_sequence(&self, options: &Options) -> bool {
        self.scanning == Scanning::Progressive && !self.pulldown && !options.interlaced_sequence
    }

    /// Refuses what is out of range or contradictory.
    pub(super) fn check(&self, options: &Options) -> Result<()> {
        let refuse = |why: String| Err(Error::Setting(why));
        let FrameFormat { width, height, .. } = self.format;
        for (name, size) in [("width", width), ("height", height)] {
            if check_range(name, size, 1..=16383)?.is_multiple_of(4096) {
                return refuse(format!(
                    "{name} is {size}, but MPEG-2 cannot state a multiple of 4096"
                ));
            }
        }
        if width * height > MAX_PIXELS {
            return Err(Error::Limit(format!(
                "{width}x{height} is over the limit of {MAX_PIXELS} pixels"
            )));
        }
        check_range("qscale", self.qscale.unwrap_or(1), 1..=31)?;
        check_range("gop", self.gop, 1..=1024)?;
        check_range("b_frames", self.b_frames, 0..=7)?;
        check_range("video_format", options.video_format, 0..=UNSPECIFIED_VIDEO_FORMAT)?;
        check_range("search_range", self.search_range.unwrap_or(1), 1..=2047)?;
        for (name, rate) in [("bitrate", self.bitrate), ("max_bitrate", self.max_bitrate)] {
            check_range(name, rate.unwrap_or(400), 400..=4_000_000_000)?;
        }
        check_range("buffer_size", self.buffer_size.unwrap_or(16384), 16384..=4_000_000_000)?;
        for (name, ratio) in [("fps", self.frame_rate), ("sample_aspect", self.sample_aspect)] {
            if ratio.0 == 0 || ratio.1 == 0 {
                return refuse(format!("{name} is {ratio}, but must be above 0"));
            }
        }
        match (self.bitrate, self.max_bitrate) {
            (Some(_), _) if self.qscale.is_some() => {
                refuse("give qscale or bitrate, not both; max_bitrate caps a qscale".into())
            }
            _ if options.two_pass && (self.constant || self.qscale.is_some()) => refuse(
                "two passes aim at an average bitrate or a size, so they take neither qscale nor \
                 constant"
                    .into(),
            ),
            (None, _) if self.constant => refuse("a constant rate needs a bitrate".into()),
            (Some(rate), Some(peak)) if rate > peak => {
                refuse(format!("bitrate is {rate}, which is above max_bitrate, {peak}"))
            }
            _ if self.pulldown && self.scanning != Scanning::Progressive => {
                refuse("pulldown needs the progressive structure".into())
            }
            _ => Ok(()),
        }
    }
}
