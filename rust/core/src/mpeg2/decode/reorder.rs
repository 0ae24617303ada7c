//! Puts frames from coding order into display order, by their types alone (6.1.1.11).

use std::collections::VecDeque;
use std::sync::Arc;

use super::info::FrameInfo;
use crate::stream::{Clock, PictureType};

/// No more B frames than this wait to learn their backward distance.
const MAX_WAITING: usize = 32;

#[derive(Debug)]
pub(super) struct Decoded<T> {
    pub buffer: T,
    pub info: FrameInfo,
    pub stamp: Option<f64>,
    /// How many field periods it is shown for.
    pub fields: u32,
}

#[derive(Debug)]
pub(super) struct Reorder<T> {
    waits_for_distances: bool,
    anchor: Option<Decoded<Arc<T>>>,
    /// The B frames that are shown before `anchor`: their number, and those not yet let go.
    between: u32,
    waiting: Vec<Decoded<Arc<T>>>,
    ready: VecDeque<(Arc<T>, FrameInfo)>,
    clock: Clock,
}

impl<T> Reorder<T> {
    pub fn new(waits_for_distances: bool) -> Self {
        let (waiting, ready, clock) = Default::default();
        Self { waits_for_distances, anchor: None, between: 0, waiting, ready, clock }
    }

    pub fn push(&mut self, mut frame: Decoded<Arc<T>>) {
        if frame.info.picture_type != PictureType::B {
            self.flush();
            let at_once =
                frame.info.sequence.low_delay() || frame.info.picture_type == PictureType::D;
            self.anchor = Some(frame);
            if at_once {
                self.flush();
            }
            return;
        }
        self.between = self.between.saturating_add(1);
        frame.info.reference_distances.0 = self.between;
        self.waiting.push(frame);
        if !self.waits_for_distances || self.waiting.len() > MAX_WAITING {
            let frame = self.waiting.remove(0);
            self.release(frame);
        }
    }

    /// Lets everything go, since no more B frames will come before the last anchor.
    pub fn flush(&mut self) {
        let span = std::mem::take(&mut self.between).saturating_add(1);
        for mut frame in std::mem::take(&mut self.waiting) {
            frame.info.reference_distances.1 = span - frame.info.reference_distances.0;
            self.release(frame);
        }
        if let Some(mut frame) = self.anchor.take() {
            if frame.info.picture_type == PictureType::P {
                frame.info.reference_distances.0 = span;
            }
            self.release(frame);
        }
    }

    /// Lets the B frames go without their backward distance, since decoding has failed.
    pub fn stop_waiting(&mut self) {
        for frame in std::mem::take(&mut self.waiting) {
            self.release(frame);
        }
    }

    fn release(&mut self, Decoded { buffer, mut info, stamp, fields }: Decoded<Arc<T>>) {
        let field_rate = 2.0 * info.sequence.frame_rate().value();
        info.time = self.clock.next(stamp, fields, field_rate);
        info.duration = f64::from(fields) / field_rate;
        self.ready.push_back((buffer, info));
    }

    pub fn pop(&mut self) -> Option<(Arc<T>, FrameInfo)> {
        self.ready.pop_front()
    }
}
