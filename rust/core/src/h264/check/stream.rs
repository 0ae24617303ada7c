//! Takes the NAL units of a stream in order, and hands each to the checks of its kind.

use super::access_units::{Envelope, Grouper};
use super::nal_units::NalUnit;
use super::parameter_sets;
use super::pictures::PictureChecker;
use super::record::Header;
use super::rules::{Log, Reporter, Rule};
use crate::bits::start_codes::{AnnexB, Framing, RawUnit};
use crate::h264::references::{AccessUnit, AccessUnitAssembler, UnitFault};
use crate::h264::syntax::coder::{Coder, HeaderFault, HeaderResult, Trace};
use crate::h264::syntax::nal::{NalHeader, NalType, unescape};
use crate::h264::syntax::parameter_sets::ParameterSets;
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::slice_header::SliceHeader;
use crate::h264::syntax::sps::Sps;
use crate::stream::Location;

pub struct Stream {
    pub log: Log,
    pub pictures: PictureChecker,
    assembler: AccessUnitAssembler,
    grouper: Grouper,
    /// A complete picture whose access unit may still get filler data or an end marker.
    finished: Option<AccessUnit>,
    has_picture: bool,
    /// Whether the last byte before the next unit is 0.
    follows_zero: bool,
    /// The offset of the first byte that is not 0 before the first start code.
    junk: Option<u64>,
    has_start_code: bool,
    /// The first slice before the first picture whose parameter set is missing.
    first_orphan: Option<(u64, HeaderFault)>,
}

impl Stream {
    pub fn new(pictures: PictureChecker, is_rebuilt: bool) -> Self {
        Self {
            log: Log::default(),
            pictures,
            assembler: AccessUnitAssembler::default(),
            grouper: Grouper::new(is_rebuilt),
            finished: None,
            has_picture: false,
            follows_zero: false,
            junk: None,
            has_start_code: false,
            first_orphan: None,
        }
    }

    pub fn take(&mut self, raw: RawUnit<'_>, is_last: bool) {
        let has_zero_byte = std::mem::replace(&mut self.follows_zero, raw.bytes.last() == Some(&0));
        let Some(mut bytes) = raw.nal_unit() else {
            if !self.has_start_code && self.junk.is_none() {
                let position = raw.bytes.iter().position(|&byte| byte != 0);
                self.junk = position.map(|position| raw.offset + position as u64);
            }
            return;
        };
        if !std::mem::replace(&mut self.has_start_code, true) && self.junk.is_some() {
            self.grouper.note_loss();
        }
        let report = &mut self.log.at(Location::outside_picture(raw.offset));
        if raw.truncated {
            let allowed = format_args!("at most {} MiB", AnnexB::MAX_UNIT_BYTES >> 20);
            report.add(Rule::Unsupported, "a NAL unit", "a longer one", allowed);
            return;
        }
        // A start code at the very end has no byte after it, and so stays in the unit before.
        if is_last && let Some(rest) = bytes.strip_suffix(&[0, 0, 1]) {
            report.add(Rule::CutShort, "in a start code", "no NAL unit", "a NAL unit");
            bytes = &rest[..rest.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
        }
        let Some(&first_byte) = bytes.first() else {
            report.add(Rule::EmptyUnit, "", "0 bytes", "at least 1");
            return;
        };
        let header = NalHeader::from_byte(first_byte);
        let unit = NalUnit { offset: raw.offset, has_zero_byte, header, bytes, is_last };
        self.grouper.check_succession(&unit, &mut self.log);

        let result = self.assembler.push(bytes, unit.offset);
        if let Some(finished) = self.assembler.take_finished() {
            self.finished = Some(finished);
        }
        let frame = match (unit.kind(), result) {
            (NalType::Slice | NalType::IdrSlice | NalType::PartitionA, Ok(())) => {
                self.take_slice(&unit)
            }
            (NalType::Slice | NalType::IdrSlice | NalType::PartitionA, Err(fault)) => {
                self.skip_slice(&unit, fault);
                None
            }
            _ => {
                self.take_other(&unit);
                None
            }
        };
        unit.check(frame, &mut self.log);
    }

    /// Says that the stream has ended at byte `end`.
    pub fn end(&mut self, end: u64) {
        self.assembler.finish_picture();
        let last = self.assembler.take_finished().or(self.finished.take());
        let (envelope, rest) = self.grouper.finish(end);
        if let (Some(unit), Some(envelope)) = (last, envelope) {
            self.pictures.add(unit, envelope, &mut self.log);
        }
        self.pictures.finish(&mut self.log);

        if !self.has_picture {
            let report = &mut self.log.at(Location::outside_picture(0));
            report.add(Rule::NoPictures, "", format_args!("none in {end} bytes"), "at least one");
            if let Some((offset, fault)) = self.first_orphan {
                let report = &mut self.log.at(Location::outside_picture(offset));
                report.header_fault(Rule::SliceValue, "a slice header", fault);
            }
        } else if let Some(offset) = rest {
            let report = &mut self.log.at(Location::outside_picture(offset));
            report.add(Rule::CutShort, "before a picture", "headers alone", "a whole access unit");
        }
    }

    /// Takes a slice whose header has been read, and returns the number of its frame.
    fn take_slice(&mut self, unit: &NalUnit<'_>) -> Option<u64> {
        let Self { log, pictures, assembler, grouper, .. } = self;
        let open = assembler.open_unit();
        let slice = open.and_then(|open| open.picture.slices.last());
        let (Some(open), Some(slice)) = (open, slice.filter(|slice| slice.offset == unit.offset))
        else {
            log.note("Redundant slices were checked no further than their headers' ranges.");
            grouper.extend(unit, log);
            return None;
        };

        let starts_picture = open.picture.slices.len() == 1;
        if starts_picture
            && let (Some(previous), Some(envelope)) =
                (self.finished.take(), grouper.close_before(unit))
        {
            pictures.add(previous, envelope, log);
        }
        let frame = pictures.frames.number_of(open);
        let envelope = if starts_picture {
            let envelope = grouper.open(unit, frame, log);
            let headers =
                envelope.messages.read_timing(&open.picture.sps, &assembler.sets, frame, log);
            keep(envelope, headers, pictures.keeps_records);
            envelope
        } else {
            grouper.extend(unit, log)?
        };
        if pictures.keeps_records {
            let mut trace = trace_of(unit.header);
            let coder = &mut Coder::reader(&slice.rbsp, Some(&mut trace));
            // The assembler has just read this header without a fault.
            let _ = SliceHeader::read(coder, unit.header, &assembler.sets);
            envelope.headers.push(("slice_header", trace));
        }
        if !std::mem::replace(&mut self.has_picture, true) {
            self.report_leading_data();
        }
        Some(frame)
    }

    fn report_leading_data(&mut self) {
        if let Some(offset) = self.junk {
            let report = &mut self.log.at(Location::outside_picture(offset));
            report.add(Rule::LeadingData, "bytes without a start code", "data", "zeros");
        }
        if let Some((offset, _)) = self.first_orphan {
            let report = &mut self.log.at(Location::outside_picture(offset));
            report.add(Rule::LeadingData, "slices", "before their parameter sets", "after them");
        }
    }

    fn skip_slice(&mut self, unit: &NalUnit<'_>, fault: UnitFault) {
        self.grouper.skip(unit);
        let report = &mut self.log.at(Location::outside_picture(unit.offset));
        match fault {
            UnitFault::Header(_, fault @ HeaderFault::MissingParameterSet { .. })
                if !self.has_picture =>
            {
                self.first_orphan.get_or_insert((unit.offset, fault));
            }
            UnitFault::Header(_, HeaderFault::Truncated { element }) if unit.is_last => {
                let found = format_args!("an end inside {element}");
                report.add(Rule::CutShort, "in a slice header", found, "a whole slice");
            }
            UnitFault::Header(_, fault) => {
                report.header_fault(Rule::SliceValue, "a slice header", fault);
            }
            UnitFault::PictureTooLarge => report.add(Rule::Unsupported, "a picture", fault, "less"),
        }
    }

    fn take_other(&mut self, unit: &NalUnit<'_>) {
        if unit.is_extension() || unit.kind() == NalType::AuxiliarySlice {
            self.log.note("Other layers, other views and auxiliary pictures were not checked.");
        }
        let envelope = self.grouper.place(unit, &mut self.log);
        if unit.kind() == NalType::Sei {
            let headers = envelope.messages.take_unit(unit, &mut self.log);
            keep(envelope, headers, self.pictures.keeps_records);
            return;
        }
        let report = &mut self.log.at(Location::outside_picture(unit.offset));
        let header = match unit.kind() {
            NalType::Sps => Some(check_sps(unit, report)),
            NalType::Pps => Some(check_pps(unit, &self.assembler.sets, report)),
            NalType::AccessUnitDelimiter => Some(check_delimiter(unit, envelope, report)),
            NalType::Filler => {
                check_filler(unit, report);
                None
            }
            NalType::EndOfSequence | NalType::EndOfStream => {
                let size = unit.payload().len() as u64;
                report.at_most(Rule::Padding, "after an end marker", size, 0, "bytes");
                None
            }
            _ => None,
        };
        keep(envelope, header, self.pictures.keeps_records);
    }
}

fn keep(envelope: &mut Envelope, headers: impl IntoIterator<Item = Header>, keeps_records: bool) {
    for header in headers.into_iter().filter(|_| keeps_records) {
        envelope.keep(header);
    }
}

fn trace_of(header: NalHeader) -> Trace {
    vec![("nal_ref_idc", header.nal_ref_idc.into()), ("nal_unit_type", header.nal_unit_type.into())]
}

/// Reads a header that must fill its NAL unit. Returns its elements, and whether it was whole.
/// `value_rule` covers its ranges.
fn read_header(
    unit: &NalUnit<'_>,
    name: &str,
    value_rule: Rule,
    report: &mut Reporter<'_>,
    read: impl FnOnce(&mut Coder<'_>) -> HeaderResult,
) -> (Trace, bool) {
    let (rbsp, mut trace) = (unescape(unit.payload()), trace_of(unit.header));
    let coder = &mut Coder::reader(&rbsp, Some(&mut trace));
    let result = read(coder);
    match result {
        // A last unit has no picture after it, which is the finding for a cut.
        _ if unit.is_last => return (trace, false),
        Err(fault) => report.header_fault(value_rule, name, fault),
        Ok(()) if coder.has_more_data() => {
            report.add(Rule::Padding, format_args!("after {name}"), "more data", "the stop bit");
        }
        Ok(()) => {}
    }
    (trace, result.is_ok())
}

fn check_sps(unit: &NalUnit<'_>, report: &mut Reporter<'_>) -> Header {
    let mut sps = Sps::default();
    let name = "a sequence parameter set";
    let (trace, is_whole) = read_header(unit, name, Rule::SequenceValue, report, |coder| {
        sps.code(coder)?;
        sps.vui_fault.map_or(Ok(()), Err)
    });
    if is_whole || (sps.vui_fault.is_some() && !unit.is_last) {
        parameter_sets::check_sps(&sps, report);
    }
    ("seq_parameter_set", trace)
}

fn check_pps(unit: &NalUnit<'_>, sets: &ParameterSets, report: &mut Reporter<'_>) -> Header {
    let mut pps = Pps::default();
    let name = "a picture parameter set";
    let (trace, is_whole) = read_header(unit, name, Rule::PictureValue, report, |coder| {
        pps.code(coder, |id| sets.sps(id).map_or(1, |sps| sps.chroma_format_idc))
    });
    if is_whole && let Ok(sps) = sets.sps(pps.seq_parameter_set_id) {
        parameter_sets::check_pps(&pps, &trace, sps, report);
    }
    ("pic_parameter_set", trace)
}

fn check_delimiter(
    unit: &NalUnit<'_>,
    envelope: &mut Envelope,
    report: &mut Reporter<'_>,
) -> Header {
    let mut primary_pic_type = 0;
    let name = "an access unit delimiter";
    let (trace, is_whole) = read_header(unit, name, Rule::Delimiter, report, |coder| {
        coder.u("primary_pic_type", &mut primary_pic_type, 3)
    });
    envelope.primary_pic_type = is_whole.then_some(primary_pic_type);
    ("access_unit_delimiter", trace)
}

fn check_filler(unit: &NalUnit<'_>, report: &mut Reporter<'_>) {
    let payload = unit.payload();
    let length = payload.iter().position(|&byte| byte != 0xFF).unwrap_or(payload.len());
    match payload[length..] {
        [0x80] => {}
        [] if unit.is_last => report.add(Rule::CutShort, "in filler data", "no stop bit", "one"),
        [] => report.add(Rule::Padding, "filler data", "no stop bit", "one"),
        [byte, ..] => report.add(Rule::Padding, "ff_byte", format_args!("0x{byte:02X}"), "0xFF"),
    }
}
