//! Plans a second pass from the sizes of the first, so that the stream comes to a given size.
//!
//! Every frame gets the same base quantiser_scale, except where the peak rate forbids it. As the
//! pass goes on, the scale is corrected for what the frames really take.

use super::{FINEST_SCALE, HIGHEST_SCALE};

/// A frame's bits fall with this power of its scale.
const EXPONENT: f64 = 0.85;
/// An error is corrected this much more strongly than the model asks, so that little of it is left
/// for the last frames.
const GAIN: f64 = 1.2;
/// The last frames are not starved or flooded to remove an error below about this share of the size.
const SLACK: f64 = 0.003;
/// No frame's scale departs from its plan by more than this factor.
const MAX_CORRECTION: f64 = 8.0;
/// The plan counts for this many frames of evidence, so that the first frames cannot upset it.
const PRIOR_FRAMES: f64 = 6.0;

/// A frame's base quantiser_scale, and its size at that scale.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FrameCost {
    pub scale: f32,
    pub bits: f32,
}

impl FrameCost {
    fn bits_at(self, scale: f64) -> f64 {
        f64::from(self.bits) * (f64::from(self.scale) / scale).powf(EXPONENT)
    }
}

#[derive(Debug)]
pub(crate) struct SecondPass {
    /// The frames still to come, with the next one last.
    plan: Vec<FrameCost>,
    /// The bits that the plan gives those frames, and the bits that are really left for them.
    planned_bits: f64,
    budget: f64,
    slack: f64,
    /// The bits that recent frames would have taken at their planned scales, and were planned to.
    recent_actual: f64,
    recent_planned: f64,
    /// The share of those two sums that each frame keeps.
    decay: f64,
}

impl SecondPass {
    /// Shares `budget` bits among the frames of a first pass, which are in coding order. No run of
    /// `window` frames is planned to average over `peak` bits a frame.
    pub fn new(first_pass: &[FrameCost], budget: f64, window: usize, peak: f64) -> Self {
        // Each window has its bits at a scale of 1, and the finest scale that its peak allows.
        let summarise = |frames: &[FrameCost]| {
            let bits: f64 = frames.iter().map(|frame| frame.bits_at(1.0)).sum();
            (bits, (bits / (peak * frames.len() as f64)).powf(1.0 / EXPONENT))
        };
        let windows: Vec<_> = first_pass.chunks(window).map(summarise).collect();
        let total_at = |scale: f64| -> f64 {
            windows.iter().map(|&(bits, finest)| bits / scale.max(finest).powf(EXPONENT)).sum()
        };
        let mut finer = FINEST_SCALE;
        let mut coarser = f64::from(HIGHEST_SCALE);
        while coarser > 1.0001 * finer {
            let middle = (finer * coarser).sqrt();
            if total_at(middle) > budget { finer = middle } else { coarser = middle }
        }
        let planned = |(index, frame): (usize, &FrameCost)| {
            let scale = coarser.max(windows[index / window].1);
            FrameCost { scale: scale as f32, bits: frame.bits_at(scale) as f32 }
        };
        let plan: Vec<_> = first_pass.iter().enumerate().rev().map(planned).collect();
        let planned_bits: f64 = plan.iter().map(|frame| f64::from(frame.bits)).sum();
        let frames = plan.len() as f64;
        let prior = PRIOR_FRAMES * planned_bits / frames;
        let decay = 1.0 - 1.0 / (frames / 4.0).max(2.0 * PRIOR_FRAMES);
        Self {
            plan,
            planned_bits,
            budget,
            slack: SLACK * budget,
            recent_actual: prior,
            recent_planned: prior,
            decay,
        }
    }

    /// Returns the next frame's base scale, or `None` if the first pass had no such frame.
    pub fn scale(&self) -> Option<f64> {
        let expected_bits = self.planned_bits.max(1.0) * self.recent_actual / self.recent_planned;
        let excess = (expected_bits + self.slack) / (self.budget + self.slack).max(1.0);
        let correction = excess.powf(GAIN / EXPONENT);
        let planned = f64::from(self.plan.last()?.scale);
        Some(planned * correction.clamp(1.0 / MAX_CORRECTION, MAX_CORRECTION))
    }

    pub fn record(&mut self, coded: FrameCost) {
        let Some(planned) = self.plan.pop() else { return };
        self.planned_bits -= f64::from(planned.bits);
        self.budget -= f64::from(coded.bits);
        self.recent_actual = self.decay * self.recent_actual + coded.bits_at(planned.scale.into());
        self.recent_planned = self.decay * self.recent_planned + f64::from(planned.bits);
    }
}
