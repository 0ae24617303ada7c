//! Chooses how one macroblock is coded.

use super::context::PictureContext;
use super::halfpel::CROSS;
use super::quantiser::RdParameters;
use super::residual::{Residual, deviation};
use super::samples::{Samples, target_in};
use super::search::{Candidate, Candidates, SearchHint, Searcher, coarse_sad};
use super::still::{b_skip_chroma_limit, b_skip_luma_limit};
use crate::PictureType;
use crate::dsp::Simd;
use crate::dsp::distortion::coarse::CoarseBlock;
use crate::dsp::distortion::{sad16, satd_16x8};
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::pack::{PackedMacroblock, pack};
use crate::mpeg2::reconstruct::{Target, predict};
use crate::mpeg2::syntax::tables::{MACROBLOCK_TYPES, PATTERNS};
use crate::mpeg2::syntax::{
    FORWARD, Macroblock, MacroblockType, Motion, Place, Predictors, Vector,
};
use crate::picture::{Chroma, Window};

/// Intra is tried where the source's own deviation, with this many bits, costs less than a prediction.
const INTRA_BITS: u32 = 20;
/// Vectors near the chosen ones are coded if their SATD and bits are within this many 64ths of those.
const NEIGHBOUR_64THS: u32 = 68;

/// A macroblock, and what surrounds it.
pub(crate) struct MacroblockContext<'a> {
    pub place: Place,
    pub rd: RdParameters,
    pub predictors: &'a Predictors,
    /// Whether the macroblock may be skipped. The first and the last of a slice may not.
    pub may_skip: bool,
    /// The luma SAD of a skip, if that is known already.
    pub skip_sad: Option<u32>,
    /// The hints of the macroblocks to the left, above and above right.
    pub neighbours: [SearchHint; 3],
}

/// One way to code a macroblock. A record with no type is a skip.
pub(crate) struct Trial<'a> {
    pub record: Macroblock,
    pub prediction: Target<'a>,
    cost: i64,
}

pub(crate) struct ModeDecision<'a, S> {
    simd: S,
    picture: &'a PictureContext<'a>,
    source: PackedMacroblock,
    /// The best so far is at `best`, and the other is the one being tried.
    trials: [Trial<'a>; 2],
    best: usize,
    /// What the other's prediction is of.
    predicted: Option<Motion>,
    candidates: Candidates,
    coefficients: [Block; 8],
}

impl<'a, S: Simd> ModeDecision<'a, S> {
    pub fn new(
        simd: S,
        picture: &'a PictureContext<'a>,
        predictions: &'a mut [PackedMacroblock; 2],
    ) -> Self {
        let targets = predictions.each_mut().map(|packed| target_in(packed, picture.coding.chroma));
        let trials =
            targets.map(|prediction| Trial { record: Macroblock::default(), prediction, cost: 0 });
        Self {
            simd,
            picture,
            source: PackedMacroblock::EMPTY,
            trials,
            best: 0,
            predicted: None,
            candidates: Candidates::default(),
            coefficients: [Block::ZERO; 8],
        }
    }

    #[inline(always)]
    pub fn chosen(&self) -> &Trial<'a> {
        &self.trials[self.best % 2]
    }

    /// Returns the luma of the macroblock that was decided last.
    #[inline(always)]
    pub fn source_luma(&self) -> Window<'_> {
        Window::new(&self.source.luma, 16)
    }

    /// Settles `chosen`.
    #[inline(always)]
    pub fn decide(&mut self, context: &MacroblockContext<'_>) -> SearchHint {
        let picture = self.picture;
        let tuning = self.picture.tuning;
        let lambda = context.rd.sad_lambda;
        self.load(context.place);
        self.trials[self.best % 2].cost = i64::MAX;
        self.predicted = None;
        if picture.coding.picture_type == PictureType::I {
            self.try_intra(context);
            return SearchHint::NONE;
        }
        let corner = (16 * context.place.column, 16 * context.place.row);
        let block = &CoarseBlock::new(self.source_luma(), corner, lambda);
        let skip = self.skip_candidate(context, block);
        let skip_motion = skip.map(|skip| skip.motion);
        self.candidates.clear();
        if let Some(mut skip) = skip {
            let settled = picture.settled_error(context.place);
            let limit = tuning.still_limit(settled, lambda);
            if skip.cost <= limit && self.predicted.is_none() {
                // A coarse SAD can be too low to end the search on.
                self.predict(context.place, &skip.motion);
                skip.cost = self.luma_sad();
            }
            if skip.cost <= limit {
                let is_b = picture.coding.picture_type == PictureType::B;
                if tuning.skips_early
                    & is_b
                    & context.may_skip
                    & (skip.cost <= b_skip_luma_limit(settled))
                    && self.chroma_sad() <= b_skip_chroma_limit(settled, context.rd)
                {
                    self.take_skip(context, &skip);
                } else {
                    self.try_inter(context, &skip, true);
                }
                let [forward, backward] = skip.motion.vectors;
                return SearchHint { vectors: [forward[0], backward[0]], cost: skip.cost };
            }
            self.candidates.push(skip);
        }

        let simd = self.simd;
        let source = &self.source.luma;
        let candidates = &mut self.candidates;
        let MacroblockContext { place, predictors, ref neighbours, .. } = *context;
        let searcher =
            Searcher { simd, picture, place, source, block, predictors, lambda, neighbours };
        let hint = simd.outlined(
            #[inline(always)]
            || searcher.run(candidates),
        );

        let mut next = self.candidates.pop();
        let min_cost = next.map_or(u32::MAX / 64, |candidate| candidate.cost);
        let bound = if tuning.trials == 1 {
            min_cost
        } else {
            min_cost * tuning.trial_sixteenths / 16 + 4 * lambda
        };
        let intra_bits = lambda * INTRA_BITS;
        if bound > intra_bits && deviation(simd, Window::new(source, 16)) + intra_bits < bound {
            self.try_intra(context);
            if tuning.trials == 1 {
                return hint;
            }
        }
        let (mut left, mut tried_skip) = (tuning.trials, false);
        while let Some(candidate) = next.filter(|candidate| candidate.cost <= bound) {
            let is_skip = Some(candidate.motion) == skip_motion;
            if !(is_skip && tried_skip) {
                self.try_inter(context, &candidate, is_skip);
                left -= 1;
                tried_skip |= is_skip;
            }
            next = if left > 0 { self.candidates.pop() } else { None };
        }
        if tuning.tries_neighbours {
            simd.outlined(
                #[inline(always)]
                || self.try_neighbours(context, skip_motion),
            );
        }
        hint
    }

    /// Tries the predicted vector and those half a sample away, in place of each chosen vector. A
    /// search by SAD cannot tell which of such near misses leaves the cheapest residual.
    #[inline(always)]
    fn try_neighbours(&mut self, context: &MacroblockContext<'_>, skip: Option<Motion>) {
        let picture = self.picture;
        let record = &self.chosen().record;
        let is_skip = record.kind == MacroblockType::default();
        if is_skip || record.is_intra() || picture.coding.vector_count(record.motion.prediction) > 1
        {
            return;
        }
        let motion = record.motion;
        let Some(mut least) = self.rate_by_satd(context, motion).map(|chosen| chosen.cost) else {
            return;
        };
        for index in (0..2).filter(|&index| motion.uses(index)) {
            let start = self.chosen().record.motion;
            let Vector { x, y } = start.vectors[index][0];
            let [a, b, c, d] = CROSS.map(|(right, down)| Vector { x: x + right, y: y + down });
            let predicted = context.predictors.vectors[index][0];
            let is_far = (predicted.x - x).abs() + (predicted.y - y).abs() > 1;
            for vector in is_far.then_some(predicted).into_iter().chain([a, b, c, d]) {
                let mut motion = start;
                motion.vectors[index][0] = vector;
                if Some(motion) != skip
                    && let Some(candidate) = self.rate_by_satd(context, motion)
                    && 64 * candidate.cost <= NEIGHBOUR_64THS * least
                {
                    least = least.min(candidate.cost);
                    self.try_inter(context, &candidate, false);
                }
            }
        }
    }

    /// Predicts with one vector in each direction, and gives the cost in SATD. Returns `None` if a
    /// vector is out of range or leaves the picture.
    #[inline(always)]
    fn rate_by_satd(
        &mut self,
        context: &MacroblockContext<'_>,
        motion: Motion,
    ) -> Option<Candidate> {
        let picture = self.picture;
        let mut bits = 0;
        for index in (0..2).filter(|&index| motion.uses(index)) {
            let direction = picture.directions[index].as_ref()?;
            let vector = motion.vectors[index][0];
            if !direction.reaches(vector) {
                return None;
            }
            bits += direction.bits.of(vector, context.predictors.vectors[index][0]);
            bits += u32::from(!picture.coding.is_frame());
        }
        if !self.predict(context.place, &motion) {
            return None;
        }
        let prediction = &self.trials[1 - self.best % 2].prediction;
        let prediction = Samples::of(prediction).luma_halves();
        let source = Samples::new(&self.source, picture.coding.chroma).luma_halves();
        let satd = satd_16x8(self.simd, &source[0], &prediction[0])
            + satd_16x8(self.simd, &source[1], &prediction[1]);
        // A SATD is about twice a SAD.
        Some(Candidate { motion, bits, cost: satd + 2 * context.rd.sad_lambda * bits })
    }

    #[inline(always)]
    fn load(&mut self, Place { column, row }: Place) {
        let simd = self.simd;
        let [luma, cb, cr] = &self.picture.source;
        let format = self.picture.coding.chroma;
        let chroma_y = (16 * row) >> format.vertical_shift();
        let windows = [
            luma.at(16 * column, 16 * row),
            cb.at(8 * column, chroma_y),
            cr.at(8 * column, chroma_y),
        ];
        match format {
            Chroma::Yuv420 => pack::<8>(simd, windows, &mut self.source),
            Chroma::Yuv422 => pack::<16>(simd, windows, &mut self.source),
        }
    }

    /// Returns whether the vectors stay inside the picture.
    #[inline(always)]
    fn predict(&mut self, place: Place, motion: &Motion) -> bool {
        let simd = self.simd;
        let picture = self.picture;
        let target = &mut self.trials[1 - self.best % 2].prediction;
        self.predicted = Some(*motion);
        simd.outlined(
            #[inline(always)]
            move || predict(simd, &picture.coding, &picture.references, place, motion, target),
        )
    }

    /// Returns the prediction that a skip would make, if it is allowed here.
    #[inline(always)]
    fn skip_candidate(
        &mut self,
        context: &MacroblockContext<'_>,
        block: &CoarseBlock,
    ) -> Option<Candidate> {
        let coding = &self.picture.coding;
        let motion = context.predictors.skipped_motion(coding)?;
        // The P field of an I frame has no field of its own parity to copy (7.6.3.5).
        if let (Some(forward), Some(parity)) =
            (&self.picture.directions[FORWARD], coding.structure.parity())
        {
            forward.fields[parity]?;
        }
        let cost = match context.skip_sad {
            Some(sad) => sad,
            None if self.picture.scores_coarsely() => {
                coarse_sad(self.simd, self.picture, block, &motion)?
            }
            None if self.predict(context.place, &motion) => self.luma_sad(),
            None => return None,
        };
        let per_direction = if coding.picture_type == PictureType::P {
            0
        } else {
            2 + u32::from(!coding.is_frame())
        };
        Some(Candidate { motion, bits: per_direction * motion.directions.count_ones(), cost })
    }

    /// Returns the luma SAD of the latest prediction.
    #[inline(always)]
    fn luma_sad(&self) -> u32 {
        let prediction = Samples::of(&self.trials[1 - self.best % 2].prediction);
        sad16::<16>(self.simd, self.source_luma(), prediction.windows()[0])
    }

    /// Returns the mean SAD of the chroma blocks of the latest prediction.
    #[inline(always)]
    fn chroma_sad(&self) -> u32 {
        let prediction = Samples::of(&self.trials[1 - self.best % 2].prediction);
        Samples::new(&self.source, self.picture.coding.chroma).chroma_sad(self.simd, prediction)
    }

    /// Chooses the skip that was predicted last, with no look at its residual.
    #[inline(always)]
    fn take_skip(&mut self, context: &MacroblockContext<'_>, skip: &Candidate) {
        self.best = 1 - self.best % 2;
        let record = &mut self.trials[self.best % 2].record;
        record.kind = MacroblockType::default();
        record.motion = skip.motion;
        record.coded = 0;
        record.quantiser_code = context.predictors.quantiser_code;
    }

    #[inline(always)]
    fn try_inter(&mut self, context: &MacroblockContext<'_>, candidate: &Candidate, is_skip: bool) {
        if self.predicted != Some(candidate.motion) {
            self.predict(context.place, &candidate.motion);
        }
        self.simd.outlined(
            #[inline(always)]
            move || {
                let simd = self.simd;
                let picture = self.picture;
                let rd = context.rd;
                let Trial { record, prediction, cost } = &mut self.trials[1 - self.best % 2];
                let mut residual = Residual {
                    simd,
                    picture,
                    rd,
                    source: Samples::new(&self.source, self.picture.coding.chroma),
                    coefficients: &mut self.coefficients,
                };
                if picture.tuning.tolerates_noise {
                    let past = picture.history.macroblocks[picture.frame_index(context.place)];
                    residual.rd.tolerate_noise(past.error);
                }
                let (error, change) = residual.inter(Samples::of(prediction), record);

                let moved = MacroblockType(candidate.motion.directions);
                let vector_bits =
                    candidate.bits + 2 * u32::from(!picture.coding.frame_pred_frame_dct);
                let bare_bits = if is_skip && context.may_skip {
                    0
                } else {
                    header_bits(picture, moved) + vector_bits.max(2)
                };
                record.motion = candidate.motion;
                record.kind =
                    if is_skip && context.may_skip { MacroblockType::default() } else { moved };
                record.quantiser_code = context.predictors.quantiser_code;
                *cost = error + rd.lambda * i64::from(bare_bits);
                if record.coded != 0 {
                    // A P macroblock that stays in place sends no vector.
                    let stays = is_skip && picture.coding.picture_type == PictureType::P;
                    let kind = if stays {
                        MacroblockType::PATTERN
                    } else {
                        moved | MacroblockType::PATTERN
                    };
                    let kind = with_quantiser(kind, context);
                    let bits = header_bits(picture, kind)
                        + vector_bits * u32::from(!stays)
                        + u32::from(PATTERNS[usize::from(record.coded) % 64].1);
                    let coded_cost = error + change + rd.lambda * i64::from(bits);
                    if coded_cost < *cost {
                        *cost = coded_cost;
                        record.kind = kind;
                        record.quantiser_code = rd.code;
                    } else {
                        record.coded = 0;
                    }
                }
                self.keep_the_better();
            },
        );
    }

    #[inline(always)]
    fn try_intra(&mut self, context: &MacroblockContext<'_>) {
        self.simd.outlined(
            #[inline(always)]
            move || {
                let simd = self.simd;
                let picture = self.picture;
                let rd = context.rd;
                let Trial { record, cost, .. } = &mut self.trials[1 - self.best % 2];
                let mut residual = Residual {
                    simd,
                    picture,
                    rd,
                    source: Samples::new(&self.source, self.picture.coding.chroma),
                    coefficients: &mut self.coefficients,
                };
                record.kind = with_quantiser(MacroblockType::INTRA, context);
                record.motion = Motion::default();
                record.quantiser_code = rd.code;
                *cost = residual.intra(context.predictors.dc, record)
                    + rd.lambda * i64::from(header_bits(picture, record.kind));
                self.keep_the_better();
            },
        );
    }

    #[inline(always)]
    fn keep_the_better(&mut self) {
        if self.trials[1 - self.best % 2].cost < self.chosen().cost {
            self.best = 1 - self.best % 2;
            self.predicted = None;
        }
    }
}

#[inline(always)]
fn with_quantiser(kind: MacroblockType, context: &MacroblockContext<'_>) -> MacroblockType {
    if context.rd.code == context.predictors.quantiser_code {
        kind
    } else {
        kind | MacroblockType::QUANT
    }
}

/// Returns the bits of a macroblock's address, type and quantiser.
#[inline(always)]
fn header_bits(picture: &PictureContext<'_>, kind: MacroblockType) -> u32 {
    let code = MACROBLOCK_TYPES[picture.coding.picture_type as usize][usize::from(kind.0) % 32];
    2 + u32::from(code.1) + 5 * u32::from(kind.has(MacroblockType::QUANT))
}
