//! Chooses each frame's quantiser, so that the rate is met and the buffer holds.
//!
//! A frame's bits are taken to be its type's complexity over the base quantiser_scale. The scale is
//! the one at which the frames up to some I picture ahead spend just what there is.

use super::two_pass::{FrameCost, SecondPass};
use super::vbv::Vbv;
use super::{FINEST_SCALE, HIGHEST_SCALE};
use crate::mpeg2::encode::settings::{Scanning, Settings};
use crate::mpeg2::syntax::Sequence;
use crate::picture::Chroma;
use crate::{Error, PictureType, Result};

const DEFAULT_QSCALE: u32 = 4;
/// The complexity of I, P and B pictures against each other, until each has been seen.
const DEFAULT_COMPLEXITIES: [f64; 3] = [1.0, 0.35, 0.12];
/// An average rate's surplus or debt is settled over this many seconds, and no more is saved up.
const SETTLING_SECONDS: f64 = 2.5;
const MAX_SECONDS_SAVED: f64 = 10.0;
/// A plan for the buffer looks at least and at most this many frames ahead.
const PLAN_FRAMES: (usize, usize) = (8, 60);

/// The bits of a frame with no detail at all: a grey I picture, or a copy of the last anchor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MinimumBits {
    /// The bits of all headers above the slices, for a predicted and for an intra frame.
    pub headers: [u64; 2],
    slices: [u64; 2],
}

impl MinimumBits {
    fn new(settings: &Settings, sequence: &Sequence) -> Self {
        let (columns, rows) = (sequence.grid().0 as u64, sequence.grid().1 as u64);
        let pictures = 8 * 18 * (1 + u64::from(settings.scanning == Scanning::Field));
        let chroma_blocks = if settings.format.chroma == Chroma::Yuv420 { 2 } else { 4 };
        // A slice header and its padding; then flat blocks, or two plain macroblocks and a skip.
        let intra_row = 48 + columns * (3 + 4 * 5 + chroma_blocks * 4);
        let copied_row = 48 + 2 * 10 + 11 * columns.div_ceil(33);
        let second_matrix = if sequence.header.non_intra_matrix.is_some() { 64 } else { 0 };
        Self {
            headers: [pictures, pictures + 8 * (76 + second_matrix + 10 + 12 + 8)],
            slices: [rows * copied_row, rows * intra_row],
        }
    }

    pub fn frame(&self, intra: bool) -> u64 {
        self.headers[usize::from(intra)] + self.slices[usize::from(intra)]
    }
}

/// Where a frame stands in coding order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GopPosition {
    pub picture_type: PictureType,
    /// The frames between it and the next I picture.
    pub until_key: usize,
}

#[derive(Clone, Copy, Debug)]
enum RateTarget {
    Quality(f64),
    /// An average rate: `share` bits a frame, with `saved` bits not yet spent.
    Average {
        share: f64,
        saved: f64,
    },
    Constant,
}

#[derive(Debug)]
pub(crate) struct RateControl {
    pub buffer: Vbv,
    pub minimum: MinimumBits,
    target: RateTarget,
    gop: usize,
    /// The share of B pictures among those that are not I.
    b_share: f64,
    frames_per_second: f64,
    has_pulldown: bool,
    /// The complexity of I, P and B pictures, which is their bits times the base scale.
    complexity: [Option<f64>; 3],
    /// The base quantiser_scale of the last frame.
    pub scale: f32,
    /// The frames so far in coding order, if this is the first of two passes.
    pub first_pass: Option<Vec<FrameCost>>,
    second_pass: Option<SecondPass>,
}

impl RateControl {
    pub fn new(settings: &Settings, sequence: &Sequence, two_pass: bool) -> Result<Self> {
        let b_frames = if settings.low_delay { 0.0 } else { settings.b_frames as f64 };
        let quality = f64::from(2 * settings.qscale.unwrap_or(DEFAULT_QSCALE));
        let mut control = Self {
            buffer: Vbv::new(sequence, settings.constant),
            minimum: MinimumBits::new(settings, sequence),
            target: if settings.constant {
                RateTarget::Constant
            } else {
                RateTarget::Quality(quality)
            },
            gop: settings.gop,
            b_share: b_frames / (b_frames + 1.0),
            frames_per_second: settings.frame_rate.value(),
            has_pulldown: settings.pulldown,
            complexity: [None; 3],
            scale: quality as f32,
            first_pass: two_pass.then(Vec::new),
            second_pass: None,
        };
        if let Some(rate) = settings.bitrate.filter(|_| !settings.constant) {
            control.set_average(rate, sequence)?;
        }
        let (name, asked) = if settings.constant {
            ("bitrate", settings.bitrate)
        } else {
            ("max_bitrate", settings.max_bitrate)
        };
        control.check_rate(
            name,
            asked.unwrap_or(sequence.bit_rate()),
            control.buffer.arriving(2),
        )?;
        let longest_frame = 2 + u32::from(settings.pulldown);
        if control.buffer.available() < control.minimum.frame(true)
            || !control.buffer.holds_a_frame_period(longest_frame)
        {
            return Err(Error::Setting(format!(
                "at {} bit/s, a buffer_size of {} gives {} usable bits, too few for an I picture of this size or for one frame period",
                sequence.bit_rate(),
                sequence.buffer_size(),
                control.buffer.size
            )));
        }
        Ok(control)
    }

    fn check_rate(&self, name: &str, rate: u64, bits_per_frame: u64) -> Result<()> {
        let gop = self.gop as u64;
        let needed =
            (self.minimum.frame(true) + (gop - 1) * self.minimum.frame(false)).div_ceil(gop);
        if bits_per_frame >= needed {
            return Ok(());
        }
        let minimum = (rate as f64 * needed as f64 / bits_per_frame.max(1) as f64).round();
        Err(Error::Setting(format!(
            "{name} is {rate}, but even blank pictures of this size and GOP need about {minimum}"
        )))
    }

    /// Aims at an average rate from now on.
    pub fn set_average(&mut self, rate: u64, sequence: &Sequence) -> Result<()> {
        let share = rate as f64 / self.frames_per_second;
        let peak = sequence.bit_rate();
        if rate / 400 > peak / 400 {
            return Err(Error::Setting(format!(
                "bitrate is {rate}, which is above the peak rate, {peak}"
            )));
        }
        self.check_rate("bitrate", rate, share as u64)?;
        self.target = RateTarget::Average { share, saved: 0.0 };
        self.second_pass = None;
        Ok(())
    }

    /// Refuses a size too small even for blank pictures.
    pub fn check_size(&self, bits: f64, frames: usize) -> Result<()> {
        let rate = bits * self.frames_per_second / frames as f64;
        self.check_rate("the bit rate for that size", rate as u64, (bits / frames as f64) as u64)
    }

    /// Aims at `bits` in all, over the frames that the first pass had.
    pub fn start_second_pass(&mut self, first_pass: &[FrameCost], bits: f64) {
        let peak = self.buffer.arriving(2) as f64 * if self.has_pulldown { 1.25 } else { 1.0 };
        let plan =
            SecondPass::new(first_pass, bits, self.gop.clamp(PLAN_FRAMES.0, PLAN_FRAMES.1), peak);
        self.scale = plan.scale().map_or(self.scale, |scale| (scale as f32).min(HIGHEST_SCALE));
        self.first_pass = None;
        self.second_pass = Some(plan);
    }

    /// Takes note of the exact size of the frame that was last recorded.
    pub fn record_packet(&mut self, bytes: usize) {
        let cost = FrameCost { scale: self.scale, bits: 8.0 * bytes as f32 };
        if let Some(frames) = &mut self.first_pass {
            frames.push(cost);
        }
        if let Some(plan) = &mut self.second_pass {
            plan.record(cost);
        }
    }

    /// Returns how much of a picture later ones copy, from 0 to 1, by the bits that P pictures save.
    pub fn copied_share(&self) -> Option<f32> {
        let [intra, predicted, _] = self.complexity;
        Some(1.0 - (predicted? / intra?).min(1.0) as f32)
    }

    /// Returns the most bits that the frame may take and still leave room for a blank I picture on
    /// time.
    pub fn limit(&self, position: GopPosition) -> u64 {
        let arriving = self.buffer.arriving(2);
        let frames = position.until_key as u64;
        let needed = self.minimum.frame(true) + frames * self.minimum.frame(false);
        let reserve = needed.saturating_sub((frames + 1) * arriving);
        self.buffer
            .available()
            .saturating_sub(reserve)
            .max(self.minimum.frame(position.picture_type == PictureType::I))
    }

    /// Returns the complexities, with a guess for any type not yet seen.
    fn estimates(&self) -> Option<[f64; 3]> {
        let intra = self.complexity[0]?;
        Some(std::array::from_fn(|kind| {
            self.complexity[kind].unwrap_or(intra * DEFAULT_COMPLEXITIES[kind])
        }))
    }

    /// Returns the base scale for a frame. `tried` is what an attempt at it came to: a scale, and
    /// its bits.
    pub fn choose(&self, position: GopPosition, tried: Option<(f32, u64)>) -> f32 {
        let kind = position.picture_type as usize;
        let own = tried.map(|(scale, bits)| f64::from(scale) * bits as f64);
        let Some(mut estimates) =
            self.estimates().or(own.map(|own| DEFAULT_COMPLEXITIES.map(|share| own * share)))
        else {
            return self.scale;
        };
        let own = own.unwrap_or(estimates[kind]);
        estimates = self.blended(estimates, kind, own);
        let inter = estimates[1] + self.b_share * (estimates[2] - estimates[1]);

        // The frames of a plan that ends before an I picture, and their complexity.
        let plan = |min_frames: usize| {
            let first = position.until_key + 1;
            let keys = min_frames.saturating_sub(first).div_ceil(self.gop);
            let frames = (first + keys * self.gop).min(min_frames.max(PLAN_FRAMES.1));
            (frames as f64, own + keys as f64 * estimates[0] + (frames - 1 - keys) as f64 * inter)
        };
        let level = self.buffer.level() as f64;
        let size = self.buffer.size as f64;
        let arriving = self.buffer.arriving(2) as f64;
        let (frames, complexity) = plan(PLAN_FRAMES.0);
        let leaving = |fullness: f64| {
            complexity / (frames * arriving + level - fullness * size).max(0.4 * frames * arriving)
        };
        let planned = self.second_pass.as_ref().and_then(SecondPass::scale);
        let wanted = match planned.map_or(self.target, RateTarget::Quality) {
            RateTarget::Quality(scale) => scale.max(leaving(0.6)),
            RateTarget::Constant => leaving(0.85),
            RateTarget::Average { share, saved } => {
                let (frames, complexity) =
                    plan((SETTLING_SECONDS * self.frames_per_second) as usize);
                (complexity / (frames * share + saved).max(0.3 * frames * share)).max(leaving(0.6))
            }
        };
        // A much finer quantiser would spend its bits on mending the reference, all at once.
        let is_free = position.picture_type == PictureType::I || planned.is_some();
        let gentle = if is_free { 0.0 } else { 0.8 * f64::from(self.scale) };
        let fitting = own / (0.85 * self.limit(position) as f64);
        (wanted.max(gentle).max(fitting).max(FINEST_SCALE) as f32).min(HIGHEST_SCALE)
    }

    /// Returns the estimates after a frame of complexity `seen`. A great surprise is a new scene.
    fn blended(&self, mut estimates: [f64; 3], kind: usize, seen: f64) -> [f64; 3] {
        let is_new = self.complexity[kind].is_none() || seen > 3.0 * estimates[kind];
        estimates[kind] +=
            (seen - estimates[kind]) * if is_new { 0.8 } else { [0.8, 0.4, 0.3][kind] };
        estimates[0] = estimates[0].max(estimates[1]).max(estimates[2]);
        estimates
    }

    /// Takes note of a frame's size, without any stuffing.
    pub fn record(&mut self, picture_type: PictureType, scale: f32, bits: u64) {
        let kind = picture_type as usize;
        let seen = f64::from(scale) * bits as f64;
        let estimates = self.blended(self.estimates().unwrap_or([seen, 0.0, 0.0]), kind, seen);
        self.complexity[0] = Some(estimates[0]);
        self.complexity[kind] = Some(estimates[kind]);
        self.scale = scale;
        if let RateTarget::Average { share, saved } = &mut self.target {
            *saved = (*saved + *share - bits as f64)
                .min(*share * self.frames_per_second * MAX_SECONDS_SAVED);
        }
    }
}
