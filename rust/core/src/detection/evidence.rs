//! The cues that tell an object from noise, shade, light and leaves, and the scores made of them.

use super::grid::Grid;
use super::strip::{CB, CR, Channels, LUMA, STRIP, Strip, TEXTURE};

pub const CUES: usize = 8;
pub const CUE_NAMES: [&str; CUES] = [
    "distance",
    "contrast",
    "new_colour",
    "new_texture",
    "uneven_across",
    "uneven_down",
    "shade",
    "restless",
];

/// A block whose squared distance from the background is lower has no cue.
pub const MIN_DISTANCE: f32 = 4.0;
/// This is added to both sides of a ratio of lumas, so that noise in the dark is no large gain.
pub const DARK: f32 = 8.0;

/// The logistic regression that turns cues into a block's score, which is the log of the odds that
/// it is foreground.
#[derive(Clone, Copy, Debug)]
pub struct Weights {
    /// The weights of the block's own cues, and of their means over its 3x3 square.
    pub own: [f32; CUES],
    pub around: [f32; CUES],
    /// The score of a block with no cue.
    pub bias: f32,
}

impl Weights {
    pub(super) fn named(&mut self, name: &str) -> Option<&mut f32> {
        let number = |cue: &str| CUE_NAMES.iter().position(|&known| known == cue);
        match name.split_once('.') {
            Some(("own", cue)) => Some(&mut self.own[number(cue)?]),
            Some(("around", cue)) => Some(&mut self.around[number(cue)?]),
            _ => (name == "bias").then_some(&mut self.bias),
        }
    }
}

/// How a strip differs from its background.
pub struct Difference {
    pub value: Channels,
    pub mean: Channels,
    /// The reciprocal of the variance that each channel's error is expected to have.
    pub precision: Channels,
    /// The squared distance from the background, in standard deviations.
    pub distance: Strip,
    /// How many times a second the blocks have lately left their background.
    pub restlessness: Strip,
}

/// What the cues say of a strip.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// What each block adds to its own score, and to the mean that its 3x3 square gets.
    pub own: Strip,
    pub around: Strip,
    /// How far its colour or texture has changed as light would not change it, from 0 to 1.
    pub novelty: Strip,
}

/// Rises from 0 towards 1, and is a half at `half`.
#[inline(always)]
fn saturated(value: Strip, half: impl Into<Strip>) -> Strip {
    value / (value + half)
}

/// Returns the factor by which blocks are brighter than their background.
#[inline(always)]
pub fn luma_ratio(value: Strip, mean: Strip) -> Strip {
    (value + DARK) / (mean + DARK)
}

impl Difference {
    /// Returns the cues in the order of `CUE_NAMES`, each from 0 to 1, and then the novelty.
    /// `partner` is the `luma_ratio` of the macroblocks' other row. Blocks for which `watched` is 0
    /// have no cue.
    #[inline(always)]
    pub fn cues(&self, partner: Strip, watched: Strip) -> ([Strip; CUES], Strip) {
        let Self { value, mean, precision, distance, .. } = self;
        let gate = ((*distance - MIN_DISTANCE) * (1.0 / MIN_DISTANCE)).unit() * watched;
        let different = saturated(*distance, 20.0) * gate;
        let ratio = luma_ratio(value[LUMA], mean[LUMA]);
        let change = (ratio - 1.0).squared();

        let colour = self.unexplained(CB, 128.0, ratio).squared() * precision[CB]
            + self.unexplained(CR, 128.0, ratio).squared() * precision[CR];
        let texture = self.unexplained(TEXTURE, 0.0, ratio).squared();
        let novelty = saturated((colour * 1.5).max(texture * precision[TEXTURE]), 12.0) * gate;

        // Light changes neighbouring blocks by the same ratio, and an object seldom does.
        let beside = Strip(std::array::from_fn(|i| ratio.0[i ^ 1]));
        let evenness = change * 0.1 + 3e-4;

        // Even a deep shadow leaves about a third of the light.
        let darkening = (mean[LUMA] - value[LUMA]).max(0.0).squared() * precision[LUMA];
        let shade = saturated(darkening, 20.0) * ((ratio - 0.3) * 8.0).unit();
        let cues = [
            different,
            saturated(change, ratio * 0.1) * gate,
            saturated(colour, 60.0) * gate,
            saturated(texture, mean[TEXTURE].squared() + 9.0) * gate,
            saturated((beside - ratio).squared(), evenness) * different,
            saturated((partner - ratio).squared(), evenness) * different,
            shade * novelty.complement() * gate,
            saturated(self.restlessness, 1.0) * different,
        ];
        (cues, novelty)
    }

    /// Returns by how much a channel lies outside the range from its mean to its relit mean. Colour
    /// and texture may or may not follow the brightness.
    #[inline(always)]
    fn unexplained(&self, channel: usize, black: f32, ratio: Strip) -> Strip {
        let (value, mean) = (self.value[channel], self.mean[channel]);
        let relit = (mean - black) * ratio + black;
        value - value.max(mean.min(relit)).min(mean.max(relit))
    }
}

impl Evidence {
    #[inline(always)]
    pub fn weigh(cues: &[Strip; CUES], novelty: Strip, weights: &Weights) -> Self {
        let mut evidence = Self { novelty, ..Self::default() };
        for (i, &cue) in cues.iter().enumerate() {
            evidence.own = evidence.own + cue * weights.own[i];
            evidence.around = evidence.around + cue * weights.around[i];
        }
        evidence
    }
}

/// Writes the scores of a row's strips from `first` on. `sums` has room for a row and two blocks.
#[inline(always)]
pub fn score_row(
    evidence: &Grid<Evidence>,
    (first, y): (usize, usize),
    bias: f32,
    sums: &mut [f32],
    scores: &mut [Strip],
) {
    let above = &evidence.nearest_row(y as i32 - 1)[first..];
    let here = &evidence.row(y)[first..];
    let below = &evidence.nearest_row(y as i32 + 1)[first..];
    let length = STRIP * scores.len();
    for (x, sum) in sums[1..=length].as_chunks_mut().0.iter_mut().enumerate() {
        *sum = (above[x].around + here[x].around + below[x].around).0;
    }
    sums[0] = sums[1];
    sums[length + 1] = sums[length];
    for (x, score) in scores.iter_mut().enumerate() {
        let window = &sums[STRIP * x..][..STRIP + 2];
        let from = |start: usize| Strip(std::array::from_fn(|i| window[start + i]));
        *score = here[x].own + (from(0) + from(1) + from(2)) * (1.0 / 9.0) + bias;
    }
}
