//! Measures how the light on the whole view differs from the background's.

use super::background::{Background, LIGHT_REACH, noise};
use super::evidence::DARK;
use super::grid::Grid;
use super::lanes::{Lanes, max};
use super::regions::BlockSet;
use super::strip::{LUMA, STRIP, block_of};
use super::tuning::Tuning;

/// This many blocks are looked at each way, whatever the picture's size.
const SAMPLES: usize = 11;
/// The usual learning follows a smaller gain.
const MIN_GAIN: f32 = 0.006;
/// Moving a shaken picture back leaves this variance in a block, over that of the block's pixels.
const STEADYING_VARIANCE: Lanes = Lanes([0.05, 0.01, 0.01, 0.05]);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LightChange {
    /// The share by which the light has grown.
    pub gain: f32,
    /// The variance, over the squared brightness, that most blocks show besides. It is large when
    /// a floodlight comes on or the camera leaves its infrared mode.
    pub disorder: f32,
}

impl LightChange {
    /// Medians over the blocks that are not `covered` keep an object from passing for light.
    /// Disorder with no gain is looked for only if `is_thorough`. If the picture `is_steadied`,
    /// the errors that shaking leaves do not count as disorder.
    pub fn measure(
        seen: &Grid<Lanes>,
        background: &Grid<Background>,
        covered: &BlockSet,
        is_thorough: bool,
        is_steadied: bool,
        tuning: &Tuning,
    ) -> Self {
        let mut samples = [0.0; SAMPLES * SAMPLES];
        let gains = sample(seen, background, covered, &mut samples, |value, strip, lane| {
            let mean = strip.mean[LUMA].0[lane];
            (value.luma() - mean) / (mean + DARK)
        });
        if 4 * gains.len() < SAMPLES * SAMPLES {
            return Self::default();
        }
        let gain = median_beyond(gains, MIN_GAIN);
        if gain == 0.0 && !is_thorough {
            return Self::default();
        }
        let blur = if is_steadied { STEADYING_VARIANCE } else { Lanes::ZERO };
        let excesses = sample(seen, background, covered, &mut samples, |value, strip, lane| {
            let mean = block_of(&strip.mean, lane);
            let error = value - mean - (mean - Lanes::BLACK) * gain;
            let usual = block_of(&strip.variance, lane) + noise(tuning);
            let usual = usual + blur * mean.texture().powi(2);
            let reach = (LIGHT_REACH * (mean.luma() + DARK)).squared();
            let excess = ((error.squared() - usual * 4.0) / reach).max(Lanes::ZERO).sum();
            max(excess - 4.0 * tuning.relative_noise, 0.0)
        });
        Self { gain, disorder: 4.0 * median_beyond(excesses, 0.0) }
    }
}

/// Returns a measure of each sampled block that is not covered, from its value, its strip and its
/// place in that.
#[inline(always)]
fn sample<'a>(
    seen: &Grid<Lanes>,
    background: &Grid<Background>,
    covered: &BlockSet,
    samples: &'a mut [f32; SAMPLES * SAMPLES],
    measure: impl Fn(Lanes, &Background, usize) -> f32,
) -> &'a mut [f32] {
    let places = |length: usize| -> [usize; SAMPLES] {
        std::array::from_fn(|step| (2 * step + 1) * length / (2 * SAMPLES))
    };
    let columns = places(seen.width);
    let mut count = 0;
    for y in places(seen.height) {
        let (values, strips, covered) = (seen.row(y), background.row(y), covered.strips.row(y));
        for x in columns {
            samples[count] = measure(values[x], &strips[x / STRIP], x % STRIP);
            count += usize::from(covered[x / STRIP] >> (x % STRIP) & 1 == 0);
        }
    }
    &mut samples[..count]
}

/// Returns the median, or 0 if that is within `limit` of 0. Counting tells that case far sooner.
fn median_beyond(values: &mut [f32], limit: f32) -> f32 {
    let half = values.len() / 2;
    let count = |sign: f32| values.iter().filter(|&value| sign * value > limit).count();
    if count(1.0) <= half && count(-1.0) <= half {
        return 0.0;
    }
    *values.select_nth_unstable_by(half, f32::total_cmp).1
}
