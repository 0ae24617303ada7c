//! What a caller can ask of the encoder.

use std::str::FromStr;

use crate::h264::reconstruct::scaling::MAX_QP;
use crate::picture::{Chroma, Colour, FrameFormat, Ratio};
use crate::{Error, Preset, Result, check_range};

/// No level allows more bits in a second, or in its buffer.
pub(super) const MAX_BITS: u64 = 800_000_000;

/// The set of coding tools that the stream may use (A.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    /// Constrained Baseline, which every decoder plays.
    #[default]
    Baseline,
    /// High adds CABAC, the 8x8 transform, Intra 8x8 and a long-term reference for the background.
    High,
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "baseline" => Ok(Self::Baseline),
            "high" => Ok(Self::High),
            _ => Err(Error::Setting(format!("profile is {name:?}, but must be baseline or high"))),
        }
    }
}

/// The choices beyond [`Settings`]. More may be added, so start from the default and set its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    pub profile: Profile,
    /// Whether each macroblock gets a QP of its own, by its texture and by how long it stays.
    pub adaptive_quantisation: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { profile: Profile::default(), adaptive_quantisation: true }
    }
}

/// The constants of intra mode reuse.
///
/// A macroblock keeps its modes if its SAD from the previous IDR picture is at most a threshold K. K
/// follows A, the mean of those SADs one IDR picture earlier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reuse {
    /// K is `alpha` times A while A is at most `k1`.
    pub alpha: f64,
    /// K is `beta` times A when A is above `k1`.
    pub beta: f64,
    pub k1: f64,
    /// Every macroblock is searched at least once in this many IDR pictures.
    pub max_age: u32,
    /// Whether a kept 4x4 mode has to beat one rival, the mode of least SATD, and the chroma
    /// mode is picked anew.
    pub recheck: bool,
}

impl Reuse {
    /// The paper's method and constants; `k1`, which it leaves open, is four levels a sample.
    pub const PUBLISHED: Self =
        Self { alpha: 1.5, beta: 0.5, k1: 1024.0, max_age: 50, recheck: false };

    /// Modes that were picked by coding each fit the noise of their own frame, and age badly.
    /// Rechecking them mends that, and makes a higher threshold safe.
    pub const RECHECKED: Self = Self { alpha: 4.0, recheck: true, ..Self::PUBLISHED };

    pub fn usual(preset: Preset) -> Self {
        if preset == Preset::Best { Self::RECHECKED } else { Self::PUBLISHED }
    }
}

/// Rates are in bits a second, and `buffer_size` is in bits.
///
/// | Given | Result |
/// | --- | --- |
/// | `qp`, or nothing | constant quality |
/// | `qp` and `max_bitrate` | constant quality under a peak |
/// | `bitrate` | an average rate, which is also the peak |
/// | `bitrate` and `max_bitrate` | an average rate under a peak |
#[derive(Clone, Debug)]
pub struct Settings {
    pub width: usize,
    pub height: usize,
    pub frame_rate: Ratio,
    pub preset: Preset,
    pub qp: Option<u8>,
    pub bitrate: Option<u64>,
    pub max_bitrate: Option<u64>,
    /// By default, the buffer holds a second at the peak rate.
    pub buffer_size: Option<u64>,
    /// The most frames from one IDR picture to the next.
    pub gop: u32,
    /// `None` searches every intra macroblock.
    pub reuse: Option<Reuse>,
    pub sample_aspect: Ratio,
    pub colour: Colour,
    /// Whether packets carry their PSNR.
    pub measure: bool,
    /// Whether packets carry what a decoder will show.
    pub reconstruct: bool,
    /// `None` starts one thread for each core.
    pub threads: Option<usize>,
}

impl Settings {
    pub fn new(width: usize, height: usize) -> Self {
        Self {
            width,
            height,
            frame_rate: Ratio(25, 1),
            preset: Preset::default(),
            qp: None,
            bitrate: None,
            max_bitrate: None,
            buffer_size: None,
            gop: 50,
            reuse: Some(Reuse::PUBLISHED),
            sample_aspect: Ratio(1, 1),
            colour: Colour::UNSPECIFIED,
            measure: false,
            reconstruct: false,
            threads: None,
        }
    }

    /// Returns the numbers of columns and rows of macroblocks.
    pub fn grid(&self) -> (usize, usize) {
        (self.width.div_ceil(16), self.height.div_ceil(16))
    }

    /// Returns `max_num_ref_frames`. High keeps the last IDR picture beside the last picture.
    pub(super) fn reference_count(&self, profile: Profile) -> u32 {
        if profile == Profile::High && self.gop > 2 { 2 } else { 1 }
    }

    pub(super) fn format(&self) -> FrameFormat {
        FrameFormat { width: self.width, height: self.height, chroma: Chroma::Yuv420 }
    }

    pub(super) fn check(&self) -> Result<()> {
        let refuse = |message: String| Err(Error::Setting(message));
        for (name, side) in [("width", self.width), ("height", self.height)] {
            if check_range(name, side, 2..=16880)? % 2 != 0 {
                return refuse(format!("{name} is {side}, but must be even in H.264's 4:2:0"));
            }
        }
        let ratios = [
            ("frame rate", self.frame_rate, u32::MAX / 2),
            ("sample aspect", self.sample_aspect, 0xFFFF),
        ];
        for (name, ratio, max) in ratios {
            let Ratio(a, b) = ratio.reduced();
            if a.min(b) == 0 || a.max(b) > max {
                return refuse(format!(
                    "the {name} is {ratio}, but its terms must be from 1 to {max}"
                ));
            }
        }
        check_range("qp", self.qp.unwrap_or(0), 0..=MAX_QP)?;
        check_range("gop", self.gop, 1..=u32::MAX)?;
        let rates = [
            ("bitrate", self.bitrate),
            ("max_bitrate", self.max_bitrate),
            ("buffer_size", self.buffer_size),
        ];
        for (name, bits) in rates {
            check_range(name, bits.unwrap_or(1), 1..=MAX_BITS)?;
        }
        match (self.bitrate, self.max_bitrate) {
            (Some(_), _) if self.qp.is_some() => {
                return refuse(
                    "qp and bitrate were both given; for a peak, use max_bitrate".into(),
                );
            }
            (Some(rate), Some(peak)) if rate > peak => {
                return refuse(format!("bitrate is {rate}, but must not pass max_bitrate, {peak}"));
            }
            (None, None) if self.buffer_size.is_some() => {
                return refuse("buffer_size needs bitrate or max_bitrate".into());
            }
            _ => {}
        }
        if let Some(reuse) = self.reuse {
            check_range("reuse_alpha", reuse.alpha, 0.0..=1000.0)?;
            check_range("reuse_beta", reuse.beta, 0.0..=1000.0)?;
            check_range("reuse_k1", reuse.k1, 0.0..=65280.0)?;
            check_range("reuse_max_age", reuse.max_age, 1..=u32::MAX)?;
        }
        Ok(())
    }
}
