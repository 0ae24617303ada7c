//! Reads each unit of the stream, and leads it to the checks that it concerns.

use std::sync::Arc;

use super::buffer::Buffer;
use super::frames::{Frames, PictureConstraints};
use super::grammar::{
    self, After, COPYRIGHT, Element, Grammar, PICTURE_DISPLAY, PICTURE_SPATIAL_SCALABLE,
    PICTURE_TEMPORAL_SCALABLE,
};
use super::rules::Findings;
use super::{Census, PictureRecord, Rule, limits, picture_values, sequence_values, slices};
use crate::bits::BitReader;
use crate::dsp::Cpu;
use crate::mpeg2::syntax::{
    GroupHeader, Header, KLV_KEY, MAX_KLV_BYTES, MatrixExtension, PictureCoding, PictureExtension,
    PictureHeader, Sequence, Slices, Unit, extension_id, start_code,
};
use crate::picture::Chroma;
use crate::stream::Location;

/// A header's bytes after its start code.
#[derive(Clone, Copy)]
struct Payload<'a> {
    element: Element,
    location: Location,
    bytes: &'a [u8],
    is_last: bool,
}

/// A sequence header whose extensions may still follow.
struct PendingSequence {
    offset: u64,
    sequence: Sequence,
    scalable: bool,
}

/// The headers since the last picture's slices.
#[derive(Default)]
struct PendingHeaders {
    start: Option<u64>,
    announced: bool,
    group: Option<GroupHeader>,
    /// The offset of the picture start code.
    picture: Option<u64>,
    header: Option<PictureHeader>,
    extension: Option<PictureExtension>,
    matrices: Option<Box<MatrixExtension>>,
}

/// A run of data that follows no start code, or that precedes the first sequence header.
struct StrayData {
    /// The position of its first byte that is not zero.
    offset: u64,
    /// Its first bytes from there, up to the length of [`KLV_KEY`].
    head: Vec<u8>,
}

pub(super) struct Stream {
    pub findings: Findings,
    pub frames: Frames,
    pub buffer: Buffer,
    grammar: Grammar,
    announced: Option<PendingSequence>,
    /// The sequence in force, and whether its slices can be read.
    sequence: Option<(Arc<Sequence>, bool)>,
    pending: PendingHeaders,
    /// Whether a sequence header has come, and whether an end code has since the last.
    started: bool,
    ended: bool,
    stray: Option<StrayData>,
    cut_short: bool,
    cpu: Cpu,
}

impl Stream {
    pub fn new(keep_pictures: bool, cpu: Cpu) -> Self {
        Self {
            findings: Findings::default(),
            frames: Frames::default(),
            buffer: Buffer::new(keep_pictures),
            grammar: Grammar::default(),
            announced: None,
            sequence: None,
            pending: PendingHeaders::default(),
            started: false,
            ended: false,
            stray: None,
            cut_short: false,
            cpu,
        }
    }

    pub fn take(&mut self, unit: Unit<'_>, is_last: bool) {
        match unit {
            Unit::Junk { offset, bytes } => self.junk(offset, bytes),
            Unit::Header { offset, code, payload }
                if self.started || code == start_code::SEQUENCE_HEADER =>
            {
                self.end_stray_data(offset);
                self.started = true;
                self.header(offset, code, payload, is_last);
            }
            Unit::Slices(slices) if self.started => {
                self.end_stray_data(slices.offset);
                let location = self.location(slices.offset);
                self.grammar.take(Element::Slices, &mut self.findings.at(location));
                let end = slices.offset + slices.size() as u64;
                self.end_picture(Some(slices), end, is_last);
                if slices.klv_bytes > 0 {
                    self.klv_key(end);
                    self.buffer.leave_out(slices.klv_bytes as u64);
                }
            }
            Unit::Header { offset, .. } | Unit::Slices(Slices { offset, .. }) => {
                self.stray.get_or_insert(StrayData { offset, head: vec![0; KLV_KEY.len()] });
            }
        }
    }

    /// Handles bytes outside any unit. They come in pieces that depend on the chunks, so a run of
    /// them is reported once it has ended.
    fn junk(&mut self, offset: u64, mut bytes: &[u8]) {
        if self.stray.is_none()
            && let Some((index, _)) = grammar::trailing(bytes, 0)
        {
            self.stray = Some(StrayData { offset: offset + index, head: Vec::new() });
            bytes = &bytes[index as usize..];
        }
        if let Some(StrayData { head, .. }) = &mut self.stray {
            head.extend(bytes.iter().take(KLV_KEY.len() - head.len()));
        }
    }

    fn end_stray_data(&mut self, end: u64) {
        let Some(StrayData { offset, head }) = self.stray.take() else { return };
        if head == KLV_KEY && end - offset <= MAX_KLV_BYTES as u64 {
            self.klv_key(offset);
        } else if self.started {
            let after = if self.ended { Element::EndCode.name() } else { "a unit of over 64 MiB" };
            let mut report = self.findings.at(Location::outside_picture(offset));
            grammar::stuffing(after, head[0], &mut report);
        } else {
            let mut report = self.findings.at(Location::outside_picture(0));
            report.add(Rule::LeadingData, "", format_args!("{end} bytes"), "none");
        }
    }

    fn klv_key(&mut self, offset: u64) {
        let mut report = self.findings.at(Location::outside_picture(offset));
        report.add(Rule::KlvKey, "", "06 0E 2B 34", "zeros");
    }

    fn location(&self, offset: u64) -> Location {
        Location { offset, frame: self.pending.picture.map(|_| self.frames.next_number()) }
    }

    fn header(&mut self, offset: u64, code: u8, bytes: &[u8], is_last: bool) {
        let location = self.location(offset);
        let mut report = self.findings.at(location);
        let Some(element) = Element::of(code, bytes, &mut report) else { return };
        if is_last && bytes.is_empty() && element != Element::EndCode {
            return self.cut(location, "inside a header", element.name());
        }
        if !self.grammar.take(element, &mut report) {
            return;
        }
        if !matches!(element, Element::Extension(_) | Element::UserData) {
            if self.pending.picture.is_some() {
                self.end_picture(None, offset, false);
            }
            self.start_sequence();
            self.pending.start.get_or_insert(offset);
            self.pending.picture = (element == Element::Picture).then_some(offset);
        }
        let payload = Payload { element, location: self.location(offset), bytes, is_last };
        match element {
            Element::SequenceHeader => {
                self.announced = self.read(payload).map(|header| PendingSequence {
                    offset,
                    sequence: Sequence { header, ..Sequence::default() },
                    scalable: false,
                });
            }
            Element::Group => {
                self.pending.group = self.read(payload);
                if let (Some(group), Some((sequence, _))) = (&self.pending.group, &self.sequence) {
                    sequence_values::group(
                        group,
                        sequence,
                        &mut self.findings.at(payload.location),
                    );
                }
            }
            Element::Picture => self.picture_header(payload),
            Element::Extension(id) => self.extension(id, payload),
            Element::EndCode => {
                self.frames.end_sequence(&mut self.findings);
                self.buffer.add_end_code(offset);
                self.buffer.drain(&mut self.findings);
                self.pending = PendingHeaders::default();
                self.ended = true;
            }
            Element::UserData | Element::Slices => {}
        }
    }

    fn read<H: Header>(&mut self, payload: Payload<'_>) -> Option<H> {
        self.read_with(payload, |bits| {
            bits.skip(if H::EXTENSION_ID.is_some() { 4 } else { 0 });
            H::read_fields(bits)
        })
    }

    /// Reads a header, and checks that it fills its payload.
    fn read_with<T>(
        &mut self,
        Payload { element, location, bytes, is_last }: Payload<'_>,
        read: impl FnOnce(&mut BitReader<'_>) -> T,
    ) -> Option<T> {
        let mut bits = BitReader::new(bytes);
        let header = read(&mut bits);
        if bits.is_past_end() {
            if is_last {
                self.cut(location, "inside a header", element.name());
            } else {
                let found = format_args!("{} bytes", bytes.len());
                let needed = format_args!("at least {}", bits.position().div_ceil(8));
                self.findings.at(location).add(Rule::CutHeader, element.name(), found, needed);
            }
            return None;
        }
        if let Some((index, byte)) = grammar::trailing(bytes, bits.position()).filter(|_| !is_last)
        {
            let location = Location { offset: location.offset + 4 + index, ..location };
            grammar::stuffing(element.name(), byte, &mut self.findings.at(location));
        }
        Some(header)
    }

    fn picture_header(&mut self, payload: Payload<'_>) {
        let read =
            self.read_with(payload, |bits| (PictureHeader::read_fields(bits), bits.position()));
        let Some((header, length)) = read else { return };
        // What follows the fixed fields is one zero bit, or nine more bits for each extra byte.
        let extra = (length - 30 - 4 * header.directions()) / 9;
        if extra > 0 {
            let (field, found) = ("extra_information_picture", format_args!("{extra} bytes"));
            self.findings.at(payload.location).add(Rule::ReservedData, field, found, "none");
        }
        self.pending.header = Some(header);
    }

    fn extension(&mut self, id: u8, payload: Payload<'_>) {
        if let Some(mut announced) = self.announced.take() {
            match id {
                extension_id::SEQUENCE => {
                    // Without its extension the header is of no use, and the one before it stays.
                    let Some(extension) = self.read(payload) else { return };
                    announced.sequence.extension = Some(extension);
                }
                extension_id::SEQUENCE_DISPLAY => announced.sequence.display = self.read(payload),
                _ => announced.scalable = true,
            }
            self.announced = Some(announced);
            return;
        }
        match id {
            extension_id::PICTURE_CODING => self.pending.extension = self.read(payload),
            extension_id::QUANT_MATRIX => self.pending.matrices = self.read(payload).map(Box::new),
            COPYRIGHT => self.markers(payload, &[17, 20, 22], 22),
            PICTURE_DISPLAY => {
                self.markers(payload, &[16; 6][..2 * self.frame_centres()], 0);
                if self.sequence.as_ref().is_some_and(|(sequence, _)| sequence.display.is_none()) {
                    let mut report = self.findings.at(payload.location);
                    report.add(Rule::PictureDisplay, "", "present", "absent");
                }
            }
            PICTURE_SPATIAL_SCALABLE | PICTURE_TEMPORAL_SCALABLE => {
                // A scalable sequence has been reported as unreadable already.
                if let Some((sequence, true)) = &self.sequence {
                    let mut report = self.findings.at(payload.location);
                    limits::picture_scalable_extension(sequence, id, &mut report);
                }
            }
            _ => {}
        }
    }

    /// Returns how many offsets a picture display extension has (6.3.12).
    fn frame_centres(&self) -> usize {
        let progressive =
            self.sequence.as_ref().is_some_and(|(sequence, _)| sequence.progressive());
        let Some(flags) = &self.pending.extension else { return 1 };
        let repeats = usize::from(flags.repeat_first_field);
        match flags.picture_structure {
            _ if progressive => 1 + repeats + repeats * usize::from(flags.top_field_first),
            3 => 2 + repeats,
            _ => 1,
        }
    }

    /// Checks an extension that has a marker after each of `widths`, and then `tail` bits.
    fn markers(&mut self, payload: Payload<'_>, widths: &[u32], tail: u32) {
        let all_set = self.read_with(payload, |bits| {
            bits.skip(4);
            let marks = widths.iter().fold(1, |marks, width| marks & bits.read(width + 1));
            bits.read(tail);
            marks == 1
        });
        self.findings.at(payload.location).marker(payload.element.name(), all_set != Some(false));
    }

    /// Puts an announced sequence in force.
    fn start_sequence(&mut self) {
        let Some(PendingSequence { offset, sequence, scalable }) = self.announced.take() else {
            return;
        };
        let mut report = self.findings.at(Location::outside_picture(offset));
        let readable = sequence_values::check(&sequence, scalable, &mut report);
        let ended = std::mem::take(&mut self.ended);
        let before = self.sequence.take().filter(|_| !ended);
        if !before
            .is_some_and(|(before, _)| sequence_values::repeat(&before, &sequence, &mut report))
        {
            self.frames.restart();
            self.buffer.drain(&mut self.findings);
        }
        self.sequence = Some((Arc::new(sequence), readable));
        self.pending.announced = true;
    }

    /// Checks the picture whose headers came last, and which ends at byte `end`.
    fn end_picture(&mut self, slices: Option<Slices<'_>>, end: u64, is_last: bool) {
        let pending = std::mem::take(&mut self.pending);
        let Some((mut picture, coding)) = self.describe(pending, end) else {
            self.frames.lose_picture();
            return self.buffer.drain(&mut self.findings);
        };
        let location = picture.location();
        limits::picture(&picture, &mut self.findings.at(location));
        let PictureConstraints { mut restrictions, frames_left_out } =
            self.frames.take(&picture, &mut self.findings);
        restrictions.is_last = is_last;
        restrictions.macroblock_bits =
            coding.chroma == Chroma::Yuv420 && limits::level_of(&picture.sequence).is_some();
        let outcome =
            slices::check(self.cpu, &coding, slices, restrictions, location, &mut self.findings);
        self.frames.note_dual_prime(outcome.dual_prime);
        self.cut_short |= outcome.cut_short;
        picture.census = outcome.census;
        self.buffer.push(picture, frames_left_out, &mut self.findings);
    }

    /// Checks a picture's headers. `None` if they, or the sequence, leave no way to read it.
    fn describe(
        &mut self,
        pending: PendingHeaders,
        end: u64,
    ) -> Option<(PictureRecord, PictureCoding)> {
        let PendingHeaders { start, announced, group, picture, header, extension, matrices } =
            pending;
        let offset = picture?;
        let header = header?;
        let (sequence, readable) = self.sequence.as_ref()?;
        let coding = PictureCoding::new(sequence, &header, extension.as_ref()).ok();
        let second_field =
            coding.as_ref().is_some_and(|coding| self.frames.is_second_field(coding));
        let frame = self.frames.count - u64::from(second_field);
        let mut report = self.findings.at(Location { offset, frame: Some(frame) });
        picture_values::header(&header, sequence, &mut report);
        if let Some(extension) = &extension {
            picture_values::extension(&header, extension, sequence, &mut report);
        }
        if let Some(matrices) = &matrices {
            picture_values::matrices(matrices, sequence, &mut report);
        }
        let coding = coding.filter(|_| *readable)?;
        let record = PictureRecord {
            frame,
            offset,
            bytes: start?..end,
            picture_type: coding.picture_type,
            structure: coding.structure,
            second_field,
            sequence: Arc::clone(sequence),
            announced,
            group,
            header,
            extension,
            matrices,
            census: Census::default(),
            buffer_level: None,
        };
        Some((record, coding))
    }

    fn cut(&mut self, location: Location, detail: &str, found: &str) {
        if !std::mem::replace(&mut self.cut_short, true) {
            self.findings.at(location).add(Rule::CutShort, detail, found, "whole frames");
        }
    }

    pub fn end(&mut self, length: u64) {
        if self.started {
            self.end_stray_data(length);
        }
        let location = self.location(length);
        self.buffer.drain(&mut self.findings);
        if self.frames.count == 0 {
            let found = if self.started { "no picture" } else { "no sequence header" };
            let mut report = self.findings.at(Location::outside_picture(0));
            return report.add(Rule::NoPictures, "", found, "at least one");
        }
        match self.grammar.after {
            _ if self.cut_short => {}
            After::EndCode => {}
            After::Slices if self.frames.awaits_second_field() => {
                self.cut(location, "inside a frame", "a first field")
            }
            After::Slices => {
                let found = "the end of the stream";
                self.findings.at(location).add(Rule::NoEndCode, "", found, Element::EndCode.name());
            }
            _ => self.cut(location, "before a picture's slices", "headers"),
        }
    }
}
