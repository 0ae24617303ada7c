//! The video buffering verifier of Annex C.
//!
//! A picture is judged when the next is known, since that fixes how fast it arrived.

use std::collections::VecDeque;

use super::limits::stated_rate;
use super::rules::Findings;
use super::{PictureRecord, Rule};
use crate::PictureType;
use crate::mpeg2::syntax::Structure;

/// The unit of vbv_delay, in seconds.
const TICK: f64 = 1.0 / 90_000.0;
/// Each of two vbv_delay values may be rounded by a tick.
const TOLERANCE: f64 = 2.0 * TICK;

#[derive(Debug)]
pub(super) struct Buffer {
    last: Option<PictureRecord>,
    model: Option<Model>,
    /// The bytes after `last` that belong to no picture, and so never enter the buffer.
    left_out: u64,
    /// The number of fields for which the last I or P frame is shown.
    anchor_fields: Option<u32>,
    /// The records of the pictures that have left the buffer, if the caller wants them.
    removed: Option<Vec<PictureRecord>>,
}

#[derive(Debug)]
enum Model {
    /// Data enters at the peak rate whenever there is room (C.3.2).
    Variable { level: f64 },
    /// Each picture start code enters when its vbv_delay says (C.3.1).
    Scheduled(Schedule),
}

/// The field periods from one removal to the next (C.9 to C.12). They are open to choice only
/// after a sequence's first frame, where they depend on a frame from before it.
#[derive(Clone, Copy, Debug)]
struct Interval {
    min: u32,
    max: u32,
    step: usize,
}

impl Buffer {
    pub fn new(keep_pictures: bool) -> Self {
        Self {
            last: None,
            model: None,
            left_out: 0,
            anchor_fields: None,
            removed: keep_pictures.then(Vec::new),
        }
    }

    pub fn take_removed(&mut self) -> Vec<PictureRecord> {
        self.removed.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Adds a picture. `frames_left_out` is how late the picture before it was allowed to be (C.7).
    pub fn push(&mut self, picture: PictureRecord, frames_left_out: u16, findings: &mut Findings) {
        if let Some(last) = &self.last {
            if last.vbv_delay().is_some() != picture.vbv_delay().is_some() {
                let allowed = if last.vbv_delay().is_some() { "below 65535" } else { "65535" };
                let found = picture.header.vbv_delay;
                findings.at(picture.location()).add(Rule::MixedDelay, "", found, allowed);
                self.drain(findings);
            } else if rate_of(last).is_some() != rate_of(&picture).is_some() {
                self.drain(findings);
            }
        }
        self.judge_last(Some(&picture), frames_left_out, findings);
        self.last = Some(picture);
    }

    /// Counts an end code at `offset` as part of the picture before it (C.5).
    pub fn add_end_code(&mut self, offset: u64) {
        if let Some(last) = self.last.as_mut().filter(|last| last.bytes.end == offset) {
            last.bytes.end += 4;
        }
    }

    /// Notes that the last picture is followed by bytes that are no part of the video.
    pub fn leave_out(&mut self, bytes: u64) {
        self.left_out += bytes;
    }

    /// Removes every picture, and starts afresh with the next.
    pub fn drain(&mut self, findings: &mut Findings) {
        self.judge_last(None, 0, findings);
        self.model = None;
        self.anchor_fields = None;
    }

    fn judge_last(
        &mut self,
        next: Option<&PictureRecord>,
        frames_left_out: u16,
        findings: &mut Findings,
    ) {
        let left_out = std::mem::take(&mut self.left_out);
        let Some(mut picture) = self.last.take() else { return };
        let interval = self.interval_after(&picture);
        let mut remove = |picture| {
            if let Some(removed) = &mut self.removed {
                removed.push(picture);
            }
        };
        let Some(own_rate) = rate_of(&picture) else {
            // Whatever the rate, all of a picture must be in the buffer at once.
            if !picture.sequence.is_mpeg1() {
                check_size(&picture, findings);
            }
            return remove(picture);
        };
        let rate = own_rate.max(next.and_then(rate_of).unwrap_or(0.0));
        let size = picture.sequence.buffer_size() as f64;
        let period = picture.field_period();
        let late = 2.0 * f64::from(frames_left_out) * period;
        match self.model.get_or_insert_with(|| match picture.vbv_delay() {
            None => Model::Variable { level: size },
            Some(_) => Model::Scheduled(Schedule::default()),
        }) {
            Model::Variable { level } => {
                *level = size.min(*level + rate * late);
                check_removal(&mut picture, *level, 1.0, findings);
                // After an underflow, go on as a decoder does once the picture is there.
                let left = (*level - 8.0 * picture.size() as f64).max(0.0);
                *level = size.min(left + rate * period * f64::from(interval.max));
                remove(picture);
            }
            Model::Scheduled(schedule) => {
                let next = next.map(|next| (next, left_out));
                let arrival = schedule.enter(picture, next, interval, rate, late, findings);
                while let Some(picture) = schedule.remove(arrival, rate, findings) {
                    remove(picture);
                }
            }
        }
    }

    fn interval_after(&mut self, picture: &PictureRecord) -> Interval {
        let exactly = |fields| Interval { min: fields, max: fields, step: 1 };
        let sequence = &picture.sequence;
        let is_first_field = picture.structure != Structure::Frame && !picture.second_field;
        let shown_at_once = picture.picture_type == PictureType::B || sequence.low_delay();
        if shown_at_once || is_first_field || sequence.is_mpeg1() {
            return exactly(picture.fields());
        }
        // While an I or P frame is decoded, the one before it is shown.
        let spent = u32::from(picture.second_field);
        match self.anchor_fields.replace(picture.fields() + spent) {
            Some(fields) => exactly(fields - spent),
            None if sequence.progressive() => Interval { min: 2, max: 6, step: 2 },
            None => Interval { min: 2 - spent, max: 3 - spent, step: 1 },
        }
    }
}

/// Returns the rate at which the buffer fills, in bits a second. MPEG-1 has no buffer model for a
/// variable rate.
fn rate_of(picture: &PictureRecord) -> Option<f64> {
    let has_model = !picture.sequence.is_mpeg1() || picture.vbv_delay().is_some();
    stated_rate(&picture.sequence).filter(|_| has_model).map(|rate| rate as f64)
}

/// Checks that the buffer can hold a picture, and returns whether it can.
fn check_size(picture: &PictureRecord, findings: &mut Findings) -> bool {
    let (bits, size) = (8 * picture.size(), picture.sequence.buffer_size());
    findings.at(picture.location()).at_most(Rule::PictureSize, "", bits, size, "bits");
    bits <= size
}

/// Notes the `level` just before a picture is removed, and checks that all of it is there.
fn check_removal(picture: &mut PictureRecord, level: f64, tolerance: f64, findings: &mut Findings) {
    let bits = 8 * picture.size();
    picture.buffer_level = Some(level.round() as u64);
    if check_size(picture, findings) && bits as f64 > level + tolerance {
        findings.at(picture.location()).at_most(Rule::Underflow, "", bits, level as u64, "bits");
    }
}

#[derive(Debug, Default)]
struct Schedule {
    /// When the next picture to enter is due, in seconds.
    due: f64,
    /// The bytes before the next picture to enter that were no part of the video.
    left_out: u64,
    /// The pictures in the buffer. There are no more than the longest vbv_delay holds.
    waiting: VecDeque<Waiting>,
}

#[derive(Debug)]
struct Waiting {
    picture: PictureRecord,
    /// The first bit of its data, counting only what enters the buffer.
    first_bit: f64,
    removal: f64,
    /// Whether another choice of its interval would give a lower level.
    is_ambiguous: bool,
}

/// A stretch of the stream that enters at one rate: its first and last time and bit.
#[derive(Clone, Copy, Debug)]
struct Arrival {
    times: [f64; 2],
    bits: [f64; 2],
}

impl Schedule {
    /// Lets in the data from this picture's start code to the next one's. `next` comes with the
    /// number of bytes between the two that are no part of the video.
    fn enter(
        &mut self,
        picture: PictureRecord,
        next: Option<(&PictureRecord, u64)>,
        interval: Interval,
        rate: f64,
        late: f64,
        findings: &mut Findings,
    ) -> Arrival {
        let delay = |picture: &PictureRecord| f64::from(picture.header.vbv_delay) * TICK;
        let left_out = self.left_out;
        let bit_at = |offset: u64| 8.0 * (offset - left_out) as f64;
        let start = self.due - delay(&picture);
        let removal = self.due + late;
        let last_byte = next.map_or(picture.bytes.end, |(next, gap)| next.offset + 4 - gap);
        let bits = [bit_at(picture.offset + 4), bit_at(last_byte)];
        let soonest = start + (bits[1] - bits[0]) / rate;
        // The last picture may arrive at any rate that serves.
        let mut end = soonest.max(removal);
        if let Some((next, gap)) = next {
            self.left_out += gap;
            let due = |fields: u32| removal + f64::from(fields) * picture.field_period();
            let mut choices = (interval.min..=interval.max).step_by(interval.step).map(due);
            let choice = choices.find(|due| due - delay(next) + TOLERANCE >= soonest);
            self.due = choice.unwrap_or(due(interval.min));
            end = self.due - delay(next);
            if choice.is_none() {
                let max = ((due(interval.max) - soonest) / TICK).floor();
                let (found, allowed) = (next.header.vbv_delay, format!("at most {max}"));
                let allowed =
                    if max < 0.0 { "none: it is due before it arrives" } else { &allowed };
                let excess = (f64::from(found) - max) as u64;
                findings.at(next.location()).add_excess(
                    Rule::DelayRate,
                    "",
                    found,
                    allowed,
                    excess,
                );
            }
        }
        let is_ambiguous = interval.min < interval.max;
        let first_bit = bit_at(picture.bytes.start);
        self.waiting.push_back(Waiting { picture, first_bit, removal, is_ambiguous });
        Arrival { times: [start, end], bits }
    }

    /// Returns the next picture that is due before `arrival` ends.
    fn remove(
        &mut self,
        arrival: Arrival,
        rate: f64,
        findings: &mut Findings,
    ) -> Option<PictureRecord> {
        let Arrival { times: [start, end], bits: [first, last] } = arrival;
        let Waiting { mut picture, first_bit, removal, is_ambiguous } =
            self.waiting.pop_front_if(|waiting| waiting.removal <= end)?;
        let share = if end > start { (removal - start) / (end - start) } else { 1.0 };
        let level = first + share.max(0.0) * (last - first) - first_bit;
        let size = picture.sequence.buffer_size();
        let tolerance = rate * TOLERANCE;
        check_removal(&mut picture, level, tolerance, findings);
        if level > size as f64 + tolerance && !is_ambiguous && 8 * picture.size() <= size {
            findings.at(picture.location()).at_most(Rule::Overflow, "", level as u64, size, "bits");
        }
        Some(picture)
    }
}
