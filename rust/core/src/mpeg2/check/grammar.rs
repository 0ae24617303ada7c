//! The order of the start codes (6.2.2), and the bits between a header and the next.

use super::Rule;
use super::rules::Reporter;
use crate::mpeg2::syntax::{extension_id, start_code};

/// The other extensions of table 6-2.
pub(super) const COPYRIGHT: u8 = 4;
pub(super) const PICTURE_DISPLAY: u8 = 7;
pub(super) const PICTURE_SPATIAL_SCALABLE: u8 = 9;
pub(super) const PICTURE_TEMPORAL_SCALABLE: u8 = 10;
const PICTURE_SCALABLE_TO_ITU_T: std::ops::RangeInclusive<u8> = 9..=12;

/// What a start code starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Element {
    SequenceHeader,
    Extension(u8),
    UserData,
    Group,
    Picture,
    Slices,
    EndCode,
}

impl Element {
    /// Returns what `code` starts. A code outside the video syntax is reported, and gives `None`.
    pub fn of(code: u8, payload: &[u8], report: &mut Reporter<'_>) -> Option<Self> {
        let detail = match code {
            start_code::SEQUENCE_HEADER => return Some(Self::SequenceHeader),
            start_code::EXTENSION => {
                return Some(Self::Extension(payload.first().unwrap_or(&0) >> 4));
            }
            start_code::USER_DATA => return Some(Self::UserData),
            start_code::GROUP => return Some(Self::Group),
            start_code::PICTURE => return Some(Self::Picture),
            start_code::SEQUENCE_END => return Some(Self::EndCode),
            start_code::SEQUENCE_ERROR => "the mark of lost data",
            0xB9.. => "a container's code",
            _ => "a reserved code",
        };
        let allowed = "0x00 to 0xAF, 0xB2, 0xB3, 0xB5, 0xB7 or 0xB8";
        report.add(Rule::StartCode, detail, format_args!("{code:#04X}"), allowed);
        None
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::SequenceHeader => "a sequence header",
            Self::Extension(extension_id::SEQUENCE) => "a sequence extension",
            Self::Extension(extension_id::SEQUENCE_DISPLAY) => "a sequence display extension",
            Self::Extension(extension_id::QUANT_MATRIX) => "a quant matrix extension",
            Self::Extension(extension_id::PICTURE_CODING) => "a picture coding extension",
            Self::Extension(COPYRIGHT) => "a copyright extension",
            Self::Extension(PICTURE_DISPLAY) => "a picture display extension",
            Self::Extension(_) => "an extension",
            Self::UserData => "user data",
            Self::Group => "a GOP header",
            Self::Picture => "a picture header",
            Self::Slices => "a slice",
            Self::EndCode => "a sequence end code",
        }
    }
}

/// The last part of the syntax that has been entered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum After {
    /// An end code came last, or the stream has only just begun.
    #[default]
    EndCode,
    SequenceHeader,
    SequenceData,
    Group,
    /// An MPEG-2 picture header came last, so its extension must follow.
    PictureHeader,
    PictureData,
    Slices,
}

impl After {
    pub fn expected(self) -> &'static str {
        match self {
            Self::EndCode => "a sequence header",
            Self::SequenceHeader => "a sequence extension, or in MPEG-1 a GOP header",
            Self::SequenceData => "the sequence's extensions once each, or a GOP or picture header",
            Self::Group => "a picture header",
            Self::PictureHeader => "a picture coding extension",
            Self::PictureData => "the picture's extensions once each, or a slice",
            Self::Slices => "a picture, GOP or sequence header, or an end code",
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Grammar {
    pub after: After,
    mpeg2: bool,
    /// A bit for each extension id since the last header.
    extensions: u16,
}

impl Grammar {
    /// Returns whether the element is to be read: a misplaced header is, but no such extension.
    pub fn take(&mut self, element: Element, report: &mut Reporter<'_>) -> bool {
        use After::*;
        let after = self.after;
        let in_sequence_headers = matches!(after, SequenceHeader | SequenceData);
        let (next, fits) = match element {
            Element::Extension(id) => return self.extension(id, report),
            Element::UserData if in_sequence_headers => (SequenceData, true),
            Element::UserData => (after, matches!(after, Group | PictureData)),
            Element::SequenceHeader => {
                self.mpeg2 = false;
                (SequenceHeader, matches!(after, EndCode | Slices))
            }
            Element::Group => (Group, in_sequence_headers || after == Slices),
            Element::Picture => {
                let next = if self.mpeg2 { PictureHeader } else { PictureData };
                (next, in_sequence_headers || matches!(after, Group | Slices))
            }
            Element::Slices => (Slices, after == PictureData),
            Element::EndCode if after == EndCode => {
                report.add(Rule::ExtraEndCode, "", element.name(), after.expected());
                return false;
            }
            Element::EndCode => (EndCode, after == Slices),
        };
        if !fits {
            self.misplaced(element, report);
        }
        if element != Element::UserData {
            self.extensions = 0;
        }
        self.after = next;
        true
    }

    fn extension(&mut self, id: u8, report: &mut Reporter<'_>) -> bool {
        use extension_id::*;
        let place = match id {
            SEQUENCE => After::SequenceHeader,
            PICTURE_CODING => After::PictureHeader,
            // MPEG-1 lets extension data follow any header, and gives it no meaning.
            _ if !self.mpeg2 => return self.reserved(id, report),
            SEQUENCE_DISPLAY | SEQUENCE_SCALABLE => After::SequenceData,
            QUANT_MATRIX | COPYRIGHT | PICTURE_DISPLAY => After::PictureData,
            _ if PICTURE_SCALABLE_TO_ITU_T.contains(&id) => After::PictureData,
            _ => return self.reserved(id, report),
        };
        if self.after != place || self.extensions >> id & 1 != 0 {
            self.misplaced(Element::Extension(id), report);
            return false;
        }
        self.extensions |= 1 << id;
        match id {
            SEQUENCE => (self.after, self.mpeg2) = (After::SequenceData, true),
            PICTURE_CODING => self.after = After::PictureData,
            _ => {}
        }
        true
    }

    fn reserved(&self, id: u8, report: &mut Reporter<'_>) -> bool {
        let allowed = if self.mpeg2 { "1 to 5, or 7 to 12" } else { "none in MPEG-1" };
        report.add(Rule::ReservedData, "extension_start_code_identifier", id, allowed);
        false
    }

    fn misplaced(&self, element: Element, report: &mut Reporter<'_>) {
        report.add(Rule::Order, element.name(), element.name(), self.after.expected());
    }
}

/// Reports a start code that is among a picture's slices, and is none of them.
pub(super) fn among_slices(code: u8, report: &mut Reporter<'_>) {
    if let Some(element) = Element::of(code, &[], report) {
        report.add(Rule::Order, element.name(), element.name(), "a slice");
    }
}

/// Returns the index and value of the first byte that is not zero, once `read` bits are taken away.
pub(super) fn trailing(bytes: &[u8], read: usize) -> Option<(u64, u8)> {
    let (&first, rest) = bytes.get(read / 8..)?.split_first()?;
    let bytes = std::iter::once(first & (0xFF >> (read % 8))).chain(rest.iter().copied());
    (read as u64 / 8..).zip(bytes).find(|&(_, byte)| byte != 0)
}

pub(super) fn stuffing(after: &str, byte: u8, report: &mut Reporter<'_>) {
    report.add(Rule::TrailingBits, format_args!("after {after}"), format_args!("{byte:#04X}"), 0);
}
