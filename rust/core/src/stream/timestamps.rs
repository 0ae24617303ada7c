//! Gives each frame a time: the one pushed with it, or the end of the frame before.

use std::collections::VecDeque;
use std::ops::Range;

/// A step back of more than this many seconds is a new clock, and less is a wrong time stamp.
const CLOCK_RESET: f64 = 1.0;

/// The times that were pushed, and the bytes of the stream that came with each.
#[derive(Debug, Default)]
pub(crate) struct Stamps(VecDeque<(Range<u64>, f64)>);

impl Stamps {
    pub fn push(&mut self, bytes: Range<u64>, time: f64) {
        if time.is_finite() && !bytes.is_empty() {
            self.0.push_back((bytes, time));
        }
    }

    pub fn forget_before(&mut self, offset: u64) {
        while self.0.front().is_some_and(|(bytes, _)| bytes.end <= offset) {
            self.0.pop_front();
        }
    }

    /// Returns the time for the picture at `offset`, if it is the first to start in its chunk.
    pub fn take(&mut self, offset: u64) -> Option<f64> {
        self.forget_before(offset);
        self.0.front().filter(|(bytes, _)| bytes.contains(&offset))?;
        self.0.pop_front().map(|(_, time)| time)
    }
}

/// Makes the times of frames in display order rise.
#[derive(Debug, Default)]
pub(crate) struct Clock {
    last: Option<f64>,
    /// The next frame is due `fields` after `base`. Counting keeps rounding from adding up.
    base: f64,
    fields: u64,
    field_rate: f64,
    /// What is added to stamps since the clock was reset.
    shift: f64,
}

impl Clock {
    /// Returns the time of a frame that lasts for `fields`.
    pub fn next(&mut self, stamp: Option<f64>, fields: u32, field_rate: f64) -> f64 {
        let mut time =
            self.base + if self.fields == 0 { 0.0 } else { self.fields as f64 / self.field_rate };
        let mut restart = field_rate != self.field_rate;
        match (stamp.map(|stamp| stamp + self.shift), self.last) {
            (Some(stamp), Some(last)) if stamp < last - CLOCK_RESET => self.shift += time - stamp,
            (Some(stamp), Some(last)) if stamp <= last => {}
            (Some(stamp), _) => (time, restart) = (stamp, true),
            (None, _) => {}
        }
        if restart {
            self.base = time;
            self.fields = 0;
            self.field_rate = field_rate;
        }
        self.fields += u64::from(fields);
        self.last = Some(time);
        time
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_rise_through_missing_wrong_and_restarted_stamps() {
        let stamps = [Some(10.0), None, Some(12.0), Some(11.5), Some(0.0), Some(2.0)];
        let mut clock = Clock::default();
        let times = stamps.map(|stamp| clock.next(stamp, 2, 4.0));
        assert_eq!(times, [10.0, 10.5, 12.0, 12.5, 13.0, 15.0]);
    }
}
