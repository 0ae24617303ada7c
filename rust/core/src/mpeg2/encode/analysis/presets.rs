//! What each preset does. The figures were chosen by the bits that they save at equal PSNR.

use crate::Preset;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PresetTuning {
    /// How many later anchors are searched, to learn which blocks they reuse.
    pub look_ahead: usize,
    /// The factors on the base quantiser_scale in I, P and B pictures, before the look-ahead lowers
    /// it.
    pub type_scales: [f32; 3],
    /// The squared error that a bit is worth, over the square of quantiser_scale.
    pub lambda: f32,
    pub sad_lambda: f32,
    /// The rounding offsets of non-intra and intra blocks, in sixteenths of a step.
    pub rounding: [i16; 2],
    /// Blocks with up to this many levels go through the trellis.
    pub trellis_levels: u32,
    /// A block whose squared error is under this many squared steps is not even transformed.
    pub empty_block: f32,
    /// A skip's vector is taken with no search if its SAD is within this many sixteenths of the
    /// last anchor's own error there, plus the worth of `still_bits`.
    pub still_sixteenths: u32,
    pub still_bits: u32,
    /// Whether a B macroblock is skipped on its luma SAD alone, if that is about the same error.
    pub early_b_skip: bool,
    /// A likely vector is only refined, with no whole-sample search, if its cost is within this
    /// many sixteenths of the last anchor's there. The values are for P and B pictures, and 0 turns
    /// this off.
    pub trusted_sixteenths: [u32; 2],
    /// It is not even refined within this many sixteenths of the best neighbour's cost.
    pub settled_sixteenths: u32,
    /// What a whole-sample search is told to expect, in sixteenths of the same.
    pub expected_sixteenths: u32,
    /// How many predictions are coded to find the best, of those within `trial_sixteenths` of the
    /// least SAD.
    pub trials: usize,
    pub trial_sixteenths: u32,
    /// Whether the half-sample search goes on until no neighbour is better.
    pub descends: bool,
    /// How many times a bidirectional pair is searched again, one vector against the other.
    pub pair_rounds: usize,
}

impl PresetTuning {
    pub fn new(preset: Preset) -> Self {
        let balanced = Self {
            look_ahead: 4,
            type_scales: [1.3, 1.3, 1.4],
            lambda: 0.18,
            sad_lambda: 0.45,
            rounding: [1, 7],
            trellis_levels: 64,
            empty_block: 3.0,
            still_sixteenths: 16,
            still_bits: 4,
            early_b_skip: false,
            trusted_sixteenths: [0, 20],
            settled_sixteenths: 12,
            expected_sixteenths: 18,
            trials: 2,
            trial_sixteenths: 18,
            descends: false,
            pair_rounds: 0,
        };
        match preset {
            Preset::Fast => Self {
                rounding: [-2, 6],
                lambda: 0.22,
                sad_lambda: 0.35,
                trellis_levels: 1,
                empty_block: 9.0,
                still_sixteenths: 18,
                still_bits: 12,
                early_b_skip: true,
                trusted_sixteenths: [20, 42],
                settled_sixteenths: 19,
                expected_sixteenths: 24,
                trials: 1,
                ..balanced.without_look_ahead()
            },
            Preset::Balanced => balanced,
            Preset::Best => Self {
                look_ahead: 8,
                empty_block: 1.5,
                still_sixteenths: 0,
                still_bits: 2,
                trusted_sixteenths: [0, 0],
                expected_sixteenths: 0,
                trials: 6,
                trial_sixteenths: 32,
                descends: true,
                pair_rounds: 2,
                ..balanced
            },
        }
    }

    /// Turns the look-ahead off. A picture's type is then the best guess at how much it is reused.
    pub fn without_look_ahead(self) -> Self {
        Self { look_ahead: 0, type_scales: [0.75, 1.0, 1.5], ..self }
    }
}
