//! The coded picture buffer of the hypothetical reference decoder, on one schedule (C.1 and C.3).
//!
//! Times are seconds from the nominal removal of the buffering period's first access unit. So they
//! stay small, and exact enough, however long the stream is.

use std::collections::VecDeque;

use super::access_units::Sizes;
use super::limits::Layer;
use super::rules::{Log, Reporter, Rule};
use crate::h264::syntax::sei::InitialDelay;
use crate::h264::syntax::vui::{Hrd, Schedule};
use crate::stream::Location;

/// The clock of the initial delays, in ticks a second.
const CLOCK: f64 = 90_000.0;

/// An encoder rounds each initial delay to a tick, and the model starts from a rounded one.
const TOLERANCE_TICKS: f64 = 2.0;

/// With more access units than this in the buffer, the oldest is removed early to bound memory.
const MAX_WAITING: usize = 4096;

/// The bits in the buffer just before each picture's removal, in coding order.
pub type Levels = VecDeque<Option<u64>>;

/// An access unit that has arrived, and that has not been removed.
#[derive(Debug)]
struct Waiting {
    bits: f64,
    removal: f64,
    location: Location,
}

#[derive(Debug)]
pub struct CodedPictureBuffer {
    pub layer: Layer,
    /// This is `SchedSelIdx`.
    pub index: usize,
    bit_rate: f64,
    size: f64,
    is_constant_rate: bool,
    delay: InitialDelay,
    /// This is the final arrival time of the last access unit, or `None` before the first.
    last_arrival: Option<f64>,
    /// The bits since the start of the period that the encoder may have counted otherwise.
    uncertain_bits: f64,
    /// Whether the next period must start afresh, since this one has had a finding or a loss.
    pub is_adrift: bool,
    waiting: VecDeque<Waiting>,
    waiting_bits: f64,
    /// It gains an entry as each access unit is removed.
    pub levels: Levels,
}

/// Returns the bits of an access unit that count at a layer.
pub fn bits_at(layer: Layer, sizes: &Sizes) -> u64 {
    match layer {
        Layer::Nal => 8 * sizes.stream,
        Layer::Vcl => 8 * (sizes.slices + sizes.filler),
    }
}

impl CodedPictureBuffer {
    pub fn new(layer: Layer, index: usize, hrd: &Hrd, schedule: &Schedule) -> Self {
        Self {
            layer,
            index,
            bit_rate: hrd.bit_rate(schedule) as f64,
            size: hrd.cpb_size(schedule) as f64,
            is_constant_rate: schedule.cbr_flag,
            delay: InitialDelay::default(),
            last_arrival: None,
            uncertain_bits: 0.0,
            is_adrift: false,
            waiting: VecDeque::new(),
            waiting_bits: 0.0,
            levels: Levels::new(),
        }
    }

    /// Starts a buffering period, whose first access unit is due `elapsed` after that of the last.
    pub fn start_period(
        &mut self,
        delay: InitialDelay,
        elapsed: f64,
        is_idr: bool,
        location: Location,
        log: &mut Log,
    ) {
        let report = &mut log.at(location);
        self.check_delay(delay, is_idr, report);
        self.delay = delay;
        for unit in &mut self.waiting {
            unit.removal -= elapsed;
        }
        let start = -f64::from(delay.initial_cpb_removal_delay) / CLOCK;
        let Some(last_arrival) = self.last_arrival.map(|time| time - elapsed) else {
            self.last_arrival = Some(start);
            return;
        };
        if self.is_adrift || !self.check_continuity(last_arrival, report) {
            self.empty(log);
            self.last_arrival = Some(start);
        } else if self.uncertain_bits > 0.0 {
            self.last_arrival = Some(start);
        } else if self.is_constant_rate {
            self.last_arrival = Some(last_arrival);
        } else {
            self.last_arrival = Some(last_arrival.max(start));
        }
        self.is_adrift = false;
        self.uncertain_bits = 0.0;
    }

    /// Applies D.2.2.
    fn check_delay(&self, delay: InitialDelay, is_idr: bool, report: &mut Reporter<'_>) {
        let max = (CLOCK * self.size / self.bit_rate).ceil() as u64;
        let found = delay.initial_cpb_removal_delay;
        report.within(Rule::InitialDelay, "its range", found, 1, max);
        if self.last_arrival.is_some() && !is_idr && longest_stay(delay) != longest_stay(self.delay)
        {
            let allowed = format_args!("{}, as in the period before", longest_stay(self.delay));
            report.add(Rule::InitialDelay, "its sum with the offset", longest_stay(delay), allowed);
        }
    }

    /// Returns whether the new delay is the one that the stream has led to (C-15 and C-16).
    fn check_continuity(&self, last_arrival: f64, report: &mut Reporter<'_>) -> bool {
        let found = self.delay.initial_cpb_removal_delay;
        let expected = -CLOCK * last_arrival;
        let excess = match f64::from(found) - expected {
            difference if self.is_constant_rate => difference.abs(),
            difference => difference,
        };
        if excess <= CLOCK * self.tolerance() {
            return true;
        }
        let detail = format_args!("against the {} buffer's level", self.layer.name());
        let bound = if self.is_constant_rate { "" } else { "at most " };
        let (found, allowed) =
            (format_args!("{found} ticks"), format_args!("{bound}{expected:.0}"));
        report.add_excess(Rule::InitialDelay, detail, found, allowed, excess as u64);
        false
    }

    /// Returns the seconds by which the model may differ from the encoder's.
    fn tolerance(&self) -> f64 {
        TOLERANCE_TICKS / CLOCK + self.uncertain_bits / self.bit_rate
    }

    /// Lets an access unit arrive, and returns the time of its removal. That is `nominal`, unless
    /// it is late at low delay. It then waits for the next tick of `low_delay_tick` seconds.
    pub fn add(
        &mut self,
        sizes: &Sizes,
        nominal: f64,
        low_delay_tick: Option<f64>,
        location: Location,
        log: &mut Log,
    ) -> f64 {
        let bits = bits_at(self.layer, sizes) as f64;
        if self.layer == Layer::Nal {
            self.uncertain_bits += 8.0 * sizes.uncertain as f64;
        }
        let mut start = self.last_arrival.unwrap_or(0.0);
        if !self.is_constant_rate {
            start = start.max(nominal - longest_stay(self.delay) as f64 / CLOCK);
        }
        let end = start + bits / self.bit_rate;
        self.last_arrival = Some(end);

        let mut removal = nominal;
        if end > nominal + self.tolerance() {
            match low_delay_tick {
                Some(tick) => removal += tick * ((end - nominal) / tick).ceil(),
                None => self.report_underflow(bits, end - nominal, &mut log.at(location)),
            }
        }
        self.waiting.push_back(Waiting { bits, removal, location });
        self.waiting_bits += bits;
        while let Some(first) = self.waiting.front()
            && (first.removal <= end || self.waiting.len() > MAX_WAITING)
        {
            let still_to_come = ((end - first.removal) * self.bit_rate).clamp(0.0, bits);
            self.remove_first(still_to_come, log);
        }
        removal
    }

    fn report_underflow(&mut self, bits: f64, seconds_late: f64, report: &mut Reporter<'_>) {
        self.is_adrift = true;
        let missing = (seconds_late * self.bit_rate).ceil() as u64;
        let found = format_args!("{missing} bits missing, of a picture of {bits}");
        report.add_excess(Rule::Underflow, self.layer.name(), found, "none", missing);
    }

    /// The buffer is fullest just before a removal, so that is where it is held to its size.
    fn remove_first(&mut self, still_to_come: f64, log: &mut Log) {
        let Some(Waiting { bits, location, .. }) = self.waiting.pop_front() else { return };
        let level = self.waiting_bits - still_to_come;
        self.waiting_bits -= bits;
        self.levels.push_back(Some(level as u64));
        if level > self.size + self.tolerance() * self.bit_rate {
            self.is_adrift = true;
            let (level, size) = (level as u64, self.size as u64);
            log.at(location).at_most(Rule::Overflow, self.layer.name(), level, size, "bits");
        }
    }

    /// Removes every access unit, as when no more data arrives.
    pub fn empty(&mut self, log: &mut Log) {
        while !self.waiting.is_empty() {
            self.remove_first(0.0, log);
        }
    }
}

/// Returns the most ticks that data may spend in the buffer at a variable rate (C-4).
fn longest_stay(delay: InitialDelay) -> u64 {
    u64::from(delay.initial_cpb_removal_delay) + u64::from(delay.initial_cpb_removal_delay_offset)
}
