//! One camera's pipeline: packets go in, and each picture's foreground comes out.
//!
//! MPEG-1/2 is parsed to maps. H.264 is decoded, and only the macroblocks that changed are
//! measured. While an H.264 camera is quiet, its `Gate` holds most pictures back.

use std::sync::Arc;

use super::analyser::{Analyser, Outcome, Picture, Settings};
use super::dc_image::Coding;
use super::gate::Gate;
use crate::dsp::Cpu;
use crate::h264::decode::{Products, Step, StreamDecoder};
use crate::picture::Frame;
use crate::stream::{Codec, Decode, FrameInfo, Options};
use crate::{Error, Result, mpeg2};

enum Source {
    Mpeg2 { decoder: Box<mpeg2::decode::MapDecoder>, has_ended: bool },
    H264 { decoder: Box<StreamDecoder>, gate: Gate },
}

pub struct Pipeline {
    cpu: Cpu,
    /// Maps and frames that come from elsewhere are pushed straight into this.
    pub analyser: Analyser,
    source: Option<Source>,
    /// The duration of every picture, if the container overrules the stream.
    period: Option<f64>,
    is_blind: bool,
    may_hold: bool,
    is_starved: bool,
    last_frame: Option<(Arc<Frame>, FrameInfo)>,
    /// This comes out after the outcomes before it.
    failure: Option<Error>,
}

impl Pipeline {
    pub fn new(cpu: Cpu, settings: Settings) -> Self {
        Self {
            cpu,
            analyser: Analyser::new(cpu, settings),
            source: None,
            period: None,
            is_blind: false,
            may_hold: true,
            is_starved: true,
            last_frame: None,
            failure: None,
        }
    }

    /// Begins a stream, in place of any before it. What has been learnt of the view is kept.
    /// With a `period`, each picture lasts that many seconds, whatever the stream says.
    pub fn open(&mut self, codec: Codec, options: Options, period: Option<f64>) -> Result<()> {
        self.source = Some(if codec == Codec::H264 {
            let products = Products { pixels: true, map: false };
            let decoder = Box::new(StreamDecoder::new(options, self.cpu, products)?);
            Source::H264 { decoder, gate: Gate::default() }
        } else {
            let decoder = Box::new(mpeg2::decode::MapDecoder::on_cpu(options, self.cpu)?);
            Source::Mpeg2 { decoder, has_ended: false }
        });
        self.period = period;
        self.failure = None;
        self.analyser.forget_origins();
        Ok(())
    }

    /// As [`Decode::push`].
    pub fn push(&mut self, bytes: &[u8], time: Option<f64>) {
        self.is_starved = false;
        match &mut self.source {
            Some(Source::Mpeg2 { decoder, .. }) => decoder.push(bytes, time),
            Some(Source::H264 { decoder, .. }) => decoder.reader.push(bytes, time),
            None => {}
        }
    }

    /// As [`Decode::end_packet`].
    pub fn end_packet(&mut self) {
        self.is_starved = false;
        match &mut self.source {
            Some(Source::Mpeg2 { decoder, .. }) => decoder.end_packet(),
            Some(Source::H264 { decoder, .. }) => decoder.reader.end_packet(),
            None => {}
        }
    }

    /// As [`Decode::set_draft`].
    pub fn set_draft(&mut self, is_draft: bool) {
        if let Some(Source::H264 { decoder, .. }) = &mut self.source {
            decoder.reader.set_draft(is_draft);
        }
    }

    /// While it is blind, H.264 pictures are decoded for the sake of later ones, and left out.
    pub fn set_blind(&mut self, is_blind: bool) {
        self.is_blind = is_blind;
    }

    /// Says whether a quiet camera's pictures may be held back. Otherwise each is decoded at once.
    pub fn set_holding(&mut self, may_hold: bool) {
        self.may_hold = may_hold;
    }

    /// As [`Decode::finish`].
    pub fn finish(&mut self) {
        self.is_starved = false;
        match &mut self.source {
            Some(Source::Mpeg2 { decoder, has_ended }) => {
                decoder.finish();
                *has_ended = true;
            }
            Some(Source::H264 { decoder, .. }) => decoder.reader.finish(),
            None => {}
        }
    }

    /// Returns the number of bytes, and of frames, that could not be decoded.
    pub fn skipped(&self) -> (u64, u64) {
        match &self.source {
            Some(Source::Mpeg2 { decoder, .. }) => {
                (decoder.skipped_bytes(), decoder.skipped_frames())
            }
            Some(Source::H264 { decoder, .. }) => {
                (decoder.skipped().bytes, decoder.skipped().frames)
            }
            None => (0, 0),
        }
    }

    /// Returns the last H.264 frame that was decoded.
    pub fn last_frame(&self) -> Option<&(Arc<Frame>, FrameInfo)> {
        self.last_frame.as_ref()
    }

    /// Returns whether [`Self::run`] has nothing to do until more bytes are pushed.
    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Works through the bytes that have been pushed, until `count` outcomes are ready.
    pub fn run(&mut self, count: usize) {
        while !self.is_starved && self.failure.is_none() && self.analyser.ready() < count {
            match self.step() {
                Ok(has_stepped) => self.is_starved = !has_stepped,
                Err(error) => self.failure = Some(error),
            }
        }
    }

    /// Returns the next outcome that is ready, in display order.
    pub fn pop(&mut self) -> Result<Option<Outcome>> {
        match self.analyser.pop() {
            None => self.failure.take().map_or(Ok(None), Err),
            outcome => Ok(outcome),
        }
    }

    /// Deals with one picture. Returns false if more bytes are needed.
    fn step(&mut self) -> Result<bool> {
        match &mut self.source {
            Some(Source::Mpeg2 { decoder, has_ended }) => {
                let Some((map, info)) = Decode::pull(&mut **decoder)? else {
                    if *has_ended {
                        self.analyser.flush();
                    }
                    return Ok(false);
                };
                self.analyser.push_decoded_map(&map, coding_of(&info), picture_of(info, None))?;
            }
            Some(Source::H264 { decoder, gate }) => match decoder.step()? {
                Some(Step::Held(_)) if !self.may_hold => gate.release(decoder),
                Some(Step::Held(arrival)) => gate.admit(arrival, decoder, &mut self.analyser),
                Some(Step::Decoded(decoded)) => self.take_frame(decoded.frame, decoded.info)?,
                None => return Ok(false),
            },
            None => return Ok(false),
        }
        Ok(true)
    }

    fn take_frame(&mut self, frame: Option<Arc<Frame>>, info: FrameInfo) -> Result<()> {
        if let Some(frame) = &frame {
            self.last_frame = Some((Arc::clone(frame), info.clone()));
        }
        let picture = picture_of(info, self.period);
        match frame.filter(|_| !self.is_blind) {
            Some(frame) => self.analyser.push_decoded_frame(&frame, picture)?,
            None => self.analyser.leave_out(picture),
        }
        Ok(())
    }
}

fn coding_of(info: &FrameInfo) -> Coding {
    Coding {
        picture_type: info.picture_type,
        distances: info.reference_distances.into(),
        measured: false,
        first_field: info.field_pictures.then_some(usize::from(!info.top_field_first)),
    }
}

fn picture_of(info: FrameInfo, period: Option<f64>) -> Picture {
    Picture {
        size: (info.sequence.format.width, info.sequence.format.height),
        // Times that stand still are no plausible steps, and so the duration counts.
        time: if period.is_some() { 0.0 } else { info.time },
        duration: period.unwrap_or(info.duration),
        is_damaged: info.damage.is_some(),
        info: Some(info),
    }
}
