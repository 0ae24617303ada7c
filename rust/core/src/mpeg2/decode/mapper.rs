//! The sink that keeps what the stream says of each macroblock, and reconstructs nothing.

use super::bands::{Conceal, Picture, Scratch, is_damage};
use crate::dsp::Simd;
use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::dequantise::ac_energy;
use crate::map::{MacroblockMap, MapRecord};
use crate::mpeg2::reconstruct::{Queue, Steps, coefficients};
use crate::mpeg2::syntax::{
    Fault, Macroblock, Motion, PictureCoding, Place, Prediction, Sink, SliceFault,
};
use crate::with_simd;

impl MapRecord {
    /// Returns the record of an MPEG-1/2 macroblock, without its blocks and bits.
    #[inline(always)]
    fn from_mpeg2(coding: &PictureCoding, motion: &Motion, kind: u8, quantiser_code: u8) -> Self {
        let mut record = Self {
            kind,
            directions: motion.directions,
            prediction: motion.prediction as u8,
            quantiser: coding.quantiser_scale(quantiser_code),
            ..Self::default()
        };
        for (direction, &[first, second]) in motion.vectors.iter().enumerate() {
            if motion.prediction == Prediction::Frame {
                record.part_vectors[direction] = [[first.x, first.y]; 2];
                record.vectors[direction] = [first.x, first.y].map(|half| f32::from(half) / 2.0);
                continue;
            }
            let last = if coding.vector_count(motion.prediction) == 2 { second } else { first };
            record.part_vectors[direction] = [[first.x, 2 * first.y], [last.x, 2 * last.y]];
            record.vectors[direction] =
                [f32::from(first.x + last.x) / 4.0, f32::from(first.y + last.y) / 2.0];
        }
        record
    }
}

/// Writes the picture's records, and returns the first fault. Without `RESIDUALS`, `dc` and
/// `ac_energy` are zero.
pub(super) fn write_records<const RESIDUALS: bool>(
    picture: &Picture<'_>,
    map: &mut MacroblockMap,
) -> Option<SliceFault> {
    let Picture { coding, steps, cpu, .. } = *picture;
    let bands = picture.bands();
    let stride = if coding.is_frame() { coding.columns } else { 2 * coding.columns };
    let mut rest = map.records_mut();
    let parts = bands.iter().map(|band| {
        let (part, below) = std::mem::take(&mut rest).split_at_mut(band.rows.len() * stride);
        rest = below;
        &mut part[coding.structure.parity().unwrap_or(0) * coding.columns..]
    });
    picture.read_bands(&bands, parts, |band, records, scratch| {
        let Scratch { record, queues: (intra, non_intra) } = scratch;
        with_simd!(cpu, simd => {
            let first_row = band.rows.start;
            let mut sink = Mapper::<_, RESIDUALS> {
                simd, coding, steps, records, stride, first_row, intra, non_intra, row: first_row, fault: None,
            };
            band.read(simd, coding, record, &mut sink)
        })
    })
}

struct Mapper<'a, S, const RESIDUALS: bool> {
    simd: S,
    coding: &'a PictureCoding,
    steps: &'a Steps,
    records: &'a mut [MapRecord],
    stride: usize,
    first_row: usize,
    intra: &'a mut Queue<true>,
    non_intra: &'a mut Queue<false>,
    /// The row of the blocks in the queues.
    row: usize,
    fault: Option<(Fault, Place)>,
}

impl<S: Simd, const RESIDUALS: bool> Mapper<'_, S, RESIDUALS> {
    #[inline(always)]
    fn span(&mut self, first: Place, count: usize) -> &mut [MapRecord] {
        &mut self.records[(first.row - self.first_row) * self.stride + first.column..][..count]
    }

    #[inline(always)]
    fn flush(&mut self) {
        let Self { simd, coding, steps, .. } = *self;
        let row = &mut self.records[(self.row - self.first_row) * self.stride..];
        let (intra, non_intra) = (&mut *self.intra, &mut *self.non_intra);
        simd.outlined(
            #[inline(always)]
            move || {
                describe(simd, coding.mpeg1, steps, intra, row);
                describe(simd, coding.mpeg1, steps, non_intra, row);
            },
        );
    }
}

#[inline(always)]
fn describe<const INTRA: bool>(
    simd: impl Simd,
    mpeg1: bool,
    steps: &Steps,
    queue: &mut Queue<INTRA>,
    row: &mut [MapRecord],
) {
    // With a loop for each stage, the processor overlaps several blocks.
    for (block, label) in queue.waiting() {
        *block = coefficients::<INTRA>(simd, mpeg1, block, label.steps(steps));
    }
    queue.drain(
        #[inline(always)]
        |block, label| {
            let record = &mut row[label.column()];
            record.dc[label.number()] = f32::from(block.0[0]) / 8.0;
            record.ac_energy[label.number()] = ac_energy(simd, block) as i32 as f32;
            *block = Block::ZERO;
        },
    );
}

impl<S: Simd, const RESIDUALS: bool> Sink for Mapper<'_, S, RESIDUALS> {
    const READS_LEVELS: bool = RESIDUALS;

    #[inline(always)]
    fn begin(&mut self, place: Place, record: &Macroblock) -> Option<&mut [Block; 8]> {
        let is_full =
            if record.is_intra() { self.intra.is_full() } else { self.non_intra.is_full() };
        if RESIDUALS && (is_full || place.row != self.row) {
            self.flush();
            self.row = place.row;
        }
        let (motion, kind) = match record.is_intra() {
            true => (&Motion::default(), MapRecord::INTRA),
            false => (&record.motion, MapRecord::PREDICTED),
        };
        self.span(place, 1)[0] = MapRecord {
            field_dct: record.field_dct.into(),
            coded_blocks: record.coded,
            ..MapRecord::from_mpeg2(self.coding, motion, kind, record.quantiser_code)
        };
        if !RESIDUALS {
            return None;
        }
        if record.is_intra() {
            return Some(self.intra.push(place.column, record));
        }
        (record.coded != 0).then(
            #[inline(always)]
            || self.non_intra.push(place.column, record),
        )
    }

    #[inline(always)]
    fn macroblock(&mut self, place: Place, _: &Macroblock, bits: u32) {
        self.span(place, 1)[0].bits = bits.min(u16::MAX.into()) as u16;
    }

    #[inline(always)]
    fn skipped(&mut self, first: Place, count: usize, motion: &Motion, quantiser_code: u8) {
        let record = MapRecord::from_mpeg2(self.coding, motion, MapRecord::SKIPPED, quantiser_code);
        self.span(first, count).fill(record);
    }

    #[inline(always)]
    fn irregular(&mut self, SliceFault { fault, place, .. }: SliceFault) {
        self.fault = self.fault.or(is_damage(fault).then_some((fault, place)));
    }
}

impl<S: Simd, const RESIDUALS: bool> Conceal for Mapper<'_, S, RESIDUALS> {
    #[inline(always)]
    fn lost(&mut self, first: Place, count: usize) {
        self.span(first, count).fill(MapRecord { kind: MapRecord::LOST, ..MapRecord::default() });
    }

    #[inline(always)]
    fn end_slice(&mut self) -> Option<(Fault, Place)> {
        if RESIDUALS {
            self.flush();
        }
        self.fault.take()
    }
}
