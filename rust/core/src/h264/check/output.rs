//! The order of display: picture order counts (8.2.1), the decoded picture buffer (C.4), and the
//! output times that the stream states (C.2 and C.3).

use super::limits::Limits;
use super::messages::ticks_on_display;
use super::rules::{Log, Reporter, Rule};
use super::timing::{EPSILON, Times, check_interval};
use crate::h264::references::{AccessUnit, CodedFrame};
use crate::h264::syntax::sei::PictureTiming;
use crate::h264::syntax::slice_header::Structure;
use crate::h264::syntax::sps::{MAX_DPB_FRAMES, Sps};
use crate::stream::Location;

/// A new frame is compared with this many of the frames that are shown last.
const REMEMBERED_FRAMES: usize = 64;

/// What is known of a picture from outside its slices.
#[derive(Clone, Copy, Debug)]
pub struct Presentation {
    pub timing: Option<PictureTiming>,
    pub times: Option<Times>,
    pub limits: Option<Limits>,
}

/// A picture, as the checks of the display need it.
#[derive(Clone, Copy, Debug)]
struct Shown {
    location: Location,
    order: i32,
    times: Option<Times>,
    ticks: u32,
    /// The least seconds to the next picture that the level allows.
    min_interval: f64,
    /// The parities of its first and its last field on display, if it is shown as fields.
    parities: Option<(usize, usize)>,
    /// Whether the rate is fixed, and no picture near it can be missing.
    is_regular: bool,
}

/// A frame that is needed for output.
#[derive(Debug)]
struct WaitingFrame {
    number: u64,
    order: i32,
    pictures: Vec<Shown>,
}

#[derive(Debug, Default)]
pub struct OutputChecker {
    /// The lowest and the highest order count of recent frames, sorted.
    order_ranges: Vec<(i32, i32)>,
    /// The highest order count of the last picture, if that was not a reference.
    non_reference_order: Option<i32>,
    waiting: Vec<WaitingFrame>,
    /// The order count of the last frame to be output since the counts restarted.
    output_order: Option<i32>,
    last_shown: Option<Shown>,
    last_parity: Option<usize>,
    /// The number and the output time of each frame that the stream's times keep in the buffer.
    timed_frames: Vec<(u64, Times)>,
}

/// Returns the frames that the decoded picture buffer holds. If the sequence has more references
/// than that, it has its finding, and is given the room.
fn buffer_size(sps: &Sps) -> usize {
    let restriction = sps.vui.as_ref().and_then(|vui| vui.restriction);
    let size = restriction.map_or(sps.max_dpb_frames(), |claims| claims.max_dec_frame_buffering);
    size.max(sps.max_num_ref_frames).clamp(1, MAX_DPB_FRAMES) as usize
}

impl OutputChecker {
    /// Checks a frame. `presentations` has an entry for each of its pictures, and `is_settled` says
    /// whether the stream before it is whole.
    pub fn add(
        &mut self,
        frame: &CodedFrame,
        presentations: &[Presentation],
        is_settled: bool,
        log: &mut Log,
    ) {
        let at = |unit: &AccessUnit| Location { offset: unit.offset, frame: Some(frame.number) };
        let location = at(&frame.units[0]);
        for unit in &frame.units {
            self.check_picture_order(unit, &mut log.at(at(unit)));
        }
        if frame.restarts_order {
            self.restart(frame.units[0].header().no_output_of_prior_pics_flag, log);
        }
        let is_within_claim = self.check_frame_order(frame, &mut log.at(location));

        let pictures = frame.units.iter().zip(presentations);
        let mut pictures: Vec<_> = pictures
            .map(|(unit, presentation)| Shown::new(unit, presentation, at(unit), is_settled))
            .collect();
        if !frame.units[0].header().resets_references() {
            pictures.sort_by_key(|picture| picture.order);
        }
        let is_late = self.output_order.is_some_and(|order| order > frame.order());
        let current = WaitingFrame { number: frame.number, order: frame.order(), pictures };
        let is_displaced = self.store(current, frame, log);
        let report = &mut log.at(location);
        if (is_late || is_displaced) && is_within_claim && is_settled {
            let found = "a frame that comes after its turn";
            let allowed =
                format_args!("an order that {} frames can hold", buffer_size(frame.sps()));
            report.add(Rule::OutputBuffer, "by the order counts", found, allowed);
        }
        if is_settled {
            self.check_timed_fullness(frame, presentations, report);
        }
    }

    /// Starts afresh after a loss, since the counts before it may belong to another sequence.
    pub fn interrupt(&mut self, log: &mut Log) {
        self.finish(log);
        *self = Self::default();
    }

    /// Outputs the frames that are left. The stream may have been cut before those between them.
    pub fn finish(&mut self, log: &mut Log) {
        for picture in self.waiting.iter_mut().flat_map(|frame| &mut frame.pictures) {
            picture.is_regular = false;
        }
        self.restart(false, log);
    }

    /// Empties the buffer, as an IDR picture does (C.4.4).
    fn restart(&mut self, discards: bool, log: &mut Log) {
        if discards {
            self.waiting.clear();
            self.timed_frames.clear();
            self.last_shown = None;
            self.last_parity = None;
        }
        while self.bump(log) {}
        self.output_order = None;
        self.order_ranges.clear();
    }

    /// Checks the counts of one picture, against 8.2.1 and 7.4.1.2.2.
    fn check_picture_order(&mut self, unit: &AccessUnit, report: &mut Reporter<'_>) {
        let (header, picture) = (unit.header(), &unit.picture);
        let [top, bottom] = picture.field_orders;
        let (first, last) = (top.min(bottom), top.max(bottom));
        if header.is_idr() && first != 0 && header.frame_num == 0 && header.is_reference() {
            report.add(Rule::Idr, "the picture order count", first, 0);
        }
        if header.resets_references()
            && let Some(&(_, highest)) = self.order_ranges.last()
            && first <= highest
        {
            let allowed = format_args!("more than {highest}");
            report.add(Rule::OrderCount, "a picture with marking operation 5", first, allowed);
        }
        // Temporal prediction scales by differences of counts, which must fit sixteen bits.
        let temporal =
            picture.slices.iter().filter(|slice| !slice.header.direct_spatial_mv_pred_flag);
        for colocated in temporal.filter_map(|slice| slice.lists[1].first()) {
            let (detail, distance) =
                ("the distance to a reference", colocated.order.abs_diff(first));
            report.at_most(Rule::OrderCount, detail, distance.into(), 1 << 15, "counts");
        }
        if header.is_reference() {
            self.non_reference_order = None;
        } else if let Some(previous) = self.non_reference_order.replace(last)
            && first < previous
        {
            report.add(Rule::NonReferenceOrder, "", first, format_args!("at least {previous}"));
        }
    }

    /// Checks that the frame has a place of its own in the order of display. Returns whether that
    /// place is as near as the VUI claims.
    fn check_frame_order(&mut self, frame: &CodedFrame, report: &mut Reporter<'_>) -> bool {
        let [top, bottom] = frame.field_orders;
        let (first, last) = (top.min(bottom), top.max(bottom));
        let place = self.order_ranges.partition_point(|&(_, other_last)| other_last < first);
        if self.order_ranges.get(place).is_some_and(|&(other_first, _)| other_first <= last) {
            let found = format_args!("{top} and {bottom}");
            let allowed = "counts apart from those of other frames";
            report.add(Rule::OrderCount, "two frames overlap", found, allowed);
            return false;
        }
        let overtaken = (self.order_ranges.len() - place) as u64;
        self.order_ranges.insert(place, (first, last));
        if self.order_ranges.len() > REMEMBERED_FRAMES {
            self.order_ranges.remove(0);
        }
        let restriction = frame.sps().vui.as_ref().and_then(|vui| vui.restriction);
        let max = restriction.map_or(u64::MAX, |claims| claims.max_num_reorder_frames.into());
        report.at_most(Rule::Reorder, "", overtaken, max, "frames");
        overtaken <= max
    }

    /// Stores a frame, and outputs others to make room for it (C.4.5). Returns whether one of those
    /// should have been shown after it.
    fn store(&mut self, current: WaitingFrame, frame: &CodedFrame, log: &mut Log) -> bool {
        let references = &frame.references_after;
        let other_references = references.iter().filter(|&&number| number != frame.number).count();
        let size = buffer_size(frame.sps());
        let mut is_displaced = false;
        loop {
            let unreferenced =
                self.waiting.iter().filter(|other| !references.contains(&other.number));
            if other_references + unreferenced.count() < size {
                break;
            }
            let is_next = self.waiting.iter().all(|other| other.order > current.order);
            if is_next && !frame.is_reference() {
                self.output(current, log);
                return false;
            }
            if !self.bump(log) {
                break;
            }
            is_displaced |= is_next;
        }
        self.waiting.push(current);
        is_displaced
    }

    /// Outputs the frame that is first in display order (C.4.5.3). Returns whether there was one.
    fn bump(&mut self, log: &mut Log) -> bool {
        let first = (0..self.waiting.len()).min_by_key(|&index| self.waiting[index].order);
        let Some(index) = first else { return false };
        let frame = self.waiting.remove(index);
        self.output(frame, log);
        true
    }

    fn output(&mut self, frame: WaitingFrame, log: &mut Log) {
        // A frame that is out of order has its finding, and its times say nothing more.
        if self.output_order.is_some_and(|order| order >= frame.order) {
            self.last_shown = None;
            self.last_parity = None;
            return;
        }
        self.output_order = Some(frame.order);
        for picture in frame.pictures {
            let report = &mut log.at(picture.location);
            if let Some(previous) = self.last_shown.replace(picture) {
                picture.check_time_after(&previous, report);
            }
            self.check_parity(&picture, report);
        }
    }

    /// At a fixed frame rate, top and bottom fields must alternate (D.2.3).
    fn check_parity(&mut self, picture: &Shown, report: &mut Reporter<'_>) {
        if !picture.is_regular {
            self.last_parity = None;
        } else if let Some((first, last)) = picture.parities
            && self.last_parity.replace(last) == Some(first)
        {
            let names = ["top", "bottom"];
            let found = format_args!("a second {} field", names[first]);
            report.add(Rule::FieldOrder, "", found, format_args!("a {} field", names[1 - first]));
        }
    }

    /// Counts the frames that are references, or not yet shown, as this one is decoded (C.2).
    fn check_timed_fullness(
        &mut self,
        frame: &CodedFrame,
        presentations: &[Presentation],
        report: &mut Reporter<'_>,
    ) {
        let Some(now) = presentations[0].times else { return };
        self.timed_frames.push((frame.number, now));
        self.timed_frames.retain(|(_, times)| {
            times.timeline == now.timeline && times.output > now.removal + EPSILON
        });
        let references = &frame.references_after;
        let unreferenced =
            self.timed_frames.iter().filter(|(number, _)| !references.contains(number));
        let fullness = (references.len() + unreferenced.count()) as u64;
        let size = buffer_size(frame.sps()) as u64;
        report.at_most(Rule::OutputBuffer, "by the output times", fullness, size, "frames");
        if self.timed_frames.len() > REMEMBERED_FRAMES {
            self.timed_frames.remove(0);
        }
    }
}

impl Shown {
    fn new(
        unit: &AccessUnit,
        presentation: &Presentation,
        location: Location,
        is_settled: bool,
    ) -> Self {
        let picture = &unit.picture;
        let [top, bottom] = picture.field_orders;
        let parities = match presentation.timing.and_then(|timing| timing.pic_struct) {
            _ if picture.structure != Structure::Frame => {
                Some((picture.structure.parity(), picture.structure.parity()))
            }
            Some(3) => Some((0, 1)),
            Some(4) => Some((1, 0)),
            Some(5) => Some((0, 0)),
            Some(6) => Some((1, 1)),
            _ if top < bottom => Some((0, 1)),
            _ if top > bottom => Some((1, 0)),
            _ => None,
        };
        let timing = picture.sps.vui.as_ref().and_then(|vui| vui.timing);
        Self {
            location,
            order: picture.order(None),
            times: presentation.times,
            ticks: ticks_on_display(picture.structure, presentation.timing),
            min_interval: presentation.limits.map_or(0.0, |limits| limits.min_interval(picture)),
            parities,
            is_regular: is_settled && timing.is_some_and(|timing| timing.fixed_frame_rate_flag),
        }
    }

    fn check_time_after(&self, previous: &Self, report: &mut Reporter<'_>) {
        let (Some(times), Some(previous_times)) = (self.times, previous.times) else { return };
        if times.timeline != previous_times.timeline {
            return;
        }
        let interval = times.output - previous_times.output;
        let ticks = (interval / times.tick).round();
        let found = format_args!("{ticks} ticks after the picture before it");
        if interval < EPSILON {
            report.add(Rule::OutputTime, "", found, "more than 0");
            return;
        }
        check_interval("output", interval, previous.min_interval, report);
        if self.is_regular && previous.is_regular && ticks != f64::from(previous.ticks) {
            report.add(Rule::FixedRate, "", found, previous.ticks);
        }
    }
}
