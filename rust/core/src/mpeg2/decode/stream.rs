//! Leads each unit of the stream to the headers or to the frames.

use std::sync::Arc;

use super::bands::{Demand, Output};
use super::frames::{CodedPicture, Frames};
use super::headers::Headers;
use super::info::FrameInfo;
use crate::dsp::Cpu;
use crate::mpeg2::syntax::{GroupHeader, Header, Slices, Splitter, Unit, start_code};
use crate::stream::{self, Decode, Options, Stamps};
use crate::{Error, Result};

/// A decoder of MPEG-1/2 streams. Push bytes, then `pull` until it gives `None`. After the last
/// bytes, `finish` and pull again.
pub struct StreamDecoder<O: Output> {
    splitter: Splitter,
    state: State<O>,
    /// Comes out after the frames before it, and then for ever.
    failure: Option<Error>,
}

struct State<O: Output> {
    headers: Headers,
    frames: Frames<O>,
    stamps: Stamps,
    skipped_bytes: u64,
    strict: bool,
}

impl<O: Output> StreamDecoder<O> {
    pub fn new(options: Options) -> Result<Self> {
        Self::on_cpu(options, Cpu::chosen()?)
    }

    pub fn on_cpu(options: Options, cpu: Cpu) -> Result<Self> {
        let (headers, stamps) = Default::default();
        let frames = Frames::new(options, cpu)?;
        let state = State { headers, frames, stamps, skipped_bytes: 0, strict: options.strict };
        Ok(Self { splitter: Splitter::default(), state, failure: None })
    }

    /// Adds a chunk. `time`, in seconds, belongs to the first picture that starts in it.
    ///
    /// Push a container's own copy of the sequence header first, and then a sequence end code,
    /// which says that the next picture may be from the middle of a GOP.
    pub fn push(&mut self, bytes: &[u8], time: Option<f64>) {
        if self.failure.is_some() {
            return;
        }
        let start = self.splitter.pushed();
        let unread = self.state.headers.picture.as_ref().map(|picture| picture.offset);
        self.state.stamps.forget_before(unread.unwrap_or(self.splitter.consumed()));
        if let Some(time) = time {
            self.state.stamps.push(start..start + bytes.len() as u64, time);
        }
        self.splitter.push(bytes);
    }

    /// Says that the stream has ended, so that its last frames come out.
    pub fn finish(&mut self) {
        self.splitter.finish();
    }

    /// Returns the next frame in display order, or `None` if more bytes are needed.
    #[allow(clippy::type_complexity)]
    pub fn pull(&mut self) -> Result<Option<(Arc<O::Buffer>, FrameInfo)>> {
        let mut ended = false;
        loop {
            if let Some(frame) = self.state.frames.reorder.pop() {
                return Ok(Some(frame));
            }
            if let Some(error) = &self.failure {
                return Err(error.clone());
            }
            let finished = self.splitter.is_finished();
            self.failure = match self.splitter.next_unit() {
                Some(unit) => self.state.take(unit).err(),
                None if finished && !std::mem::replace(&mut ended, true) => self.state.end().err(),
                None => return Ok(None),
            };
            match self.failure {
                Some(Error::Unsupported(_) | Error::Limit(_)) => self.state.frames.reorder.flush(),
                Some(_) => self.state.frames.reorder.stop_waiting(),
                None => {}
            }
        }
    }

    /// Bytes before the first sequence header, and those of the pictures that were skipped.
    pub fn skipped_bytes(&self) -> u64 {
        self.state.skipped_bytes
    }

    /// Returns the number of frames that lacked a sequence header, a usable picture header or their
    /// references.
    pub fn skipped_frames(&self) -> u64 {
        self.state.frames.skipped_frames
    }
}

impl<O: Output> Decode for StreamDecoder<O>
where
    Self: Send + Sync,
{
    type Output = O::Buffer;

    fn push(&mut self, bytes: &[u8], time: Option<f64>) {
        self.push(bytes, time);
    }

    fn postpone_residuals(&mut self) {
        self.state.frames.demand = Some(Demand::default());
    }

    fn finish(&mut self) {
        self.finish();
    }

    fn pull(&mut self) -> Result<Option<(Arc<O::Buffer>, stream::FrameInfo)>> {
        Ok(self.pull()?.map(|(buffer, info)| (buffer, info.into())))
    }

    fn skipped_bytes(&self) -> u64 {
        self.skipped_bytes()
    }

    fn skipped_frames(&self) -> u64 {
        self.skipped_frames()
    }
}

impl<O: Output> State<O> {
    fn take(&mut self, unit: Unit<'_>) -> Result<()> {
        use start_code::{GROUP, PICTURE, SEQUENCE_END, SEQUENCE_HEADER};
        let size = unit.size() as u64;
        match unit {
            Unit::Junk { bytes, .. } if bytes.iter().all(|&byte| byte == 0) => {}
            Unit::Junk { .. } => self.skipped_bytes += size,
            Unit::Slices(slices) => self.picture(Some(slices))?,
            Unit::Header { offset, code, payload } => {
                if matches!(code, PICTURE | GROUP | SEQUENCE_HEADER | SEQUENCE_END) {
                    self.picture(None)?;
                }
                if matches!(code, GROUP | SEQUENCE_HEADER | SEQUENCE_END) {
                    self.frames.end_frame()?;
                    self.frames.may_start = code != SEQUENCE_END;
                }
                if code == SEQUENCE_END {
                    self.frames.reorder.flush();
                } else if code == GROUP {
                    self.frames.closed_gop =
                        GroupHeader::read(payload).is_some_and(|group| group.closed_gop);
                }
                match self.headers.read(offset, code, payload) {
                    Err(Error::Malformed(_)) if !self.strict => {}
                    result => result?,
                }
                if let Some(error) = self.headers.refusal.as_ref().filter(|_| self.strict) {
                    return Err(error.clone());
                }
                if !self.headers.is_in_sequence() {
                    self.skipped_bytes += size;
                }
            }
        }
        Ok(())
    }

    /// Decodes the picture whose headers came last. It has no slices if the stream lost them all.
    fn picture(&mut self, slices: Option<Slices<'_>>) -> Result<()> {
        let size = slices.map_or(0, |slices| slices.size() as u64);
        let headers = self.headers.picture.take();
        let Some((sequence, matrices)) = &self.headers.sequence else {
            self.skipped_bytes += size;
            self.frames.skipped_frames += u64::from(headers.is_some());
            return Ok(());
        };
        let (offset, coding) = match (&headers, slices) {
            (Some(headers), _) => (headers.offset, headers.coding(sequence)),
            (None, Some(slices)) => (slices.offset, Err("slices follow no picture header")),
            (None, None) => return Ok(()),
        };
        let decoded = match coding.map_err(|why| format!("byte {offset}: {why}")) {
            Ok(coding) => self.frames.decode(&CodedPicture {
                sequence,
                matrices,
                coding,
                extension: headers.as_ref().and_then(|headers| headers.extension.as_ref()),
                offset,
                stamp: self.stamps.take(offset),
                slices,
            })?,
            Err(why) if self.strict => return Err(Error::Malformed(why)),
            Err(why) => {
                self.frames.lose_picture(&why);
                false
            }
        };
        if !decoded {
            self.skipped_bytes += slices.map_or(0, |slices| slices.offset - offset) + size;
        }
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        self.picture(None)?;
        self.frames.end_frame()?;
        self.frames.reorder.flush();
        self.headers.refusal.take().map_or(Ok(()), Err)
    }
}
