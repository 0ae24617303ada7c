//! When each frame is shown: its fields under pulldown, and its time code.

use crate::mpeg2::encode::settings::{Settings, Timecode};
use crate::mpeg2::syntax::{FRAME_RATES, GroupHeader, Sequence};
use crate::picture::Ratio;
use crate::{Error, Result, check_range};

/// When a frame is shown, and for how long. Times are in ticks, which are field periods.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DisplayTiming {
    pub pts: i64,
    pub duration: u32,
    pub top_field_first: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timeline {
    pulldown: bool,
    top_field_first: bool,
    /// Time codes count this many frames a second, and `counts_per_frame` for each frame of the
    /// stream.
    nominal_rate: u64,
    counts_per_frame: Ratio,
    /// The numbers that drop-frame counting leaves out of nine minutes in ten.
    dropped: u64,
    first_count: u64,
}

impl Timeline {
    pub fn new(settings: &Settings, sequence: &Sequence) -> Result<Self> {
        let named = FRAME_RATES[usize::from(sequence.header.frame_rate_code) - 1];
        let nominal_rate = named.0.div_ceil(named.1);
        let Timecode { hours, minutes, seconds, frames, drop_frame } = settings.timecode;
        if drop_frame && sequence.frame_rate() != Ratio(30000, 1001) {
            return Err(Error::Setting(
                "a drop-frame time code needs 30000/1001 frames a second".into(),
            ));
        }
        let dropped = 2 * u32::from(drop_frame);
        let first_frame = if seconds == 0 && minutes % 10 != 0 { dropped } else { 0 };
        let minutes = 60 * check_range("the time code's hour", hours, 0..=23)?
            + check_range("the time code's minute", minutes, 0..=59)?;
        let seconds = 60 * minutes + check_range("the time code's second", seconds, 0..=59)?;
        let frames = nominal_rate * seconds
            + check_range("the time code's frame", frames, first_frame..=nominal_rate - 1)?;
        let (n, d) =
            sequence.extension.as_ref().map_or((0, 0), |e| (e.frame_rate_n, e.frame_rate_d));
        Ok(Self {
            pulldown: settings.pulldown,
            top_field_first: settings.top_field_first && !sequence.progressive(),
            nominal_rate: nominal_rate.into(),
            counts_per_frame: Ratio(u32::from(d) + 1, u32::from(n) + 1),
            dropped: dropped.into(),
            first_count: (frames - dropped * (minutes - minutes / 10)).into(),
        })
    }

    pub fn timing(&self, index: u64) -> DisplayTiming {
        let (pts, duration) =
            if self.pulldown { ((5 * index).div_ceil(2), 3 - index % 2) } else { (2 * index, 2) };
        DisplayTiming {
            pts: pts as i64,
            duration: duration as u32,
            top_field_first: self.top_field_first ^ (pts % 2 == 1),
        }
    }

    /// Returns the header of a GOP whose first frame in display order is `index`.
    pub fn group_header(&self, index: u64, closed_gop: bool) -> GroupHeader {
        let Self { nominal_rate, dropped, counts_per_frame: Ratio(counts, frames), .. } = *self;
        let elapsed = self.timing(index).pts as u64 / 2 * u64::from(counts) / u64::from(frames);
        let count = self.first_count + elapsed;
        let minute = 60 * nominal_rate - dropped;
        let ten_minutes = 600 * nominal_rate - 9 * dropped;
        let short_minutes =
            9 * (count / ten_minutes) + (count % ten_minutes).saturating_sub(dropped) / minute;
        let number = count + dropped * short_minutes;
        let seconds = number / nominal_rate;
        GroupHeader {
            drop_frame: dropped > 0,
            hours: (seconds / 3600 % 24) as u8,
            minutes: (seconds / 60 % 60) as u8,
            marker: true,
            seconds: (seconds % 60) as u8,
            pictures: (number % nominal_rate) as u8,
            closed_gop,
            broken_link: false,
        }
    }
}
