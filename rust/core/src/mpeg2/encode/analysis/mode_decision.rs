//! Chooses how one macroblock is coded.

use super::context::PictureContext;
use super::quantiser::RdParameters;
use super::residual::{Residual, deviation};
use super::samples::{Samples, Storage, copy_macroblock};
use super::search::{Candidate, Candidates, SearchHint, Searcher};
use super::trellis::Trellis;
use crate::PictureType;
use crate::dsp::Simd;
use crate::dsp::distortion::sad16;
use crate::dsp::mpeg2::predict::prefetch;
use crate::mpeg2::reconstruct::{Target, predict};
use crate::mpeg2::syntax::tables::{MACROBLOCK_TYPES, PATTERNS};
use crate::mpeg2::syntax::{FORWARD, Macroblock, MacroblockType, Motion, Place, Predictors};
use crate::picture::{PlaneView, Window};

/// An intra macroblock's type, DC terms and end codes take about this many bits more than a
/// predicted one's.
const INTRA_BITS: u32 = 48;
/// An early skip's chroma blocks may each err by this many bits more than the reference's luma does.
const CHROMA_SKIP_BITS: u32 = 8;

/// A macroblock, and what surrounds it.
pub(crate) struct MacroblockContext<'a> {
    pub place: Place,
    pub rd: RdParameters,
    pub predictors: &'a Predictors,
    /// Whether the macroblock may be skipped. The first and the last of a slice may not.
    pub may_skip: bool,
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
    pub source: Target<'a>,
    /// The best so far is at `best`, and the other is the one being tried.
    trials: [Trial<'a>; 2],
    best: usize,
    /// What the other's prediction is of.
    predicted: Option<Motion>,
    candidates: Candidates,
    trellis: Trellis,
}

impl<'a, S: Simd> ModeDecision<'a, S> {
    pub fn new(simd: S, picture: &'a PictureContext<'a>, storage: &'a mut [Storage; 3]) -> Self {
        let [source, first, second] =
            storage.each_mut().map(|storage| storage.target(picture.coding.chroma));
        let trials = [first, second].map(|prediction| Trial {
            record: Macroblock::default(),
            prediction,
            cost: 0,
        });
        Self {
            simd,
            picture,
            source,
            trials,
            best: 0,
            predicted: None,
            candidates: Candidates::default(),
            trellis: Trellis::new(),
        }
    }

    #[inline(always)]
    pub fn chosen(&self) -> &Trial<'a> {
        &self.trials[self.best % 2]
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
        let skip = self.skip_candidate(context);
        let skip_motion = skip.map(|skip| skip.motion);
        self.candidates.clear();
        if let Some(skip) = skip {
            let settled =
                u32::from(picture.history.macroblocks[picture.frame_index(context.place)].error);
            if skip.cost <= settled * tuning.still_sixteenths / 16 + lambda * tuning.still_bits {
                let is_b = picture.coding.picture_type == PictureType::B;
                if tuning.early_b_skip
                    & is_b
                    & context.may_skip
                    & (skip.cost <= settled + settled / 16)
                    && self.chroma_sad() <= settled / 4 + lambda * CHROMA_SKIP_BITS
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
        let source = Samples::of(&self.source).luma;
        let candidates = &mut self.candidates;
        let MacroblockContext { place, predictors, ref neighbours, .. } = *context;
        let searcher = Searcher { simd, picture, place, source, predictors, lambda, neighbours };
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
        hint
    }

    #[inline(always)]
    fn load(&mut self, Place { column, row }: Place) {
        let [luma, cb, cr] = self.picture.source;
        let chroma_y = (16 * row) >> self.picture.coding.chroma.vertical_shift();
        let windows = [
            luma.at(16 * column, 16 * row),
            cb.at(8 * column, chroma_y),
            cr.at(8 * column, chroma_y),
        ];
        copy_macroblock(self.simd, windows, &mut self.source);
        // The next row of macroblocks is one run of memory: this is a macroblock's share of it.
        let address = |plane: &PlaneView<'_>, y| {
            plane.at(0, 0).samples().as_ptr().addr() + y * plane.stride()
        };
        prefetch::<4>(self.simd, address(&luma, 16 * (row + 1)) + 256 * column);
        for plane in [cb, cr] {
            prefetch::<1>(self.simd, address(&plane, chroma_y + 8) + 64 * column);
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
    fn skip_candidate(&mut self, context: &MacroblockContext<'_>) -> Option<Candidate> {
        let coding = &self.picture.coding;
        let motion = context.predictors.skipped_motion(coding)?;
        // The P field of an I frame has no field of its own parity to copy (7.6.3.5).
        if let (Some(forward), Some(parity)) =
            (&self.picture.directions[FORWARD], coding.structure.parity())
        {
            forward.fields[parity]?;
        }
        if !self.predict(context.place, &motion) {
            return None;
        }
        let source = Samples::of(&self.source).windows()[0];
        let prediction = Samples::of(&self.trials[1 - self.best % 2].prediction).windows()[0];
        let per_direction = if coding.picture_type == PictureType::P {
            0
        } else {
            2 + u32::from(!coding.is_frame())
        };
        Some(Candidate {
            motion,
            bits: per_direction * motion.directions.count_ones(),
            cost: sad16::<16>(self.simd, source, prediction),
        })
    }

    /// Returns the mean SAD of the chroma blocks of the latest prediction.
    #[inline(always)]
    fn chroma_sad(&self) -> u32 {
        let prediction = Samples::of(&self.trials[1 - self.best % 2].prediction);
        Samples::of(&self.source).chroma_sad(self.simd, prediction)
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
                    source: Samples::of(&self.source),
                    trellis: &mut self.trellis,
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
                    source: Samples::of(&self.source),
                    trellis: &mut self.trellis,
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
