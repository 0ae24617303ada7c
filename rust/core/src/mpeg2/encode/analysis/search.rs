//! Finds the ways of predicting one macroblock that are worth coding.

use super::context::{Direction, PictureContext};
use super::halfpel::{Refiner, ScoredVector};
use super::history::PastMacroblock;
use super::presets::SearchDepth;
use crate::dsp::Simd;
use crate::dsp::distortion::coarse::{
    CoarseArea, CoarseBlock, CoarseMatch, HalfSamples, sad_from_pair,
};
use crate::dsp::distortion::sad16;
use crate::motion::methods::{CROSS, epzs};
use crate::motion::quick::QuickSearch;
use crate::motion::{self, Block16, Probe, Range};
use crate::mpeg2::syntax::tables::MACROBLOCK_TYPES;
use crate::mpeg2::syntax::{
    BACKWARD, FORWARD, MacroblockType, Motion, Place, Prediction, Predictors, Vector,
};
use crate::picture::{PlaneView, Window};

/// Splitting a macroblock cannot pay unless its SAD is worth more than this many bits.
const SPLIT_BITS: u32 = 40;
/// A vector that equals its prediction takes this many bits, which a coarse cost leaves out.
const ZERO_VECTOR_BITS: u32 = 2;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Candidate {
    pub motion: Motion,
    /// The bits of its vectors and field selects.
    pub bits: u32,
    /// The luma SAD, plus lambda times the bits of its vectors and its type.
    pub cost: u32,
}

/// What the search of one macroblock tells those around it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SearchHint {
    /// The best vector in each direction.
    pub vectors: [Vector; 2],
    /// The least cost of a prediction from one direction.
    pub cost: u32,
}

impl SearchHint {
    pub const NONE: Self = Self { vectors: [Vector::ZERO; 2], cost: u16::MAX as u32 };
}

/// The predictions to try: at most a skip, and a whole and a split one in each direction and in
/// both.
#[derive(Default)]
pub(crate) struct Candidates {
    all: [Candidate; 8],
    count: usize,
}

impl Candidates {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.count = 0;
    }

    #[inline(always)]
    pub fn push(&mut self, candidate: Candidate) {
        self.all[self.count % 8] = candidate;
        self.count += 1;
    }

    /// Takes out the cheapest; of equals, the first.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<Candidate> {
        let keys = self
            .all
            .iter()
            .take(self.count)
            .zip(0..)
            .map(|(candidate, index)| u64::from(candidate.cost) << 3 | index);
        let cheapest = &mut self.all[keys.min()? as usize % 8];
        (cheapest.cost != u32::MAX).then(|| Candidate {
            cost: std::mem::replace(&mut cheapest.cost, u32::MAX),
            ..*cheapest
        })
    }
}

pub(crate) struct Searcher<'a, S> {
    pub simd: S,
    pub picture: &'a PictureContext<'a>,
    pub place: Place,
    pub source: &'a [u8; 256],
    pub block: &'a CoarseBlock,
    pub predictors: &'a Predictors,
    pub lambda: u32,
    /// The hints of the macroblocks to the left, above and above right.
    pub neighbours: &'a [SearchHint; 3],
}

/// What is known of a macroblock's motion in one direction before it is searched.
#[derive(Clone, Copy)]
struct Guess {
    past: PastMacroblock,
    /// The past vector, scaled to this reference.
    earlier: Vector,
    /// In a backward search, this is the vector that the forward one found.
    forward: Vector,
    /// The least cost of its neighbours and its past.
    expected_cost: u32,
}

/// Multiplies a vector by a ratio in 256ths.
#[inline(always)]
fn scaled(vector: Vector, ratio: i32) -> Vector {
    let scale = |value: i16| (i32::from(value) * ratio + 128) >> 8;
    Vector::new(scale(vector.x), scale(vector.y))
}

#[inline(always)]
fn whole_samples(vector: Vector) -> motion::Vector {
    motion::Vector::new(vector.x / 2, vector.y / 2)
}

#[inline(always)]
fn half_samples(Vector { x, y }: Vector) -> HalfSamples {
    [x, y]
}

/// Returns the coarse SAD of a frame prediction, unless it leaves the picture.
#[inline(always)]
pub(super) fn coarse_sad(
    simd: impl Simd,
    picture: &PictureContext<'_>,
    block: &CoarseBlock,
    motion: &Motion,
) -> Option<u32> {
    simd.outlined(
        #[inline(always)]
        move || {
            let [first, last] = motion.first_and_last();
            let area = |index: usize| picture.directions[index].as_ref()?.areas[0].as_ref();
            let pair = [
                area(first)?.locate(block, half_samples(motion.vectors[first][0]))?,
                area(last)?.locate(block, half_samples(motion.vectors[last][0]))?,
            ];
            Some(sad_from_pair(simd, block, pair))
        },
    )
}

impl<'a, S: Simd> Searcher<'a, S> {
    /// Adds to `candidates`.
    #[inline(always)]
    pub fn run(&self, candidates: &mut Candidates) -> SearchHint {
        let mut whole = [None; 2];
        let mut hint = SearchHint::NONE;
        for (index, direction) in self.picture.directions.iter().enumerate() {
            if let Some(direction) = direction {
                let candidate = self.whole(index, direction, hint.vectors[FORWARD]);
                candidates.push(candidate);
                whole[index] = Some(candidate);
                hint.vectors[index] = candidate.motion.vectors[index][0];
                hint.cost = hint.cost.min(candidate.cost);
            }
        }
        if let [Some(forward), Some(backward)] = &whole {
            candidates.push(self.both_whole(forward, backward));
        }
        if !self.picture.coding.frame_pred_frame_dct && hint.cost > SPLIT_BITS * self.lambda {
            self.simd.outlined(
                #[inline(always)]
                || {
                    let mut split = [None; 2];
                    for (index, direction) in self.picture.directions.iter().enumerate() {
                        if let Some(direction) = direction {
                            let candidate = self.split(index, direction, hint.vectors[index]);
                            candidates.push(candidate);
                            split[index] = Some(candidate);
                        }
                    }
                    if let [Some(forward), Some(backward)] = &split {
                        candidates.push(self.both::<8>(forward, backward));
                    }
                },
            );
        }
        hint
    }

    #[inline(always)]
    fn candidate(&self, motion: Motion, sad: u32, bits: u32) -> Candidate {
        let kind = usize::from(motion.directions | MacroblockType::PATTERN.0) % 32;
        let type_bits =
            u32::from(MACROBLOCK_TYPES[self.picture.coding.picture_type as usize][kind].1);
        Candidate { motion, bits, cost: sad + self.lambda * (bits + type_bits) }
    }

    /// Returns the block that vector `part` of a direction predicts: the macroblock, or at 8 rows a
    /// half or a field of it.
    #[inline(always)]
    fn refiner<const ROWS: usize>(
        &self,
        index: usize,
        direction: &'a Direction<'a>,
        reference: &'a PlaneView<'a>,
        part: usize,
    ) -> Refiner<'a, S, ROWS> {
        let (x, y) = (16 * self.place.column, 16 * self.place.row);
        let source = Window::new(self.source, 16);
        let mut range = direction.range;
        let mut predicted = self.predictors.vectors[index][part];
        let (source, corner) = if ROWS == 16 {
            (source, (x, y))
        } else if self.picture.coding.is_frame() {
            // 7.6.3.2: such a vector has half the vertical range.
            predicted.y >>= 1;
            range = Range { y: range.y / 2, ..range };
            (source.field(part), (x, y / 2))
        } else {
            (source.at(0, 8 * part), (x, y + 8 * part))
        };
        Refiner {
            simd: self.simd,
            source,
            reference,
            corner,
            range,
            predicted,
            bits: &direction.bits,
            lambda: self.lambda,
        }
    }

    #[inline(always)]
    fn probe<const ROWS: usize>(refiner: &Refiner<'a, S, ROWS>) -> Probe<'a, Block16<S, ROWS>> {
        let Refiner { simd, source, reference, corner, range, predicted, lambda, .. } = *refiner;
        Probe::new(
            Block16::new(simd, source),
            *reference,
            corner,
            range,
            whole_samples(predicted),
            lambda,
        )
    }

    /// Finds one vector for the whole macroblock. `forward` is the one that was found before.
    #[inline(always)]
    fn whole(&self, index: usize, direction: &'a Direction<'a>, forward: Vector) -> Candidate {
        let is_frame = self.picture.coding.is_frame();
        let (mut found, mut parity) = (ScoredVector::NONE, 0);
        if is_frame {
            found = self.find(index, direction, &direction.frame, (0, forward));
        } else {
            for (other, reference) in direction.fields.iter().enumerate() {
                let Some(reference) = reference else { continue };
                let in_field = self.find(index, direction, reference, (other, forward));
                if in_field.cost < found.cost {
                    found = in_field;
                    parity = other as u8;
                }
            }
        }
        let prediction = if is_frame { Prediction::Frame } else { Prediction::Field };
        let mut motion = Motion { directions: 1 << index, prediction, ..Motion::default() };
        motion.vectors[index][0] = found.vector;
        motion.fields[index][0] = parity;
        let sad = found.cost.saturating_sub(self.lambda * found.bits);
        self.candidate(motion, sad, found.bits + u32::from(!is_frame))
    }

    /// Returns the macroblock's vector into one frame or field.
    #[inline(always)]
    fn find(
        &self,
        index: usize,
        direction: &'a Direction<'a>,
        reference: &'a PlaneView<'a>,
        (parity, forward): (usize, Vector),
    ) -> ScoredVector {
        let picture = self.picture;
        if let Some(field) = &direction.searched[parity] {
            let found = field.at(self.place.column, self.place.row).vector;
            return self.refine(index, direction, reference, found);
        }
        let past = picture.history.macroblocks[picture.frame_index(self.place)];
        let mut earlier = scaled(past.vector, direction.history_ratio);
        earlier.y >>= u8::from(!picture.coding.is_frame());
        let [left, above, _] = self.neighbours;
        let expected_cost = left.cost.min(above.cost).min(past.cost.into());
        let guess = Guess { past, earlier, forward, expected_cost };
        match &direction.areas[parity] {
            Some(area) if picture.search_depth() != SearchDepth::Thorough => {
                self.find_quickly(index, direction, (reference, area), guess)
            }
            _ => self.simd.outlined(
                #[inline(always)]
                move || self.find_thoroughly(index, direction, reference, guess),
            ),
        }
    }

    #[inline(always)]
    fn find_thoroughly(
        &self,
        index: usize,
        direction: &'a Direction<'a>,
        reference: &'a PlaneView<'a>,
        guess: Guess,
    ) -> ScoredVector {
        let [left, above, ahead] = self.neighbours.map(|hint| hint.vectors[index]);
        let starts = [Vector::ZERO, left, above, ahead, guess.earlier].map(whole_samples);
        let refiner = self.refiner::<16>(index, direction, reference, 0);
        let mut probe = Self::probe(&refiner);
        epzs::search(&mut probe, &starts, 0);
        refiner.refine(probe.best(), probe.found().sad, self.picture.tuning.descends)
    }

    /// Tries four likely vectors. The best is taken as it is, or moved by half samples, or made the
    /// start of a search by whole samples, as its cost is low, fair or high.
    #[inline(always)]
    fn find_quickly(
        &self,
        index: usize,
        direction: &'a Direction<'a>,
        (reference, area): (&'a PlaneView<'a>, &CoarseArea<'_>),
        Guess { past, earlier, forward, expected_cost }: Guess,
    ) -> ScoredVector {
        let tuning = self.picture.tuning;
        let is_coarse = self.picture.search_depth() == SearchDepth::Coarse;
        let predicted = self.predictors.vectors[index][0];
        let quick = QuickSearch {
            simd: self.simd,
            block: self.block,
            area,
            predicted: half_samples(predicted),
        };
        let neighbour = |which: usize| self.neighbours[which].vectors[index];
        let (left, above, ahead) = (neighbour(0), neighbour(1), neighbour(2));
        // In steady motion the backward vector mirrors the forward one.
        let fourth = if index == FORWARD { ahead } else { scaled(forward, direction.mirror_ratio) };
        let mut best =
            quick.best_of::<false>([predicted, earlier, above, fourth].map(half_samples));

        let trusted = tuning.trusted_sixteenths[self.picture.b_index()];
        // A match that is only as good as its neighbours' can still be far off, in fast motion.
        let limit = u32::from(past.error) * 11 / 8 + self.lambda * tuning.trusted_bits;
        let cost = best.cost + ZERO_VECTOR_BITS * self.lambda;
        let is_low =
            trusted > 0 && cost <= limit.min(expected_cost * tuning.settled_sixteenths / 16);
        if !is_low {
            if cost > (2 * limit).min(u32::from(past.cost) * trusted / 16) {
                let starts = [best.vector, [0; 2], half_samples(left), half_samples(ahead)];
                let expected_cost = expected_cost * tuning.expected_sixteenths / 16;
                let whole = self.simd.outlined(
                    #[inline(always)]
                    || quick.search(quick.best_of::<true>(starts), expected_cost),
                );
                if !is_coarse {
                    let found = motion::Vector::new(whole.vector[0] / 2, whole.vector[1] / 2);
                    return self.refine(index, direction, reference, found);
                }
                best = std::cmp::min_by_key(best, whole, |found| found.cost);
            }
            best = quick.descend_by_halves(best);
        }
        let CoarseMatch { vector: [x, y], cost } = best;
        let vector = Vector { x, y };
        if !is_low && !is_coarse {
            return self.refiner::<16>(index, direction, reference, 0).score(vector);
        }
        let bits = direction.bits.of(vector, predicted);
        ScoredVector { vector, bits, cost: cost + ZERO_VECTOR_BITS * self.lambda }
    }

    /// Refines the macroblock's whole-sample vector to half samples.
    #[inline(always)]
    fn refine(
        &self,
        index: usize,
        direction: &'a Direction<'a>,
        reference: &'a PlaneView<'a>,
        whole: motion::Vector,
    ) -> ScoredVector {
        self.simd.outlined(
            #[inline(always)]
            move || {
                let refiner = self.refiner::<16>(index, direction, reference, 0);
                let mut probe = Self::probe(&refiner);
                probe.try_one(whole);
                refiner.refine(probe.best(), probe.found().sad, self.picture.tuning.descends)
            },
        )
    }

    /// Returns a vector for each field of the macroblock, or in a field picture for each half.
    #[inline(always)]
    fn split(&self, index: usize, direction: &'a Direction<'a>, whole: Vector) -> Candidate {
        let is_frame = self.picture.coding.is_frame();
        let prediction = if is_frame { Prediction::Field } else { Prediction::Halves };
        let mut motion = Motion { directions: 1 << index, prediction, ..Motion::default() };
        let start = whole_samples(Vector { y: whole.y >> u8::from(is_frame), ..whole });
        let (mut sad, mut bits) = (0, 0);
        for part in 0..2 {
            let mut best = ScoredVector::NONE;
            for (parity, reference) in direction.fields.iter().enumerate() {
                let Some(reference) = reference else { continue };
                let refiner = self.refiner::<8>(index, direction, reference, part);
                let mut probe = Self::probe(&refiner);
                probe.try_starts(&[start, probe.predicted()]);
                probe.descend(&CROSS);
                let found =
                    refiner.refine(probe.best(), probe.found().sad, self.picture.tuning.descends);
                if found.cost < best.cost {
                    best = found;
                    motion.fields[index][part] = parity as u8;
                }
            }
            motion.vectors[index][part] = best.vector;
            sad = sad + best.cost - self.lambda * best.bits;
            bits = bits + best.bits + 1;
        }
        self.candidate(motion, sad, bits)
    }

    /// Returns the mean of two predictions of the whole macroblock.
    #[inline(always)]
    fn both_whole(&self, forward: &Candidate, backward: &Candidate) -> Candidate {
        if self.picture.scores_coarsely() {
            let mut motion = Motion { directions: 3, ..forward.motion };
            motion.vectors[BACKWARD] = backward.motion.vectors[BACKWARD];
            if let Some(sad) = coarse_sad(self.simd, self.picture, self.block, &motion) {
                return self.candidate(motion, sad, forward.bits + backward.bits);
            }
        }
        self.simd.outlined(
            #[inline(always)]
            || self.both::<16>(forward, backward),
        )
    }

    /// Returns the mean of two predictions of one shape.
    #[inline(always)]
    fn both<const ROWS: usize>(&self, forward: &Candidate, backward: &Candidate) -> Candidate {
        let mut motion = Motion { directions: 3, ..forward.motion };
        motion.vectors[BACKWARD] = backward.motion.vectors[BACKWARD];
        motion.fields[BACKWARD] = backward.motion.fields[BACKWARD];
        let [Some(earlier), Some(later)] = &self.picture.directions else { return *forward };
        let (mut sad, mut bits) = (0, 0);
        for part in 0..16 / ROWS {
            let refiner = |index: usize, direction: &'a Direction<'a>| {
                let field = direction.fields[usize::from(motion.fields[index][part]) % 2].as_ref();
                let reference = field
                    .filter(|_| motion.prediction != Prediction::Frame)
                    .unwrap_or(&direction.frame);
                self.refiner::<ROWS>(index, direction, reference, part)
            };
            let refiners = [refiner(FORWARD, earlier), refiner(BACKWARD, later)];
            let mut vectors = [motion.vectors[FORWARD][part], motion.vectors[BACKWARD][part]];
            for round in 0..self.picture.tuning.pair_rounds {
                let (fixed, free) = (round % 2, 1 - round % 2);
                vectors[free] = best_paired_vector(
                    &refiners[free],
                    vectors[free],
                    &refiners[fixed],
                    vectors[fixed],
                );
            }
            let mut mean = [0; 256];
            refiners[FORWARD].predict::<false>(vectors[FORWARD], &mut mean);
            refiners[BACKWARD].predict::<true>(vectors[BACKWARD], &mut mean);
            sad += sad16::<ROWS>(self.simd, refiners[FORWARD].source, Window::new(&mean, 16));
            for (index, refiner) in refiners.iter().enumerate() {
                motion.vectors[index][part] = vectors[index];
                bits += refiner.bits.of(vectors[index], refiner.predicted)
                    + u32::from(motion.prediction != Prediction::Frame);
            }
        }
        self.candidate(motion, sad, bits)
    }
}

/// Returns the vector of `free` whose mean with the prediction of `fixed` is best.
#[inline(always)]
fn best_paired_vector<S: Simd, const ROWS: usize>(
    free: &Refiner<'_, S, ROWS>,
    start: Vector,
    fixed: &Refiner<'_, S, ROWS>,
    fixed_vector: Vector,
) -> Vector {
    // The mean is right where one prediction errs as far as the other, the opposite way.
    let mut wanted = [0; 256];
    fixed.predict::<false>(fixed_vector, &mut wanted);
    for (y, row) in wanted.as_chunks_mut::<16>().0.iter_mut().enumerate().take(ROWS) {
        for (other, &source) in row.iter_mut().zip(free.source.row(y, 16)) {
            *other = source
                .saturating_add(source.saturating_sub(*other))
                .saturating_sub(other.saturating_sub(source));
        }
    }
    let refiner = Refiner { source: Window::new(&wanted, 16), lambda: 2 * free.lambda, ..*free };
    let mut best = refiner.score(start);
    if start != free.predicted {
        best = std::cmp::min_by_key(best, refiner.score(free.predicted), |found| found.cost);
    }
    refiner.descend(best).vector
}
