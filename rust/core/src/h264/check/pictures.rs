//! Takes whole access units through every check of pictures and frames.

use std::collections::VecDeque;
use std::sync::Arc;

use super::access_units::Envelope;
use super::limits::{Limits, raw_macroblock_bits, size_in_mbs};
use super::messages::{check_structure, ticks_on_display};
use super::output::{OutputChecker, Presentation};
use super::record::{Census, PictureRecord};
use super::references::{ReferenceChecker, check_frame_num};
use super::rules::{Log, Reporter, Rule};
use super::slice_data::SliceDataChecker;
use super::timing::{TimedUnit, TimingChecker};
use super::{profiles, slice_headers};
use crate::dsp::Cpu;
use crate::h264::references::{AccessUnit, CodedFrame, FrameAssembler};
use crate::h264::syntax::description::describe_sequence;
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::sps::Sps;
use crate::picture::Ratio;
use crate::stream::{Location, SequenceInfo};

/// The active sequence parameter set, and what follows from it.
struct Sequence {
    sps: Arc<Sps>,
    info: Arc<SequenceInfo>,
    limits: Option<Limits>,
    /// The picture parameter set that was last checked against it.
    pps: Option<Arc<Pps>>,
}

/// An access unit whose frame is not complete yet.
struct PendingUnit {
    envelope: Envelope,
    presentation: Presentation,
    info: Arc<SequenceInfo>,
    follows_loss: bool,
}

pub struct PictureChecker {
    pub keeps_records: bool,
    pub frames: FrameAssembler,
    pub frame_count: u64,
    sequence: Option<Sequence>,
    /// The `idr_pic_id` of the last picture, if that was an IDR picture.
    last_idr_pic_id: Option<u32>,
    pending: VecDeque<PendingUnit>,
    timing: TimingChecker,
    references: ReferenceChecker,
    slice_data: SliceDataChecker,
    output: OutputChecker,
    /// These wait for their buffer levels.
    records: VecDeque<PictureRecord>,
}

impl PictureChecker {
    pub fn new(keeps_records: bool, container_rate: Option<Ratio>, cpu: Cpu) -> Self {
        Self {
            keeps_records,
            frames: FrameAssembler::default(),
            frame_count: 0,
            sequence: None,
            last_idr_pic_id: None,
            pending: VecDeque::new(),
            timing: TimingChecker::new(container_rate),
            references: ReferenceChecker::default(),
            slice_data: SliceDataChecker::new(cpu, keeps_records),
            output: OutputChecker::default(),
            records: VecDeque::new(),
        }
    }

    /// Checks the next access unit, and then any frame that it completes.
    pub fn add(&mut self, unit: AccessUnit, envelope: Envelope, log: &mut Log) {
        let frame = self.frames.number_of(&unit);
        let location = Location { offset: unit.offset, frame: Some(frame) };
        let picture = &unit.picture;
        slice_headers::check(picture, envelope.primary_pic_type, frame, log);

        let report = &mut log.at(location);
        self.check_succession(&unit, &envelope, report);
        let has_gap = check_frame_num(&unit, &self.frames, report);
        let follows_loss = has_gap || envelope.follows_loss;
        let Sequence { limits, info, .. } = self.activate(picture, report);
        let (limits, info) = (*limits, Arc::clone(info));
        envelope.messages.check_presence(&picture.sps, unit.header().is_idr(), report);
        check_claimed_size(picture, &envelope, report);
        if let Some(limits) = limits {
            slice_headers::check_level(picture, limits, report);
        }

        let timed = TimedUnit { picture, envelope: &envelope, limits, location };
        let times = self.timing.add(&timed, follows_loss, log);
        let presentation = Presentation { timing: envelope.messages.picture_timing, times, limits };
        self.pending.push_back(PendingUnit { envelope, presentation, info, follows_loss });
        self.frames.push(unit);
        self.check_frames(log);
    }

    /// Says that the stream has ended.
    pub fn finish(&mut self, log: &mut Log) {
        self.frames.finish();
        self.check_frames(log);
        self.timing.finish(log);
        self.output.finish(log);
    }

    /// Returns the records whose buffer levels are known.
    pub fn take_records(&mut self) -> Vec<PictureRecord> {
        let count = self.records.len().min(self.timing.levels.len());
        let records = self.records.drain(..count).zip(self.timing.levels.drain(..count));
        records.map(|(record, buffer_level)| PictureRecord { buffer_level, ..record }).collect()
    }

    /// Checks where a sequence may start, and that its parameter set stays as it is (7.4.1.2).
    fn check_succession(
        &mut self,
        unit: &AccessUnit,
        envelope: &Envelope,
        report: &mut Reporter<'_>,
    ) {
        let (header, sps) = (unit.header(), &unit.picture.sps);
        let idr_pic_id = header.is_idr().then_some(header.idr_pic_id);
        let previous_id = std::mem::replace(&mut self.last_idr_pic_id, idr_pic_id);
        if let Some(id) = idr_pic_id {
            if previous_id == idr_pic_id && !envelope.follows_loss {
                report.add(
                    Rule::Idr,
                    "a repeated idr_pic_id",
                    id,
                    "another than the last picture's",
                );
            }
            return;
        }
        let Some(Sequence { sps: active, .. }) = &self.sequence else {
            let found = match envelope.messages.recovery_point {
                Some(_) => "a recovery point",
                None => "another picture",
            };
            report.add(Rule::NoIdr, "", found, "an IDR picture");
            return;
        };
        if envelope.follows_end_of_sequence {
            let detail = "the picture after an end of sequence";
            report.add(Rule::Order, detail, "another picture", "an IDR picture");
        }
        if active != sps {
            let without_vui = |sps: &Sps| Sps { vui: None, vui_fault: None, ..sps.clone() };
            let is_hint = without_vui(active) == without_vui(sps);
            let rule = if is_hint { Rule::HintChanged } else { Rule::SequenceChanged };
            report.add(rule, "", "other contents", "the same until an IDR picture");
        }
    }

    /// Holds the parameter sets of a picture to its profile and level, unless that has been done.
    fn activate(&mut self, picture: &CodedPicture, report: &mut Reporter<'_>) -> &Sequence {
        let sps = &picture.sps;
        self.sequence.take_if(|active| active.sps != *sps);
        let sequence = self.sequence.get_or_insert_with(|| {
            profiles::check_sps(sps, report);
            let limits = Limits::of(sps);
            match limits {
                Some(limits) => limits.check_sps(sps, report),
                None if sps.profile_name().is_some() => {
                    report.add(Rule::LevelReserved, "level_idc", sps.level_idc, "one in Table A-1");
                }
                None => {}
            }
            Sequence {
                sps: Arc::clone(sps),
                info: Arc::new(describe_sequence(sps)),
                limits,
                pps: None,
            }
        });
        for slice in &picture.slices {
            if !sequence.pps.as_ref().is_some_and(|pps| Arc::ptr_eq(pps, &slice.pps)) {
                profiles::check_pps(&slice.pps, sps, report);
                sequence.pps = Some(Arc::clone(&slice.pps));
            }
        }
        sequence
    }

    fn check_frames(&mut self, log: &mut Log) {
        while let Some(frame) = self.frames.pop() {
            let pending: Vec<_> = self.pending.drain(..frame.units.len()).collect();
            self.check_frame(frame, pending, log);
            self.frame_count += 1;
        }
        if !self.keeps_records {
            self.timing.levels.clear();
        }
    }

    fn check_frame(&mut self, frame: CodedFrame, pending: Vec<PendingUnit>, log: &mut Log) {
        let at = |unit: &AccessUnit| Location { offset: unit.offset, frame: Some(frame.number) };
        let follows_loss = pending.iter().any(|unit| unit.follows_loss);
        let ends_stream = pending.iter().any(|unit| unit.envelope.ends_stream);
        let presentations: Vec<_> = pending.iter().map(|unit| unit.presentation).collect();

        let parsed = self.slice_data.check(&frame, presentations[0].limits, ends_stream, log);
        let used_slots = parsed.as_ref().map_or(0, |parsed| parsed.used_slots);
        self.references.advance(&frame, follows_loss);
        self.references.check(&frame, used_slots, &mut log.at(at(&frame.units[0])));
        if follows_loss {
            self.output.interrupt(log);
        }
        self.output.add(&frame, &presentations, self.references.is_settled(), log);

        for (index, (unit, pending)) in frame.units.iter().zip(pending).enumerate() {
            if let Some(pic_struct) =
                pending.presentation.timing.and_then(|timing| timing.pic_struct)
            {
                check_structure(pic_struct, &unit.picture, &mut log.at(at(unit)));
            }
            if self.keeps_records {
                let census = parsed.as_ref().map(|parsed| parsed.censuses[index]);
                let record = self.record(frame.number, unit, pending, census.unwrap_or_default());
                self.records.push_back(record);
            }
        }
        self.slice_data.retire(frame, parsed);
    }

    fn record(
        &self,
        frame: u64,
        unit: &AccessUnit,
        pending: PendingUnit,
        census: Census,
    ) -> PictureRecord {
        let (picture, header) = (&unit.picture, unit.header());
        let frame_rate =
            self.timing.frame_rate(&picture.sps).unwrap_or(pending.info.frame_rate.value());
        let ticks = ticks_on_display(picture.structure, pending.presentation.timing);
        let quantiser = match census.sent.iter().sum::<u32>() + census.skipped {
            0 => {
                let qps = picture.slices.iter().map(|slice| f64::from(slice.header.qp(&slice.pps)));
                qps.sum::<f64>() / picture.slices.len() as f64
            }
            macroblocks => census.qp_sum as f64 / f64::from(macroblocks),
        };
        PictureRecord {
            frame,
            offset: unit.offset,
            size: pending.envelope.sizes.stream + pending.envelope.sizes.extensions,
            picture_type: picture.picture_type(),
            structure: picture.structure,
            is_idr: header.is_idr(),
            is_reference: header.is_reference(),
            picture_order_count: picture.order(None),
            duration: 0.5 * f64::from(ticks) / frame_rate,
            sequence: pending.info,
            census,
            quantiser,
            buffer_level: None,
            headers: pending.envelope.headers,
        }
    }
}

/// Holds a picture to the size that `max_bytes_per_pic_denom` claims (E-69).
fn check_claimed_size(picture: &CodedPicture, envelope: &Envelope, report: &mut Reporter<'_>) {
    let Some(claims) = picture.sps.vui.as_ref().and_then(|vui| vui.restriction) else { return };
    let raw_bytes = size_in_mbs(picture) * raw_macroblock_bits(&picture.sps) / 8;
    if let Some(max) = raw_bytes.checked_div(claims.max_bytes_per_pic_denom.into()) {
        let bytes = envelope.sizes.slices;
        report.at_most(Rule::Restriction, "max_bytes_per_pic_denom", bytes, max, "bytes");
    }
}
