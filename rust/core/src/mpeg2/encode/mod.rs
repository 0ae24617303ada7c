//! The MPEG-2 encoder.
//!
//! ```
//! use macroblock::mpeg2::encode::{Encoder, Settings};
//! use macroblock::picture::Frame;
//!
//! let settings = Settings { qscale: Some(3), ..Settings::new(352, 288) };
//! let frame = Frame::new(settings.format);
//! let mut encoder = Encoder::new(settings)?;
//! let mut packets = encoder.encode(frame.visible(), false)?;
//! packets.extend(encoder.flush()?);
//! assert!(packets[0].key);
//! # Ok::<(), macroblock::Error>(())
//! ```
//!
//! `analysis` gives each frame its type, and finds which of its blocks later frames reuse. Then
//! `bitstream` codes it, with `analysis` choosing each macroblock's mode, until `rate` accepts
//! its size.

mod analysis;
mod bitstream;
mod rate;
mod settings;

use analysis::adaptive::protect_flat_areas;
use analysis::gop::{GopPlanner, Input};
use analysis::lookahead::LookAhead;
use bitstream::packets::{END_CODE, StreamCoder};
pub use bitstream::sequence_header::nearest_frame_rate;
use rate::two_pass::FrameCost;
pub use settings::{Options, Scanning, Settings, Timecode};

use super::syntax::{Sequence, start_code};
use crate::dsp::Cpu;
use crate::picture::{FramePool, PlaneView};
use crate::{Error, Packet, Result};

pub struct Encoder {
    /// The settings of the sequence that is being coded.
    settings: Settings,
    options: Options,
    cpu: Cpu,
    pool: FramePool,
    next_index: u64,
    /// A constant rate that the next frame brings in.
    new_rate: Option<u64>,
    /// The user data of the next frame.
    user_data: Vec<u8>,
    gop_planner: GopPlanner,
    look_ahead: LookAhead,
    coder: StreamCoder,
    /// The packets of the last group, if there is no look-ahead to hold a group back.
    held: Vec<Packet>,
    /// Whether a sequence has begun and not ended.
    is_open: bool,
    /// The frames of the first pass, once it has been flushed.
    first_pass: Vec<FrameCost>,
}

impl Encoder {
    pub fn new(settings: Settings) -> Result<Self> {
        Self::on_cpu(settings, Cpu::chosen()?)
    }

    pub fn with_options(settings: Settings, options: Options) -> Result<Self> {
        Self::build(settings, options, Cpu::chosen()?)
    }

    pub fn on_cpu(settings: Settings, cpu: Cpu) -> Result<Self> {
        Self::build(settings, Options::default(), cpu)
    }

    fn build(settings: Settings, options: Options, cpu: Cpu) -> Result<Self> {
        settings.check(&options)?;
        let coder = StreamCoder::new(&settings, &options, cpu)?;
        Ok(Self {
            options,
            cpu,
            pool: FramePool::default(),
            next_index: 0,
            new_rate: None,
            user_data: Vec::new(),
            gop_planner: GopPlanner::new(&settings, cpu),
            look_ahead: LookAhead::new(
                coder.pictures.tuning.look_ahead,
                coder.sequence.grid(),
                cpu,
            ),
            coder,
            held: Vec::new(),
            settings,
            is_open: false,
            first_pass: Vec::new(),
        })
    }

    /// Makes `gop` limit the frames from one GOP header to the next, as DVD and XDCAM do. Otherwise
    /// it limits the distance between I pictures, and an open GOP that no leading B frames follow,
    /// such as the last, can be longer by its own.
    pub fn limit_gop_length(&mut self) {
        self.gop_planner.counts_leading_frames = true;
    }

    pub fn sequence(&self) -> &Sequence {
        &self.coder.sequence
    }

    /// Gives the next frame's picture this user data, such as captions. It must not hold 23 zero
    /// bits in a row (6.3.4.1).
    pub fn attach_user_data(&mut self, payload: &[u8]) {
        self.user_data = [&[0, 0, 1, start_code::USER_DATA], payload].concat();
    }

    /// Takes the next frame's Y, Cb and Cr, and returns the packets that are ready, in coding order.
    pub fn encode(&mut self, planes: [PlaneView<'_>; 3], key: bool) -> Result<Vec<Packet>> {
        self.push(planes, key)?;
        self.pull()
    }

    /// Does the first half of [`Self::encode`]: copies the frame, so that its planes can be let go.
    #[doc(hidden)]
    pub fn push(&mut self, planes: [PlaneView<'_>; 3], key: bool) -> Result<()> {
        let mut frame = self.pool.take(self.settings.format);
        frame.fill_from(planes)?;
        let frame = self.pool.share(frame);
        let index = self.next_index;
        self.next_index += 1;
        let new_rate = self.new_rate.take();
        let user_data = std::mem::take(&mut self.user_data);
        self.gop_planner.push(Input { frame, index, key, new_rate, cut: false, user_data });
        Ok(())
    }

    /// Does the second half of [`Self::encode`]: codes the frames that are ready.
    #[doc(hidden)]
    pub fn pull(&mut self) -> Result<Vec<Packet>> {
        let look_ahead = self.coder.pictures.tuning.look_ahead;
        let mut packets = self.code_groups(look_ahead)?;
        // One group is always kept back, so that `flush` has a packet to end the sequence with.
        // Keeping its packets lets its frames be coded while they are still in the cache.
        if look_ahead == 0 && !self.settings.low_delay && !packets.is_empty() {
            std::mem::swap(&mut self.held, &mut packets);
        }
        Ok(packets)
    }

    /// Returns the remaining packets, the last of which ends the sequence. Later frames start a new
    /// one.
    pub fn flush(&mut self) -> Result<Vec<Packet>> {
        self.gop_planner.flush();
        let last_groups = self.code_groups(0)?;
        let mut packets = std::mem::take(&mut self.held);
        packets.extend(last_groups);
        if let Some(frames) = &mut self.coder.rate.first_pass {
            self.first_pass.append(frames);
        }
        if let Some(last) = packets.last_mut() {
            last.data.extend(END_CODE);
            self.is_open = false;
            self.look_ahead.forget();
            self.coder = StreamCoder::new(&self.settings, &self.options, self.cpu)?;
        }
        Ok(packets)
    }

    /// Ends the first of two passes, which has been flushed. The same frames must then be given
    /// again, and their packets will come to `bytes`, or else to the average `bitrate`.
    pub fn start_second_pass(&mut self, bytes: Option<u64>) -> Result<()> {
        let refuse = |why: &str| Err(Error::Setting(why.into()));
        let frames = self.first_pass.len();
        if !self.options.two_pass {
            return refuse("a second pass needs an encoder that was made with two_pass");
        }
        if frames == 0 || frames as u64 != self.next_index {
            return refuse("a second pass needs a first one that has been flushed");
        }
        let seconds = frames as f64 / self.settings.frame_rate.value();
        let bits = match (bytes, self.settings.bitrate) {
            (Some(bytes), _) => 8.0 * bytes as f64,
            (None, Some(bitrate)) => bitrate as f64 * seconds,
            (None, None) => {
                return refuse("a second pass needs a size, or an encoder with a bitrate");
            }
        };
        self.coder.rate.check_size(bits, frames)?;
        // With low delay, flushing had no packet to end the first pass's sequence with.
        self.gop_planner.flush();
        self.is_open = false;
        self.coder = StreamCoder::new(&self.settings, &self.options, self.cpu)?;
        self.coder.rate.start_second_pass(&std::mem::take(&mut self.first_pass), bits);
        self.next_index = 0;
        Ok(())
    }

    /// Changes an average rate from the next frame coded. A constant rate is part of the sequence
    /// header, so there the next frame given starts a new sequence.
    pub fn set_bitrate(&mut self, bitrate: u64) -> Result<()> {
        if self.settings.bitrate.is_none() {
            return Err(Error::Setting(
                "only an encoder that was made with a bitrate can change it".into(),
            ));
        }
        let settings = self.settings_at(bitrate);
        settings.check(&self.options)?;
        if settings.constant {
            StreamCoder::new(&settings, &self.options, self.cpu)?;
            self.new_rate = Some(bitrate);
        } else {
            self.coder.rate.set_average(bitrate, &self.coder.sequence)?;
            self.settings = settings;
        }
        Ok(())
    }

    /// Adds adaptive quantisation to the look-ahead's factors for an anchor. B pictures have none,
    /// since they inherit their quality from the anchors.
    fn adapt(&self, anchor: &Input, factors: Option<Vec<f32>>) -> Option<Vec<f32>> {
        if !self.options.adaptive_quantisation
            || !anchor.key && !self.coder.pictures.tuning.adapts_p_pictures
        {
            return factors;
        }
        let (columns, rows) = self.coder.sequence.grid();
        let mut factors = factors.unwrap_or_else(|| vec![1.0; columns * rows]);
        protect_flat_areas(self.cpu, anchor.frame.planes[0].view(), columns, &mut factors);
        Some(factors)
    }

    fn settings_at(&self, bitrate: u64) -> Settings {
        let max_bitrate = self.settings.max_bitrate.filter(|_| !self.settings.constant);
        Settings { bitrate: Some(bitrate), max_bitrate, ..self.settings.clone() }
    }

    /// Codes all but the last `kept` groups.
    fn code_groups(&mut self, kept: usize) -> Result<Vec<Packet>> {
        while let Some(group) = self.gop_planner.ready.pop_front() {
            self.look_ahead.push(group, self.coder.rate.scale, &self.coder.pictures.workers);
        }
        let mut packets = Vec::new();
        while self.look_ahead.queue.len() > kept
            && let Some((analysed, factors)) = self.look_ahead.pop()
        {
            let (group, first) = (&analysed.group, packets.len());
            if let Some(rate) = group.anchor.new_rate {
                self.settings = self.settings_at(rate);
                self.coder = StreamCoder::new(&self.settings, &self.options, self.cpu)?;
            }
            let factors = self.adapt(&group.anchor, factors);
            if let Some(field) = &analysed.field {
                self.coder.pictures.history.take_field(field, group.b_inputs.len() + 1);
            }
            self.coder.code_group(group, factors.as_deref(), &mut packets);
            if std::mem::replace(&mut self.is_open, true) && group.anchor.new_rate.is_some() {
                packets[first].data.splice(..0, END_CODE);
            }
        }
        Ok(packets)
    }
}

#[cfg(test)]
mod tests;
