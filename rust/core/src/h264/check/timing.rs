//! When each picture is decoded, and the limits that depend on that (C.1.2 and A.3).
//!
//! A stream with HRD parameters and timing messages states its own schedule. Any other is judged at
//! its frame rate, in the largest and fastest buffer that its level allows.

use std::sync::Arc;

use super::access_units::{Envelope, Sizes};
use super::buffer::{CodedPictureBuffer, Levels, bits_at};
use super::limits::{Layer, Limits, size_in_mbs};
use super::messages::ticks_on_display;
use super::rules::{Log, Reporter, Rule};
use crate::h264::syntax::description::MAX_FRAME_RATE;
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::sei::{BufferingPeriod, PictureTiming};
use crate::h264::syntax::sps::Sps;
use crate::picture::Ratio;
use crate::stream::Location;

/// Times that differ by less than this many seconds are the same but for rounding.
pub const EPSILON: f64 = 1e-7;

/// The times that the stream gives a picture, in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    /// Only times of the same timeline can be compared. Each restart of the HRD begins another.
    pub timeline: u64,
    pub removal: f64,
    pub output: f64,
    pub tick: f64,
}

/// One access unit, as the models need it.
pub struct TimedUnit<'a> {
    pub picture: &'a CodedPicture,
    pub envelope: &'a Envelope,
    pub limits: Option<Limits>,
    pub location: Location,
}

impl TimedUnit<'_> {
    /// Returns whether it is the first access unit that its encoder wrote, as far as can be told.
    fn starts_stream(&self) -> bool {
        let is_idr = self.picture.slices[0].header.is_idr();
        self.location.frame == Some(0) && is_idr && !self.envelope.follows_loss
    }
}

/// Follows the stream's schedule if it has one, and otherwise the level's.
#[derive(Debug, Default)]
pub struct TimingChecker {
    container_rate: Option<Ratio>,
    stated: Option<StatedSchedule>,
    timelines: u64,
    assumed: AssumedSchedule,
    /// The sequence that the last note was about, and whether it had a stated schedule.
    noted: Option<(Arc<Sps>, bool)>,
    /// It gains an entry for each access unit, once that has been removed.
    pub levels: Levels,
}

/// The hypothetical reference decoder, from the buffering period that started it.
#[derive(Debug)]
struct StatedSchedule {
    sps: Arc<Sps>,
    tick: f64,
    /// There is one for each schedule. The first gives the removal times and the levels.
    buffers: Vec<CodedPictureBuffer>,
    /// The time of the current buffering period, from the first.
    period_start: f64,
    /// The `cpb_removal_delay` of the last access unit, with its wraps undone.
    ticks: u64,
    /// The last access unit's removal time in its period, and the least seconds to the next.
    previous: Option<(f64, f64)>,
}

/// The schedule of a stream that states none.
#[derive(Debug, Default)]
struct AssumedSchedule {
    /// For each layer, these are the bits by which the buffer is short of full.
    deficits: [f64; 2],
    /// The seconds by which decoding is behind.
    backlog: f64,
}

fn tick_of(sps: &Sps) -> Option<f64> {
    Some(0.5 / sps.vui.as_ref()?.timing?.frame_rate()?.value())
}

impl TimingChecker {
    pub fn new(container_rate: Option<Ratio>) -> Self {
        let container_rate = container_rate.filter(|rate| rate.0 > 0 && rate.1 > 0);
        Self { container_rate, ..Self::default() }
    }

    /// Returns the frames in a second, if that is known. Without `fixed_frame_rate_flag` the VUI
    /// gives only the highest rate, so a lower one from the container wins.
    pub fn frame_rate(&self, sps: &Sps) -> Option<f64> {
        let timing = sps.vui.as_ref().and_then(|vui| vui.timing);
        let stated = timing.and_then(|timing| timing.frame_rate()).map(Ratio::value);
        if stated.is_some() && timing.is_some_and(|timing| timing.fixed_frame_rate_flag) {
            return stated;
        }
        let rates = stated.into_iter().chain(self.container_rate.map(Ratio::value));
        rates.filter(|&rate| rate <= MAX_FRAME_RATE).reduce(f64::min)
    }

    /// Checks the next access unit, and returns its times if the stream states them.
    pub fn add(
        &mut self,
        unit: &TimedUnit<'_>,
        follows_loss: bool,
        log: &mut Log,
    ) -> Option<Times> {
        let (sps, messages) = (&unit.picture.sps, &unit.envelope.messages);
        let mut ticks = None;
        if let (Some(stated), Some(timing)) = (&self.stated, messages.picture_timing)
            && !follows_loss
            && stated.serves(sps)
        {
            ticks = stated.removal_ticks(timing, &mut log.at(unit.location));
        }
        if ticks.is_none() {
            self.finish(log);
            if messages.buffering_period.is_some() && messages.picture_timing.is_some() {
                self.stated = StatedSchedule::new(sps, follows_loss);
                self.timelines += 1;
            }
        }
        self.note_model(unit, log);

        let frame_rate = self.frame_rate(sps);
        let (Some(stated), Some(timing)) = (&mut self.stated, messages.picture_timing) else {
            let level = self.assumed.add(unit, frame_rate, &mut log.at(unit.location));
            self.levels.push_back(level);
            return None;
        };
        let removal = stated.add(unit, ticks.unwrap_or(0), log);
        stated.collect_levels(&mut self.levels);
        self.assumed = AssumedSchedule::default();
        let output = removal + stated.tick * f64::from(timing.dpb_output_delay);
        Some(Times { timeline: self.timelines, removal, output, tick: stated.tick })
    }

    /// Stops the stream's own schedule, and lets its buffers run empty.
    pub fn finish(&mut self, log: &mut Log) {
        if let Some(mut stated) = self.stated.take() {
            for buffer in &mut stated.buffers {
                buffer.empty(log);
            }
            stated.collect_levels(&mut self.levels);
        }
    }

    /// Says how the buffer is judged, whenever that changes.
    fn note_model(&mut self, unit: &TimedUnit<'_>, log: &mut Log) {
        let (sps, is_stated) = (&unit.picture.sps, self.stated.is_some());
        let is_noted = |(noted, was_stated): &(Arc<Sps>, bool)| {
            Arc::ptr_eq(noted, sps) && *was_stated == is_stated
        };
        if self.noted.as_ref().is_some_and(is_noted) {
            return;
        }
        self.noted = Some((Arc::clone(sps), is_stated));
        let layers = Layer::BOTH.into_iter().filter(|layer| layer.hrd(sps).is_some());
        let layers = layers.map(Layer::name).collect::<Vec<_>>().join(" and ");
        if is_stated {
            log.note(&format!(
                "The buffer was judged by the stream's own {layers} HRD parameters."
            ));
            return;
        }
        let subject = if layers.is_empty() {
            "The stream has no HRD parameters, so it was"
        } else {
            "Where no buffering period applies, the stream was"
        };
        log.note(&match (unit.limits.map(|limits| limits.level.name), self.frame_rate(sps)) {
            (None, _) => "The profile or the level is unknown, so no limits were checked.".into(),
            (Some(level), None) => format!(
                "{subject} judged by the limits of level {level}. Its frame rate is unknown, so \
                 bit rate, macroblock rate and compression were not checked."
            ),
            (Some(level), Some(rate)) => format!(
                "{subject} judged by the limits of level {level}, at {} frames a second.",
                (rate * 1000.0).round() / 1000.0
            ),
        });
    }
}

impl StatedSchedule {
    /// After a loss, the first access unit may lack some bytes. The next period then starts afresh.
    fn new(sps: &Arc<Sps>, follows_loss: bool) -> Option<Self> {
        let mut buffers = Vec::new();
        for layer in Layer::BOTH {
            let Some(hrd) = layer.hrd(sps) else { continue };
            for (index, schedule) in hrd.schedules.iter().enumerate() {
                let mut buffer = CodedPictureBuffer::new(layer, index, hrd, schedule);
                buffer.is_adrift = follows_loss;
                buffers.push(buffer);
            }
        }
        let tick = tick_of(sps).filter(|_| !buffers.is_empty())?;
        let sps = Arc::clone(sps);
        Some(Self { sps, tick, buffers, period_start: 0.0, ticks: 0, previous: None })
    }

    /// Returns whether a sequence has the clock and the buffers of this schedule.
    fn serves(&self, sps: &Sps) -> bool {
        let (Some(old), Some(new)) = (&self.sps.vui, &sps.vui) else { return false };
        old.timing == new.timing
            && old.nal_hrd == new.nal_hrd
            && old.vcl_hrd == new.vcl_hrd
            && old.low_delay_hrd_flag == new.low_delay_hrd_flag
    }

    /// Returns `cpb_removal_delay` with its wraps undone, unless it fails to advance.
    fn removal_ticks(&self, timing: PictureTiming, report: &mut Reporter<'_>) -> Option<u64> {
        let length = self.sps.vui.as_ref()?.hrd()?.cpb_removal_delay_length_minus1 + 1;
        let period = 1u64 << length;
        let (found, previous) = (u64::from(timing.cpb_removal_delay), self.ticks % period);
        let step = (found + period - previous) % period;
        // A long step past the wrap is more likely to be a step back.
        if step == 0 || (found < previous && step > period / 2) {
            let allowed = format_args!("more than {previous}");
            report.add(Rule::RemovalTime, "cpb_removal_delay", found, allowed);
            return None;
        }
        Some(self.ticks + step)
    }

    /// Adds an access unit that is due `ticks` into the period, and returns its removal time.
    fn add(&mut self, unit: &TimedUnit<'_>, ticks: u64, log: &mut Log) -> f64 {
        self.ticks = ticks;
        if let Some(period) = &unit.envelope.messages.buffering_period {
            self.start_period(period, unit, log);
        }
        let nominal = self.tick * self.ticks as f64;
        let is_low_delay = self.sps.vui.as_ref().is_some_and(|vui| vui.low_delay_hrd_flag);
        let low_delay_tick = is_low_delay.then_some(self.tick);
        let mut removal = None;
        for buffer in &mut self.buffers {
            let sizes = &unit.envelope.sizes;
            removal.get_or_insert(buffer.add(sizes, nominal, low_delay_tick, unit.location, log));
        }
        let removal = removal.unwrap_or(nominal);

        if let Some(limits) = unit.limits {
            let report = &mut log.at(unit.location);
            let min_interval = limits.min_interval(unit.picture);
            match self.previous.replace((removal, min_interval)) {
                Some((previous_removal, needed)) => {
                    // At low delay, the standard lets a late picture push the next ones back.
                    if !is_low_delay {
                        check_interval("decoding", nominal - previous_removal, needed, report);
                    }
                    check_work(unit, limits, (removal - previous_removal).max(needed), report);
                }
                // The limit of access unit 0 is not that of the picture at which a capture starts.
                None if unit.starts_stream() => {
                    check_work(unit, limits, min_interval + removal - nominal, report);
                }
                None => {}
            }
        }
        self.period_start + removal
    }

    fn start_period(&mut self, period: &BufferingPeriod, unit: &TimedUnit<'_>, log: &mut Log) {
        let elapsed = self.tick * std::mem::take(&mut self.ticks) as f64;
        self.period_start += elapsed;
        if let Some((removal, _)) = &mut self.previous {
            *removal -= elapsed;
        }
        let is_idr = unit.picture.slices[0].header.is_idr();
        for buffer in &mut self.buffers {
            let delays = match buffer.layer {
                Layer::Nal => &period.nal_delays,
                Layer::Vcl => &period.vcl_delays,
            };
            buffer.start_period(delays[buffer.index], elapsed, is_idr, unit.location, log);
        }
    }

    fn collect_levels(&mut self, levels: &mut Levels) {
        levels.append(&mut self.buffers[0].levels);
        for buffer in &mut self.buffers {
            buffer.levels.clear();
        }
    }
}

impl AssumedSchedule {
    /// Checks an access unit, and returns the NAL buffer's level before it, if the rate is known.
    fn add(
        &mut self,
        unit: &TimedUnit<'_>,
        frame_rate: Option<f64>,
        report: &mut Reporter<'_>,
    ) -> Option<u64> {
        let (limits, sizes) = (unit.limits?, &unit.envelope.sizes);
        let size = limits.max_buffer_size(Layer::Nal);
        let fits = Layer::BOTH.into_iter().all(|layer| {
            let (bits, max) = (bits_at(layer, sizes), limits.max_buffer_size(layer));
            report.at_most(Rule::PictureSize, "", bits, max, "bits");
            bits <= max
        });
        let period = 1.0 / frame_rate?;
        let ticks = ticks_on_display(unit.picture.structure, unit.envelope.messages.picture_timing);
        let duration = 0.5 * period * f64::from(ticks);

        // Repeated fields make the durations uneven, and a decoder may even them out.
        let needed = limits.min_interval(unit.picture);
        let may_repeat =
            unit.picture.sps.vui.as_ref().is_some_and(|vui| vui.pic_struct_present_flag);
        let max_backlog = if may_repeat { period } else { 0.0 };
        self.backlog = (self.backlog + needed - duration).max(0.0);
        if self.backlog > max_backlog + EPSILON {
            self.backlog = max_backlog;
            check_interval("decoding", duration, needed, report);
        }
        // A decoder may likewise spend a frame's time on the larger of its fields.
        check_work(unit, limits, duration.max(period).max(needed), report);

        let level = (size as f64 - self.deficits[0]).max(0.0) as u64;
        if fits {
            self.drain(sizes, limits, duration, report);
        }
        Some(level)
    }

    /// Takes an access unit out of a buffer that started full, and refills it for `seconds`.
    fn drain(&mut self, sizes: &Sizes, limits: Limits, seconds: f64, report: &mut Reporter<'_>) {
        let mut is_reported = false;
        for (layer, deficit) in Layer::BOTH.into_iter().zip(&mut self.deficits) {
            let (size, rate) = (limits.max_buffer_size(layer), limits.max_bit_rate(layer));
            let bits = bits_at(layer, sizes);
            let available = (size as f64 - *deficit).max(0.0) as u64;
            if bits > available && !std::mem::replace(&mut is_reported, true) {
                let detail = "its buffer underflows";
                let found = format_args!("a picture of {bits} bits");
                let allowed =
                    format_args!("the {available} that are there at {rate} bits a second");
                report.add_excess(Rule::LevelBitRate, detail, found, allowed, bits - available);
            }
            let after_removal = (*deficit + bits as f64).min(size as f64);
            *deficit = (after_removal - rate as f64 * seconds).max(0.0);
        }
    }
}

/// Holds the seconds between two pictures to those that the level needs (A.3.1, items a and b).
pub fn check_interval(stage: &str, seconds: f64, needed: f64, report: &mut Reporter<'_>) {
    if seconds < needed - EPSILON {
        let found = format_args!("{:.2} pictures a second", 1.0 / seconds);
        let allowed = format_args!("at most {:.2} of this size", 1.0 / needed);
        let microseconds = (1e6 * (needed - seconds)) as u64;
        report.add_excess(Rule::LevelMacroblockRate, stage, found, allowed, microseconds);
    }
}

/// Holds the bytes and the slices of a picture to what a decoder of the level gets through in
/// `seconds` (A.3.1, items c and d, and A.3.3, items a and b).
fn check_work(unit: &TimedUnit<'_>, limits: Limits, seconds: f64, report: &mut Reporter<'_>) {
    let macroblocks = limits.level.max_mbps as f64 * (seconds + EPSILON);
    // A picture that is too large for the level has its finding, and gets the time that it needs.
    let macroblocks = macroblocks.max(size_in_mbs(unit.picture) as f64);
    if !limits.is_professional() {
        let max = (384.0 * macroblocks) as u64 / limits.level.min_compression;
        report.at_most(Rule::LevelCompression, "", unit.envelope.sizes.nal_units, max, "bytes");
    }
    if let Some(slice_rate) = limits.slice_rate() {
        let (count, max) = (unit.picture.slices.len() as u64, macroblocks as u64 / slice_rate);
        report.at_most(Rule::LevelSlices, "their number", count, max, "slices");
    }
}
