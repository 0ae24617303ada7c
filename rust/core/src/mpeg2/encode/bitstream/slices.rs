//! Codes a picture's rows, a slice to a row, in bands that threads can share.

use std::ops::Range;

use crate::bits::BitWriter;
use crate::dsp::distortion::sad16;
use crate::dsp::mpeg2::pack::PackedMacroblock;
use crate::dsp::{Cpu, Simd, prefetch};
use crate::mpeg2::encode::analysis::context::PictureContext;
use crate::mpeg2::encode::analysis::mode_decision::{MacroblockContext, ModeDecision};
use crate::mpeg2::encode::analysis::quantiser::RdParameters;
use crate::mpeg2::encode::analysis::samples::{Samples, copy_macroblock};
use crate::mpeg2::encode::analysis::search::SearchHint;
use crate::mpeg2::encode::analysis::still::StillRow;
use crate::mpeg2::reconstruct::{Part, Target, add_residual, mix_still, predict};
use crate::mpeg2::syntax::{FORWARD, Macroblock, MacroblockType, Place, SliceWriter, Vector};
use crate::picture::{Frame, Window};
use crate::{PictureType, Workers, with_simd};

/// A band sees no vectors above it. Its height is fixed, so that threads never change the output.
const BAND_ROWS: usize = 6;
/// This is room for eight blocks of escapes, and for a header with the longest skip before it.
const MAX_MACROBLOCK_BYTES: usize = 2048;

/// What one macroblock leaves for its neighbours and for later pictures.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MacroblockStats {
    pub hint: SearchHint,
    /// The SAD of its reconstructed luma, if it was reconstructed.
    pub error: u16,
    pub scale: u8,
}

/// The slices of one picture, by band. The buffers serve picture after picture.
#[derive(Debug, Default)]
pub(crate) struct CodedSlices {
    pub bands: Vec<BitWriter>,
    pub macroblocks: Vec<MacroblockStats>,
}

impl CodedSlices {
    pub fn bits(&self) -> u64 {
        self.bands.iter().map(|band| band.position() as u64).sum()
    }

    /// Codes the picture's slices. `reconstruction` may be left out for a B picture.
    pub fn code(
        &mut self,
        picture: &PictureContext<'_>,
        reconstruction: Option<&mut Frame>,
        cpu: Cpu,
        workers: &Workers,
    ) {
        let (columns, rows) = (picture.coding.columns, picture.coding.rows);
        let ranges = (0..rows).step_by(BAND_ROWS).map(|first| first..rows.min(first + BAND_ROWS));
        self.bands.resize_with(ranges.len(), BitWriter::new);
        self.macroblocks.resize(columns * rows, MacroblockStats::default());
        let mut targets =
            reconstruction.map(|frame| Target::bands(frame, &picture.coding, ranges.clone()));
        let parts =
            self.bands.iter_mut().zip(self.macroblocks.chunks_mut(columns * BAND_ROWS)).zip(ranges);
        let mut bands: Vec<_> = parts
            .map(|((out, macroblocks), rows)| Band {
                picture,
                rows,
                out,
                macroblocks,
                target: targets.as_mut().and_then(Iterator::next),
            })
            .collect();
        workers.for_each(&mut bands, |band| with_simd!(cpu, simd => band.code(simd)));
    }
}

/// The addresses of the next row of macroblocks, in the source and in both references. In each plane
/// that row is one run of memory, of which every macroblock of this row prefetches its share.
struct NextRow([[usize; 3]; 3]);

impl NextRow {
    #[inline(always)]
    fn new(picture: &PictureContext<'_>, row: usize) -> Self {
        let source = picture.source.map(|plane| plane.at(0, 0));
        let [earlier, later] = picture.references.frames.map(|frame| frame.planes);
        let chroma_lines = 16 >> picture.coding.chroma.vertical_shift();
        let address = |plane: Window<'_>, lines: usize| {
            plane.samples().as_ptr().addr() + lines * (row + 1) * plane.stride()
        };
        Self([source, earlier, later].map(|[luma, cb, cr]| {
            [address(luma, 16), address(cb, chroma_lines), address(cr, chroma_lines)]
        }))
    }

    #[inline(always)]
    fn prefetch(&self, simd: impl Simd, column: usize) {
        for [luma, cb, cr] in self.0 {
            prefetch::<4>(simd, luma + 256 * column);
            prefetch::<1>(simd, cb + 64 * column);
            prefetch::<1>(simd, cr + 64 * column);
        }
    }
}

struct Band<'a> {
    picture: &'a PictureContext<'a>,
    rows: Range<usize>,
    out: &'a mut BitWriter,
    macroblocks: &'a mut [MacroblockStats],
    target: Option<Target<'a>>,
}

impl Band<'_> {
    #[inline(always)]
    fn code(&mut self, simd: impl Simd) {
        let mut predictions = [PackedMacroblock::EMPTY; 2];
        let mut decision = ModeDecision::new(simd, self.picture, &mut predictions);
        self.out.rewind(0);
        for row in self.rows.clone() {
            let start = self.out.position();
            self.row(simd, &mut decision, row);
            if self.picture.row_limit.is_some_and(|limit| self.out.position() - start > limit) {
                self.out.rewind(start);
                simd.outlined(
                    #[inline(always)]
                    || self.blank_row(simd, row),
                );
            }
        }
    }

    #[inline(always)]
    fn row<S: Simd>(&mut self, simd: S, decision: &mut ModeDecision<'_, S>, row: usize) {
        let picture = self.picture;
        let columns = self.picture.coding.columns;
        let first = Place { column: 0, row };
        let mut rd = RdParameters::new(picture.tuning, picture.scale_at(first), None);
        let mut writer = SliceWriter::start(self.out, &picture.coding, first, rd.code);
        let (earlier, macroblocks) =
            self.macroblocks.split_at_mut((row - self.rows.start) * columns);
        let above = &earlier[earlier.len().saturating_sub(columns)..];
        let mut left = above.first().map_or(SearchHint::NONE, |stats| stats.hint);
        let ahead = NextRow::new(picture, row);
        let mut still = StillRow::suits(picture).then(StillRow::default);
        let mut still_count = 0;
        for (column, stats) in macroblocks[..columns].iter_mut().enumerate() {
            let place = Place { column, row };
            ahead.prefetch(simd, column);
            if picture.factors.is_some() {
                rd = RdParameters::new(
                    picture.tuning,
                    picture.scale_at(place),
                    Some(writer.predictors.quantiser_code),
                );
            }
            let may_skip = column > 0 && column + 1 < columns;
            let mut skip_sad = None;
            if let Some(still) = &mut still {
                let error = still.error(simd, picture, place, &writer.predictors);
                skip_sad = error.map(|error| error.luma_sad);
                if let Some(error) = error
                    && may_skip
                    && error.is_negligible(picture, place, rd)
                {
                    writer.skip();
                    left = SearchHint { vectors: [Vector::ZERO; 2], cost: error.luma_sad };
                    let scale = picture.coding.quantiser_scale(writer.predictors.quantiser_code);
                    *stats = MacroblockStats { hint: left, error: error.luma_sad as u16, scale };
                    still_count += 1;
                    continue;
                }
                // A row's last macroblock is never skipped, so every run of still ones ends here.
                if let (1.., Some(target)) = (still_count, &mut self.target) {
                    let first = Place { column: column - still_count, row };
                    target.move_to(first);
                    mix_still(simd, still.sources(picture), first, still_count, target);
                }
                still_count = 0;
            }
            let hint_above = |column: usize| above.get(column).map_or(left, |stats| stats.hint);
            let neighbours = [left, hint_above(column), hint_above(column + 1)];
            left = decision.decide(&MacroblockContext {
                place,
                rd,
                predictors: &writer.predictors,
                may_skip,
                skip_sad,
                neighbours,
            });

            let chosen = decision.chosen();
            if chosen.record.kind == MacroblockType::default() {
                writer.skip();
            } else {
                let (writer, out) = (&mut writer, &mut *self.out);
                simd.outlined(
                    #[inline(always)]
                    move || {
                        out.burst::<MAX_MACROBLOCK_BYTES>(
                            #[inline(always)]
                            |out| writer.macroblock(simd, out, &chosen.record),
                        )
                    },
                );
            }
            *stats = MacroblockStats {
                hint: left,
                error: 0,
                scale: picture.coding.quantiser_scale(chosen.record.quantiser_code),
            };
            if let Some(target) = &mut self.target {
                target.move_to(place);
                if !chosen.record.is_intra() {
                    copy_macroblock(simd, Samples::of(&chosen.prediction).windows(), target);
                }
                if chosen.record.coded != 0 {
                    add_residual(simd, false, picture.steps, &chosen.record, target);
                }
                let source = decision.source_luma();
                stats.error = sad16::<16>(simd, source, target.part(Part::Whole)[0].read()) as u16;
            }
        }
        self.out.align();
    }

    /// Codes a row as flat grey in an I picture, and otherwise as a copy of the reference. It is
    /// rate control's last resort.
    #[inline(always)]
    fn blank_row(&mut self, simd: impl Simd, row: usize) {
        let (picture, coding) = (self.picture, &self.picture.coding);
        let mut record = Macroblock { quantiser_code: 31, ..Macroblock::default() };
        if coding.picture_type == PictureType::I {
            record.kind = MacroblockType::INTRA;
            record.coded = coding.all_blocks();
            record
                .blocks
                .iter_mut()
                .for_each(|block| block.0[0] = 128 << coding.intra_dc_precision);
        } else {
            record.kind = if picture.directions[FORWARD].is_some() {
                MacroblockType::FORWARD
            } else {
                MacroblockType::BACKWARD
            };
            record.motion = coding.still_motion(record.kind.directions());
        }
        let mut writer =
            SliceWriter::start(self.out, coding, Place { column: 0, row }, record.quantiser_code);
        for column in 0..coding.columns {
            if record.is_intra() || column == 0 || column + 1 == coding.columns {
                writer.macroblock(simd, self.out, &record);
            } else {
                writer.skip();
            }
            if let Some(target) = &mut self.target {
                target.move_to(Place { column, row });
                if record.is_intra() {
                    add_residual(simd, false, picture.steps, &record, target);
                } else {
                    predict(
                        simd,
                        coding,
                        &picture.references,
                        Place { column, row },
                        &record.motion,
                        target,
                    );
                }
            }
        }
        self.out.align();
    }
}
