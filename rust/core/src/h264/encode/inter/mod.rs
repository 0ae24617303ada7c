//! Chooses and codes a macroblock of a P picture.

mod predict;
mod search;
mod vectors;

use search::{Found, Patch, Searcher};
pub use vectors::Motion;
use vectors::{Partition, predicted, predicted_whole, skip_vector};

use self::predict::predict;
use super::intra;
use super::macroblock::{Macroblock, Prediction, Settled, Site};
use super::picture::Picture;
use super::residual::{code_inter_chroma, code_inter_luma};
use super::tuning::Cost;

use crate::dsp::Simd;

use crate::motion::{Range, Vector};

/// What an intra macroblock's header takes beyond an inter one's, and four parts' beyond one's.
const INTRA_BITS: u32 = 12;
const QUADRANTS_BITS: u32 = 8;

/// Codes the macroblocks of one row against a reference picture.
pub struct InterCoder<'a> {
    reference: &'a Picture,
    range: Range,
    patch: Patch,
    trial: Macroblock,
}

impl<'a> InterCoder<'a> {
    pub fn new(reference: &'a Picture, range: Range) -> Self {
        Self { reference, range, patch: Patch::default(), trial: Macroblock::default() }
    }

    /// `hints` gives vectors worth trying besides the neighbours'. Returns `settled` anew.
    #[inline(always)]
    pub fn code(
        &mut self,
        simd: impl Simd,
        site: &Site<'_>,
        mut settled: Settled,
        hints: impl FnOnce() -> [Vector; 4],
        out: &mut Macroblock,
    ) -> Settled {
        let tuning = site.tuning;
        let mut least = Cost::MAX;
        if let Some(vector) = self.skip(simd, site, out) {
            let [a, b, c, d] = out.luma.squared_errors(simd, site);
            let chroma = out.chroma.squared_error(simd, site);
            let error = a + b + c + d + chroma;
            least = tuning.cost(error, 0);
            // On a still background the error is the reference's own, which was found not worth mending.
            let unchanged = tuning.qp >= settled.qp
                && least <= tuning.cost(settled.error, tuning.effort.drift_bits);
            if unchanged || a.max(b).max(c).max(d).max(chroma) <= tuning.still_error {
                return settled;
            }
            (self.trial.luma.samples, self.trial.chroma.samples) =
                (out.luma.samples, out.chroma.samples);
            let cost = code_residual(
                simd,
                site,
                Motion::new(&site.neighbours, [vector; 4]),
                &mut self.trial,
            );
            settled = Settled { error, qp: tuning.qp };
            if cost >= least && !tuning.effort.thorough {
                return settled;
            }
            self.keep_if_cheaper(cost, &mut least, out);
        }
        let hints = hints();
        simd.vectorize(
            #[inline(always)]
            || self.improve(simd, site, hints, least, out),
        );
        if matches!(out.luma.prediction, Prediction::Skip(_)) {
            settled
        } else {
            Settled::default()
        }
    }

    /// The fewest bits that a macroblock can take.
    #[inline(always)]
    pub fn code_bare(&self, simd: impl Simd, site: &Site<'_>, out: &mut Macroblock) {
        if self.skip(simd, site, out).is_none() {
            let motion = Motion::new(&site.neighbours, [Vector::ZERO; 4]);
            predict(simd, self.reference, site.corner, motion.vectors, out);
            out.luma.prediction = Prediction::Inter(motion);
        }
    }

    /// Makes `out` a skipped macroblock and returns its vector, unless that is out of reach.
    #[inline(always)]
    fn skip(&self, simd: impl Simd, site: &Site<'_>, out: &mut Macroblock) -> Option<Vector> {
        let vector = skip_vector(&site.neighbours);
        out.drop_residual();
        out.luma.prediction = Prediction::Skip(vector);
        if vector == Vector::ZERO {
            self.reference.load(simd, site.corner, out);
        } else if self.reference.reaches(site.corner, vector) {
            predict(simd, self.reference, site.corner, [vector; 4], out);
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
        site: &Site<'_>,
        [a, b, c, d]: [Vector; 4],
        mut least: Cost,
        out: &mut Macroblock,
    ) {
        let (neighbours, tuning) = (&site.neighbours, site.tuning);
        let near =
            [neighbours.left.vector(0), neighbours.top.vector(0), neighbours.top_right.vector(0)];
        let [e, f, g] = near.map(Option::unwrap_or_default);
        let starts = [Vector::ZERO, a, b, c, d, e, f, g];
        let whole = self.searcher(simd, site).whole(predicted_whole(neighbours), starts);
        if least == Cost::MAX || whole.vector != skip_vector(neighbours) {
            self.try_vectors(simd, site, [whole.vector; 4], &mut least, out);
        }
        let mut satd = whole.cost;
        if satd > tuning.satd_of_bits(tuning.effort.split_bits)
            && out.luma.coded_blocks().count_ones() >= tuning.effort.split_blocks
            && let Some((vectors, cost)) = search_quadrants(&mut self.searcher(simd, site), whole)
        {
            self.try_vectors(simd, site, vectors, &mut least, out);
            satd = cost;
        }
        let bound = satd.saturating_sub(tuning.satd_of_bits(INTRA_BITS));
        if out.luma.coded_blocks().count_ones() >= tuning.effort.intra_blocks
            && intra::search_by_satd(simd, site, bound, &mut self.trial)
        {
            if tuning.effort.thorough {
                intra::search_by_cost(simd, site, &mut self.trial);
            }
            let cost = self.trial.cost(simd, site);
            self.keep_if_cheaper(cost, &mut least, out);
        }
    }

    #[inline(always)]
    fn searcher<'b, S>(&'b mut self, simd: S, site: &'b Site<'b>) -> Searcher<'b, S> {
        Searcher {
            simd,
            site,
            reference: self.reference,
            range: self.range,
            patch: &mut self.patch,
        }
    }

    #[inline(always)]
    fn try_vectors(
        &mut self,
        simd: impl Simd,
        site: &Site<'_>,
        vectors: [Vector; 4],
        least: &mut Cost,
        out: &mut Macroblock,
    ) {
        predict(simd, self.reference, site.corner, vectors, &mut self.trial);
        let cost =
            code_residual(simd, site, Motion::new(&site.neighbours, vectors), &mut self.trial);
        self.keep_if_cheaper(cost, least, out);
    }

    #[inline(always)]
    fn keep_if_cheaper(&self, cost: Cost, least: &mut Cost, out: &mut Macroblock) {
        if cost < *least {
            *least = cost;
            out.clone_from(&self.trial);
        }
    }
}

/// Codes the residual of a macroblock that holds its prediction. Returns its estimated cost.
#[inline(always)]
fn code_residual(simd: impl Simd, site: &Site<'_>, motion: Motion, trial: &mut Macroblock) -> Cost {
    simd.vectorize(
        #[inline(always)]
        || {
            let Macroblock { luma, chroma } = trial;
            luma.prediction = Prediction::Inter(motion);
            // The skip run and the pattern take a bit each at least.
            let errors = luma.squared_errors(simd, site);
            let bare = site.tuning.cost(errors.iter().sum(), motion.bits() + 2);
            bare - code_inter_luma(simd, site, errors, luma) + code_inter_chroma(simd, site, chroma)
        },
    )
}

/// A vector for each quadrant and their cost, if that is less than the whole's.
#[inline(always)]
fn search_quadrants(
    searcher: &mut Searcher<'_, impl Simd>,
    whole: Found,
) -> Option<([Vector; 4], u32)> {
    let (neighbours, tuning) = (&searcher.site.neighbours, searcher.site.tuning);
    let (mut vectors, mut cost) = ([whole.vector; 4], tuning.satd_of_bits(QUADRANTS_BITS));
    for quadrant in 0..4 {
        let predicted = predicted(neighbours, &vectors, Partition::Quadrants, quadrant);
        let found = searcher.quadrant(quadrant, predicted, whole.vector);
        (vectors[quadrant], cost) = (found.vector, cost + found.cost);
        if cost >= whole.cost {
            return None;
        }
    }
    Some((vectors, cost))
}
