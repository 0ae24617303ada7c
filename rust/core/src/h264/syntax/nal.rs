//! NAL units (7.3.1): their header, and the bytes that keep start codes out of their payload.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use crate::bits::BitWriter;

/// What a NAL unit holds (Table 7-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NalType {
    Slice = 1,
    PartitionA = 2,
    PartitionB = 3,
    PartitionC = 4,
    IdrSlice = 5,
    Sei = 6,
    Sps = 7,
    Pps = 8,
    AccessUnitDelimiter = 9,
    EndOfSequence = 10,
    EndOfStream = 11,
    Filler = 12,
    SpsExtension = 13,
    Prefix = 14,
    SubsetSps = 15,
    AuxiliarySlice = 19,
    /// A slice of another view or layer (Annexes G and H).
    SliceExtension = 20,
    /// Any type that is reserved or unspecified, or that belongs to depth views.
    Other = 0,
}

/// The first byte of a NAL unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NalHeader {
    pub forbidden_zero_bit: bool,
    pub nal_ref_idc: u8,
    pub nal_unit_type: u8,
}

impl NalHeader {
    pub const fn new(kind: NalType, nal_ref_idc: u8) -> Self {
        Self { forbidden_zero_bit: false, nal_ref_idc, nal_unit_type: kind as u8 }
    }

    pub fn from_byte(byte: u8) -> Self {
        Self {
            forbidden_zero_bit: byte >> 7 == 1,
            nal_ref_idc: byte >> 5 & 3,
            nal_unit_type: byte & 31,
        }
    }

    pub fn to_byte(self) -> u8 {
        u8::from(self.forbidden_zero_bit) << 7 | self.nal_ref_idc << 5 | self.nal_unit_type
    }

    pub fn kind(self) -> NalType {
        match self.nal_unit_type {
            1 => NalType::Slice,
            2 => NalType::PartitionA,
            3 => NalType::PartitionB,
            4 => NalType::PartitionC,
            5 => NalType::IdrSlice,
            6 => NalType::Sei,
            7 => NalType::Sps,
            8 => NalType::Pps,
            9 => NalType::AccessUnitDelimiter,
            10 => NalType::EndOfSequence,
            11 => NalType::EndOfStream,
            12 => NalType::Filler,
            13 => NalType::SpsExtension,
            14 => NalType::Prefix,
            15 => NalType::SubsetSps,
            19 => NalType::AuxiliarySlice,
            20 => NalType::SliceExtension,
            _ => NalType::Other,
        }
    }
}

/// Returns the RBSP: the bytes after a unit's header, less each `emulation_prevention_three_byte`.
pub fn unescape(mut payload: &[u8]) -> Vec<u8> {
    static ESCAPE: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(&[0, 0, 3]));
    let mut rbsp = Vec::with_capacity(payload.len());
    while let Some(position) = ESCAPE.find(payload) {
        rbsp.extend_from_slice(&payload[..position + 2]);
        payload = &payload[position + 3..];
    }
    rbsp.extend_from_slice(payload);
    rbsp
}

/// Appends a start code and a NAL unit to `stream`, as Annex B has them.
pub fn append_rbsp(stream: &mut Vec<u8>, header: NalHeader, mut rbsp: &[u8]) {
    stream.reserve(rbsp.len() + rbsp.len() / 256 + 16);
    stream.extend([0, 0, 0, 1, header.to_byte()]);
    let zeros = Finder::new(&[0, 0]);
    while let Some(position) = zeros.find(rbsp) {
        let (head, tail) = rbsp.split_at(position + 2);
        stream.extend_from_slice(head);
        // Nothing inside a unit may look like a start code, and its last byte is not zero (7.4.1).
        if tail.first().is_none_or(|&next| next <= 3) {
            stream.push(3);
        }
        rbsp = tail;
    }
    stream.extend_from_slice(rbsp);
}

/// Ends the payload in `bits` with its stop bit, appends it to `stream`, and empties `bits`.
pub fn append(stream: &mut Vec<u8>, header: NalHeader, bits: &mut BitWriter) {
    bits.put_flag(true);
    bits.align();
    append_rbsp(stream, header, bits.bytes());
    bits.rewind(0);
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::random::seeded;

    #[test]
    fn start_codes_are_escaped() {
        let mut stream = Vec::new();
        let rbsp = [0, 0, 0, 0, 0, 1, 0, 0, 4, 0, 0, 3, 0, 0, 0x80, 0, 0];
        append_rbsp(&mut stream, NalHeader::new(NalType::Slice, 2), &rbsp);
        assert_eq!(stream[..5], [0, 0, 0, 1, 0x41]);
        assert_eq!(stream[5..], [0, 0, 3, 0, 0, 3, 0, 1, 0, 0, 4, 0, 0, 3, 3, 0, 0, 0x80, 0, 0, 3]);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn unescaping_undoes_escaping(rbsp in vec(0..5u8, 0..60), first_byte: u8) {
            let mut stream = Vec::new();
            append_rbsp(&mut stream, NalHeader::from_byte(first_byte), &rbsp);
            prop_assert_eq!(stream[4], first_byte);
            prop_assert_eq!(unescape(&stream[5..]), rbsp);
        }
    }
}
