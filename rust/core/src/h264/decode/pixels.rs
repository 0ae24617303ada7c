//! The sink that makes a frame's samples, while other threads may still be making its references.

use std::sync::Arc;

use crate::dsp::Simd;
use crate::h264::reconstruct::{
    PictureReconstructor, ReconstructionBuffers, ReferenceTable, Target,
};
use crate::h264::references::CodedFrame;
use crate::h264::syntax::description::visible_area;
use crate::h264::syntax::macroblock::{MacroblockKind, ReferenceId};
use crate::h264::syntax::picture::MAX_SLOTS;
use crate::h264::syntax::slice_data::Row;
use crate::h264::syntax::slice_header::Structure;
use crate::h264::syntax::sps::{Sps, VisibleArea};
use crate::picture::{
    Chroma, FinishedRows, Frame, FrameFormat, FramePool, FrameWriter, PlaneView, SharedFrame,
};

/// A thread that has caught up with its reference waits for this many rows more than it needs.
const SLACK_ROWS: usize = 3;
/// The filter's taps, and the spare samples that kernels load, reach less far below a block.
const MARGIN_ROWS: usize = 8;

/// Recycles the frames that are decoded into, and those that cropped copies are made in.
#[derive(Default)]
pub struct FramePools {
    decoded: FramePool,
    cropped: FramePool,
}

fn format_of(width: usize, height: usize) -> FrameFormat {
    FrameFormat { width, height, chroma: Chroma::Yuv420 }
}

impl FramePools {
    pub fn take(&mut self, sps: &Sps) -> FrameWriter {
        let (width, height) = (16 * sps.width_in_mbs(), 16 * sps.height_in_mbs());
        let area = visible_area(sps);
        // The usual cropping takes no more than a frame's padding, and so needs no copy.
        let fits_padding = (area.left, area.top) == (0, 0)
            && area.width.next_multiple_of(16) == width
            && area.height.next_multiple_of(32) >= height;
        let format = if fits_padding {
            format_of(area.width, area.height)
        } else {
            format_of(width, height)
        };
        FrameWriter::new(self.decoded.take(format))
    }

    /// Returns a finished frame as it is shown.
    pub fn present(&mut self, pixels: &SharedFrame, area: VisibleArea) -> Option<Arc<Frame>> {
        let frame = pixels.finished()?;
        self.decoded.keep(frame);
        let format = format_of(area.width, area.height);
        if frame.format() == format {
            return Some(Arc::clone(frame));
        }
        let mut cropped = self.cropped.take(format);
        for (index, (width, height)) in format.plane_sizes().into_iter().enumerate() {
            let (plane, shift) = (frame.planes[index].view(), index.min(1));
            let samples = plane.at(area.left >> shift, area.top >> shift).samples();
            cropped.planes[index].fill_from(PlaneView::new(samples, plane.stride(), width, height));
        }
        Some(self.cropped.share(cropped))
    }
}

/// Reconstructs one picture of a frame.
pub struct PixelSink<'a> {
    reconstructor: PictureReconstructor<'a>,
    writer: &'a mut FrameWriter,
    /// The frame in each slot, with the concealment in place of any that is missing.
    references: Vec<Option<&'a SharedFrame>>,
    concealment: Option<&'a SharedFrame>,
    table: ReferenceTable<'a>,
    /// Whether `table` has every reference whole, so that no row has to wait.
    table_is_final: bool,
    /// A second field that is predicted from the first reads this copy, whose slot is given too.
    first_field: Option<(usize, [Vec<u8>; 3])>,
    /// Rows are final as soon as this picture has finished them, unless another field follows.
    publishes: bool,
    /// The field that is missing from the frame, if there is one.
    missing_parity: Option<usize>,
}

impl<'a> PixelSink<'a> {
    /// Prepares for the picture at `index` of a frame. `references` has the frame in each slot.
    pub fn new(
        frame: &'a CodedFrame,
        index: usize,
        mut references: Vec<Option<&'a SharedFrame>>,
        concealment: Option<&'a SharedFrame>,
        writer: &'a mut FrameWriter,
        buffers: &'a mut ReconstructionBuffers,
    ) -> Self {
        let picture = &frame.units[index].picture;
        let own_slot = frame.slots.iter().position(|&number| number == frame.number);
        let first_field = own_slot.filter(|_| index == 1).map(|slot| {
            // Kernels may load a few samples past the last row.
            (slot, writer.open_rows().planes.map(|plane| [plane, &[0; 32][..]].concat()))
        });
        for (slot, reference) in references.iter_mut().enumerate() {
            if Some(slot) != own_slot {
                *reference = reference.or(concealment);
            }
        }
        let is_unpaired = picture.structure.is_field() && frame.units.len() == 1;
        Self {
            reconstructor: PictureReconstructor::new(picture, frame.number, buffers),
            writer,
            references,
            concealment,
            table: ReferenceTable::default(),
            table_is_final: false,
            first_field,
            publishes: picture.structure == Structure::Frame || index == 1,
            missing_parity: is_unpaired.then(|| 1 - picture.structure.parity()),
        }
    }

    #[inline(always)]
    pub fn add_row(&mut self, simd: impl Simd, row: &Row<'_>) {
        let rows_per_step = self.reconstructor.rows_per_step();
        if !self.table_is_final {
            self.wait_for_references(row, rows_per_step);
        }
        let mut with_first_field;
        let mut table = &self.table;
        if let Some((slot, planes)) = &self.first_field {
            with_first_field = self.table;
            with_first_field.slots[*slot] =
                Some(FinishedRows { planes: planes.each_ref().map(Vec::as_slice), origins: &[] });
            table = &with_first_field;
        }
        let mut target = Target { strides: self.writer.strides(), rows: self.writer.open_rows() };
        self.reconstructor.add_row(simd, row, table, &mut target);
        if self.publishes {
            self.writer.publish(row.index.saturating_sub(1) * rows_per_step);
        }
    }

    #[inline(always)]
    pub fn finish(self, simd: impl Simd) {
        let mut target = Target { strides: self.writer.strides(), rows: self.writer.open_rows() };
        self.reconstructor.finish(simd, &mut target);
        if let Some(parity) = self.missing_parity {
            repeat_field(&mut target, parity);
        }
    }

    /// Waits until the references have the rows that this row's vectors reach.
    #[inline(always)]
    fn wait_for_references(&mut self, row: &Row<'_>, rows_per_step: usize) {
        let mut frames = self.references.iter().chain([&self.concealment]).flatten();
        self.table_is_final = frames.all(|frame| frame.finished().is_some());
        if !self.table_is_final {
            let reach = Reach::of(row);
            let samples_below = rows_per_step * (reach.quarter_rows_down / 4 + MARGIN_ROWS);
            let rows = (row.index + 1) * rows_per_step + samples_below.div_ceil(16);
            let used =
                self.references.iter().enumerate().filter(|(slot, _)| reach.slots >> slot & 1 == 1);
            for frame in used
                .filter_map(|(_, frame)| *frame)
                .chain(self.concealment.filter(|_| reach.conceals))
            {
                frame.wait_for(rows, SLACK_ROWS);
            }
        }
        for (entry, frame) in self.table.slots.iter_mut().zip(&self.references) {
            *entry = frame.map(SharedFrame::finished_rows);
        }
        self.table.concealment = self.concealment.map(SharedFrame::finished_rows);
    }
}

/// What a row of macroblocks reads from other frames.
#[derive(Default)]
struct Reach {
    slots: u32,
    /// The longest downward vector, in quarters of a row of its frame or field.
    quarter_rows_down: usize,
    conceals: bool,
}

impl Reach {
    #[inline(always)]
    fn of(row: &Row<'_>) -> Self {
        let mut reach = Self::default();
        let mut longest = [0i16; 64];
        let mut last_references = [[ReferenceId::NONE; 4]; 2];
        for macroblock in row.macroblocks {
            reach.conceals |= macroblock.kind == MacroblockKind::Lost;
            let components: &[i16; 64] = bytemuck::cast_ref(&macroblock.vectors);
            for (longest, &component) in longest.iter_mut().zip(components) {
                *longest = component.max(*longest);
            }
            if macroblock.references != last_references {
                last_references = macroblock.references;
                for &id in last_references.as_flattened() {
                    reach.slots |= u32::from(id != ReferenceId::NONE) << (id.slot() % MAX_SLOTS);
                }
            }
        }
        reach.quarter_rows_down =
            longest.into_iter().skip(1).step_by(2).max().unwrap_or(0) as usize;
        reach
    }
}

/// Fills a field that the stream does not hold with the rows of the other one.
#[cold]
fn repeat_field(target: &mut Target<'_>, missing_parity: usize) {
    for (index, plane) in target.rows.planes.iter_mut().enumerate() {
        let stride = target.strides[index.min(1)];
        for pair in plane.chunks_exact_mut(2 * stride) {
            pair.copy_within(
                (1 - missing_parity) * stride..(2 - missing_parity) * stride,
                missing_parity * stride,
            );
        }
    }
}
