//! The order of NAL units (7.4.1.2.3), and what each access unit holds beside its slices.
//!
//! A parameter set or an SEI unit starts an access unit only if the next slice starts a picture.
//! So such units wait in a preamble until that slice decides where they belong.

use super::messages::Messages;
use super::nal_units::NalUnit;
use super::record::Header;
use super::rules::{Log, Rule};
use crate::h264::syntax::nal::NalType;
use crate::stream::Location;

/// A record keeps this many headers beside those of its slices, with this many elements in each.
const MAX_HEADERS: usize = 512;
const MAX_ELEMENTS: usize = 4096;

/// The bytes of an access unit, in each of the ways that the standard counts them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    /// All bytes, with start codes and padding. The NAL HRD counts these.
    pub stream: u64,
    /// The sum of `NumBytesInNALunit`.
    pub nal_units: u64,
    /// The same sum over the slices alone.
    pub slices: u64,
    /// The VCL HRD counts filler data as well as slices.
    pub filler: u64,
    /// The bytes of other layers and views, which no limit of Annex A counts.
    pub extensions: u64,
    /// By this much, `stream` may differ from what the encoder wrote, if the stream was rebuilt.
    pub uncertain: u64,
}

/// All of an access unit but its picture.
#[derive(Debug, Default)]
pub struct Envelope {
    /// The byte at which it begins.
    start: u64,
    pub sizes: Sizes,
    pub primary_pic_type: Option<u32>,
    pub messages: Messages,
    pub headers: Vec<Header>,
    /// Whether a slice was unreadable since the picture before, so that a picture may be lost.
    pub follows_loss: bool,
    pub follows_end_of_sequence: bool,
    /// Whether the stream ends with one of its slices.
    pub ends_stream: bool,
}

impl Envelope {
    /// Keeps a header other than a slice's for the picture's record.
    pub fn keep(&mut self, (name, mut trace): Header) {
        if self.headers.len() < MAX_HEADERS {
            trace.truncate(MAX_ELEMENTS);
            self.headers.push((name, trace));
        }
    }

    fn count(&mut self, unit: &NalUnit<'_>, is_rebuilt: bool) {
        let (sizes, size) = (&mut self.sizes, unit.bytes.len() as u64);
        if unit.is_extension() {
            sizes.extensions += unit.offset + 3 + size - unit.start();
            return;
        }
        sizes.nal_units += size;
        match unit.header.nal_unit_type {
            1..=5 => sizes.slices += size,
            12 => sizes.filler += size,
            _ => {}
        }
        if is_rebuilt {
            let is_parameter_set = matches!(unit.kind(), NalType::Sps | NalType::Pps);
            sizes.uncertain += if is_parameter_set { 4 + size } else { 1 };
        }
    }

    /// Takes in the units of a preamble that turned out to lie inside this access unit.
    fn absorb(&mut self, other: Self) {
        self.sizes.nal_units += other.sizes.nal_units;
        self.sizes.filler += other.sizes.filler;
        self.sizes.extensions += other.sizes.extensions;
        self.sizes.uncertain += other.sizes.uncertain;
        for header in other.headers {
            self.keep(header);
        }
    }

    fn close(mut self, end: u64) -> Self {
        self.sizes.stream = (end - self.start).saturating_sub(self.sizes.extensions);
        self
    }
}

/// The units since the last slice, from the first that can start an access unit.
#[derive(Debug)]
struct Preamble {
    envelope: Envelope,
    /// The offset of its first unit, if that lacks a `zero_byte`.
    short_start_code: Option<u64>,
    /// The offset of its first SEI unit, which must not lie inside a picture.
    sei: Option<u64>,
    /// The offset and the type of its first unit that must not come before a picture.
    early_unit: Option<(u64, u8)>,
}

/// Sorts NAL units into access units, and checks their order.
#[derive(Debug, Default)]
pub struct Grouper {
    is_rebuilt: bool,
    current: Option<Envelope>,
    preamble: Option<Preamble>,
    previous_type: u8,
    has_lost_slice: bool,
    has_ended_sequence: bool,
    has_ended_stream: bool,
}

impl Grouper {
    pub fn new(is_rebuilt: bool) -> Self {
        Self { is_rebuilt, ..Self::default() }
    }

    /// Checks what the type of a unit demands of the unit before it. Every unit comes here first.
    pub fn check_succession(&mut self, unit: &NalUnit<'_>, log: &mut Log) {
        let report = &mut log.at(Location::outside_picture(unit.offset));
        let nal_unit_type = unit.header.nal_unit_type;
        let previous_type = std::mem::replace(&mut self.previous_type, nal_unit_type);
        let found = format_args!("after nal_unit_type {previous_type}");
        if std::mem::take(&mut self.has_ended_stream) {
            report.add(Rule::AfterEnd, "", format_args!("nal_unit_type {nal_unit_type}"), "none");
        }
        match unit.kind() {
            NalType::SpsExtension if previous_type != NalType::Sps as u8 => {
                let detail = "a sequence parameter set extension";
                report.add(Rule::Order, detail, found, "after its sequence parameter set");
            }
            NalType::PartitionB | NalType::PartitionC
                if self.current.is_some() && !(2..=4).contains(&previous_type) =>
            {
                report.add(Rule::Order, "a data partition", found, "after partition A");
            }
            NalType::Sps | NalType::Pps if !unit.has_zero_byte && !self.is_rebuilt => {
                report.add(Rule::ZeroByte, "before a parameter set", "3 bytes", "4 bytes");
            }
            _ => {}
        }
    }

    /// Places a unit that has no slice header, and returns the access unit that it seems to be in.
    pub fn place(&mut self, unit: &NalUnit<'_>, log: &mut Log) -> &mut Envelope {
        let report = &mut log.at(Location::outside_picture(unit.offset));
        let nal_unit_type = unit.header.nal_unit_type;
        match unit.kind() {
            // Before the first picture, the units may be those of one that was cut off.
            NalType::AccessUnitDelimiter
                if self.preamble.is_some() && self.current.is_some() && !self.is_rebuilt =>
            {
                let detail = "an access unit delimiter";
                report.add(Rule::Order, detail, "after another unit", "first in its access unit");
            }
            NalType::EndOfSequence => self.has_ended_sequence = true,
            NalType::EndOfStream => self.has_ended_stream = true,
            _ => {}
        }
        // The parameter sets and messages of another view come between the slices of two views.
        if matches!(nal_unit_type, 20 | 21) {
            self.absorb_preamble();
        }

        let is_rebuilt = self.is_rebuilt;
        let can_start = matches!(nal_unit_type, 6..=9 | 14..=18);
        let envelope = match &mut self.current {
            Some(current) if !can_start && self.preamble.is_none() => current,
            _ => {
                let preamble = self.preamble.get_or_insert_with(|| Preamble::new(unit));
                match nal_unit_type {
                    6 => preamble.sei = preamble.sei.or(Some(unit.offset)),
                    0 | 10..=12 | 19.. => {
                        preamble.early_unit.get_or_insert((unit.offset, nal_unit_type));
                    }
                    _ => {}
                }
                &mut preamble.envelope
            }
        };
        envelope.count(unit, is_rebuilt);
        envelope
    }

    /// Ends the access unit before a slice that starts a picture, and returns it.
    pub fn close_before(&mut self, slice: &NalUnit<'_>) -> Option<Envelope> {
        let end = self.preamble.as_ref().map_or(slice.start(), |next| next.envelope.start);
        self.current.take().map(|current| current.close(end))
    }

    /// Starts an access unit with the first slice of its picture.
    pub fn open(&mut self, slice: &NalUnit<'_>, frame: u64, log: &mut Log) -> &mut Envelope {
        let at = |offset| Location { offset, frame: Some(frame) };
        let preamble = self.preamble.take().unwrap_or_else(|| Preamble::new(slice));
        if let Some(offset) = preamble.short_start_code.filter(|_| !self.is_rebuilt) {
            let detail = "at the start of an access unit";
            log.at(at(offset)).add(Rule::ZeroByte, detail, "3 bytes", "4 bytes");
        }
        if let Some((offset, nal_unit_type)) = preamble.early_unit {
            // At the start of a capture, it is what is left of the access unit before.
            let rule = if frame == 0 { Rule::LeadingData } else { Rule::Order };
            let detail = format_args!("nal_unit_type {nal_unit_type}");
            log.at(at(offset)).add(rule, detail, "before its picture", "after the first slice");
        }
        let envelope = self.current.insert(Envelope {
            follows_loss: std::mem::take(&mut self.has_lost_slice),
            follows_end_of_sequence: std::mem::take(&mut self.has_ended_sequence),
            ends_stream: slice.is_last,
            ..preamble.envelope
        });
        envelope.count(slice, self.is_rebuilt);
        envelope
    }

    /// Adds a further slice to the current access unit, and returns that.
    pub fn extend(&mut self, slice: &NalUnit<'_>, log: &mut Log) -> Option<&mut Envelope> {
        if let Some(offset) = self.preamble.as_ref().and_then(|preamble| preamble.sei) {
            let report = &mut log.at(Location::outside_picture(offset));
            report.add(Rule::Order, "SEI", "between two slices", "before the picture");
        }
        self.absorb_preamble();
        let current = self.current.as_mut()?;
        current.count(slice, self.is_rebuilt);
        current.ends_stream = slice.is_last;
        Some(current)
    }

    /// Passes over a slice that cannot be read, and over the messages that came with it.
    pub fn skip(&mut self, slice: &NalUnit<'_>) {
        let starts_access_unit = self.preamble.is_some();
        self.absorb_preamble();
        self.has_lost_slice = true;
        if let Some(current) = &mut self.current {
            current.ends_stream = slice.is_last && !starts_access_unit;
        }
    }

    /// Says that data was lost before the next picture.
    pub fn note_loss(&mut self) {
        self.has_lost_slice = true;
    }

    /// Returns the last access unit, and the offset of any units after it that lack their picture.
    pub fn finish(&mut self, end: u64) -> (Option<Envelope>, Option<u64>) {
        let rest = self.preamble.take().map(|preamble| preamble.envelope.start);
        (self.current.take().map(|current| current.close(rest.unwrap_or(end))), rest)
    }

    fn absorb_preamble(&mut self) {
        if let (Some(preamble), Some(current)) = (self.preamble.take(), &mut self.current) {
            current.absorb(preamble.envelope);
        }
    }
}

impl Preamble {
    fn new(first: &NalUnit<'_>) -> Self {
        // A parameter set needs its `zero_byte` anywhere, and so has a finding already.
        let is_reported = matches!(first.kind(), NalType::Sps | NalType::Pps);
        Self {
            envelope: Envelope { start: first.start(), ..Envelope::default() },
            short_start_code: (!first.has_zero_byte && !is_reported).then_some(first.offset),
            sei: None,
            early_unit: None,
        }
    }
}
