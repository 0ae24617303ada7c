//! SEI messages: their framing, and the three that timing and random access depend on (Annex D).

use super::nal_units::NalUnit;
use super::record::Header;
use super::rules::{Log, Reporter, Rule};
use crate::h264::syntax::coder::{Coder, HeaderFault, HeaderResult, Trace};
use crate::h264::syntax::nal::unescape;
use crate::h264::syntax::parameter_sets::ParameterSets;
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::sei::{
    BufferingPeriod, PictureTiming, RecoveryPoint, SeiMessage, payload_type,
};
use crate::h264::syntax::slice_header::Structure;
use crate::h264::syntax::sps::Sps;
use crate::stream::Location;

/// `user_data_unregistered`, which starts with a UUID of sixteen bytes (D.1.7).
const USER_DATA_UNREGISTERED: u32 = 5;

/// `NumClockTS` by `pic_struct` (Table D-1).
const TIMESTAMP_COUNTS: [usize; 9] = [1, 1, 1, 2, 2, 3, 3, 2, 3];

/// A payload that cannot be read until a slice activates a sequence parameter set.
#[derive(Debug)]
struct Unread {
    offset: u64,
    payload: Vec<u8>,
}

/// The messages of one access unit.
#[derive(Debug, Default)]
pub struct Messages {
    count: u64,
    unread_period: Option<Unread>,
    unread_timing: Option<Unread>,
    pub buffering_period: Option<BufferingPeriod>,
    pub picture_timing: Option<PictureTiming>,
    pub recovery_point: Option<RecoveryPoint>,
}

impl Messages {
    /// Takes the messages of an SEI unit, and returns them as headers.
    pub fn take_unit(&mut self, unit: &NalUnit<'_>, log: &mut Log) -> Vec<Header> {
        let report = &mut log.at(Location::outside_picture(unit.offset));
        let rbsp = unescape(unit.payload());
        let mut headers = Vec::new();
        let mut is_whole = true;
        for message in SeiMessage::split(&rbsp) {
            match message {
                Ok(message) => headers.push(self.take_message(message, unit.offset, report)),
                Err(_) => is_whole = false,
            }
        }
        // A last unit that was cut has no picture after it, which is a finding of its own.
        if !unit.is_last && (!is_whole || headers.is_empty() || rbsp.last() != Some(&0x80)) {
            let found = "sizes that do not add up to the NAL unit";
            report.add(Rule::SeiSyntax, "payloadSize", found, "whole messages and a stop bit");
        }
        headers
    }

    fn take_message(
        &mut self,
        message: SeiMessage<'_>,
        offset: u64,
        report: &mut Reporter<'_>,
    ) -> Header {
        let SeiMessage { payload_type, payload } = message;
        let size = payload.len() as u64;
        let mut trace = vec![("payloadType", payload_type.into()), ("payloadSize", size as i64)];
        let unread = || Unread { offset, payload: payload.to_vec() };
        self.count += 1;
        match payload_type {
            payload_type::BUFFERING_PERIOD => {
                if self.count > 1 {
                    let found = format_args!("message {} of its access unit", self.count);
                    report.add(Rule::SeiOrder, "", found, "the first");
                }
                self.unread_period = Some(unread());
            }
            payload_type::PIC_TIMING => {
                if self.unread_timing.is_some() {
                    report.add(Rule::SeiPresence, "pic_timing", "two for a picture", "one");
                }
                self.unread_timing = Some(unread());
            }
            payload_type::RECOVERY_POINT => {
                let mut point = RecoveryPoint::default();
                match point.code(&mut Coder::payload_reader(payload, Some(&mut trace))) {
                    Ok(()) => self.recovery_point = Some(point),
                    Err(fault) => report_malformed("recovery_point", fault, report),
                }
            }
            payload_type::FILLER_PAYLOAD => {
                if let Some(byte) = payload.iter().find(|&&byte| byte != 0xFF) {
                    report.add(Rule::Padding, "ff_byte", format_args!("0x{byte:02X}"), "0xFF");
                }
            }
            USER_DATA_UNREGISTERED if size < 16 => {
                let found = format_args!("{size} bytes");
                report.add(Rule::SeiSyntax, "user_data_unregistered", found, "at least 16");
            }
            _ => {}
        }
        ("sei_message", trace)
    }

    /// Reads the timing messages, once the picture's first slice has activated `sps`. Returns them
    /// as headers.
    pub fn read_timing(
        &mut self,
        sps: &Sps,
        sets: &ParameterSets,
        frame: u64,
        log: &mut Log,
    ) -> Vec<Header> {
        let at = |offset| Location { offset, frame: Some(frame) };
        let mut headers = Vec::new();
        if let Some(Unread { offset, payload }) = &self.unread_period {
            let report = &mut log.at(at(*offset));
            let (mut period, mut trace) = (BufferingPeriod::default(), Trace::new());
            let result = period.code(&mut Coder::payload_reader(payload, Some(&mut trace)), sets);
            let (found, wanted) = (period.seq_parameter_set_id, sps.seq_parameter_set_id);
            match result {
                Ok(()) if found == wanted => self.buffering_period = Some(period),
                Ok(()) => report.add(Rule::SeiSyntax, "seq_parameter_set_id", found, wanted),
                Err(fault) => report_malformed("buffering_period", fault, report),
            }
            headers.push(("buffering_period", trace));
        }
        if let Some(Unread { offset, payload }) = &self.unread_timing {
            let report = &mut log.at(at(*offset));
            let (mut timing, mut trace) = (PictureTiming::default(), Trace::new());
            let coder = &mut Coder::payload_reader(payload, Some(&mut trace));
            let result = timing.code(coder, sps).and_then(|()| {
                self.picture_timing = Some(timing);
                let count = timing.pic_struct.map_or(0, |index| TIMESTAMP_COUNTS[index as usize]);
                (0..count).try_for_each(|_| check_clock_timestamp(coder, sps, report))
            });
            if let Err(fault) = result {
                report_malformed("pic_timing", fault, report);
            }
            headers.push(("pic_timing", trace));
        }
        headers
    }

    /// Checks that a picture has the messages that its VUI calls for, and no others.
    pub fn check_presence(&self, sps: &Sps, is_idr: bool, report: &mut Reporter<'_>) {
        let has_hrd = sps.vui.as_ref().is_some_and(|vui| vui.hrd().is_some());
        let has_structure = sps.vui.as_ref().is_some_and(|vui| vui.pic_struct_present_flag);
        let mut check = |name: &str, is_present: bool, is_allowed: bool, is_needed: bool| {
            if is_present && !is_allowed {
                report.add(Rule::SeiPresence, name, "present", "absent");
            } else if !is_present && is_allowed && is_needed {
                report.add(Rule::SeiPresence, name, "absent", "present");
            }
        };
        let can_start = is_idr || self.recovery_point.is_some();
        check("buffering_period", self.unread_period.is_some(), has_hrd, can_start);
        check("pic_timing", self.unread_timing.is_some(), has_hrd || has_structure, true);
        if let Some(point) = self.recovery_point {
            let max = (sps.max_frame_num() - 1).into();
            report.within(Rule::SeiSyntax, "recovery_frame_cnt", point.recovery_frame_cnt, 0, max);
            let idc = point.changing_slice_group_idc;
            report.within(Rule::SeiSyntax, "changing_slice_group_idc", idc, 0, 2);
        }
    }
}

fn report_malformed(message: &str, fault: HeaderFault, report: &mut Reporter<'_>) {
    match fault {
        HeaderFault::Truncated { element } => {
            let found = format_args!("an end inside {element}");
            report.add(Rule::SeiSyntax, message, found, "the whole message");
        }
        _ => report.header_fault(Rule::SeiSyntax, message, fault),
    }
}

/// Reads one clock timestamp of a picture timing message (D.1.3), and checks its ranges.
fn check_clock_timestamp(
    coder: &mut Coder<'_>,
    sps: &Sps,
    report: &mut Reporter<'_>,
) -> HeaderResult {
    let mut read = |element: &'static str, bits: u32, max: u64| {
        let mut value = 0;
        coder.u(element, &mut value, bits)?;
        report.within(Rule::TimeCode, element, value, 0, max);
        Ok(value)
    };
    if read("clock_timestamp_flag", 1, 1)? == 0 {
        return Ok(());
    }
    let vui = sps.vui.as_ref();
    let frame_rate = vui.and_then(|vui| vui.timing?.frame_rate());
    read("ct_type", 2, 2)?;
    read("nuit_field_based_flag", 1, 1)?;
    read("counting_type", 5, 6)?;
    let is_full = read("full_timestamp_flag", 1, 1)? == 1;
    read("discontinuity_flag", 1, 1)?;
    read("cnt_dropped_flag", 1, 1)?;
    read("n_frames", 8, frame_rate.map_or(255, |rate| rate.value().ceil() as u64 - 1))?;
    for (flag, element, bits, max) in [
        ("seconds_flag", "seconds_value", 6, 59),
        ("minutes_flag", "minutes_value", 6, 59),
        ("hours_flag", "hours_value", 5, 23),
    ] {
        if !is_full && read(flag, 1, 1)? == 0 {
            break;
        }
        read(element, bits, max)?;
    }
    let offset_length = vui.and_then(|vui| vui.hrd()).map_or(24, |hrd| hrd.time_offset_length);
    if offset_length > 0 {
        read("time_offset", offset_length, u64::MAX)?;
    }
    Ok(())
}

/// Holds `pic_struct` to the restrictions of Table D-1.
pub fn check_structure(pic_struct: u32, picture: &CodedPicture, report: &mut Reporter<'_>) {
    let timing = picture.sps.vui.as_ref().and_then(|vui| vui.timing);
    let is_fixed = timing.is_some_and(|timing| timing.fixed_frame_rate_flag);
    let [top, bottom] = picture.field_orders;
    let (kind, allowed): (&str, &[u32]) = match picture.structure {
        Structure::TopField => ("a top field", &[1]),
        Structure::BottomField => ("a bottom field", &[2]),
        Structure::Frame if top < bottom => ("a frame whose top field is first", &[3, 5]),
        Structure::Frame if top > bottom => ("a frame whose bottom field is first", &[4, 6]),
        Structure::Frame if is_fixed => ("a frame", &[0, 3, 4, 5, 6, 7, 8]),
        Structure::Frame => ("a frame at a variable rate", &[0, 3, 4, 5, 6]),
    };
    if !allowed.contains(&pic_struct) {
        report.add(Rule::PictureStructure, kind, pic_struct, format_args!("one of {allowed:?}"));
    }
}

/// Returns the clock ticks for which a picture is shown (Table E-6). A tick is a field's time.
pub fn ticks_on_display(structure: Structure, timing: Option<PictureTiming>) -> u32 {
    match timing.and_then(|timing| timing.pic_struct) {
        _ if structure.is_field() => 1,
        Some(5 | 6) => 3,
        Some(7) => 4,
        Some(8) => 6,
        _ => 2,
    }
}
