//! Chooses the weights of a partition's predictions (8.4.3).

use crate::dsp::h264::inter::Weights;
use crate::h264::syntax::picture::{CodedPicture, Slice, distance_scale};
use crate::h264::syntax::slice_header::{ReferenceWeights, SliceType, Weight};

/// How a slice weighs its predictions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Default,
    Explicit,
    /// Two predictions are weighted by their distances in time.
    Implicit,
}

/// The weights of one slice.
#[derive(Clone, Copy)]
pub struct SliceWeights<'a> {
    picture: &'a CodedPicture,
    slice: &'a Slice,
    mode: Mode,
}

/// The weights of a partition's luma, and of its chroma.
pub type PartitionWeights = [Weights; 2];

impl<'a> SliceWeights<'a> {
    pub fn new(picture: &'a CodedPicture, slice: &'a Slice) -> Self {
        let mut explicit = slice.header.weights.lists.iter().flatten();
        let mode = if explicit.any(|weights| *weights != ReferenceWeights::default()) {
            Mode::Explicit
        } else if slice.header.kind() == SliceType::B && slice.pps.weighted_bipred_idc == 2 {
            Mode::Implicit
        } else {
            Mode::Default
        };
        Self { picture, slice, mode }
    }

    /// Returns whether predictions that are all the same come out unchanged.
    #[inline(always)]
    pub fn keep_samples(&self, ref_idx: [i8; 2]) -> bool {
        self.mode != Mode::Explicit || self.explicit(ref_idx, None).is_none()
    }

    /// Returns the weights for a partition's indices, or `None` if it takes the plain mean of its
    /// predictions. A single prediction, from either list, gets the first weights.
    #[inline(always)]
    pub fn of(&self, ref_idx: [i8; 2], field_parity: Option<usize>) -> Option<PartitionWeights> {
        match self.mode {
            Mode::Default => None,
            Mode::Explicit => self.explicit(ref_idx, field_parity),
            Mode::Implicit => self.implicit(ref_idx, field_parity),
        }
    }

    #[inline(always)]
    fn implicit(&self, ref_idx: [i8; 2], field_parity: Option<usize>) -> Option<PartitionWeights> {
        let first = self.slice.reference(0, usize::try_from(ref_idx[0]).ok()?, field_parity);
        let second = self.slice.reference(1, usize::try_from(ref_idx[1]).ok()?, field_parity);
        let weight =
            distance_scale(self.picture.order(field_parity), first.order, second.order)? >> 2;
        if first.is_long_term
            || second.is_long_term
            || weight == 32
            || !(-64..=128).contains(&weight)
        {
            return None;
        }
        let weight = weight as i16;
        Some(
            [Weights { first: [64 - weight; 2], second: [weight; 2], shift: 6, offset: [0; 2] }; 2],
        )
    }

    #[inline(always)]
    fn explicit(&self, ref_idx: [i8; 2], field_parity: Option<usize>) -> Option<PartitionWeights> {
        let table = &self.slice.header.weights;
        // Both fields of a frame have the frame's weights.
        let entry = |list: usize| {
            let index = usize::try_from(ref_idx[list]).ok()?;
            table.lists[list].get(index >> usize::from(field_parity.is_some()))
        };
        let (first, second) = match (entry(0), entry(1)) {
            (Some(first), second) => (first, second),
            (None, only) => (only?, None),
        };
        let is_plain =
            |weights: &ReferenceWeights| weights.luma.is_none() && weights.chroma.is_none();
        if is_plain(first) && second.is_none_or(is_plain) {
            return None;
        }
        let luma = |weights: &ReferenceWeights| weights.luma.map(|weight| [weight; 2]);
        Some([
            combine(table.luma_log2_weight_denom, luma(first), second.map(luma)),
            combine(
                table.chroma_log2_weight_denom,
                first.chroma,
                second.map(|weights| weights.chroma),
            ),
        ])
    }
}

/// Applies 8.4.2.3.2 to the weights of one prediction, or of two.
#[inline(always)]
fn combine(
    log2_denominator: u32,
    first: Option<[Weight; 2]>,
    second: Option<Option<[Weight; 2]>>,
) -> Weights {
    let plain = [Weight { weight: 1 << log2_denominator, offset: 0 }; 2];
    let factors = |weights: [Weight; 2]| weights.map(|weight| weight.weight as i16);
    let first = first.unwrap_or(plain);
    let Some(second) = second.map(|second| second.unwrap_or(plain)) else {
        let offset = first.map(|weight| weight.offset as i16);
        return Weights { first: factors(first), second: [0; 2], shift: log2_denominator, offset };
    };
    if first == plain && second == plain {
        // Two weights of 128 would overflow the kernel's words.
        return Weights { first: [1; 2], second: [1; 2], shift: 1, offset: [0; 2] };
    }
    let offset = [0, 1].map(|half| ((first[half].offset + second[half].offset + 1) >> 1) as i16);
    Weights { first: factors(first), second: factors(second), shift: log2_denominator + 1, offset }
}
