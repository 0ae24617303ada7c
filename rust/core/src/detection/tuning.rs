//! The constants of the default detector. `docs/guide/detection.md` says how they were chosen.

use super::lanes::Lanes;

pub struct Tuning {
    // The DC image.
    /// What a block's variance is multiplied by if it has no motion, and a residual whose mean square
    /// is under `still_residual`.
    pub still_variance_gain: f32,
    pub still_residual: f32,

    // The camera and the light.
    /// The camera is taken to be in its place if it has moved by fewer pixels than this.
    pub min_shake: f32,
    /// The factor on `shift_variance` for a background that is read at the camera's offset.
    pub shake_variance: f32,
    /// The share of a slight change of light that is allowed for.
    pub light_rate: f32,
    /// The gain past which the background itself is relit.
    pub sudden_light: f32,
    /// The variance that relighting adds, over the gain squared.
    pub light_variance: f32,
    /// What is left of that a frame later.
    pub light_variance_decay: f32,
    /// The share of its error that a relit mean makes up in a frame.
    pub catch_up: f32,

    // The background.
    /// Variances that even the steadiest block is allowed.
    pub noise: Lanes,
    /// A further allowance, as a share of the squared brightness.
    pub relative_noise: f32,
    /// What each of a block's values counts for.
    pub weights: Lanes,
    /// The part of a shadow's darkening that is forgiven.
    pub shadow: f32,
    /// A new background's variance, in units of `noise`.
    pub first_variance: f32,
    /// The time constants of the mean and of the variance.
    pub mean_seconds: f32,
    pub variance_seconds: f32,
    /// The variance at first learns this many times as fast as a plain average.
    pub early_rate: f32,
    /// The variance shrinks at this share of the rate at which it grows.
    pub forgetting: f32,
    /// No sample teaches more than this many times the variance.
    pub surprise: f32,
    /// The share of the usual learning that goes on beside the foreground, and under it.
    pub beside_object: f32,
    pub leak: f32,
    /// A new background learns under the foreground too for this long.
    pub warm_seconds: f32,
    /// Nothing is reported in a new background's first seconds.
    pub blind_seconds: f32,
    /// No frame counts for more seconds, so that slow cameras get enough of them.
    pub longest_frame: f32,

    // When the foreground becomes background.
    /// The squared distance within which a appearance has lasted.
    pub same_appearance: f32,
    /// How long an object that came moving must stand.
    pub linger_seconds: f32,
    /// It also suffices to stand this many times as long as the background was seen, plus
    /// `min_seen` seconds.
    pub outlast: f32,
    pub min_seen: f32,
    /// The same for a region whose blocks had fewer appearances than `moving_appearances`, and for a block
    /// fewer deviations away than `faint`.
    pub patch_seconds: f32,
    pub moving_appearances: f32,
    pub faint: f32,
    /// The same for a block whose squared distance from those beside it shrinks to the share
    /// `ghost_fit`.
    pub ghost_seconds: f32,
    pub ghost_fit: f32,
    /// Learning starts again once this share of the picture has been foreground for
    /// `reset_seconds`.
    pub reset_share: f32,
    pub reset_seconds: f32,

    // The evidence of motion. Each adds up to its weight to a block's evidence.
    /// Slower vectors are ignored. The speed is in pixels a frame.
    pub min_speed_squared: f32,
    pub vector_weight: f32,
    pub cost_weight: f32,
    pub residual_weight: f32,
    /// The cost and the residual that give half their weight, where none is usual.
    pub cost_floor: f32,
    pub residual_floor: f32,

    // The decision. A block is foreground if its score passes 1.
    /// The distance from the background that makes an evidence of 1.
    pub deviations: f32,
    pub max_evidence: f32,
    /// The share of a score that comes from the 3x3 square around the block.
    pub neighbours: f32,
    /// What the last frame's foreground in that square adds.
    pub memory: f32,
    /// The sum by which a region's scores must pass 1.
    pub min_mass: f32,
    /// The squared distance from the relit background past which a block is new, and not lit.
    pub novel: f32,
    /// A group with a smaller share of such blocks, and `wide_light` or more in all, is light or
    /// shade.
    pub min_novelty: f32,
    pub wide_light: f32,
    /// The share of its group's mean distance that a block needs to be in a box, or else the
    /// distance.
    pub solid: f32,
    pub surely_solid: f32,
    /// The fewest such blocks that make a region.
    pub min_blocks: f32,
    /// How much of the part of an outer block that seems uncovered is cut from the box.
    pub tightness: f32,
    /// The sum of its foreground blocks' scores that marks a macroblock.
    pub macroblock_score: f32,
}

pub const TUNING: Tuning = Tuning {
    still_variance_gain: 30.0,
    still_residual: 20.0,

    min_shake: 0.4,
    shake_variance: 7.0,
    light_rate: 0.7,
    sudden_light: 0.1,
    light_variance: 0.2,
    light_variance_decay: 0.7,
    catch_up: 0.7,

    noise: Lanes([3.0, 1.5, 1.5, 4.5]),
    relative_noise: 0.0004,
    weights: Lanes([1.0, 0.8, 0.8, 0.6]),
    shadow: 0.2,
    first_variance: 2.0,
    mean_seconds: 3.0,
    variance_seconds: 3.0,
    early_rate: 1.5,
    forgetting: 0.4,
    surprise: 2.5,
    beside_object: 0.3,
    leak: 0.03,
    warm_seconds: 1.0,
    blind_seconds: 0.4,
    longest_frame: 0.2,

    same_appearance: 12.0,
    linger_seconds: 10.0,
    outlast: 1.5,
    min_seen: 0.2,
    patch_seconds: 0.6,
    moving_appearances: 1.8,
    faint: 4.0,
    ghost_seconds: 0.3,
    ghost_fit: 0.3,
    reset_share: 0.6,
    reset_seconds: 2.0,

    min_speed_squared: 0.2,
    vector_weight: 0.15,
    cost_weight: 0.2,
    residual_weight: 0.2,
    cost_floor: 500.0,
    residual_floor: 30.0,

    deviations: 3.2,
    max_evidence: 2.5,
    neighbours: 0.6,
    memory: 0.25,
    min_mass: 1.2,
    novel: 6.0,
    min_novelty: 0.1,
    wide_light: 30.0,
    solid: 0.6,
    surely_solid: 12.0,
    min_blocks: 2.0,
    tightness: 0.7,
    macroblock_score: 3.0,
};
