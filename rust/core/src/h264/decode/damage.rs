//! Decides which frames are damaged: by their own faults, or by what they are predicted from.

use std::sync::Arc;

use crate::h264::references::{CodedFrame, ReferenceFault};
use crate::h264::syntax::slice_data::ParseReport;

/// Why a frame is not what the encoder meant.
#[derive(Clone, Debug)]
pub struct Damage {
    pub message: Arc<str>,
    /// The number of the first frame that was coded after the cause.
    coded_after: u64,
}

impl Damage {
    /// Describes a fault in the frame that has this number.
    pub fn in_frame(number: u64, message: &str) -> Self {
        Self { message: message.into(), coded_after: number + 1 }
    }
}

/// A recovery point whose refresh is under way (D.2.8).
#[derive(Clone, Copy)]
struct Refresh {
    /// The number of the frame that has the message.
    start: u64,
    /// The `frame_num` of that frame, and how many more it takes until the picture is whole.
    frame_num: u32,
    length: u32,
}

/// Follows the losses and the recovery points of a stream, in coding order.
#[derive(Default)]
pub struct DamageTracker {
    /// The last place at which whole reference pictures were lost.
    loss: Option<Damage>,
    refresh: Option<Refresh>,
    /// The start of the last refresh that is complete, and the order count from which that holds.
    recovery: Option<(u64, i32)>,
}

/// What is known of a frame's damage before it is decoded.
pub struct Verdict {
    number: u64,
    offset: u64,
    loss: Option<Damage>,
    /// Damage that was caused before this frame has been refreshed away.
    recovered_from: Option<u64>,
}

impl DamageTracker {
    /// `unreadable_slice` explains any loss that shows in this frame.
    pub fn start_frame(&mut self, frame: &CodedFrame, unreadable_slice: Option<&str>) -> Verdict {
        let unit = &frame.units[0];
        let header = unit.header();
        if header.is_idr() {
            *self = Self::default();
        }
        for fault in &frame.faults {
            if let ReferenceFault::FrameNumGap { expected, found } = fault {
                let message = unreadable_slice.map(str::to_owned).unwrap_or_else(|| {
                    let offset = unit.offset;
                    format!("byte {offset}: reference pictures are missing, since frame_num is {found} and not {expected}")
                });
                self.loss = Some(Damage { message: message.into(), coded_after: frame.number });
            }
        }

        if let Some(point) =
            unit.recovery_point.filter(|point| point.exact_match_flag && self.refresh.is_none())
        {
            self.refresh = Some(Refresh {
                start: frame.number,
                frame_num: header.frame_num,
                length: point.recovery_frame_cnt,
            });
        }
        let max_frame_num = frame.sps().max_frame_num();
        let is_complete = |refresh: &mut Refresh| {
            header.is_reference()
                && header.frame_num.wrapping_sub(refresh.frame_num) % max_frame_num
                    >= refresh.length.min(max_frame_num - 1)
        };
        if let Some(refresh) = self.refresh.take_if(is_complete) {
            self.recovery = Some((refresh.start, frame.order()));
        } else if let Some((_, order)) = self.recovery.as_mut().filter(|_| frame.restarts_order) {
            *order = i32::MIN;
        }
        Verdict {
            number: frame.number,
            offset: unit.offset,
            loss: self.loss.clone(),
            recovered_from: self
                .recovery
                .filter(|&(_, order)| frame.order() >= order)
                .map(|(start, _)| start),
        }
    }
}

impl Verdict {
    /// Returns the frame's damage. `references` has each frame that it is predicted from, as its
    /// number and its damage, or as `None` if that frame is missing.
    pub fn damage<'a>(
        &self,
        reports: &[ParseReport],
        references: impl Iterator<Item = Option<(u64, Option<&'a Damage>)>>,
    ) -> Option<Damage> {
        let mut faults = reports.iter().flat_map(|report| &report.faults);
        if let Some(fault) = faults.find(|fault| fault.fault.loses_macroblocks()) {
            return Some(Damage::in_frame(self.number, &fault.to_string()));
        }
        let damage_from = |reference: Option<(u64, Option<&Damage>)>| match (reference, &self.loss)
        {
            (None, Some(loss)) => Some(loss.clone()),
            (None, None) => {
                let message = format!("byte {}: a reference picture is missing", self.offset);
                Some(Damage { message: message.into(), coded_after: 0 })
            }
            // After a loss, the lists may name older frames in place of the lost ones.
            (Some((number, _)), Some(loss)) if number < loss.coded_after => Some(loss.clone()),
            (Some((_, damage)), _) => damage.cloned(),
        };
        let latest = references.filter_map(damage_from).max_by_key(|damage| damage.coded_after)?;
        self.recovered_from.is_none_or(|start| latest.coded_after > start).then_some(latest)
    }
}
