//! Cuts a stream into its headers, and the slices of each picture.

use super::slice_reader::Slice;
use crate::bits::start_codes::{Framing, RawUnit, StartCodeSplitter};

/// The byte after the prefix 00 00 01 (table 6-1).
pub mod start_code {
    use std::ops::RangeInclusive;

    pub const PICTURE: u8 = 0x00;
    pub const SLICES: RangeInclusive<u8> = 0x01..=0xAF;
    pub const USER_DATA: u8 = 0xB2;
    pub const SEQUENCE_HEADER: u8 = 0xB3;
    pub const SEQUENCE_ERROR: u8 = 0xB4;
    pub const EXTENSION: u8 = 0xB5;
    pub const SEQUENCE_END: u8 = 0xB7;
    pub const GROUP: u8 = 0xB8;
}

/// A header or a picture is cut off at this length; its remainder is junk.
pub const MAX_UNIT_BYTES: usize = 64 << 20;
/// A picture is also cut off at this many slices: two for each macroblock of the largest.
const MAX_SLICES: usize = 1 << 19;

/// Every SMPTE key of an essence element starts so. D-10 video in MOV files keeps its MXF wrapping,
/// which puts a key and a length before each frame.
pub const KLV_KEY: [u8; 6] = [0x06, 0x0E, 0x2B, 0x34, 0x01, 0x02];
/// A key has 16 bytes, and the length after it has up to 9.
pub const MAX_KLV_BYTES: usize = 25;

#[derive(Debug)]
pub enum Unit<'a> {
    /// Bytes that follow no start code.
    Junk {
        offset: u64,
        bytes: &'a [u8],
    },
    /// Any unit but a slice. `offset` is that of its start code, and `payload` follows that.
    Header {
        offset: u64,
        code: u8,
        payload: &'a [u8],
    },
    Slices(Slices<'a>),
}

impl Unit<'_> {
    /// Returns the unit's size in bytes, including its start codes.
    pub fn size(&self) -> usize {
        match self {
            Self::Junk { bytes, .. } => bytes.len(),
            Self::Header { payload, .. } => 4 + payload.len(),
            Self::Slices(slices) => slices.size(),
        }
    }
}

/// Everything from a first slice up to the next picture, group or sequence code.
#[derive(Clone, Copy, Debug)]
pub struct Slices<'a> {
    /// The position of the first start code in the stream.
    pub offset: u64,
    /// The length of the next frame's KLV key and length, if they follow. `size` leaves them out.
    pub klv_bytes: usize,
    data: &'a [u8],
    starts: &'a [u32],
}

impl<'a> Slices<'a> {
    pub fn size(&self) -> usize {
        self.data.len()
    }

    /// Returns the slices. In a damaged stream, some may have a code outside
    /// [`start_code::SLICES`].
    pub fn iter(self) -> impl Iterator<Item = Slice<'a>> {
        let ends = self.starts[1..].iter().map(|&start| start as usize).chain([self.data.len()]);
        self.starts.iter().zip(ends).map(move |(&start, end)| {
            let first = start as usize + 4;
            let offset = self.offset + first as u64;
            Slice {
                code: self.data[first - 1],
                data: &self.data[first..],
                length: end - first,
                offset,
            }
        })
    }
}

/// Makes a unit of each header, and one of all the slices of a picture.
#[derive(Debug)]
pub struct Mpeg2Framing;

impl Framing for Mpeg2Framing {
    const START_CODE_BYTES: usize = 4;
    const MAX_UNIT_BYTES: usize = MAX_UNIT_BYTES;

    fn continues(first: u8, next: u8, count: usize) -> bool {
        use start_code::{GROUP, PICTURE, SEQUENCE_END, SEQUENCE_HEADER, SLICES};
        let ends_picture = matches!(next, PICTURE | SEQUENCE_HEADER | SEQUENCE_END | GROUP);
        SLICES.contains(&first) && !ends_picture && count < MAX_SLICES
    }

    fn has_no_payload(code: u8) -> bool {
        code == start_code::SEQUENCE_END
    }
}

/// Cuts a stream that arrives in chunks of any size into [`Unit`]s.
pub type Splitter = StartCodeSplitter<Mpeg2Framing>;

impl Splitter {
    /// Returns the next whole unit, or `None` if more bytes are needed.
    pub fn next_unit(&mut self) -> Option<Unit<'_>> {
        let RawUnit { offset, bytes, starts, .. } = self.next_raw_unit()?;
        Some(if starts.is_empty() {
            Unit::Junk { offset, bytes }
        } else if start_code::SLICES.contains(&bytes[3]) {
            let last_slice = starts[starts.len() - 1] as usize + 4;
            let tail = bytes.len().saturating_sub(MAX_KLV_BYTES).max(last_slice);
            let key = bytes[tail..].windows(KLV_KEY.len()).position(|each| each == KLV_KEY);
            let (data, klv) = bytes.split_at(key.map_or(bytes.len(), |index| tail + index));
            Unit::Slices(Slices { offset, klv_bytes: klv.len(), data, starts })
        } else {
            Unit::Header { offset, code: bytes[3], payload: &bytes[4..] }
        })
    }
}
