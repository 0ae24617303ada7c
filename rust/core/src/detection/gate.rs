//! Decides which pictures of a quiet H.264 camera are decoded.
//!
//! They are held back as they are coded. A few P pictures are parsed, and a key picture is decoded
//! now and then. If one of those stirs, what is held is decoded and analysed, so nothing is lost.
//! If a key picture does not, the pictures before it are dropped.

use super::analyser::{Analyser, PLAUSIBLE_STEP};
use super::sampling::{ALERT_SECONDS, LOOK_INTERVAL};
use crate::h264::decode::{Arrival, StreamDecoder};

/// A key picture is decoded if the last was at least this many seconds before it.
const KEY_INTERVAL: f64 = 1.5;
/// If no picture could be looked at for this many seconds, a crossing might be missed.
const MAX_BLIND_SECONDS: f64 = 0.45;
/// Held pictures are decoded once they pass either limit. That bounds how late an event can be.
const MAX_HELD_SECONDS: f64 = 5.5;
const MAX_HELD_BYTES: u64 = 16 << 20;
/// A P picture is parsed out of turn if it is larger than the usual one by this factor.
const UNUSUAL_SIZE: f64 = 2.0;

/// Holds back one camera's pictures, and releases or drops them. Its seconds count in coding order.
#[derive(Default)]
pub struct Gate {
    /// The latest time that any picture has had.
    latest_stamp: Option<f64>,
    since_key: f64,
    since_look: f64,
    /// The seconds for which pictures are still to be decoded, after a stir.
    open_seconds: f64,
    held_seconds: f64,
    held_bytes: u64,
    /// What `held_seconds` was at the newest key picture, if one is held.
    seconds_to_key: Option<f64>,
    usual_bytes: f64,
}

impl Gate {
    /// Deals with the picture that the decoder has just read.
    pub fn admit(
        &mut self,
        arrival: Arrival,
        decoder: &mut StreamDecoder,
        analyser: &mut Analyser,
    ) {
        let Some(sampler) = analyser.sampler() else { return decoder.release() };
        let is_unusual = self.advance(arrival, sampler.period);
        if self.open_seconds > 0.0 || !sampler.is_quiet() {
            if arrival.is_key {
                self.since_key = 0.0;
            }
            return self.release(decoder);
        }
        let is_blind = self.since_look > MAX_BLIND_SECONDS;
        if arrival.is_key && (self.since_key >= KEY_INTERVAL || is_blind) {
            self.since_key = 0.0;
            if !self.skip_to_key(decoder, analyser) {
                return self.release(decoder);
            }
            self.forget_held();
        } else if arrival.is_predicted && (self.since_look >= LOOK_INTERVAL || is_unusual) {
            self.since_look = 0.0;
            if decoder.probe().is_none_or(|map| sampler.map_stirs(&map)) {
                self.open_seconds = ALERT_SECONDS;
                // If the last key picture was still, the stir began after it.
                self.skip_to_key(decoder, analyser);
                self.release(decoder);
            }
        } else if is_blind {
            self.release(decoder);
        }
        if self.held_seconds > MAX_HELD_SECONDS || self.held_bytes > MAX_HELD_BYTES {
            self.release(decoder);
        }
    }

    /// Drops the pictures before the newest key picture held, unless there is none or it stirs.
    /// Returns whether it did.
    fn skip_to_key(&self, decoder: &mut StreamDecoder, analyser: &mut Analyser) -> bool {
        let Some(seconds) = self.seconds_to_key else { return false };
        let is_still = decoder.preview().is_some_and(|frame| !analyser.key_stirs(&frame, seconds));
        if is_still {
            decoder.skip_to_key();
        }
        is_still
    }

    /// Counts a picture in. Returns whether it is a P picture of unusual size.
    fn advance(&mut self, arrival: Arrival, period: f64) -> bool {
        let step = arrival.stamp.zip(self.latest_stamp).map(|(stamp, latest)| stamp - latest);
        // A B picture lies before the latest, and its time has been counted.
        let step = step.filter(|step| step.abs() <= *PLAUSIBLE_STEP.end() && *step != 0.0);
        if step.is_none_or(|step| step > 0.0) {
            self.latest_stamp = arrival.stamp;
        }
        let seconds = step.map_or(period, |step| step.max(0.0));
        self.since_key += seconds;
        self.since_look += seconds;
        self.open_seconds -= seconds;
        self.held_seconds += seconds;
        self.held_bytes += arrival.bytes;
        if arrival.is_key {
            self.seconds_to_key = Some(self.held_seconds);
        }
        if !arrival.is_predicted {
            return false;
        }
        let bytes = arrival.bytes as f64;
        let is_unusual = bytes > UNUSUAL_SIZE * self.usual_bytes;
        self.usual_bytes += (bytes - self.usual_bytes) / 16.0;
        is_unusual
    }

    pub fn release(&mut self, decoder: &mut StreamDecoder) {
        decoder.release();
        self.forget_held();
    }

    fn forget_held(&mut self) {
        self.since_look = 0.0;
        self.held_seconds = 0.0;
        self.held_bytes = 0;
        self.seconds_to_key = None;
    }
}
