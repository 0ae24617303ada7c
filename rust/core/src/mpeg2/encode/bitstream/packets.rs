//! Turns groups of frames into packets: fits each frame to the buffer, and puts its headers on.

use std::sync::Arc;

use super::pictures::{Anchor, Attempt, FrameToCode, PictureCoder};
use super::sequence_header::sequence_for;
use super::timeline::Timeline;
use crate::bits::BitWriter;
use crate::dsp::Cpu;
use crate::mpeg2::encode::analysis::gop::{Group, Input};
use crate::mpeg2::encode::rate::HIGHEST_SCALE;
use crate::mpeg2::encode::rate::control::{GopPosition, RateControl};
use crate::mpeg2::encode::settings::{Options, Settings};
use crate::mpeg2::syntax::{Header, Sequence, start_code};
use crate::picture::{Frame, FramePool};
use crate::quality::psnr;
use crate::{Packet, PictureType, Result, Workers};

pub(crate) const END_CODE: [u8; 4] = [0, 0, 1, start_code::SEQUENCE_END];
/// A frame is coded again if its size shows that its quantiser was wrong by more than this factor.
const RETRY_FACTOR: f32 = 1.4;
const MAX_ATTEMPTS: usize = 5;

pub(crate) struct StreamCoder {
    settings: Settings,
    pub sequence: Sequence,
    timeline: Timeline,
    pub rate: RateControl,
    pub pictures: PictureCoder,
    pool: FramePool,
    last_anchor: Option<Anchor>,
    /// The display index that temporal references count from.
    gop_start: u64,
    /// An I picture was put off, because the buffer could not hold even a blank one.
    key_is_pending: bool,
}

/// When a frame leaves the decoder's buffer, and the ticks until the next does.
#[derive(Clone, Copy)]
struct Removal {
    dts: i64,
    ticks: u32,
}

impl StreamCoder {
    pub fn new(settings: &Settings, options: &Options, cpu: Cpu) -> Result<Self> {
        let (sequence, level) = sequence_for(settings, options)?;
        Ok(Self {
            settings: settings.clone(),
            timeline: Timeline::new(settings, &sequence)?,
            rate: RateControl::new(settings, &sequence, options.two_pass)?,
            pictures: PictureCoder::new(
                settings,
                &sequence,
                level,
                cpu,
                Workers::new(settings.threads)?,
            ),
            sequence,
            pool: FramePool::default(),
            last_anchor: None,
            gop_start: 0,
            key_is_pending: false,
        })
    }

    pub fn code_group(
        &mut self,
        group: &Group,
        factors: Option<&[f32]>,
        packets: &mut Vec<Packet>,
    ) {
        let Group { anchor: input, b_inputs, until_key } = group;
        let wants_key = input.key || self.key_is_pending;
        let is_key = wants_key && self.rate.buffer.available() >= self.rate.minimum.frame(true);
        self.key_is_pending = wants_key && !is_key;
        let until_key = if self.key_is_pending { 0 } else { *until_key };
        let mut headers = BitWriter::new();
        if is_key {
            self.gop_start = b_inputs.first().unwrap_or(input).index;
            self.sequence.write(&mut headers);
            self.timeline.group_header(self.gop_start, b_inputs.is_empty()).write(&mut headers);
        }

        // An anchor is decoded as the one before it is shown (C.11).
        let older = self.last_anchor.take();
        let own = self.timeline.timing(input.index);
        let shown = if self.settings.low_delay {
            Some(own)
        } else {
            older.as_ref().map(|older| self.timeline.timing(older.index))
        };
        let removal = shown.map_or(
            Removal { dts: own.pts - i64::from(own.duration), ticks: own.duration },
            |shown| Removal { dts: shown.pts, ticks: shown.duration },
        );
        let (picture_type, forward) =
            if is_key { (PictureType::I, None) } else { (PictureType::P, older.as_ref()) };
        let task = FrameToCode { factors, ..self.task(input, picture_type, [forward, None]) };
        let (packet, reconstruction) =
            self.code_frame(&task, until_key + b_inputs.len(), headers, removal);
        self.pictures.remember(&task);
        if let Some(share) = self.rate.copied_share() {
            self.pictures.copied_share = share;
        }
        packets.push(packet);
        let newer = reconstruction.map(|reconstruction| Anchor {
            index: input.index,
            source: Arc::clone(&input.frame),
            reconstruction,
        });

        // Before a cut, only the older anchor shows the same shot.
        let anchors = [older.as_ref(), newer.as_ref().filter(|_| !input.cut)];
        for (done, input) in b_inputs.iter().enumerate() {
            let task = self.task(input, PictureType::B, anchors);
            let removal = Removal { dts: task.timing.pts, ticks: task.timing.duration };
            packets.push(
                self.code_frame(
                    &task,
                    until_key + b_inputs.len() - 1 - done,
                    BitWriter::new(),
                    removal,
                )
                .0,
            );
        }
        self.last_anchor = newer;
    }

    fn task<'a>(
        &self,
        input: &'a Input,
        picture_type: PictureType,
        anchors: [Option<&'a Anchor>; 2],
    ) -> FrameToCode<'a> {
        let timing = self.timeline.timing(input.index);
        FrameToCode {
            index: input.index,
            source: &input.frame,
            user_data: &input.user_data,
            picture_type,
            timing,
            anchors,
            factors: None,
        }
    }

    /// Codes one frame into a packet. `headers` holds any headers that go before the picture's own.
    fn code_frame(
        &mut self,
        task: &FrameToCode<'_>,
        until_key: usize,
        headers: BitWriter,
        removal: Removal,
    ) -> (Packet, Option<Arc<Frame>>) {
        let Settings { measure, reconstruct, format, .. } = self.settings;
        let is_needed = task.picture_type != PictureType::B || measure || reconstruct;
        let mut reconstruction = is_needed.then(|| self.pool.take(format));
        self.fit(
            task,
            GopPosition { picture_type: task.picture_type, until_key },
            reconstruction.as_mut(),
        );
        let reconstruction = reconstruction.map(|frame| self.pool.share(frame));

        let macroblocks =
            self.pictures.pictures.iter().flat_map(|picture| &picture.slices.macroblocks);
        let (sum, count) = macroblocks
            .fold((0, 0), |(sum, count), stats| (sum + u32::from(stats.scale), count + 1));
        let packet = Packet {
            buffer_level: Some(self.rate.buffer.level()),
            data: self.assemble(task, headers.into_bytes(), removal.ticks),
            index: task.index,
            picture_type: task.picture_type,
            key: task.picture_type == PictureType::I,
            pts: task.timing.pts,
            dts: removal.dts,
            duration: task.timing.duration,
            quantiser: sum as f32 / (2 * count) as f32,
            psnr: reconstruction.as_ref().filter(|_| measure).map(|frame| psnr(frame, task.source)),
            reconstruction: reconstruction.clone().filter(|_| reconstruct),
        };
        self.rate.record_packet(packet.data.len());
        (packet, reconstruction)
    }

    /// Codes the frame, more than once if need be, so that it is near its share and under its limit.
    fn fit(
        &mut self,
        task: &FrameToCode<'_>,
        position: GopPosition,
        mut reconstruction: Option<&mut Frame>,
    ) {
        let is_key = task.picture_type == PictureType::I;
        let limit = self.rate.limit(position);
        let headers =
            self.rate.minimum.headers[usize::from(is_key)] + 8 * task.user_data.len() as u64;
        let mut attempt = Attempt { scale: self.rate.choose(position, None), row_limit: None };
        for count in 1.. {
            let Attempt { scale, row_limit } = attempt;
            let bits = headers + self.pictures.code(task, attempt, reconstruction.as_deref_mut());
            let better = self.rate.choose(position, Some((scale, bits)));
            let is_wrong = better > scale * RETRY_FACTOR
                || (is_key && count == 1 && better < scale / RETRY_FACTOR);
            if row_limit.is_some() || (bits <= limit && !(is_wrong && count < 3)) {
                return self.rate.record(task.picture_type, scale, bits);
            }
            attempt.scale = if bits > limit {
                better.max(scale * (1.0 + 0.15 * count as f32)).min(HIGHEST_SCALE)
            } else {
                better
            };
            if bits > limit && (count + 1 >= MAX_ATTEMPTS || scale == HIGHEST_SCALE) {
                attempt.row_limit =
                    Some(limit.saturating_sub(headers) as usize / self.sequence.grid().1);
            }
        }
    }

    /// Appends the coded pictures to `data`, and passes them through the buffer.
    fn assemble(&mut self, task: &FrameToCode<'_>, mut data: Vec<u8>, ticks: u32) -> Vec<u8> {
        let pictures = &mut self.pictures.pictures;
        let buffer = &mut self.rate.buffer;
        let ticks = ticks / pictures.len() as u32;
        let mut start = 0;
        for picture in pictures {
            picture.header.temporal_reference = ((task.index - self.gop_start) % 1024) as u16;
            picture.header.vbv_delay = buffer.vbv_delay(data.len() - start + 4);
            let mut headers = BitWriter::new();
            picture.header.write(&mut headers);
            picture.extension.write(&mut headers);
            data.reserve(
                headers.bytes().len() + picture.slices.bits() as usize / 8 + END_CODE.len(),
            );
            data.extend_from_slice(headers.bytes());
            if start == 0 {
                data.extend_from_slice(task.user_data);
            }
            for band in &picture.slices.bands {
                data.extend_from_slice(band.bytes());
            }
            let stuffing = buffer.remove(data.len() - start, ticks);
            data.resize(data.len() + stuffing, 0);
            start = data.len();
        }
        data
    }
}
