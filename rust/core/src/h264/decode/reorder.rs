//! Puts frames into display order (C.4.5.3), and tells how far each is from its references.

use std::collections::VecDeque;

use crate::h264::references::CodedFrame;
use crate::h264::syntax::description::stated_depth;
use crate::h264::syntax::picture::MAX_SLOTS;
use crate::h264::syntax::sps::MAX_DPB_FRAMES;

/// After this many frames in order, with equal steps between their counts, the next such frame is
/// taken to be the next one shown. This spares cameras that state no reordering depth a long delay.
const STEADY_FRAMES: u32 = 8;

/// A frame whose place in display order is settled.
pub struct Placed<T> {
    pub item: T,
    /// How many frames after this one the frame in each slot of its references is shown. That is
    /// negative for the past, and 0 for a missing frame and for this frame's own first field.
    pub slot_distances: [i16; MAX_SLOTS],
}

struct Waiting<T> {
    item: T,
    number: u64,
    order: i32,
    slots: Vec<u64>,
}

pub struct Reorderer<T> {
    waiting: Vec<Waiting<T>>,
    ready: VecDeque<Placed<T>>,
    /// Whether frames come out however few are ready, since no more follow.
    is_draining: bool,
    /// The depth that the stream has been seen to need, which may be more than it states.
    seen_depth: u32,
    /// The order count of the last frame that was placed, unless the counts have restarted since.
    last_order: Option<i32>,
    /// The smallest step between the counts of two frames that are shown in a row.
    order_step: Option<u32>,
    /// The count of the last frame pushed, the step to it, and how many such steps came in a row.
    steady: (i32, i32, u32),
    /// The number in coding order, and in display order, of each placed frame that is still needed.
    shown: Vec<(u64, u64)>,
    shown_count: u64,
}

impl<T> Default for Reorderer<T> {
    fn default() -> Self {
        Self {
            waiting: Vec::new(),
            ready: VecDeque::new(),
            is_draining: false,
            seen_depth: 0,
            last_order: None,
            order_step: None,
            steady: (0, 0, 0),
            shown: Vec::new(),
            shown_count: 0,
        }
    }
}

impl<T> Reorderer<T> {
    pub fn push(&mut self, frame: &CodedFrame, item: T) {
        let order = frame.order();
        let (previous_order, previous_step, steady_count) = self.steady;
        let step = order.wrapping_sub(previous_order);
        self.steady = match step {
            _ if frame.restarts_order => (order, previous_step, steady_count),
            1.. if step == previous_step => (order, step, steady_count.saturating_add(1)),
            _ => (order, step, 0),
        };
        if frame.restarts_order {
            self.place_all();
        } else if self.last_order.is_some_and(|last| order < last) {
            if frame.faults.is_empty() {
                // The stream reorders more than it states.
                self.seen_depth =
                    (self.seen_depth.max(stated_depth(frame.sps())) + 1).min(MAX_DPB_FRAMES);
            } else {
                // The counts restarted at a picture that was lost.
                self.place_all();
            }
        }
        self.is_draining = false;
        self.waiting.push(Waiting {
            item,
            number: frame.number,
            order,
            slots: frame.slots.clone(),
        });

        // An IDR picture may be followed by frames that are shown before it, so it is never steady.
        let is_steady =
            self.steady.2 >= STEADY_FRAMES && self.seen_depth == 0 && !frame.restarts_order;
        let depth = if is_steady { 0 } else { stated_depth(frame.sps()).max(self.seen_depth) };
        while self.waiting.len() > depth as usize {
            self.place_next();
        }
        let is_needed = |number: &u64| {
            frame.references_after.contains(number)
                || self.waiting.iter().any(|other| other.slots.contains(number))
        };
        self.shown.retain(|(number, _)| is_needed(number));
    }

    /// Lets every frame come out.
    pub fn flush(&mut self) {
        self.place_all();
        self.is_draining = true;
    }

    /// Returns the next frame if more than `keep` are ready, or if the stream has ended.
    pub fn pop(&mut self, keep: usize) -> Option<Placed<T>> {
        if self.ready.len() > keep || self.is_draining { self.ready.pop_front() } else { None }
    }

    fn place_all(&mut self) {
        while !self.waiting.is_empty() {
            self.place_next();
        }
        self.last_order = None;
    }

    fn place_next(&mut self) {
        let Some(index) = (0..self.waiting.len()).min_by_key(|&index| self.waiting[index].order)
        else {
            return;
        };
        let Waiting { item, number, order, slots } = self.waiting.remove(index);
        if let Some(last) = self.last_order.replace(order).filter(|&last| order > last) {
            let step = order.abs_diff(last);
            self.order_step = Some(self.order_step.map_or(step, |smallest| smallest.min(step)));
        }
        let mut slot_distances = [0; MAX_SLOTS];
        for (distance, &reference) in slot_distances.iter_mut().zip(&slots) {
            *distance =
                self.distance_to(reference, order).clamp(i16::MIN.into(), i16::MAX.into()) as i16;
        }
        self.shown.push((number, self.shown_count));
        self.shown_count += 1;
        self.ready.push_back(Placed { item, slot_distances });
    }

    /// Returns the distance from the frame that is being placed, whose count is `order`.
    fn distance_to(&self, reference: u64, order: i32) -> i64 {
        if let Some((_, shown_as)) = self.shown.iter().find(|&&(number, _)| number == reference) {
            return -((self.shown_count - shown_as) as i64);
        }
        let Some(later) = self.waiting.iter().find(|other| other.number == reference) else {
            return 0;
        };
        // Not all the frames between the two may have arrived, so their counts have to tell.
        let known = self.waiting.iter().filter(|other| other.order <= later.order).count() as i64;
        known.max((later.order.abs_diff(order) / self.order_step.unwrap_or(2)).into())
    }
}
