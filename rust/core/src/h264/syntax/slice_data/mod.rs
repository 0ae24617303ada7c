//! The parser of slice data (7.3.4). It turns a picture's slices into rows of macroblock records.
//!
//! This is the only parser of H.264 macroblocks. The reconstructor, the map and the checker each
//! pull rows from it, and none of them sees a bit of the stream.

mod arithmetic;
pub mod cabac;
pub mod cabac_residual;
mod cavlc;
mod cavlc_residual;
mod colocated;
mod direct;
mod entropy;
mod intra_modes;
mod macroblock_layer;
mod neighbours;
mod partitions;
mod rows;
mod vectors;

pub use self::arithmetic::{States, initial_states};
use self::cabac::Cabac;
use self::cavlc::Cavlc;
pub use self::colocated::FrameMotion;
use self::entropy::{EntropyDecoder, LevelBuffer};
use self::macroblock_layer::MacroblockReader;
pub(crate) use self::partitions::Preferred;
use self::rows::{Outcome, RowContext};
pub(crate) use self::vectors::{Candidate, predict as predict_mv};
use super::macroblock::Macroblock;
use super::picture::{CodedPicture, DataFault, LocatedFault, Slice};
use crate::dsp::Simd;
use crate::dsp::h264::residual::Levels;

/// A picture reports only its first faults, however many slices it has.
const MAX_FAULTS: usize = 64;

/// One row of macroblocks. In an MBAFF frame it is a row of pairs, each with its top one first.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    /// The row's number in its picture.
    pub index: usize,
    pub macroblocks: &'a [Macroblock],
    /// The row before. Above the first row, every macroblock is lost.
    pub above: &'a [Macroblock],
    pub levels: &'a [Levels],
}

/// The parser's memory, which is kept from one picture to the next.
#[derive(Debug, Default)]
pub struct RowBuffers {
    /// Both rows have a lost macroblock or pair at each end, so that no neighbour needs a test.
    current: Vec<Macroblock>,
    above: Vec<Macroblock>,
    levels: LevelBuffer,
}

#[allow(clippy::large_enum_variant, reason = "a picture has one, and a box would cost a load")]
enum OpenSlice<'a> {
    Cabac(MacroblockReader<'a, Cabac<'a>>),
    Cavlc(MacroblockReader<'a, Cavlc<'a>>),
}

/// Parses one picture, a row at a time. A macroblock that cannot be read comes out as lost.
pub struct PictureParser<'a> {
    picture: &'a CodedPicture,
    reference_motions: &'a [Option<&'a FrameMotion>],
    own_motion: Option<&'a FrameMotion>,
    buffers: &'a mut RowBuffers,
    next_row: usize,
    next_slice: usize,
    open_slice: Option<OpenSlice<'a>>,
    /// Whether a fault already explains the macroblocks up to the next slice.
    loss_is_explained: bool,
    report: ParseReport,
}

/// What parsing a picture found.
#[derive(Clone, Debug, Default)]
pub struct ParseReport {
    pub faults: Vec<LocatedFault>,
    /// Bit `n` is set if a macroblock is predicted from slot `n` of the frame's references.
    pub used_slots: u32,
    /// Whether a `level_prefix` is above 15, which only the High profiles allow (A.2).
    pub has_long_level_prefix: bool,
}

impl<'a> PictureParser<'a> {
    /// `reference_motions` has the motion of each slot of the frame's references, which direct
    /// prediction needs. The picture's own is kept in `own_motion`, if that is given.
    pub fn new(
        picture: &'a CodedPicture,
        reference_motions: &'a [Option<&'a FrameMotion>],
        own_motion: Option<&'a FrameMotion>,
        buffers: &'a mut RowBuffers,
    ) -> Self {
        let length = (picture.sps.width_in_mbs() + 2) << usize::from(picture.is_mbaff());
        for row in [&mut buffers.current, &mut buffers.above] {
            row.clear();
            row.resize(length, Macroblock::LOST);
        }
        Self {
            picture,
            reference_motions,
            own_motion,
            buffers,
            next_row: 0,
            next_slice: 0,
            open_slice: None,
            loss_is_explained: false,
            report: ParseReport::default(),
        }
    }

    /// Parses the next row, or returns `None` after the last.
    #[inline(always)]
    pub fn next_row(&mut self, simd: impl Simd) -> Option<Row<'_>> {
        // A "unit" is what an address in a slice header counts: a macroblock, or an MBAFF pair.
        let unit_size = 1 + usize::from(self.picture.is_mbaff());
        let index = self.next_row;
        if index * unit_size >= self.picture.height_in_mbs() {
            return None;
        }
        simd.outlined(
            #[inline(always)]
            || self.parse_row(simd, unit_size),
        );
        let RowBuffers { current, above, levels } = &*self.buffers;
        let inside = unit_size..current.len() - unit_size;
        Some(Row {
            index,
            macroblocks: &current[inside.clone()],
            above: &above[inside],
            levels: levels.groups(),
        })
    }

    /// Returns what was found in the rows that were parsed.
    pub fn finish(self) -> ParseReport {
        self.report
    }

    #[inline(always)]
    fn parse_row(&mut self, simd: impl Simd, unit_size: usize) {
        let width = self.picture.sps.width_in_mbs();
        let unit_count = width * self.picture.height_in_mbs() / unit_size;
        let row_start = self.next_row * width;
        std::mem::swap(&mut self.buffers.current, &mut self.buffers.above);
        self.buffers.levels.reset(unit_size * width);

        let mut column = 0;
        while column < width {
            if self.open_slice.is_none() {
                self.open_slice_at(row_start + column, unit_size);
            }
            let limit = self.next_slice_start(unit_count);
            let context = RowContext {
                columns: column..width.min(limit - row_start),
                frame_row: self.first_frame_row(unit_size),
                is_field: self.picture.structure.is_field(),
                is_mbaff: unit_size == 2,
                current: &mut self.buffers.current,
                above: &self.buffers.above,
                levels: &mut self.buffers.levels,
            };
            let end = context.columns.end;
            let outcome = match &mut self.open_slice {
                Some(OpenSlice::Cabac(reader)) => context.read(simd, reader),
                Some(OpenSlice::Cavlc(reader)) => context.read(simd, reader),
                None => {
                    self.lose(column..end, row_start, unit_size);
                    column = end;
                    continue;
                }
            };
            let (next_column, fault) = match outcome {
                Outcome::Continues if row_start + end < limit => break,
                Outcome::Continues => (end, Some(DataFault::Overrun)),
                Outcome::Ended { next_column } => (next_column, None),
                Outcome::Failed { column, fault } => (column, Some(fault)),
            };
            column = next_column;
            self.close_slice(fault, (row_start + column) * unit_size);
        }

        if let Some(motion) = self.own_motion {
            let inside = &self.buffers.current[unit_size..][..unit_size * width];
            let frame_row = self.first_frame_row(unit_size);
            if unit_size == 1 {
                motion.keep_row(frame_row, inside.iter());
            } else {
                for half in 0..2 {
                    motion
                        .keep_row(frame_row + half, inside.chunks_exact(2).map(|pair| &pair[half]));
                }
            }
        }
        self.next_row += 1;
    }

    /// Returns the row of the frame that holds the first macroblock of the row being parsed.
    #[inline(always)]
    fn first_frame_row(&self, unit_size: usize) -> usize {
        match self.picture.structure {
            field if field.is_field() => 2 * self.next_row + field.parity(),
            _ => unit_size * self.next_row,
        }
    }

    #[inline(always)]
    fn next_slice_start(&self, unit_count: usize) -> usize {
        let next = self.picture.slices.get(self.next_slice);
        next.map_or(unit_count, |slice| slice.header.first_mb_in_slice as usize)
    }

    /// Opens the slice that starts at an address, if one does. Any other that starts there too is
    /// passed over, so each macroblock is read once at most.
    #[inline(always)]
    fn open_slice_at(&mut self, address: usize, unit_size: usize) {
        let (picture, index, motions) = (self.picture, self.next_slice, self.reference_motions);
        let starts_here = |slice: &&Slice| slice.header.first_mb_in_slice as usize == address;
        let mut slices = picture.slices[index..].iter().take_while(starts_here);
        let Some(slice) = slices.next() else { return };
        for repeat in slices {
            let macroblock = address * unit_size;
            self.note(LocatedFault {
                fault: DataFault::Overrun,
                offset: repeat.offset,
                macroblock,
            });
            self.next_slice += 1;
        }
        self.open_slice = Some(if slice.pps.entropy_coding_mode_flag {
            OpenSlice::Cabac(MacroblockReader::new(Cabac::new(slice), picture, index, motions))
        } else {
            OpenSlice::Cavlc(MacroblockReader::new(Cavlc::new(slice), picture, index, motions))
        });
        self.next_slice += 1;
    }

    /// Ends the open slice before the macroblock at `address`.
    fn close_slice(&mut self, fault: Option<DataFault>, address: usize) {
        fn summary(
            reader: &MacroblockReader<'_, impl EntropyDecoder>,
        ) -> (u32, u64, Option<DataFault>) {
            let entropy = &reader.entropy;
            let flaw = if entropy.position() < entropy.end() {
                Some(DataFault::TrailingData)
            } else {
                entropy.has_misaligned().then_some(DataFault::Alignment)
            };
            // The start code and the unit's header come before the RBSP.
            let byte = (entropy.position() / 8).min(reader.slice.rbsp.len());
            (reader.used_slots, reader.slice.offset + 4 + byte as u64, flaw)
        }
        let (used_slots, offset, flaw) = match &self.open_slice {
            Some(OpenSlice::Cabac(reader)) => summary(reader),
            Some(OpenSlice::Cavlc(reader)) => {
                self.report.has_long_level_prefix |= reader.entropy.has_long_prefix;
                summary(reader)
            }
            None => return,
        };
        self.open_slice = None;
        self.report.used_slots |= used_slots;
        self.loss_is_explained = fault.is_some();
        if let Some(fault) = fault.or(flaw) {
            self.note(LocatedFault { fault, offset, macroblock: address });
        }
    }

    /// Marks columns that no slice covers as lost.
    #[cold]
    fn lose(&mut self, columns: std::ops::Range<usize>, row_start: usize, unit_size: usize) {
        let lost = Macroblock { is_field: self.picture.structure.is_field(), ..Macroblock::LOST };
        self.buffers.current[(columns.start + 1) * unit_size..(columns.end + 1) * unit_size]
            .fill(lost);
        if !std::mem::replace(&mut self.loss_is_explained, true) {
            let slice = &self.picture.slices[self.next_slice.saturating_sub(1)];
            let macroblock = (row_start + columns.start) * unit_size;
            self.note(LocatedFault { fault: DataFault::Missing, offset: slice.offset, macroblock });
        }
    }

    fn note(&mut self, fault: LocatedFault) {
        let faults = &mut self.report.faults;
        let is_first_loss = fault.fault.loses_macroblocks()
            && !faults.iter().any(|earlier| earlier.fault.loses_macroblocks());
        if faults.len() < MAX_FAULTS || is_first_loss {
            faults.push(fault);
        }
    }
}
