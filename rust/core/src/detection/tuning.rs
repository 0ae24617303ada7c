//! The constants of the default detector. `benches/fit_detection.py` fits those that decide which
//! blocks are foreground.

use super::evidence::Weights;

macro_rules! tuning {
    ($($(#[$comment:meta])* $name:ident = $default:expr,)*) => {
        /// The constants of a `Segmenter`. Times are in seconds, and levels are those of 8-bit video.
        #[derive(Clone, Copy, Debug)]
        pub struct Tuning {
            pub weights: Weights,
            $($(#[$comment])* pub $name: f32,)*
        }

        impl Default for Tuning {
            fn default() -> Self {
                Self { weights: FITTED, $($name: $default,)* }
            }
        }

        impl Tuning {
            /// Returns the constant of this name, if there is one. The weights are `bias`,
            /// `own.CUE` and `around.CUE`.
            pub fn constant(&mut self, name: &str) -> Option<&mut f32> {
                match name {
                    $(stringify!($name) => Some(&mut self.$name),)*
                    _ => self.weights.named(name),
                }
            }
        }
    };
}

const FITTED: Weights = Weights {
    own: [-1.45, 0.2, 2.15, -0.6, 2.3, 0.3, 0.98, -3.65],
    around: [4.71, 3.24, 2.66, 4.51, 9.57, 3.81, 2.46, -0.76],
    bias: -6.7,
};

tuning! {
    /// The variance that even the steadiest block is allowed in its luma and its texture.
    noise = 0.6,
    /// The same for its chroma.
    chroma_noise = 3.0,
    /// A further allowance, as a share of the squared brightness.
    relative_noise = 0.0003,
    /// Another as a share of the squared texture, since the least movement changes a busy block.
    jitter = 0.01,
    /// An MPEG-1/2 block that changes by less than this square of levels is stale, and its variance
    /// grows by this many times itself.
    stale_change = 6.0,
    stale_variance = 60.0,
    /// The factor on the variance of reading between blocks, when the camera is off its place.
    shake_variance = 5.0,
    /// The variance that a change of light adds to a mean, over the square of that change.
    light_variance = 0.7,
    /// The time constant with which that variance fades.
    light_seconds = 0.3,
    /// The time constants of a new background's mean and variance.
    mean_seconds = 3.0,
    variance_seconds = 2.5,
    /// No picture teaches more than this many times the variance.
    surprise = 3.0,
    /// Blocks beyond this squared distance from the background teach ever less.
    plausible = 15.0,
    /// The share of the usual rate at which changes under the foreground widen the variance.
    leak = 0.2,
    /// A new background learns under the foreground too for this long.
    warm_seconds = 1.0,
    /// The most that is added to the score of a block that was foreground in the last picture.
    memory = 1.5,
    /// The sum of scores that a region needs in a picture of 320x240, and that a macroblock needs.
    min_mass = 4.0,
    macroblock_mass = 2.0,
    /// A wide region in which the background's pattern shows better than this is light or shade.
    max_likeness = 0.8,
    /// A region with a lower mean novelty resembles what it covers, as light and leaves do.
    min_novelty = 0.2,
    /// Such a region is foliage if its blocks leave their background this many times a second, and
    /// are on average within this many standard deviations of it.
    foliage_restlessness = 0.3,
    foliage_deviations = 5.0,
    /// A block counts for its region's box with this score, and this share of the region's mean
    /// distance.
    solid_score = -0.5,
    solid = 0.5,
    /// How long a block must be still to replace a background that was hardly seen.
    ghost_seconds = 0.2,
    /// How long a region that appeared without moving must be still to become background.
    patch_seconds = 0.7,
    /// The same for one that came moving but has no novelty, such as the edge of a pool of light.
    stain_seconds = 3.0,
    /// The same for any other that came moving, such as a car.
    parked_seconds = 15.0,
    /// The same for one that is also upright, as a person is.
    standing_seconds = 75.0,
}
