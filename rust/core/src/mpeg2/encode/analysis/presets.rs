//! What each preset does. The figures were chosen by the bits that they save at equal VMAF and PSNR.

use crate::{PictureType, Preset};

/// How closely a search looks at a whole macroblock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SearchDepth {
    /// It sees only the even rows.
    Coarse,
    /// It sees all the rows in its last step, to half samples.
    Refined,
    /// It sees all the rows throughout.
    Thorough,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PresetTuning {
    /// How many later anchors are searched, to learn which blocks they reuse.
    pub look_ahead: usize,
    /// The factors on the base quantiser_scale in I, P and B pictures, before the look-ahead lowers
    /// it. The first three hold where later pictures copy nothing, and the others where they copy all.
    type_scales: [[f32; 3]; 2],
    /// Whether P pictures get adaptive quantisation, as I pictures do.
    pub adapts_p_pictures: bool,
    /// The squared error that a bit is worth, over the square of quantiser_scale.
    pub lambda: f32,
    pub sad_lambda: f32,
    /// The rounding offsets of non-intra and intra blocks, in sixteenths of a step.
    pub rounding: [i16; 2],
    /// Blocks with up to this many levels go through the trellis.
    pub trellis_levels: u32,
    /// What the squared error of chroma counts for, in eighths of luma's.
    pub chroma_eighths: u32,
    /// A block whose squared error is under this many squared steps is not even transformed.
    pub empty_block: f32,
    /// Whether that limit rises with the noise in the reference.
    pub tolerates_noise: bool,
    /// A skip's vector is taken with no search if its SAD is within this many sixteenths of the
    /// last anchor's own error there, plus the worth of `still_bits`.
    pub still_sixteenths: u32,
    pub still_bits: u32,
    /// Whether a macroblock may be skipped on its SADs alone. It is if it is still and every block's
    /// SAD is small, or if it lies in a B picture and errs about as its references do.
    pub skips_early: bool,
    /// How the vectors of P and of B pictures are found.
    pub searches: [SearchDepth; 2],
    /// A likely vector is only refined, with no whole-sample search, if its cost is within this
    /// many sixteenths of the last anchor's there. The values are for P and B pictures, and 0 turns
    /// this off.
    pub trusted_sixteenths: [u32; 2],
    /// It is not even refined within this many sixteenths of the best neighbour's cost.
    pub settled_sixteenths: u32,
    /// Nor may its cost exceed 11/8 of the reference's own error by more than the worth of this many bits.
    /// A vector that is only refined may cost twice that sum.
    pub trusted_bits: u32,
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
    /// Whether the vectors near the chosen ones are coded too, where their SATD is promising.
    pub tries_neighbours: bool,
}

impl PresetTuning {
    /// Returns the factor on the base quantiser_scale, where later pictures copy a share from 0 to 1.
    pub fn type_scale(&self, picture_type: PictureType, copied_share: f32) -> f32 {
        let [fresh, copied] = self.type_scales.map(|scales| scales[picture_type as usize]);
        // Coarse B pictures pay only in calm scenes. In violent motion they would make the quality swing.
        let weight =
            if picture_type == PictureType::B { copied_share.powi(2) } else { copied_share };
        fresh + weight * (copied - fresh)
    }

    /// Returns the largest SAD at which a skip's vector is taken with no search.
    #[inline(always)]
    pub fn still_limit(&self, settled_error: u32, sad_lambda: u32) -> u32 {
        settled_error * self.still_sixteenths / 16 + sad_lambda * self.still_bits
    }

    pub fn new(preset: Preset) -> Self {
        let balanced = Self {
            look_ahead: 4,
            type_scales: [[1.3, 1.3, 1.4]; 2],
            adapts_p_pictures: true,
            tolerates_noise: true,
            trusted_bits: 60,
            lambda: 0.18,
            sad_lambda: 0.45,
            rounding: [1, 8],
            trellis_levels: 64,
            chroma_eighths: 12,
            empty_block: 2.8,
            still_sixteenths: 16,
            still_bits: 6,
            skips_early: true,
            searches: [SearchDepth::Refined, SearchDepth::Coarse],
            trusted_sixteenths: [0, 20],
            settled_sixteenths: 12,
            expected_sixteenths: 18,
            trials: 2,
            trial_sixteenths: 17,
            descends: false,
            pair_rounds: 0,
            tries_neighbours: false,
        };
        match preset {
            Preset::Fast => Self {
                rounding: [-1, 6],
                empty_block: 3.2,
                lambda: 0.22,
                sad_lambda: 0.35,
                trellis_levels: 2,
                chroma_eighths: 9,
                trusted_bits: 10,
                still_sixteenths: 18,
                still_bits: 12,
                trusted_sixteenths: [20, 42],
                settled_sixteenths: 19,
                expected_sixteenths: 24,
                trials: 1,
                adapts_p_pictures: false,
                ..balanced.without_look_ahead()
            },
            Preset::Balanced => balanced,
            Preset::Best => Self {
                look_ahead: 8,
                tolerates_noise: false,
                skips_early: false,
                rounding: [3, 9],
                lambda: 0.2,
                chroma_eighths: 10,
                empty_block: 1.5,
                still_sixteenths: 0,
                still_bits: 2,
                searches: [SearchDepth::Thorough; 2],
                trials: 6,
                trial_sixteenths: 32,
                descends: true,
                pair_rounds: 2,
                tries_neighbours: true,
                ..balanced
            },
        }
    }

    /// Turns the look-ahead off. How much a picture is reused is then judged from the last ones.
    pub fn without_look_ahead(self) -> Self {
        Self { look_ahead: 0, type_scales: [[1.2, 1.0, 1.1], [0.7, 1.0, 1.7]], ..self }
    }
}
