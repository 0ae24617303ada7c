//! The decoder's buffer (Annex C), kept in exact arithmetic.

use crate::mpeg2::syntax::Sequence;
use crate::picture::Ratio;

const CLOCK_RATE: u64 = 90_000;
const LONGEST_DELAY: u64 = 0xFFFE;
const VARIABLE_RATE_DELAY: u16 = 0xFFFF;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Vbv {
    constant: bool,
    rate: u64,
    /// The part of the declared size that may be used, in bits.
    pub size: u64,
    /// This many bits are kept free for the end code, and for the rounding of vbv_delay.
    margin: u64,
    /// Ticks a second.
    tick_rate: Ratio,
    /// The bits in the buffer just before the next removal, times `tick_rate.0`.
    level: u64,
}

impl Vbv {
    pub fn new(sequence: &Sequence, constant: bool) -> Self {
        let rate = sequence.bit_rate();
        let Ratio(frames, seconds) = sequence.frame_rate();
        let rounding = if constant { 8 + 2 * rate / CLOCK_RATE } else { 0 };
        let max = if constant { rate * LONGEST_DELAY / CLOCK_RATE } else { u64::MAX };
        let size = sequence.buffer_size().min(max).saturating_sub(rounding);
        let start = if constant { size - size / 10 } else { size };
        let tick_rate = Ratio(2 * frames, seconds);
        Self {
            constant,
            rate,
            size,
            margin: 32 + rounding,
            tick_rate,
            level: start * u64::from(tick_rate.0),
        }
    }

    pub fn level(&self) -> u64 {
        self.level / u64::from(self.tick_rate.0)
    }

    /// Returns the most bits that the next frame may have.
    pub fn available(&self) -> u64 {
        self.level().saturating_sub(self.margin)
    }

    /// Returns the bits that arrive in `ticks`, if there is room.
    pub fn arriving(&self, ticks: u32) -> u64 {
        self.scaled_arrival(ticks) / u64::from(self.tick_rate.0)
    }

    fn scaled_arrival(&self, ticks: u32) -> u64 {
        self.rate * u64::from(self.tick_rate.1) * u64::from(ticks)
    }

    /// Whether a constant rate can be kept up when a frame lasts for `ticks`.
    pub fn holds_a_frame_period(&self, ticks: u32) -> bool {
        !self.constant || self.arriving(ticks) + 2 * self.margin <= self.size
    }

    /// Returns the vbv_delay of a picture whose start code ends `header_bytes` into its data.
    pub fn vbv_delay(&self, header_bytes: usize) -> u16 {
        let behind = self.level().saturating_sub(8 * header_bytes as u64);
        if self.constant { (behind * CLOCK_RATE / self.rate) as u16 } else { VARIABLE_RATE_DELAY }
    }

    /// Removes a picture, and lets `ticks` pass. Returns the bytes of stuffing that must follow it.
    pub fn remove(&mut self, bytes: usize, ticks: u32) -> usize {
        let unit = u64::from(self.tick_rate.0);
        debug_assert!(8 * bytes as u64 <= self.available(), "{bytes} bytes underflow {self:?}");
        self.level =
            self.level.saturating_sub(8 * bytes as u64 * unit) + self.scaled_arrival(ticks);
        let excess = self.level.saturating_sub(self.size * unit);
        let stuffing = if self.constant { excess.div_ceil(8 * unit) } else { 0 };
        self.level -= excess.max(8 * stuffing * unit);
        stuffing as usize
    }
}
