//! Describes sequences and frames from their parameter sets, VUI and SEI messages (D.2.3 and E.2.1).

use std::sync::Arc;

use super::job::Outcome;
use crate::h264::references::CodedFrame;
use crate::h264::syntax::description::{describe_sequence, visible_area};
use crate::h264::syntax::sps::{Sps, VisibleArea};
use crate::stream::{Clock, FrameInfo, PictureType, SequenceInfo};

/// Table D-1: how many field periods a frame lasts, by `pic_struct`.
const FIELD_PERIODS: [u32; 9] = [2, 1, 1, 2, 2, 3, 3, 4, 6];

/// What is known of a frame before it is decoded and placed.
pub struct FrameDescription {
    info: FrameInfo,
    stamp: Option<f64>,
    field_periods: u32,
    pub visible_area: VisibleArea,
}

impl FrameDescription {
    /// Returns the length of the coded frame, in bytes.
    pub fn size(&self) -> u64 {
        self.info.size
    }
}

#[derive(Default)]
pub struct Describer {
    sequence: Option<(Arc<Sps>, Arc<SequenceInfo>)>,
    clock: Clock,
}

impl Describer {
    /// Describes a frame, in coding order. `stamp` is the time that was pushed with it.
    pub fn describe(&mut self, frame: &CodedFrame, stamp: Option<f64>) -> FrameDescription {
        let (first, picture) = (&frame.units[0], frame.first_picture());
        self.sequence.take_if(|(sps, _)| !Arc::ptr_eq(sps, &picture.sps));
        let (_, sequence) = self.sequence.get_or_insert_with(|| {
            (Arc::clone(&picture.sps), Arc::new(describe_sequence(&picture.sps)))
        });

        let field_pictures = picture.structure.is_field();
        let pic_struct = first.timing.and_then(|timing| timing.pic_struct);
        let field_periods = match pic_struct {
            _ if field_pictures => frame.units.len() as u32,
            Some(pic_struct) => FIELD_PERIODS[pic_struct as usize].max(2),
            None => 2,
        };
        // A frame that is shown whole, or with a repeated field, was captured at one time.
        let interlaced =
            field_pictures || (picture.is_mbaff() && !matches!(pic_struct, Some(0 | 5..)));
        let [top, bottom] = frame.field_orders;
        let top_field_first = match pic_struct {
            _ if field_pictures && top == bottom => picture.structure.parity() == 0,
            Some(3 | 5) if !field_pictures => true,
            Some(4 | 6) if !field_pictures => false,
            _ => top < bottom || (top == bottom && interlaced),
        };
        let picture_type = frame.picture_type();
        let is_entry = first.header().is_idr()
            || first.recovery_point.is_some_and(|point| point.recovery_frame_cnt == 0);
        let info = FrameInfo {
            sequence: Arc::clone(sequence),
            picture_type,
            key: is_entry && picture_type == PictureType::I,
            time: 0.0,
            duration: f64::from(field_periods) / (2.0 * sequence.frame_rate.value()),
            damage: None,
            interlaced,
            top_field_first,
            field_pictures,
            offset: first.offset,
            size: frame.units.last().map_or(0, |last| last.end - first.offset),
            reference_distances: (0, 0),
        };
        FrameDescription { info, stamp, field_periods, visible_area: visible_area(&picture.sps) }
    }

    /// Completes a frame's description, in display order.
    pub fn finish(
        &mut self,
        description: FrameDescription,
        outcome: &Outcome,
        slot_distances: &[i16],
    ) -> FrameInfo {
        let FrameDescription { info, stamp, field_periods, .. } = description;
        let nearest = |sign: i32| {
            let used = slot_distances
                .iter()
                .enumerate()
                .filter(|(slot, _)| outcome.used_slots >> slot & 1 == 1);
            let distances = used.map(|(_, &distance)| sign * i32::from(distance));
            distances.filter(|&distance| distance > 0).min().unwrap_or(0) as u32
        };
        FrameInfo {
            time: self.clock.next(stamp, field_periods, 2.0 * info.sequence.frame_rate.value()),
            damage: outcome.damage.as_ref().map(|damage| Arc::clone(&damage.message)),
            reference_distances: (nearest(-1), nearest(1)),
            ..info
        }
    }
}
