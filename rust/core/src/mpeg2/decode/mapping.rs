//! Gives each frame together with its macroblock map.

use std::sync::Arc;

use super::{Decoder, MapDecoder};
use crate::Result;
use crate::map::MappedFrame;
use crate::picture::Frame;
use crate::stream::{Decode, FrameInfo, Options};

/// Runs the decoder and the mapper on the same bytes, and pairs what they give.
pub struct MappingDecoder {
    decoder: Decoder,
    mapper: MapDecoder,
    /// A frame whose map has not come out yet, because it waits for its reference distances.
    waiting: Option<(Arc<Frame>, FrameInfo)>,
}

impl MappingDecoder {
    pub fn new(options: Options) -> Result<Self> {
        let (decoder, mapper) = (Decoder::new(options)?, MapDecoder::new(options)?);
        Ok(Self { decoder, mapper, waiting: None })
    }
}

impl Decode for MappingDecoder {
    type Output = MappedFrame;

    fn push(&mut self, bytes: &[u8], time: Option<f64>) {
        self.decoder.push(bytes, time);
        self.mapper.push(bytes, time);
    }

    fn postpone_residuals(&mut self) {
        self.mapper.postpone_residuals();
    }

    fn finish(&mut self) {
        self.decoder.finish();
        self.mapper.finish();
    }

    fn pull(&mut self) -> Result<Option<(Arc<MappedFrame>, FrameInfo)>> {
        if self.waiting.is_none() {
            self.waiting = Decode::pull(&mut self.decoder)?;
        }
        let Some((frame, frame_info)) = &self.waiting else { return Ok(None) };
        let Some((map, mut info)) = Decode::pull(&mut self.mapper)? else { return Ok(None) };
        // Some damage shows only when samples are fetched.
        info.damage.clone_from(&frame_info.damage);
        let frame = Arc::clone(frame);
        self.waiting = None;
        Ok(Some((Arc::new(MappedFrame { frame, map }), info)))
    }

    fn skipped_bytes(&self) -> u64 {
        self.decoder.skipped_bytes()
    }

    fn skipped_frames(&self) -> u64 {
        self.decoder.skipped_frames()
    }
}
