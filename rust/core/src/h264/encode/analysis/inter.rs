//! Chooses and codes a macroblock of a P picture.

use super::adaptive::energy;
use super::context::MacroblockContext;
use super::intra;
use super::motion_search::{HalfSamplePlanes, Searcher, SubpelMatch};
use super::residual::{code_inter_chroma, code_inter_luma_4x4, code_inter_luma_8x8};
use super::tuning::Cost;
use crate::dsp::h264::transform_8x8::satd_pair;
use crate::dsp::{Block16x8, Simd};
use crate::h264::encode::inter_prediction::{predict, predict_chroma};
use crate::h264::encode::macroblock::{
    AcceptedSkip, BACKGROUND, History, Macroblock, Partition, Prediction,
};
use crate::h264::encode::picture::References;
use crate::h264::encode::vectors::{
    motion_from_vectors, predict_16x16, predict_vector, skip_vector,
};
use crate::motion::{Range, Vector};

/// An intra header, and a P8x8 one, take about this many more bits than a P16x16 header.
const INTRA_BITS: u32 = 12;
const P8X8_BITS: u32 = 8;
/// The skip run or flag, and the coded block pattern, take this many bits at least.
const HEADER_BITS: u32 = 2;
/// A quadrant takes the background if that saves it this many bits.
const BACKGROUND_BITS: u32 = 6;
/// A quadrant is searched if its SATD is worth more than this many bits, and near the mean of the four.
const QUADRANT_SEARCH_BITS: u32 = 40;
/// After this many pictures without change, what little changes in a macroblock is taken for noise.
const LONG_STILL_FRAMES: u8 = 4;
/// A ghost is left alone unless its error is worth more than this many bits.
const GHOST_BITS: u32 = 3;
/// A ghost's error counts this many more times than other error does.
const GHOST_WEIGHT: u64 = 3;

/// A prediction from the references, as it was before its residual was coded.
#[derive(Clone, Copy, Default)]
struct Candidate {
    vectors: [Vector; 4],
    luma: [Block16x8; 2],
    /// The squared error of each quadrant.
    errors: [u32; 4],
    /// The cost that the luma's residual saves.
    saving: Cost,
}

/// Codes the macroblocks of one row against the reference pictures.
pub struct InterCoder<'a> {
    references: References<'a>,
    range: Range,
    planes: HalfSamplePlanes,
    trial: Macroblock,
    /// The cost of the best coding so far, and the best prediction from the references.
    best_cost: Cost,
    best: Candidate,
    /// The cost of the whole-sample vector that the row's latest search found.
    last_search_cost: u16,
}

impl<'a> InterCoder<'a> {
    pub fn new(references: References<'a>, range: Range) -> Self {
        Self {
            references,
            range,
            planes: HalfSamplePlanes::default(),
            trial: Macroblock::default(),
            best_cost: Cost::MAX,
            best: Candidate::default(),
            last_search_cost: u16::MAX,
        }
    }

    /// Puts the skip in `out`, and tells whether it is good enough to try nothing else.
    #[inline(always)]
    pub fn accept_skip(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        history: &mut History,
        out: &mut Macroblock,
    ) -> bool {
        let tuning = context.tuning;
        self.best_cost = Cost::MAX;
        let Some(vector) = self.skip(simd, context, out) else { return false };
        let errors @ [a, b, c, d] = context.luma_errors(simd, &out.luma);
        let chroma = context.chroma_error(simd, &out.chroma);
        let error = a + b + c + d + chroma;
        self.best_cost = tuning.cost(error, 0);
        // On a still background the error is the reference's own, which was accepted before.
        let accepted = &mut history.accepted_skip;
        let unchanged = tuning.qp + 1 >= accepted.qp
            && self.best_cost <= tuning.cost(accepted.error, tuning.effort.drift_bits);
        let negligible_error =
            tuning.negligible_error << u8::from(history.still_frames >= LONG_STILL_FRAMES);
        if unchanged || a.max(b).max(c).max(d).max(chroma) <= negligible_error {
            return true;
        }
        *accepted = AcceptedSkip { error, qp: tuning.qp };
        self.best.vectors = [vector; 4];
        self.best.errors = errors;
        false
    }

    /// Tells whether the best coding so far may leave a ghost: a trace of something that has moved on.
    #[inline(always)]
    pub fn may_have_ghost(
        &self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        history: &History,
    ) -> bool {
        let cost = |error| context.tuning.cost(error, GHOST_BITS);
        history.still_frames < LONG_STILL_FRAMES
            && self.best_cost > cost(0)
            && self.best_cost > cost(energy(simd, &context.source))
    }

    /// Decides and codes a macroblock whose skip was not accepted, or may leave a ghost. Only the
    /// former has `hints`, which are vectors to try besides the neighbours'.
    #[inline(always)]
    pub fn search(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        hints: Option<[Vector; 4]>,
        history: &mut History,
        out: &mut Macroblock,
    ) {
        simd.outlined(
            #[inline(always)]
            || {
                if let Some(hints) = hints {
                    self.improve(simd, context, hints, history, out);
                }
                if !out.luma.prediction.is_intra() && self.may_have_ghost(simd, context, history) {
                    self.try_clearing_ghost(simd, context, out);
                }
            },
        );
        if !out.is_skipped() {
            history.accepted_skip = AcceptedSkip::default();
        }
    }

    /// Codes the macroblock in the fewest bits possible, whatever its error.
    #[inline(always)]
    pub fn code_minimal(
        &self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        out: &mut Macroblock,
    ) {
        if self.skip(simd, context, out).is_none() {
            let motion = motion_from_vectors(&context.neighbours, [Vector::ZERO; 4]);
            predict(simd, self.references, context.origin, motion.vectors, out);
            out.luma.prediction = Prediction::Inter(motion);
        }
    }

    /// Makes `out` a skipped macroblock and returns its vector, unless that is out of reach.
    #[inline(always)]
    fn skip(
        &self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        out: &mut Macroblock,
    ) -> Option<Vector> {
        let vector = skip_vector(&context.neighbours);
        out.drop_residual();
        out.luma.prediction = Prediction::Skip(vector);
        if vector == Vector::ZERO {
            self.references.previous.load(simd, context.origin, out);
        } else if self.references.previous.reaches(context.origin, vector) {
            predict(simd, self.references, context.origin, [vector; 4], out);
        } else {
            return None;
        }
        Some(vector)
    }

    /// Replaces `out`, which holds the skip if there is one, with anything cheaper.
    #[inline(always)]
    fn improve(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        hints: [Vector; 4],
        history: &mut History,
        out: &mut Macroblock,
    ) {
        let tuning = context.tuning;
        let effort = &tuning.effort;
        // A small error that no residual pays to mend is not worth a search. A large one always is,
        // because skipping it leaves a ghost of whatever moved.
        let is_small = self.best_cost <= tuning.cost(0, effort.search_bits);
        if is_small {
            self.try_skip_with_residual(simd, context, out);
            if out.is_skipped() && !effort.full_rdo {
                return self.try_background(simd, context, out);
            }
        }
        let whole = self.try_16x16(simd, context, (hints, is_small), history, out);
        let mut satd = whole.cost;
        if satd > tuning.satd_of_bits(effort.split_bits)
            && out.luma.coded_blocks().count_ones() >= effort.split_blocks
            && let Some((vectors, cost)) = self.search_quadrants(simd, context, whole, out)
        {
            self.try_vectors(simd, context, vectors, out);
            satd = cost;
        }
        self.try_background(simd, context, out);
        if effort.tries_both_transforms && out.luma.has_transform_8x8() {
            self.try_transform_4x4(simd, context, out);
        }
        self.try_intra(simd, context, satd, out);
    }

    /// Tries Intra 16x16 against a prediction that errs more than a flat block would. The excess is a
    /// ghost: detail that the source lacks, which catches the eye and which later pictures copy.
    #[inline(always)]
    fn try_clearing_ghost(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        out: &mut Macroblock,
    ) {
        let tuning = context.tuning;
        let flat_error = energy(simd, &context.source);
        let ghost_cost = |macroblock: &Macroblock| {
            let error = context.error(simd, macroblock);
            u64::from(tuning.cost(error.saturating_sub(flat_error), 0))
        };
        let ghost = ghost_cost(out);
        if ghost <= tuning.cost(0, GHOST_BITS).into() {
            return;
        }
        intra::search_16x16(simd, context, &mut self.trial);
        let cost =
            u64::from(context.cost(simd, &self.trial)) + GHOST_WEIGHT * ghost_cost(&self.trial);
        if cost < u64::from(self.best_cost) + GHOST_WEIGHT * ghost {
            out.clone_from(&self.trial);
        }
    }

    /// Searches for one vector for the whole macroblock, and tries it. `skip_was_tried` tells that the
    /// skip's vector has already been tried with a residual.
    #[inline(always)]
    fn try_16x16(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        (hints, skip_was_tried): ([Vector; 4], bool),
        history: &mut History,
        out: &mut Macroblock,
    ) -> SubpelMatch {
        let neighbours = &context.neighbours;
        let skip = (self.best_cost < Cost::MAX).then_some(self.best.vectors[0]);
        let near = [&neighbours.left, &neighbours.top, &neighbours.top_right];
        let [left, top, top_right] = near.map(|edge| edge.previous_vector(0).unwrap_or_default());
        let starts = [Vector::ZERO, hints[0], hints[1], hints[2], hints[3], left, top, top_right];
        let expected_cost = u32::from(history.search_cost.min(self.last_search_cost)) * 5 / 4;
        let reference = self.references.previous;
        let mut searcher =
            Searcher { simd, context, reference, range: self.range, planes: &mut self.planes };
        let (mut whole, search_cost) = searcher.search_16x16(
            predict_16x16(neighbours),
            (starts, expected_cost),
            &mut self.trial.luma.samples,
        );
        history.search_cost = search_cost.min(u16::MAX.into()) as u16;
        self.last_search_cost = history.search_cost;

        // The search may not have visited the skip's vector, which costs no bits.
        let untried_skip = skip.filter(|_| !skip_was_tried);
        if let Some(vector) = untried_skip {
            let cost = context.luma_satd(simd, &out.luma.samples);
            if cost <= whole.cost {
                whole = SubpelMatch { vector, cost };
            }
        }
        let full_rdo = context.tuning.effort.full_rdo;
        let is_new = Some(whole.vector) != skip;
        if untried_skip.is_some() && (full_rdo || !is_new) {
            self.try_skip_with_residual(simd, context, out);
        }
        if is_new && full_rdo {
            self.try_vectors(simd, context, [whole.vector; 4], out);
        } else if is_new {
            self.trial.chroma.samples =
                predict_chroma(simd, reference, context.origin, whole.vector);
            self.try_prediction(simd, context, [whole.vector; 4], out);
        }
        whole
    }

    /// Tries intra prediction against the best inter prediction, whose cost in SATD is `inter_satd`.
    #[inline(always)]
    fn try_intra(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        inter_satd: u32,
        out: &mut Macroblock,
    ) {
        let tuning = context.tuning;
        let has_residual = out.luma.coded_blocks().count_ones() > 2;
        let ratio = tuning.effort.intra_ratios[usize::from(has_residual)];
        if energy(simd, &context.source) > ratio * self.best.errors.iter().sum::<u32>() {
            return;
        }
        let bound = inter_satd.saturating_sub(tuning.satd_of_bits(INTRA_BITS));
        if !intra::search_by_satd(simd, context, bound, &mut self.trial) {
            return;
        }
        if tuning.effort.full_rdo {
            intra::search_by_cost(simd, context, &mut self.trial);
        }
        if context.cost(simd, &self.trial) < self.best_cost {
            out.clone_from(&self.trial);
        }
    }

    #[inline(always)]
    fn searcher<'b, S>(
        &'b mut self,
        simd: S,
        context: &'b MacroblockContext<'b>,
    ) -> Searcher<'b, S> {
        let reference = self.references.previous;
        Searcher { simd, context, reference, range: self.range, planes: &mut self.planes }
    }

    /// Returns a vector for each quadrant and their cost, if that is below the cost of P16x16.
    #[inline(always)]
    fn search_quadrants(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        whole: SubpelMatch,
        out: &Macroblock,
    ) -> Option<([Vector; 4], u32)> {
        let tuning = context.tuning;
        let start = self.best.vectors[0];
        let prediction = if out.is_skipped() { &out.luma.samples } else { &self.best.luma };
        let upper = satd_pair(simd, &context.source.luma[0], &prediction[0]);
        let lower = satd_pair(simd, &context.source.luma[1], &prediction[1]);
        let satds = [upper[0], upper[1], lower[0], lower[1]];
        let mut searcher = self.searcher(simd, context);
        let mut vectors = [start; 4];
        let mut cost = tuning.satd_of_bits(P8X8_BITS);
        for (quadrant, satd) in satds.into_iter().enumerate() {
            let predicted =
                predict_vector(&context.neighbours, &vectors, Partition::P8x8, quadrant);
            let mut best_cost = satd + tuning.satd_of_bits((start - predicted).bits());
            // A quadrant that the whole macroblock's vector predicts well keeps that vector.
            if (tuning.effort.full_rdo
                || satd > tuning.satd_of_bits(QUADRANT_SEARCH_BITS) && 32 * satd >= 7 * whole.cost)
                && let best = searcher.search_8x8(quadrant, predicted, start)
                && best.cost < best_cost
            {
                vectors[quadrant] = best.vector;
                best_cost = best.cost;
            }
            cost += best_cost;
            if cost >= whole.cost {
                return None;
            }
        }
        (vectors != [start; 4]).then_some((vectors, cost))
    }

    /// Adds a residual to the skip that `out` still holds.
    #[inline(always)]
    fn try_skip_with_residual(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        out: &mut Macroblock,
    ) {
        self.trial.luma.samples = out.luma.samples;
        self.trial.chroma.samples = out.chroma.samples;
        self.try_prediction(simd, context, self.best.vectors, out);
    }

    #[inline(always)]
    fn try_vectors(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        vectors: [Vector; 4],
        out: &mut Macroblock,
    ) {
        predict(simd, self.references, context.origin, vectors, &mut self.trial);
        self.try_prediction(simd, context, vectors, out);
    }

    /// Tries the background in the quadrants where it matches better than the best prediction.
    #[inline(always)]
    fn try_background(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        out: &mut Macroblock,
    ) {
        let Some(background) = self.references.background else { return };
        background.load(simd, context.origin, &mut self.trial);
        let errors = context.luma_errors(simd, &self.trial.luma);
        let cost = |error: u32, bits: u32| context.tuning.cost(error, bits);
        let mut vectors = self.best.vectors;
        for (quadrant, vector) in vectors.iter_mut().enumerate() {
            if cost(errors[quadrant], BACKGROUND_BITS) < cost(self.best.errors[quadrant], 0) {
                *vector = BACKGROUND;
            }
        }
        let is_better_whole = errors.iter().sum::<u32>() < self.best.errors.iter().sum();
        if vectors != self.best.vectors && vectors != [BACKGROUND; 4] {
            self.try_vectors(simd, context, vectors, out);
        }
        if is_better_whole {
            self.try_vectors(simd, context, [BACKGROUND; 4], out);
        }
    }

    /// Codes the residual of the prediction in `trial`, and keeps the result if it is the cheapest.
    #[inline(always)]
    fn try_prediction(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        vectors: [Vector; 4],
        out: &mut Macroblock,
    ) {
        simd.outlined(
            #[inline(always)]
            move || {
                let Macroblock { luma, chroma, .. } = &mut self.trial;
                let motion = motion_from_vectors(&context.neighbours, vectors);
                let errors = context.luma_errors(simd, luma);
                let prediction = luma.samples;
                luma.prediction = Prediction::Inter(motion);
                let saving = if context.tuning.transform_8x8 {
                    code_inter_luma_8x8(simd, context, errors, luma)
                } else {
                    code_inter_luma_4x4(simd, context, errors, luma)
                };
                let luma_cost =
                    context.tuning.cost(errors.iter().sum(), motion.bits() + HEADER_BITS) - saving;
                if luma_cost >= self.best_cost {
                    return;
                }
                let cost = luma_cost + code_inter_chroma(simd, context, chroma);
                if cost < self.best_cost {
                    self.best_cost = cost;
                    self.best = Candidate { vectors, luma: prediction, errors, saving };
                    out.clone_from(&self.trial);
                }
            },
        );
    }

    /// Codes the best prediction's luma again with the 4x4 transform, and keeps that if it saves more.
    #[inline(always)]
    fn try_transform_4x4(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        out: &mut Macroblock,
    ) {
        let luma = &mut self.trial.luma;
        luma.samples = self.best.luma;
        luma.prediction = out.luma.prediction;
        let saving = code_inter_luma_4x4(simd, context, self.best.errors, luma);
        if saving > self.best.saving {
            self.best_cost -= saving - self.best.saving;
            out.luma.clone_from(luma);
        }
    }
}
