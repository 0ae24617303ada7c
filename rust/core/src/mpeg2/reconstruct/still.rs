//! Prediction with zero vectors, which is the mean of two sources; the same one twice is a copy.

use super::{Part, Source, Target};
use crate::dsp::Simd;
use crate::dsp::mpeg2::predict::{mean_block, mean_span};
use crate::mpeg2::syntax::Place;
use crate::picture::{Chroma, Window};

/// The fewest macroblocks whose chroma fills a register.
const MIN_SPAN: usize = 4;

/// Predicts `count` macroblocks of the row that the cursor of `target` is in, and moves it.
#[inline(always)]
pub fn mix_still(
    simd: impl Simd,
    sources: [&Source<'_>; 2],
    first: Place,
    count: usize,
    target: &mut Target<'_>,
) {
    if count < MIN_SPAN {
        for column in first.column..first.column + count {
            target.move_along(column);
            mix_macroblock(simd, sources, Place { column, ..first }, target);
        }
        return;
    }
    target.move_along(first.column);
    simd.outlined(
        #[inline(always)]
        move || {
            let (shift, [luma, cb, cr]) =
                (target.chroma.vertical_shift(), target.part(Part::Whole));
            let (x, y) = (16 * first.column, 16 * first.row);
            let luma_sources = windows(sources, 0, (x, y), 16 * count, 16);
            mean_span(simd, luma_sources, 16 * count, 16, luma);
            for (plane, target) in [(1, cb), (2, cr)] {
                let sources = windows(sources, plane, (x / 2, y >> shift), 8 * count, 16 >> shift);
                mean_span(simd, sources, 8 * count, 16 >> shift, target);
            }
        },
    );
}

/// Predicts the macroblock at the cursor of `target`.
#[inline(always)]
pub(super) fn mix_macroblock(
    simd: impl Simd,
    sources: [&Source<'_>; 2],
    place: Place,
    target: &mut Target<'_>,
) {
    simd.outlined(
        #[inline(always)]
        move || {
            let (x, y) = (16 * place.column, 16 * place.row);
            mean_block::<16, 16>(
                simd,
                windows(sources, 0, (x, y), 16, 16),
                target.cut_luma(Part::Whole, 16),
            );
            match target.chroma {
                Chroma::Yuv420 => mix_chroma::<8>(simd, sources, x / 2, y / 2, target),
                Chroma::Yuv422 => mix_chroma::<16>(simd, sources, x / 2, y, target),
            }
        },
    );
}

#[inline(always)]
fn mix_chroma<const ROWS: usize>(
    simd: impl Simd,
    sources: [&Source<'_>; 2],
    x: usize,
    y: usize,
    target: &mut Target<'_>,
) {
    let [cb, cr] = target.cut_chroma(Part::Whole, ROWS);
    let (cb_sources, cr_sources) =
        (windows(sources, 1, (x, y), 16, ROWS), windows(sources, 2, (x, y), 16, ROWS));
    mean_block::<8, ROWS>(simd, cb_sources, cb);
    mean_block::<8, ROWS>(simd, cr_sources, cr);
}

/// Returns the same block of two frames, or of two fields.
#[inline(always)]
fn windows<'a>(
    [a, b]: [&Source<'a>; 2],
    plane: usize,
    corner: (usize, usize),
    width: usize,
    height: usize,
) -> [Window<'a>; 2] {
    [a.cut(plane, corner, width, height), b.cut_like(a, plane, corner, width, height)]
}
