//! Chooses and codes a macroblock of a P picture.

use super::context::MacroblockContext;
use super::intra;
use super::motion_search::{HalfSamplePlanes, Searcher, SubpelMatch};
use super::residual::{code_inter_chroma, code_inter_luma};
use super::tuning::Cost;
use crate::dsp::Simd;
use crate::h264::encode::inter_prediction::predict;
use crate::h264::encode::macroblock::{AcceptedSkip, Macroblock, Motion, Partition, Prediction};
use crate::h264::encode::picture::Picture;
use crate::h264::encode::vectors::{
    motion_from_vectors, predict_16x16, predict_vector, skip_vector,
};

use crate::motion::{Range, Vector};

/// An intra header, and a P8x8 one, take about this many more bits than a P16x16 header.
const INTRA_BITS: u32 = 12;
const P8X8_BITS: u32 = 8;

/// Codes the macroblocks of one row against a reference picture.
pub struct InterCoder<'a> {
    reference: &'a Picture,
    range: Range,
    planes: HalfSamplePlanes,
    trial: Macroblock,
}

impl<'a> InterCoder<'a> {
    pub fn new(reference: &'a Picture, range: Range) -> Self {
        Self { reference, range, planes: HalfSamplePlanes::default(), trial: Macroblock::default() }
    }

    /// Decides and codes a macroblock. `hints` gives vectors to try besides the neighbours'.
    /// Returns the `accepted_skip` for the next picture.
    #[inline(always)]
    pub fn code(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        mut accepted_skip: AcceptedSkip,
        hints: impl FnOnce() -> [Vector; 4],
        out: &mut Macroblock,
    ) -> AcceptedSkip {
        let tuning = context.tuning;
        let mut best_cost = Cost::MAX;
        if let Some(vector) = self.skip(simd, context, out) {
            let [a, b, c, d] = context.luma_errors(simd, &out.luma);
            let chroma = context.chroma_error(simd, &out.chroma);
            let error = a + b + c + d + chroma;
            best_cost = tuning.cost(error, 0);
            // On a still background the error is the reference's own, which was accepted before.
            let unchanged = tuning.qp >= accepted_skip.qp
                && best_cost <= tuning.cost(accepted_skip.error, tuning.effort.drift_bits);
            if unchanged || a.max(b).max(c).max(d).max(chroma) <= tuning.still_error {
                return accepted_skip;
            }
            self.trial.luma.samples = out.luma.samples;
            self.trial.chroma.samples = out.chroma.samples;
            let cost = code_residual(
                simd,
                context,
                motion_from_vectors(&context.neighbours, [vector; 4]),
                &mut self.trial,
            );
            accepted_skip = AcceptedSkip { error, qp: tuning.qp };
            if cost >= best_cost && !tuning.effort.full_rdo {
                return accepted_skip;
            }
            self.keep_if_cheaper(cost, &mut best_cost, out);
        }
        let hints = hints();
        simd.vectorize(
            #[inline(always)]
            || self.improve(simd, context, hints, best_cost, out),
        );
        if matches!(out.luma.prediction, Prediction::Skip(_)) {
            accepted_skip
        } else {
            AcceptedSkip::default()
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
            predict(simd, self.reference, context.origin, motion.vectors, out);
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
            self.reference.load(simd, context.origin, out);
        } else if self.reference.reaches(context.origin, vector) {
            predict(simd, self.reference, context.origin, [vector; 4], out);
        } else {
            return None;
        }
        Some(vector)
    }

    /// Replaces `out`, which costs `least`, with anything cheaper.
    #[inline(always)]
    fn improve(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        hints: [Vector; 4],
        mut best_cost: Cost,
        out: &mut Macroblock,
    ) {
        let neighbours = &context.neighbours;
        let tuning = context.tuning;
        let near =
            [neighbours.left.vector(0), neighbours.top.vector(0), neighbours.top_right.vector(0)];
        let [left, top, top_right] = near.map(Option::unwrap_or_default);
        let starts = [Vector::ZERO, hints[0], hints[1], hints[2], hints[3], left, top, top_right];
        let whole = self.searcher(simd, context).search_16x16(predict_16x16(neighbours), starts);
        if best_cost == Cost::MAX || whole.vector != skip_vector(neighbours) {
            self.try_vectors(simd, context, [whole.vector; 4], &mut best_cost, out);
        }
        let mut satd = whole.cost;
        if satd > tuning.satd_of_bits(tuning.effort.split_bits)
            && out.luma.coded_blocks().count_ones() >= tuning.effort.split_blocks
            && let Some((vectors, cost)) =
                search_quadrants(&mut self.searcher(simd, context), whole)
        {
            self.try_vectors(simd, context, vectors, &mut best_cost, out);
            satd = cost;
        }
        let bound = satd.saturating_sub(tuning.satd_of_bits(INTRA_BITS));
        if out.luma.coded_blocks().count_ones() >= tuning.effort.intra_blocks
            && intra::search_by_satd(simd, context, bound, &mut self.trial)
        {
            if tuning.effort.full_rdo {
                intra::search_by_cost(simd, context, &mut self.trial);
            }
            let cost = context.cost(simd, &self.trial);
            self.keep_if_cheaper(cost, &mut best_cost, out);
        }
    }

    #[inline(always)]
    fn searcher<'b, S>(
        &'b mut self,
        simd: S,
        context: &'b MacroblockContext<'b>,
    ) -> Searcher<'b, S> {
        Searcher {
            simd,
            context,
            reference: self.reference,
            range: self.range,
            planes: &mut self.planes,
        }
    }

    #[inline(always)]
    fn try_vectors(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        vectors: [Vector; 4],
        best_cost: &mut Cost,
        out: &mut Macroblock,
    ) {
        predict(simd, self.reference, context.origin, vectors, &mut self.trial);
        let cost = code_residual(
            simd,
            context,
            motion_from_vectors(&context.neighbours, vectors),
            &mut self.trial,
        );
        self.keep_if_cheaper(cost, best_cost, out);
    }

    #[inline(always)]
    fn keep_if_cheaper(&self, cost: Cost, best_cost: &mut Cost, out: &mut Macroblock) {
        if cost < *best_cost {
            *best_cost = cost;
            out.clone_from(&self.trial);
        }
    }
}

/// Codes the residual of a macroblock that holds its prediction. Returns its estimated cost.
#[inline(always)]
fn code_residual(
    simd: impl Simd,
    context: &MacroblockContext<'_>,
    motion: Motion,
    trial: &mut Macroblock,
) -> Cost {
    simd.vectorize(
        #[inline(always)]
        || {
            let Macroblock { luma, chroma } = trial;
            luma.prediction = Prediction::Inter(motion);
            // The skip run and the pattern take a bit each at least.
            let errors = context.luma_errors(simd, luma);
            let uncoded_cost = context.tuning.cost(errors.iter().sum(), motion.bits() + 2);
            uncoded_cost - code_inter_luma(simd, context, errors, luma)
                + code_inter_chroma(simd, context, chroma)
        },
    )
}

/// Returns a vector for each quadrant and their cost, if that is below the cost of P16x16.
#[inline(always)]
fn search_quadrants(
    searcher: &mut Searcher<'_, impl Simd>,
    whole: SubpelMatch,
) -> Option<([Vector; 4], u32)> {
    let neighbours = &searcher.context.neighbours;
    let tuning = searcher.context.tuning;
    let (mut vectors, mut cost) = ([whole.vector; 4], tuning.satd_of_bits(P8X8_BITS));
    for quadrant in 0..4 {
        let predicted = predict_vector(neighbours, &vectors, Partition::P8x8, quadrant);
        let found = searcher.search_8x8(quadrant, predicted, whole.vector);
        vectors[quadrant] = found.vector;
        cost += found.cost;
        if cost >= whole.cost {
            return None;
        }
    }
    Some((vectors, cost))
}
