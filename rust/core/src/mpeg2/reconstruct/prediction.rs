//! Forms a macroblock's prediction (7.6).

use super::still::mix_macroblock;
use super::{Part, References, Source, Target};
use crate::dsp::mpeg2::predict;
use crate::dsp::{HalfPel, Simd};
use crate::mpeg2::syntax::{BACKWARD, FORWARD, Motion, PictureCoding, Place, Prediction, Vector};
use crate::picture::Chroma;

/// Writes the prediction to `target`. A vector that leaves the picture is pulled back inside, and
/// then the result is false.
#[inline(always)]
pub fn predict(
    simd: impl Simd,
    coding: &PictureCoding,
    references: &References<'_>,
    place: Place,
    motion: &Motion,
    target: &mut Target<'_>,
) -> bool {
    let (x, y) = (16 * place.column, 16 * place.row);
    let both = motion.directions == 3;
    let [first, last] = motion.first_and_last();
    if motion.prediction == Prediction::Frame {
        let (frames, vectors) =
            (&references.frames, [motion.vectors[first][0], motion.vectors[last][0]]);
        if (vectors[0].x | vectors[0].y | vectors[1].x | vectors[1].y) == 0 {
            mix_macroblock(simd, [&frames[first], &frames[last]], place, target);
            return true;
        }
        let inside =
            block::<16, 8, false>(simd, &frames[first], (x, y), vectors[0], target, Part::Whole);
        return inside
            & (!both
                || block::<16, 8, true>(
                    simd,
                    &frames[last],
                    (x, y),
                    vectors[1],
                    target,
                    Part::Whole,
                ));
    }
    let predictor = Predictor { coding, references, motion, x, y };
    simd.outlined(
        #[inline(always)]
        move || {
            let inside = predictor.direction::<false>(simd, first, target);
            if motion.prediction == Prediction::DualPrime {
                let opposite = Predictor { motion: &opposite_parity(coding, motion), ..predictor };
                return inside & opposite.direction::<true>(simd, FORWARD, target);
            }
            inside & (!both || predictor.direction::<true>(simd, BACKWARD, target))
        },
    )
}

/// Returns dual prime's second half, as the field prediction that it comes to (7.6.3.6).
fn opposite_parity(coding: &PictureCoding, motion: &Motion) -> Motion {
    let [vector, correction] = motion.vectors[FORWARD];
    let derive = |parity: usize, distance: i32| {
        let scale = |value: i16, correction: i16| {
            ((i32::from(value) * distance + i32::from(value > 0)) >> 1) + i32::from(correction)
        };
        Vector::new(
            scale(vector.x, correction.x),
            scale(vector.y, correction.y) + 2 * parity as i32 - 1,
        )
    };
    let mut opposite = Motion { prediction: Prediction::Field, ..*motion };
    (opposite.vectors[FORWARD], opposite.fields[FORWARD]) = match coding.structure.parity() {
        Some(parity) => ([derive(parity, 1), Vector::ZERO], [1 - parity as u8, 0]),
        None if coding.top_field_first => ([derive(0, 1), derive(1, 3)], [1, 0]),
        None => ([derive(0, 3), derive(1, 1)], [1, 0]),
    };
    opposite
}

/// The state that the predictions from fields share.
#[derive(Clone, Copy)]
struct Predictor<'a> {
    coding: &'a PictureCoding,
    references: &'a References<'a>,
    motion: &'a Motion,
    x: usize,
    y: usize,
}

impl Predictor<'_> {
    #[inline(always)]
    fn direction<const AVERAGE: bool>(
        self,
        simd: impl Simd,
        direction: usize,
        target: &mut Target<'_>,
    ) -> bool {
        let Self { coding, references, motion, x, y } = self;
        let dual_prime = motion.prediction == Prediction::DualPrime;
        let field = |part: usize, own_parity: usize| {
            let parity =
                if dual_prime { own_parity } else { motion.fields[direction][part].into() };
            &references.fields[direction][parity % 2]
        };
        let vectors = &motion.vectors[direction];
        if let Some(parity) =
            coding.structure.parity().filter(|_| motion.prediction != Prediction::Halves)
        {
            let source = field(0, parity);
            return block::<16, 8, AVERAGE>(simd, source, (x, y), vectors[0], target, Part::Whole);
        }
        let mut inside = true;
        for part in 0..2 {
            let (y, lines) = match motion.prediction {
                Prediction::Halves => (y + 8 * part, Part::Half(part)),
                _ => (y / 2, Part::Field(part)),
            };
            let vector = vectors[if dual_prime { 0 } else { part }];
            inside &=
                block::<8, 4, AVERAGE>(simd, field(part, part), (x, y), vector, target, lines);
        }
        inside
    }
}

/// Predicts the 16 by `ROWS` luma samples at `(x, y)` and their chroma; `HALF` is half of `ROWS`.
#[inline(always)]
fn block<const ROWS: usize, const HALF: usize, const AVERAGE: bool>(
    simd: impl Simd,
    source: &Source<'_>,
    (x, y): (usize, usize),
    vector: Vector,
    target: &mut Target<'_>,
    part: Part,
) -> bool {
    simd.outlined(
        #[inline(always)]
        move || {
            // Positions are in half samples.
            let (x, y) = (2 * x as isize, 2 * y as isize);
            let (mut left, mut top) = (x + isize::from(vector.x), y + isize::from(vector.y));
            let (last_left, last_top) = (2 * (source.width - 16), 2 * (source.height - ROWS));
            let inside = left as usize <= last_left && top as usize <= last_top;
            if !inside {
                std::hint::cold_path();
                (left, top) = (left.clamp(0, last_left as isize), top.clamp(0, last_top as isize));
            }
            let part = if ROWS == 16 { Part::Whole } else { part };
            let luma = source.cut(0, (left as usize / 2, top as usize / 2), 17, ROWS + 1);
            predict::luma::<ROWS, AVERAGE>(
                simd,
                luma,
                halves(left, top),
                target.cut_luma(part, ROWS),
            );

            // A chroma vector is halved towards zero (7.6.3.7).
            let left = (left + isize::from(left < x)) >> 1;
            if target.chroma == Chroma::Yuv420 {
                let top = (top + isize::from(top < y)) >> 1;
                chroma::<HALF, AVERAGE>(simd, source, (left, top), target, part);
            } else {
                chroma::<ROWS, AVERAGE>(simd, source, (left, top), target, part);
            }
            inside
        },
    )
}

#[inline(always)]
fn chroma<const ROWS: usize, const AVERAGE: bool>(
    simd: impl Simd,
    source: &Source<'_>,
    (left, top): (isize, isize),
    target: &mut Target<'_>,
    part: Part,
) {
    let corner = (left as usize / 2, top as usize / 2);
    let sources = [source.cut(1, corner, 17, ROWS + 1), source.cut(2, corner, 17, ROWS + 1)];
    predict::chroma::<ROWS, AVERAGE>(
        simd,
        sources,
        halves(left, top),
        target.cut_chroma(part, ROWS),
    );
}

#[inline(always)]
fn halves(left: isize, top: isize) -> HalfPel {
    HalfPel { right: left & 1 != 0, down: top & 1 != 0 }
}
