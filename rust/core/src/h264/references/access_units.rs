//! Groups NAL units into access units, each with one primary coded picture (7.4.1.2.3).

use std::fmt;

use crate::h264::syntax::coder::{Coder, HeaderFault};
use crate::h264::syntax::macroblock::Macroblock;
use crate::h264::syntax::nal::{NalHeader, NalType, unescape};
use crate::h264::syntax::parameter_sets::ParameterSets;
use crate::h264::syntax::picture::{CodedPicture, Slice};
use crate::h264::syntax::sei::{PictureTiming, RecoveryPoint, SeiMessage, payload_type};
use crate::h264::syntax::slice_header::SliceHeader;

/// The most bytes of slices in one picture. A PCM frame of the highest level has 54 MB.
const MAX_PICTURE_BYTES: usize = 128 << 20;

/// A frame or a field, with what its SEI messages say. Its lists and order counts are still empty.
#[derive(Clone, Debug)]
pub struct AccessUnit {
    pub picture: CodedPicture,
    /// The byte of the stream at which its first NAL unit's start code begins.
    pub offset: u64,
    /// The byte after its last slice.
    pub end: u64,
    pub timing: Option<PictureTiming>,
    pub recovery_point: Option<RecoveryPoint>,
}

impl AccessUnit {
    /// Returns the first slice's header, which speaks for the picture.
    pub fn header(&self) -> &SliceHeader {
        &self.picture.slices[0].header
    }
}

/// Why a NAL unit was left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnitFault {
    Header(NalType, HeaderFault),
    /// The picture has more slices or bytes than are supported.
    PictureTooLarge,
}

impl fmt::Display for UnitFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(NalType::Sps, fault) => write!(f, "in a sequence parameter set, {fault}"),
            Self::Header(NalType::Pps, fault) => write!(f, "in a picture parameter set, {fault}"),
            Self::Header(_, fault) => write!(f, "in a slice header, {fault}"),
            Self::PictureTooLarge => write!(
                f,
                "a picture has more than {} slices or {} MiB",
                Macroblock::NO_SLICE,
                MAX_PICTURE_BYTES >> 20
            ),
        }
    }
}

/// What comes before the first slice of an access unit.
#[derive(Debug, Default)]
struct Preamble {
    offset: Option<u64>,
    /// The payload cannot be read until a slice activates a sequence parameter set.
    timing_payload: Option<Vec<u8>>,
    recovery_point: Option<RecoveryPoint>,
}

/// Takes NAL units in order. After each, [`Self::take_finished`] may give an access unit.
#[derive(Debug, Default)]
pub struct AccessUnitAssembler {
    pub sets: ParameterSets,
    preamble: Preamble,
    open: Option<AccessUnit>,
    open_bytes: usize,
    finished: Option<AccessUnit>,
}

impl AccessUnitAssembler {
    /// Adds a NAL unit, from its header byte on. `offset` is that of its three-byte start code.
    ///
    /// Redundant slices, and units of other layers and views, are passed over.
    pub fn push(&mut self, nal: &[u8], offset: u64) -> Result<(), UnitFault> {
        let Some((&first_byte, payload)) = nal.split_first() else { return Ok(()) };
        let header = NalHeader::from_byte(first_byte);
        let kind = header.kind();
        let in_header = |fault| UnitFault::Header(kind, fault);
        if matches!(kind, NalType::Sei | NalType::Sps | NalType::Pps | NalType::AccessUnitDelimiter)
        {
            self.preamble.offset.get_or_insert(offset);
        }
        match kind {
            NalType::Slice | NalType::IdrSlice | NalType::PartitionA => {
                let end = offset + 3 + nal.len() as u64;
                self.push_slice(header, unescape(payload), offset, end)?;
            }
            // A parameter set may lie between two slices of one picture, so it ends nothing.
            NalType::Sps => {
                let rbsp = unescape(payload);
                self.sets.read_sps(&mut Coder::reader(&rbsp, None)).map_err(in_header)?;
            }
            NalType::Pps => {
                let rbsp = unescape(payload);
                self.sets.read_pps(&mut Coder::reader(&rbsp, None)).map_err(in_header)?;
            }
            NalType::Sei => self.read_sei(&unescape(payload)),
            NalType::AccessUnitDelimiter | NalType::EndOfSequence | NalType::EndOfStream => {
                self.finish_picture();
            }
            _ => {}
        }
        Ok(())
    }

    /// Says that no more slices of the open picture follow.
    pub fn finish_picture(&mut self) {
        if let Some(mut unit) = self.open.take() {
            // Sorting is all that arbitrary slice order needs.
            unit.picture.slices.sort_by_key(|slice| slice.header.first_mb_in_slice);
            self.finished = Some(unit);
        }
    }

    /// Returns the access unit whose slices are still arriving, in their order in the stream.
    pub fn open_unit(&self) -> Option<&AccessUnit> {
        self.open.as_ref()
    }

    /// Returns the access unit that the last call completed, if it completed one.
    pub fn take_finished(&mut self) -> Option<AccessUnit> {
        self.finished.take()
    }

    /// Damaged messages are passed over, since decoding depends on none of them.
    fn read_sei(&mut self, rbsp: &[u8]) {
        for message in SeiMessage::split(rbsp).flatten() {
            match message.payload_type {
                payload_type::PIC_TIMING => {
                    self.preamble.timing_payload = Some(message.payload.to_vec());
                }
                payload_type::RECOVERY_POINT => {
                    let mut point = RecoveryPoint::default();
                    let result = point.code(&mut Coder::payload_reader(message.payload, None));
                    self.preamble.recovery_point = result.ok().map(|()| point);
                }
                _ => {}
            }
        }
    }

    fn push_slice(
        &mut self,
        nal: NalHeader,
        rbsp: Vec<u8>,
        offset: u64,
        end: u64,
    ) -> Result<(), UnitFault> {
        let mut coder = Coder::reader(&rbsp, None);
        let read = SliceHeader::read(&mut coder, nal, &self.sets);
        let data_position = coder.position();
        let Preamble { offset: preamble_offset, timing_payload, recovery_point } =
            std::mem::take(&mut self.preamble);
        let (header, sps, pps) = read.map_err(|fault| UnitFault::Header(nal.kind(), fault))?;
        if header.redundant_pic_cnt > 0 {
            return Ok(());
        }
        let slice = Slice { header, pps, rbsp, data_position, offset, lists: Default::default() };

        if let Some(open) = &mut self.open {
            // Two pictures have the same header if one was sent twice, or if those between them
            // were lost. Their first slices then start at the same macroblock.
            let first = open.header();
            let repeats_first = slice.header.first_mb_in_slice == first.first_mb_in_slice
                && slice.header.colour_plane_id == first.colour_plane_id;
            if !slice.header.starts_picture_after(first)
                && !repeats_first
                && open.picture.sps == sps
            {
                self.open_bytes += slice.rbsp.len();
                if open.picture.slices.len() >= Macroblock::NO_SLICE.into()
                    || self.open_bytes > MAX_PICTURE_BYTES
                {
                    return Err(UnitFault::PictureTooLarge);
                }
                open.picture.slices.push(slice);
                open.end = end;
                return Ok(());
            }
        }

        self.finish_picture();
        let timing = timing_payload.and_then(|payload| {
            let mut timing = PictureTiming::default();
            timing.code(&mut Coder::payload_reader(&payload, None), &sps).ok().map(|()| timing)
        });
        self.open_bytes = slice.rbsp.len();
        let structure = slice.header.structure();
        self.open = Some(AccessUnit {
            picture: CodedPicture { sps, structure, field_orders: [0; 2], slices: vec![slice] },
            offset: preamble_offset.unwrap_or(offset),
            end,
            timing,
            recovery_point,
        });
        Ok(())
    }
}
