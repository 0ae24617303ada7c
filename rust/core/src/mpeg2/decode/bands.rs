//! Cuts a picture into bands of rows that decode independently, and finds what no slice covers.
//!
//! The cuts depend on the stream alone, so even a damaged picture is the same on any thread count.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::Workers;
use crate::dsp::{Cpu, Simd};
use crate::mpeg2::reconstruct::{Queue, Steps};
use crate::mpeg2::syntax::{
    Fault, Macroblock, PictureCoding, Place, Sequence, Sink, Slice, SliceFault, read_slice,
};
use crate::picture::Recyclable;

/// A band has at least this many rows and macroblocks, so that starting one costs little.
const MIN_ROWS: usize = 4;
const MIN_MACROBLOCKS: usize = 150;
/// Waking a thread costs about as much as this many macroblocks, counting 16 bytes as one more.
const MIN_WORK_FOR_THREADS: usize = 1500;

/// What a decoder makes of a stream's macroblocks: [`Pixels`](super::Pixels) or [`Maps`](super::Maps).
pub trait Output: Default {
    type Buffer: Recyclable;
    /// Whether B frames wait for the next anchor, to learn how far their backward reference is.
    const WAITS_FOR_DISTANCES: bool;

    fn shape(sequence: &Sequence) -> <Self::Buffer as Recyclable>::Shape;

    /// Fills the picture's part of `buffer`, and returns the first fault.
    fn read(
        &mut self,
        picture: &Picture<'_>,
        references: [Option<&Self::Buffer>; 2],
        buffer: &mut Self::Buffer,
    ) -> Option<SliceFault>;
}

/// Whether anybody has asked a decoder's maps for their residuals.
pub(super) type Demand = Arc<AtomicBool>;

/// A coded picture, and the means to read it.
pub struct Picture<'a> {
    pub(super) coding: &'a PictureCoding,
    pub(super) steps: &'a Steps,
    /// The slices, in order of their rows.
    pub(super) slices: &'a [Slice<'a>],
    pub(super) offset: u64,
    pub(super) second_field: bool,
    /// It is there if a map may postpone its residuals.
    pub(super) demand: Option<&'a Demand>,
    pub(super) cpu: Cpu,
    pub(super) workers: &'a Workers,
}

pub(super) struct Band<'a> {
    pub rows: Range<usize>,
    slices: &'a [Slice<'a>],
    offset: u64,
}

/// Where a band's levels wait. It is made outside the reader, where aligning it would cost a register.
#[derive(Default)]
pub(super) struct Scratch {
    pub record: Macroblock,
    pub queues: (Queue<true>, Queue<false>),
}

/// A sink that can stand in for macroblocks that were lost.
pub(super) trait Conceal: Sink {
    /// Conceals `count` macroblocks, which are all in one row.
    fn lost(&mut self, first: Place, count: usize);

    /// Finishes what waits, and gives the first fault that the sink met in the slice.
    fn end_slice(&mut self) -> Option<(Fault, Place)>;
}

/// Whether a fault that the reader can pass over is a sign of damage, rather than of a habit.
#[inline(always)]
pub(super) fn is_damage(fault: Fault) -> bool {
    !matches!(fault, Fault::Stuffing | Fault::EmptyPattern)
}

impl<'a> Picture<'a> {
    /// Cuts the picture into bands. A band starts only where a slice starts a row, since MPEG-1's
    /// slices run across rows.
    pub(super) fn bands(&self) -> Vec<Band<'a>> {
        let (coding, slices) = (self.coding, self.slices);
        let least_rows = MIN_ROWS.max(MIN_MACROBLOCKS / coding.columns);
        let mut bands = Vec::with_capacity(coding.rows / least_rows + 1);
        let mut last = Band { rows: 0..coding.rows, slices, offset: self.offset };
        for (index, pair) in slices.windows(2).enumerate() {
            let row = pair[1].row(coding);
            let rest = &slices[index + 1..];
            let is_far_enough = (last.rows.start + least_rows..coding.rows).contains(&row);
            if is_far_enough
                && pair[0].row(coding) < row
                && pair[1].start(coding) == Some(Place { column: 0, row })
            {
                let above = &last.slices[..last.slices.len() - rest.len()];
                bands.push(Band { rows: last.rows.start..row, slices: above, ..last });
                last = Band { rows: row..coding.rows, slices: rest, offset: pair[1].offset };
            }
        }
        bands.push(last);
        bands
    }

    /// Runs `read` on each band with its part of the output, and returns the first fault.
    pub(super) fn read_bands<T: Send>(
        &self,
        bands: &[Band<'_>],
        parts: impl Iterator<Item = T>,
        read: impl Fn(&Band<'_>, &mut T, &mut Scratch) -> Option<SliceFault> + Sync,
    ) -> Option<SliceFault> {
        let bytes: usize = self.slices.iter().map(|slice| slice.length).sum();
        let work = self.coding.columns * self.coding.rows + bytes / 16;
        if work < MIN_WORK_FOR_THREADS || self.workers.threads() == 1 {
            let scratch = &mut Scratch::default();
            let faults =
                bands.iter().zip(parts).map(|(band, mut part)| read(band, &mut part, scratch));
            return faults.fold(None, Option::or);
        }
        let mut jobs: Vec<_> =
            bands.iter().zip(parts).map(|(band, part)| (band, part, None)).collect();
        self.workers.for_each_in_shares(&mut jobs, |(band, part, fault)| {
            *fault = read(band, part, &mut Scratch::default())
        });
        jobs.into_iter().find_map(|(_, _, fault)| fault)
    }
}

impl Band<'_> {
    /// Hands every macroblock of the band to `sink`, read or lost, and returns the first fault.
    #[inline(always)]
    pub fn read(
        &self,
        simd: impl Simd,
        coding: &PictureCoding,
        record: &mut Macroblock,
        sink: &mut impl Conceal,
    ) -> Option<SliceFault> {
        let address = |place: Place| place.row * coding.columns + place.column;
        let place = |address: usize| Place {
            column: address % coding.columns,
            row: address / coding.columns,
        };
        let band_end = self.rows.end * coding.columns;
        let mut covered = self.rows.start * coding.columns;
        let mut offset = self.offset;
        let mut first_fault = None;
        for slice in self.slices.iter().map(Some).chain([None]) {
            let mut start = band_end;
            let mut end = band_end;
            let mut fault = None;
            if let Some(slice) = slice {
                let read = read_slice(simd, coding, slice, self.rows.end, record, sink);
                [start, end] = [read.first, read.end].map(|place| address(place).min(band_end));
                let met = sink.end_slice().map(|(fault, place)| SliceFault {
                    fault,
                    place,
                    offset: slice.offset,
                });
                fault = read.fault.or(met);
                offset = slice.offset + slice.length as u64;
            }
            if start != covered && first_fault.is_none() {
                let fault = if start > covered { Fault::Missing } else { Fault::Overlap };
                let offset = slice.map_or(offset, |slice| slice.offset);
                first_fault = Some(SliceFault { fault, place: place(start.min(covered)), offset });
            }
            first_fault = first_fault.or(fault);
            while covered < start {
                let count = (start - covered).min(coding.columns - place(covered).column);
                sink.lost(place(covered), count);
                covered += count;
            }
            covered = covered.max(end);
        }
        first_fault
    }
}
