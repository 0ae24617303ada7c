//! Leads the NAL units of a stream to the assemblers, and gives its frames as they are coded.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::bits::start_codes::{AnnexB, StartCodeSplitter};
use crate::h264::references::{
    AccessUnit, AccessUnitAssembler, CodedFrame, FrameAssembler, UnitFault,
};
use crate::h264::syntax::coder::HeaderFault;
use crate::h264::syntax::nal::{NalHeader, NalType};
use crate::h264::syntax::slice_header::SliceType;
use crate::h264::syntax::support::{UnsupportedTool, exceeded_limit, unsupported_format};
use crate::stream::Stamps;
use crate::{Error, Result};

/// What belonged to no decoded frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Skipped {
    pub bytes: u64,
    pub frames: u64,
}

/// How much of the input is known to be whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Boundary {
    None,
    Packet,
    Stream,
}

/// A coded frame, with what the stream around it says of it.
pub struct StampedFrame {
    pub coded: Arc<CodedFrame>,
    /// The time that was pushed with it.
    pub stamp: Option<f64>,
    /// Why a slice of a reference picture just before it could not be read.
    pub unreadable_slice: Option<String>,
}

pub enum Item {
    Frame(StampedFrame),
    /// No frame follows, since the stream has ended or has failed.
    End,
}

pub struct FrameReader {
    splitter: StartCodeSplitter<AnnexB>,
    /// The boundary at the end of the bytes pushed, until it has been dealt with.
    boundary: Boundary,
    state: State,
    /// This comes out after the frames before it, and then for ever.
    failure: Option<Error>,
}

struct State {
    units: AccessUnitAssembler,
    assembler: FrameAssembler,
    ready: VecDeque<Item>,
    unreadable_slice: Option<String>,
    stamps: Stamps,
    /// The time of each picture that is being assembled, by the offset of its access unit.
    picture_times: Vec<(u64, f64)>,
    skipped: Skipped,
    strict: bool,
    is_draft: bool,
    /// Whether a picture has been found at which decoding can start.
    has_started: bool,
    has_subset_sps: bool,
    /// Why the last parameter set was unreadable. It is the error of a stream that never starts.
    parameter_fault: Option<Error>,
}

impl FrameReader {
    pub fn new(strict: bool) -> Self {
        let state = State {
            units: AccessUnitAssembler::default(),
            assembler: FrameAssembler::default(),
            ready: VecDeque::new(),
            unreadable_slice: None,
            stamps: Stamps::default(),
            picture_times: Vec::new(),
            skipped: Skipped::default(),
            strict,
            is_draft: false,
            has_started: false,
            has_subset_sps: false,
            parameter_fault: None,
        };
        Self {
            splitter: StartCodeSplitter::default(),
            boundary: Boundary::None,
            state,
            failure: None,
        }
    }

    pub fn push(&mut self, bytes: &[u8], time: Option<f64>) {
        if self.failure.is_some() {
            return;
        }
        let start = self.splitter.pushed();
        self.state.stamps.forget_before(self.splitter.consumed());
        if let Some(time) = time {
            self.state.stamps.push(start..start + bytes.len() as u64, time);
        }
        self.splitter.push(bytes);
        self.boundary = Boundary::None;
    }

    pub fn end_packet(&mut self) {
        self.splitter.finish();
        self.boundary = self.boundary.max(Boundary::Packet);
    }

    pub fn set_draft(&mut self, is_draft: bool) {
        self.state.is_draft = is_draft;
    }

    pub fn finish(&mut self) {
        self.splitter.finish();
        self.boundary = Boundary::Stream;
    }

    pub fn skipped(&self) -> Skipped {
        self.state.skipped
    }

    /// Makes the stream end here, with an error.
    pub fn fail(&mut self, error: Error) {
        self.failure = Some(error);
        self.state.ready.clear();
    }

    /// Returns what comes next in coding order, or `None` if more bytes are needed.
    pub fn read(&mut self) -> Result<Option<Item>> {
        loop {
            if let Some(item) = self.state.ready.pop_front() {
                return Ok(Some(item));
            }
            if let Some(error) = &self.failure {
                return Err(error.clone());
            }
            let result = match self.splitter.next_raw_unit() {
                Some(unit) => match unit.nal_unit() {
                    Some(_) if unit.truncated => Err(Error::Limit(format!(
                        "byte {}: a NAL unit is longer than {} MiB",
                        unit.offset,
                        (unit.bytes.len() >> 20) + 1
                    ))),
                    Some(nal) => self.state.take_nal(nal, unit.offset),
                    None => {
                        self.state.skip_junk(unit.bytes);
                        Ok(())
                    }
                },
                None => match std::mem::replace(&mut self.boundary, Boundary::None) {
                    Boundary::None => return Ok(None),
                    Boundary::Packet => self.state.end_picture(),
                    Boundary::Stream => self.state.end_stream(),
                },
            };
            if let Err(error) = result {
                self.failure = Some(error);
                self.state.flush();
            }
        }
    }
}

impl State {
    fn skip_junk(&mut self, bytes: &[u8]) {
        if bytes.iter().any(|&byte| byte != 0) {
            self.skipped.bytes += bytes.len() as u64;
        }
    }

    fn take_nal(&mut self, nal: &[u8], offset: u64) -> Result<()> {
        let Some(kind) = nal.first().map(|&byte| NalHeader::from_byte(byte).kind()) else {
            return Ok(());
        };
        // Damage can make one unit of these two types, but hardly both.
        self.has_subset_sps |= kind == NalType::SubsetSps;
        if kind == NalType::SliceExtension && self.has_subset_sps {
            return Err(unsupported(offset, "extra views or layers"));
        }
        let pushed = self.units.push(nal, offset);
        self.take_finished_unit()?;
        match pushed {
            Ok(()) => {
                // The time of a chunk belongs to the first picture whose first slice is in it.
                if let Some(unit) =
                    self.units.open_unit().filter(|unit| unit.picture.slices[0].offset == offset)
                {
                    self.picture_times
                        .extend(self.stamps.take(offset + 3).map(|time| (unit.offset, time)));
                }
                Ok(())
            }
            Err(fault) => self.lose_nal(nal, offset, fault),
        }
    }

    fn lose_nal(&mut self, nal: &[u8], offset: u64, fault: UnitFault) -> Result<()> {
        let message = format!("byte {offset}: {fault}");
        let UnitFault::Header(kind, header_fault) = fault else {
            return Err(Error::Limit(message));
        };
        // A stream may be joined anywhere, and then its first slices lack their parameter sets.
        let is_too_early =
            !self.has_started && matches!(header_fault, HeaderFault::MissingParameterSet { .. });
        if self.strict && !is_too_early {
            return Err(Error::Malformed(message));
        }
        self.skipped.bytes += 3 + nal.len() as u64;
        if matches!(kind, NalType::Sps | NalType::Pps) {
            self.parameter_fault = Some(Error::Malformed(message));
        } else {
            // A leading 1 is a `first_mb_in_slice` of 0, which each picture has once.
            self.skipped.frames += u64::from(nal.get(1).is_some_and(|&byte| byte >= 0x80));
            if NalHeader::from_byte(nal[0]).nal_ref_idc != 0 {
                self.unreadable_slice.get_or_insert(message);
            }
        }
        Ok(())
    }

    fn take_finished_unit(&mut self) -> Result<()> {
        let Some(mut unit) = self.units.take_finished() else { return Ok(()) };
        let (offset, size) = (unit.offset, unit.end - unit.offset);
        self.drop_unusable_slices(&mut unit)?;
        if self.is_draft {
            for slice in &mut unit.picture.slices {
                slice.header.disable_deblocking_filter_idc = 1;
            }
        }
        let is_usable = !unit.picture.slices.is_empty();
        self.has_started |= is_usable && is_entry_point(&unit);
        if is_usable && self.has_started {
            self.assembler.push(unit);
            self.take_frames();
        } else {
            self.picture_times.retain(|&(start, _)| start != offset);
            self.skipped.bytes += size;
            self.skipped.frames += 1;
        }
        Ok(())
    }

    /// Refuses a picture that is not supported, and removes the slices that must be damaged.
    fn drop_unusable_slices(&self, unit: &mut AccessUnit) -> Result<()> {
        let (sps, offset) = (&unit.picture.sps, unit.offset);
        if let Some(feature) = unsupported_format(sps) {
            return Err(unsupported(offset, &feature));
        }
        if let Some(reason) = exceeded_limit(sps) {
            return Err(Error::Limit(format!("byte {offset}: {reason}")));
        }
        for slice in &unit.picture.slices {
            match UnsupportedTool::of(slice) {
                Some(tool) if self.strict || tool.is_allowed_in(sps) => {
                    return Err(unsupported(slice.offset, tool.name()));
                }
                _ => {}
            }
        }
        unit.picture.slices.retain(|slice| UnsupportedTool::of(slice).is_none());
        Ok(())
    }

    fn take_frames(&mut self) {
        while let Some(frame) = self.assembler.pop() {
            let time_of = |unit: &AccessUnit| {
                self.picture_times.iter().find(|&&(start, _)| start == unit.offset)
            };
            let stamp = frame.units.iter().find_map(time_of).map(|&(_, time)| time);
            let end = frame.units.last().map_or(0, |unit| unit.end);
            self.picture_times.retain(|&(start, _)| start >= end);
            self.ready.push_back(Item::Frame(StampedFrame {
                coded: Arc::new(frame),
                stamp,
                unreadable_slice: self.unreadable_slice.take(),
            }));
        }
    }

    fn end_picture(&mut self) -> Result<()> {
        self.units.finish_picture();
        self.take_finished_unit()
    }

    fn end_stream(&mut self) -> Result<()> {
        self.end_picture()?;
        self.flush();
        self.parameter_fault.take().filter(|_| !self.has_started).map_or(Ok(()), Err)
    }

    fn flush(&mut self) {
        self.assembler.finish();
        self.take_frames();
        self.ready.push_back(Item::End);
    }
}

/// Returns whether decoding can start at a picture. Many streams mark their I pictures in no way.
fn is_entry_point(unit: &AccessUnit) -> bool {
    unit.recovery_point.is_some()
        || unit.picture.slices.iter().all(|slice| slice.header.kind() == SliceType::I)
}

fn unsupported(offset: u64, feature: &str) -> Error {
    Error::Unsupported(format!("byte {offset}: H.264 with {feature} is not supported"))
}
