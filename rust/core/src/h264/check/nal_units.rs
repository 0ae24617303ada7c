//! The rules that a NAL unit can break on its own (7.4.1 and B.1).

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::rules::{Log, Reporter, Rule};
use crate::h264::syntax::nal::{NalHeader, NalType};
use crate::stream::Location;

/// One NAL unit of the byte stream.
#[derive(Clone, Copy, Debug)]
pub struct NalUnit<'a> {
    /// The byte at which its three-byte start code begins.
    pub offset: u64,
    pub has_zero_byte: bool,
    pub header: NalHeader,
    /// These start with the header's byte, and still have their emulation prevention bytes.
    pub bytes: &'a [u8],
    /// Whether the stream ends with it, so that it may have been cut.
    pub is_last: bool,
}

impl NalUnit<'_> {
    pub fn kind(&self) -> NalType {
        self.header.kind()
    }

    pub fn payload(&self) -> &[u8] {
        &self.bytes[1..]
    }

    /// Returns the byte at which it begins, with its `zero_byte`.
    pub fn start(&self) -> u64 {
        self.offset - u64::from(self.has_zero_byte)
    }

    /// Returns whether it belongs to another layer or view (Annexes G to J).
    pub fn is_extension(&self) -> bool {
        matches!(self.header.nal_unit_type, 14..=16 | 20 | 21)
    }

    /// Checks its header byte, and that nothing in it emulates a start code.
    pub fn check(&self, frame: Option<u64>, log: &mut Log) {
        let report = &mut log.at(Location { offset: self.offset, frame });
        if self.header.forbidden_zero_bit {
            report.add(Rule::ForbiddenBit, "", 1, 0);
        }
        self.check_nal_ref_idc(report);
        let nal_unit_type = self.header.nal_unit_type;
        if matches!(nal_unit_type, 17 | 18 | 22 | 23) {
            report.add(Rule::ReservedData, "nal_unit_type", nal_unit_type, "a type in Table 7-1");
        }
        if let Some((position, length)) = find_forbidden_bytes(self.bytes) {
            let location = Location { offset: self.offset + 3 + position as u64, frame };
            let found = format_args!("{:02X?}", &self.bytes[position..][..length]);
            let allowed = "03 after two zeros, and then 00 to 03";
            log.at(location).add(Rule::Emulation, "", found, allowed);
        }
    }

    fn check_nal_ref_idc(&self, report: &mut Reporter<'_>) {
        let (name, min, max) = match self.kind() {
            NalType::Sps | NalType::Pps | NalType::SpsExtension | NalType::SubsetSps => {
                ("a parameter set", 1, 3)
            }
            NalType::Sei => ("SEI", 0, 0),
            NalType::AccessUnitDelimiter => ("an access unit delimiter", 0, 0),
            NalType::EndOfSequence | NalType::EndOfStream => ("an end marker", 0, 0),
            NalType::Filler => ("filler data", 0, 0),
            _ => return,
        };
        report.within(Rule::NalRefIdc, name, self.header.nal_ref_idc, min, max);
    }
}

/// Returns the position and the length of the first sequence that 7.4.1 forbids in a NAL unit.
fn find_forbidden_bytes(bytes: &[u8]) -> Option<(usize, usize)> {
    static ZEROS: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(&[0, 0]));
    ZEROS.find_iter(bytes).find_map(|position| match bytes[position + 2..] {
        [0..=2, ..] => Some((position, 3)),
        [3, 4..=255, ..] => Some((position, 4)),
        _ => None,
    })
}
