//! What each block looks like when nothing is in front of it, and how much that varies.

use super::evidence::{DARK, Difference, MIN_DISTANCE};
use super::lanes::{Lanes, max, min};
use super::strip::{Channels, LUMA, Strip, TEXTURE, block_of, set_block};
use super::tuning::Tuning;

/// A block that stays within this squared distance of its background agrees with it.
pub const AGREEMENT: f32 = 12.0;
/// A drift with this time constant, in seconds, is no change of appearance.
const DRIFT_SECONDS: f32 = 2.0;
/// A block that moves this squared distance from its appearance has taken on another.
const NEW_APPEARANCE: f32 = 9.0;
/// A block that differs from its background and has been still for this long is offset.
const OFFSET_SECONDS: f32 = 0.4;
/// The time constant of a block's restlessness.
const RESTLESS_SECONDS: f32 = 10.0;
/// The time constants of learning grow by their first value in this many seconds, up to a factor.
const MATURING_SECONDS: f32 = 10.0;
const MAX_MATURITY: f32 = 4.0;
/// A mean whose `light_variance` passes this is no longer known.
const LOST_LIGHT: f32 = 0.05;
/// This keeps averages from the smallest numbers, on which arithmetic is very slow.
const TINY: f32 = 1e-9;

/// All that is known of one strip of blocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Background {
    pub mean: Channels,
    pub variance: Channels,
    /// The variance of the mean after a change of light, over the squared brightness.
    pub light_variance: Strip,
    /// The luma and the texture that the blocks have had for `still_seconds`.
    appearance: [Strip; 2],
    pub still_seconds: Strip,
    /// How many appearances each block has had since it last agreed with the background.
    pub appearances: Strip,
    /// The seconds for which each block has agreed with the background.
    pub seen_seconds: Strip,
    /// How many times a second each block has lately left the background.
    pub restlessness: Strip,
    /// The squared distance from the background in the last picture, in standard deviations.
    pub distance: Strip,
}

/// How fast a picture that stands for some seconds is learnt.
#[derive(Clone, Copy, Debug)]
pub struct Rates {
    seconds: f32,
    mean: f32,
    variance: f32,
    /// The share of the usual learning that goes on under the foreground of a new background.
    warmth: f32,
    drift: f32,
    light_decay: f32,
    restlessness: f32,
}

impl Rates {
    /// `pictures` have been seen in the `age` seconds since learning began.
    pub fn new(tuning: &Tuning, seconds: f32, age: f32, pictures: f32) -> Self {
        let rate = |time_constant: f32| seconds / (time_constant + seconds);
        // An older background is surer of itself, so that something slow does not melt into it.
        let maturity = min(1.0 + age / MATURING_SECONDS, MAX_MATURITY);
        Self {
            seconds,
            mean: max(rate(tuning.mean_seconds * maturity), 1.0 / pictures),
            variance: max(rate(tuning.variance_seconds * maturity), 1.5 / (pictures + 1.5)),
            warmth: max(1.0 - age / tuning.warm_seconds, 0.0),
            drift: rate(DRIFT_SECONDS),
            light_decay: 1.0 - rate(tuning.light_seconds),
            restlessness: max(rate(RESTLESS_SECONDS), min(seconds / (age + 1.0), 0.5)),
        }
    }
}

/// Returns the variance that each channel always has.
#[inline(always)]
pub fn noise(tuning: &Tuning) -> Lanes {
    Lanes([tuning.noise, tuning.chroma_noise, tuning.chroma_noise, tuning.noise])
}

/// The share of a block's brightness by which a change of light may move each channel.
pub const LIGHT_REACH: Lanes = Lanes([1.0, 0.2, 0.2, 0.3]);
/// How much of a textured block's jitter shows in each channel.
const JITTER_REACH: Lanes = Lanes([1.0, 0.1, 0.1, 1.0]);

impl Background {
    pub fn new(value: Channels, tuning: &Tuning) -> Self {
        Self {
            mean: value,
            variance: noise(tuning).0.map(|noise| Strip::all(2.0 * noise)),
            appearance: [value[LUMA], value[TEXTURE]],
            ..Self::default()
        }
    }

    /// Applies the fields of a `LightChange` of the whole view. Hidden blocks follow it too.
    #[inline(always)]
    pub fn relight(&mut self, gain: f32, disorder: f32, tuning: &Tuning) {
        for channel in 0..4 {
            let mean = self.mean[channel];
            let slope = mean - Lanes::BLACK.0[channel];
            self.mean[channel] = (mean + slope * gain).max(0.0).min(255.0);
        }
        for appearance in &mut self.appearance {
            *appearance = (*appearance * (1.0 + gain)).min(255.0);
        }
        let added = tuning.light_variance * gain * gain + disorder;
        self.light_variance = (self.light_variance + added).min(1.0);
    }

    /// Returns the variance that a channel usually has, and what a change of light has added.
    #[inline(always)]
    fn spread(&self, channel: usize, tuning: &Tuning) -> (Strip, Strip) {
        let reach = (self.mean[LUMA] + DARK).squared() * LIGHT_REACH.squared().0[channel];
        let jitter = self.mean[TEXTURE].squared() * (tuning.jitter * JITTER_REACH.0[channel]);
        let usual = self.variance[channel] + noise(tuning).0[channel] + jitter;
        (usual + reach * tuning.relative_noise, reach * self.light_variance)
    }

    /// Compares blocks with the background. `variance` is that of their measurement.
    #[inline(always)]
    pub fn compare(&self, value: Channels, variance: Channels, tuning: &Tuning) -> Difference {
        let mut precision = [Strip::ZERO; 4];
        let mut distance = Strip::ZERO;
        for c in 0..4 {
            let (usual, doubt) = self.spread(c, tuning);
            precision[c] = Strip::ONE / (usual + doubt + variance[c]);
            distance = distance + (value[c] - self.mean[c]).squared() * precision[c];
        }
        Difference { value, mean: self.mean, precision, distance, restlessness: self.restlessness }
    }

    /// Keeps the counts of how the blocks change.
    #[inline(always)]
    pub fn follow(&mut self, now: &Difference, rates: &Rates) {
        let [luma, texture] = self.appearance;
        let change = (now.value[LUMA] - luma).squared() * now.precision[LUMA]
            + (now.value[TEXTURE] - texture).squared() * now.precision[TEXTURE];
        let changed = change.above(NEW_APPEARANCE);
        let rate = changed.max(rates.drift);
        self.appearance = [
            luma.towards(now.value[LUMA] + TINY, rate),
            texture.towards(now.value[TEXTURE] + TINY, rate),
        ];
        self.still_seconds = (self.still_seconds + rates.seconds) * changed.complement();
        let differs = now.distance.above(AGREEMENT);
        self.appearances = (self.appearances + changed) * now.distance.above(MIN_DISTANCE);
        self.seen_seconds = self.seen_seconds + differs.complement() * rates.seconds;
        let has_left = differs * self.distance.above(AGREEMENT).complement();
        self.restlessness =
            self.restlessness.towards(has_left * (1.0 / rates.seconds) + TINY, rates.restlessness);
        self.distance = now.distance;
    }

    /// Learns from a picture. `covered` is 1 for the blocks that were foreground in the one before.
    #[inline(always)]
    pub fn learn(&mut self, now: &Difference, covered: Strip, rates: &Rates, tuning: &Tuning) {
        let open = covered.complement().max(rates.warmth);
        // What is far from the background is seldom background, even if it is no object.
        let nearness = Strip::all(tuning.plausible) / (now.distance + TINY);
        let plausible = nearness.min(1.0).max(rates.warmth);
        // A steady offset is no noise, so it does not widen the variance. What keeps changing under
        // the foreground does, slowly, so that a flag in a rising wind is learnt in the end.
        let is_offset = self.still_seconds.above(OFFSET_SECONDS) * now.distance.above(AGREEMENT);
        let is_changing = Strip::all(rates.seconds).above(self.still_seconds);
        let variance_share =
            open * is_offset.complement() * (nearness * 2.0).max(plausible).min(1.0);
        let variance_rate = variance_share.max(is_changing * tuning.leak) * rates.variance;
        // After a great change of light, the background behind an object is not worth keeping.
        let is_adrift = covered.complement().max(self.light_variance.above(LOST_LIGHT));
        // The luma comes last, because the other channels' spreads depend on its mean.
        for c in (0..4).rev() {
            let (usual, doubt) = self.spread(c, tuning);
            let error = now.value[c] - self.mean[c];
            let trust = usual * now.precision[c];
            let excess = error.squared().min(usual * tuning.surprise) - self.variance[c];
            self.variance[c] = (self.variance[c] + excess * trust * variance_rate).max(1e-3);
            let catch_up = doubt * now.precision[c] * is_adrift;
            let rate = (trust * open * rates.mean).max(catch_up) * plausible;
            self.mean[c] = self.mean[c] + error * rate + TINY;
        }
        self.light_variance = self.light_variance * rates.light_decay + TINY;
    }

    /// Makes room in one block's variance for a step to an appearance.
    pub fn allow_for(&mut self, lane: usize, appearance: Lanes) {
        let step = appearance - block_of(&self.mean, lane);
        let variance = block_of(&self.variance, lane).max(step.squared() * 0.25);
        set_block(&mut self.variance, lane, variance);
    }

    /// Makes an appearance the background of one block.
    pub fn replace(&mut self, lane: usize, appearance: Lanes) {
        set_block(&mut self.mean, lane, appearance);
        self.seen_seconds.0[lane] = self.still_seconds.0[lane];
        self.appearances.0[lane] = 0.0;
    }
}
