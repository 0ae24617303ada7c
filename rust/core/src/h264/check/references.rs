//! Frame numbers (7.4.3), and whether the pictures that a frame refers to exist (8.2.4 and 8.2.5).

use super::rules::{Reporter, Rule};
use crate::h264::references::{
    AccessUnit, CodedFrame, FrameAssembler, MISSING_FRAME, ReferenceFault,
};
use crate::h264::syntax::slice_header::SliceHeader;

/// After this many reference frames, no short-term reference from before them can be left.
const FRAMES_TO_RECOVER: u32 = 32;

/// Why references may be missing without a further fault of the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Gap {
    /// The stream starts after its IDR picture.
    Start,
    /// Pictures were lost, and that has its finding.
    Loss,
}

/// Follows the references from frame to frame.
#[derive(Debug, Default)]
pub struct ReferenceChecker {
    /// The last gap, and the reference frames that have followed it.
    gap: Option<(Gap, u32)>,
}

/// Checks the `frame_num` of a picture that `frames` is about to take. Returns whether pictures
/// are lost before it.
pub fn check_frame_num(
    unit: &AccessUnit,
    frames: &FrameAssembler,
    report: &mut Reporter<'_>,
) -> bool {
    let (header, sps) = (unit.header(), &unit.picture.sps);
    let Some(previous) = frames.previous_frame_num().filter(|_| !header.is_idr()) else {
        return false;
    };
    let period = sps.max_frame_num();
    let (found, expected) = (header.frame_num, (previous + 1) % period);
    if found == expected {
        return false;
    }
    if found == previous {
        if !frames.completes_frame(unit) {
            report.add(Rule::FrameNum, "a repeated number", found, expected);
        }
        return false;
    }
    if !sps.gaps_in_frame_num_value_allowed_flag {
        report.add(Rule::FrameNum, "a gap", found, expected);
        return true;
    }
    let steps_to = |frame_num: u32| frame_num.wrapping_sub(expected) % period;
    if let Some(skipped) = frames.short_term_frame_nums().find(|&n| steps_to(n) < steps_to(found)) {
        let allowed = format_args!("a gap that does not pass {skipped}, which is in use");
        report.add(Rule::FrameNum, "a gap over a reference frame", found, allowed);
        return true;
    }
    false
}

impl ReferenceChecker {
    /// Returns whether the stream is whole as far back as a reference can reach.
    pub fn is_settled(&self) -> bool {
        self.gap.is_none()
    }

    /// Moves on to the next frame. `follows_loss` says whether pictures were lost before it.
    pub fn advance(&mut self, frame: &CodedFrame, follows_loss: bool) {
        self.gap = match self.gap {
            _ if frame.units[0].header().is_idr() => None,
            _ if frame.number == 0 => Some((Gap::Start, 0)),
            _ if follows_loss => Some((Gap::Loss, 0)),
            Some((gap, count)) if count < FRAMES_TO_RECOVER => {
                Some((gap, count + u32::from(frame.is_reference())))
            }
            _ => None,
        };
    }

    /// Checks a frame's lists and marking. `used_slots` has a bit for each of its references that a
    /// macroblock is predicted from.
    pub fn check(&self, frame: &CodedFrame, used_slots: u32, report: &mut Reporter<'_>) {
        for &fault in &frame.faults {
            self.report_fault(fault, report);
        }
        let missing_slot = frame.slots.iter().position(|&number| number == MISSING_FRAME);
        let Some(missing_slot) = missing_slot else { return };
        // An IDR picture with lists has its own finding.
        if frame.units.iter().map(AccessUnit::header).all(SliceHeader::is_idr) {
            return;
        }
        if used_slots >> missing_slot & 1 == 1 {
            self.report_missing(Rule::MissingReference, "a macroblock's reference", report);
        } else if self.is_settled()
            && frame.faults.is_empty()
            && !frame.sps().gaps_in_frame_num_value_allowed_flag
        {
            report.add(Rule::ListLength, "", "an entry without a picture", "none");
        }
    }

    fn report_fault(&self, fault: ReferenceFault, report: &mut Reporter<'_>) {
        match fault {
            // `check_frame_num` has reported it.
            ReferenceFault::FrameNumGap { .. } => {}
            ReferenceFault::ListTargetMissing => {
                self.report_missing(Rule::MissingReference, "a list modification", report);
            }
            ReferenceFault::MarkingTargetMissing { operation } => {
                let detail = format!("the target of marking operation {operation}");
                self.report_missing(Rule::Marking, &detail, report);
            }
            // A lost picture may have raised the limit, or dropped references.
            _ if matches!(self.gap, Some((Gap::Loss, _))) => {}
            ReferenceFault::LongTermIndex { found, limit } => {
                let allowed = format_args!("less than {limit}");
                report.add(Rule::Marking, "long_term_frame_idx", found, allowed);
            }
            ReferenceFault::TooManyReferences { found, max } => {
                report.at_most(Rule::ReferenceCount, "", found.into(), max.into(), "frames");
            }
        }
    }

    fn report_missing(&self, rule: Rule, detail: &str, report: &mut Reporter<'_>) {
        let rule = match self.gap {
            None => rule,
            Some((Gap::Start, _)) => Rule::EarlierReference,
            Some((Gap::Loss, _)) => return,
        };
        report.add(rule, detail, "a picture that is not there", "a reference picture");
    }
}
