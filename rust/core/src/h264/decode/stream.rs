//! Leads a stream's coded frames to the decoding threads.
//!
//! A caller that wants only some frames can hold the others back as they are coded. It may look
//! at the newest of them alone, and then either decode them all or pass over them.

use std::collections::VecDeque;
use std::sync::Arc;

use super::frames::{DecodedFrame, Frames, Products};
use super::reader::{FrameReader, Item, Skipped, StampedFrame};
use crate::dsp::Cpu;
use crate::map::MacroblockMap;
use crate::picture::Frame;
use crate::stream::{Options, PictureType};
use crate::{Error, Result};

/// What the headers say of a frame that is being held.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// The time that was pushed with it.
    pub stamp: Option<f64>,
    pub bytes: u64,
    /// Whether neither it nor any later frame is predicted from an earlier one.
    pub is_key: bool,
    /// Whether it is a P frame, which can be parsed with no other at hand.
    pub is_predicted: bool,
}

pub enum Step {
    Decoded(DecodedFrame),
    /// A frame has been read, and is now the newest of those held.
    Held(Arrival),
}

pub struct StreamDecoder {
    pub reader: FrameReader,
    frames: Frames,
    strict: bool,
    held: VecDeque<StampedFrame>,
    /// The number of frames that are held before the newest key frame, if one is held.
    before_key: Option<usize>,
    /// Whether the held frames are being decoded. Nothing more is read until they all are.
    is_releasing: bool,
    /// Whether the stream ends after the held frames.
    is_ending: bool,
    has_b_frames: bool,
}

impl StreamDecoder {
    pub fn new(options: Options, cpu: Cpu, products: Products) -> Result<Self> {
        Ok(Self {
            reader: FrameReader::new(options.strict),
            frames: Frames::new(options.threads, cpu, products)?,
            strict: options.strict,
            held: VecDeque::new(),
            before_key: None,
            is_releasing: false,
            is_ending: false,
            has_b_frames: false,
        })
    }

    pub fn skipped(&self) -> Skipped {
        let Skipped { bytes, frames } = self.reader.skipped();
        let (leading_bytes, leading_frames) = self.frames.skipped_leading();
        Skipped { bytes: bytes + leading_bytes, frames: frames + leading_frames }
    }

    /// Returns the next frame in display order, and holds none back.
    pub fn pull(&mut self) -> Result<Option<DecodedFrame>> {
        loop {
            match self.step()? {
                Some(Step::Decoded(frame)) => return Ok(Some(frame)),
                Some(Step::Held(_)) => self.release(),
                None => return Ok(None),
            }
        }
    }

    /// Returns the next frame in display order if one is ready, or else reads one and holds it.
    /// Whatever is held when the stream ends is decoded.
    pub fn step(&mut self) -> Result<Option<Step>> {
        self.frames.check_process()?;
        loop {
            if let Some(frame) = self.frames.pop() {
                let Some(damage) = frame.info.damage.as_ref().filter(|_| self.strict) else {
                    return Ok(Some(Step::Decoded(frame)));
                };
                self.reader.fail(Error::Malformed(damage.to_string()));
                self.frames.discard();
                self.held.clear();
                self.before_key = None;
            }
            // One frame at a time is submitted, so that the next can use the buffers of the last.
            if self.is_releasing {
                match self.held.pop_front() {
                    Some(frame) => self.frames.submit(frame),
                    None => self.end_release(),
                }
                continue;
            }
            match self.reader.read()? {
                Some(Item::Frame(frame)) => return Ok(Some(Step::Held(self.hold(frame)))),
                Some(Item::End) => {
                    self.is_ending = true;
                    self.release();
                }
                None => return Ok(None),
            }
        }
    }

    /// Has the held frames decoded.
    pub fn release(&mut self) {
        self.is_releasing = true;
        self.before_key = None;
    }

    /// Decodes the newest key frame held, and leaves it held. Returns `None` if there is none.
    pub fn preview(&mut self) -> Option<Arc<Frame>> {
        self.frames.preview(&self.held[self.before_key?].coded)
    }

    /// Parses the newest frame held, which must be a P frame, and leaves it held.
    pub fn probe(&mut self) -> Option<Arc<MacroblockMap>> {
        self.frames.probe(&self.held.back()?.coded)
    }

    /// Decodes the newest key frame held. The frames before it come out first, with nothing but
    /// their descriptions, and those after it stay held.
    pub fn skip_to_key(&mut self) {
        let Some(before_key) = self.before_key.take() else { return };
        for frame in self.held.drain(..before_key) {
            self.frames.pass_over(frame);
        }
        let Some(key) = self.held.pop_front() else { return };
        self.frames.submit(key);
        self.frames.flush();
        self.frames.free_spare_frames();
    }

    fn end_release(&mut self) {
        self.is_releasing = false;
        if std::mem::take(&mut self.is_ending) {
            self.frames.flush();
        }
    }

    fn hold(&mut self, frame: StampedFrame) -> Arrival {
        let coded = &frame.coded;
        let first = &coded.units[0];
        let has_b_slices = coded.has_b_slices();
        self.has_b_frames |= has_b_slices;
        let recovers = coded.picture_type() == PictureType::I
            && first.recovery_point.is_some_and(|point| point.recovery_frame_cnt == 0);
        let arrival = Arrival {
            stamp: frame.stamp,
            bytes: coded.units.iter().map(|unit| unit.end - unit.offset).sum(),
            // The B frames that follow a recovery point may be predicted from before it.
            is_key: first.header().is_idr() || recovers && !self.has_b_frames,
            is_predicted: coded.picture_type() == PictureType::P && !has_b_slices,
        };
        if arrival.is_key {
            self.before_key = Some(self.held.len());
        }
        self.held.push_back(frame);
        arrival
    }
}
