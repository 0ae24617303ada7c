//! Turns frames into access units: picks each picture's type, codes it and keeps its reference.

use std::mem::swap;

use super::analysis::reuse::ModeCache;
use super::analysis::tuning::Tuning;
use super::deblock::deblock;
use super::entropy::headers::{append_parameter_sets, write_slice_header};
use super::macroblock::{IntraModes, MacroblockInfo, MacroblockKind};
use super::picture::Picture;
use super::rate::{Plan, RateControl};
use super::row::{Reference, SliceTask};
use super::settings::Settings;
use super::slice::SliceCoder;
use crate::bits::BitWriter;
use crate::dsp::Cpu;
use crate::h264::syntax::nal::{self, NalHeader, NalType};
use crate::motion::{Range, Vector};
use crate::picture::{FramePool, PlaneView};
use crate::{Error, Packet, PictureType, Result, Workers};

/// No vector is longer, in pixels. Low levels allow less vertically.
const MAX_VECTOR_LENGTH: u16 = 255;

/// For each macroblock, row by row: how many pixels right and down it is likely to be found in the
/// frame before. Any values are safe, as each is only one more place that the search tries.
pub type Seeds<'a> = &'a [[f32; 2]];

/// Counts of the macroblocks coded so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub intra_4x4: u64,
    pub intra_16x16: u64,
    pub pcm: u64,
    pub inter: u64,
    pub skipped: u64,
    /// The macroblocks of IDR pictures, and how many of those reused their modes.
    pub in_key_pictures: u64,
    pub reused: u64,
}

/// A picture as it was coded.
#[derive(Debug)]
struct CodedPicture {
    picture: Picture,
    infos: Vec<MacroblockInfo>,
    /// This holds the picture's QP until it is deblocked, which waits until something reads it.
    unfiltered: Option<u8>,
}

/// Codes each frame into one packet of Annex B, at once.
#[derive(Debug)]
pub struct Encoder {
    settings: Settings,
    cpu: Cpu,
    workers: Workers,
    rate: RateControl,
    slice: SliceCoder,
    mode_cache: Option<ModeCache>,

    current: CodedPicture,
    reference: CodedPicture,
    seeds: Vec<Vector>,
    bits: BitWriter,
    pool: FramePool,
    frames: u64,
    idr_count: u64,
    /// The frames since the last IDR picture, that one included.
    frames_since_idr: u32,
    idr_requested: bool,
    /// The SEI NAL unit of the next picture, if it has one.
    sei: Vec<u8>,
    statistics: Statistics,
}

impl Encoder {
    pub fn new(settings: Settings) -> Result<Self> {
        Self::on(Cpu::chosen()?, settings)
    }

    pub(super) fn on(cpu: Cpu, settings: Settings) -> Result<Self> {
        settings.check()?;
        let rate = RateControl::new(&settings)?;
        let grid = settings.grid();
        let coded = || CodedPicture {
            picture: Picture::new(grid),
            infos: vec![MacroblockInfo::default(); grid.0 * grid.1],
            unfiltered: None,
        };
        Ok(Self {
            cpu,
            workers: Workers::new(settings.threads)?,
            rate,
            slice: SliceCoder::new(grid),
            // By the next IDR picture of a long GOP, every mode would be too old.
            mode_cache: settings
                .reuse
                .filter(|reuse| settings.gop < reuse.max_age)
                .map(|reuse| ModeCache::new(reuse, grid)),

            current: coded(),
            reference: coded(),
            seeds: Vec::new(),
            bits: BitWriter::new(),
            pool: FramePool::default(),
            frames: 0,
            idr_count: 0,
            frames_since_idr: 0,
            idr_requested: true,
            sei: Vec::new(),
            statistics: Statistics::default(),
            settings,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Returns `level_idc`, which is ten times the number of the level.
    pub fn level(&self) -> u8 {
        self.rate.level().idc
    }

    /// Returns the peak rate and the size of the buffer, if the rate is limited.
    pub fn limits(&self) -> Option<(u64, u64)> {
        self.rate.limits()
    }

    pub fn statistics(&self) -> Statistics {
        self.statistics
    }

    /// Returns each macroblock's mean vector in the last picture, in pixels and in raster order. An
    /// intra macroblock has `None`.
    pub fn vectors(&self) -> impl Iterator<Item = Option<[f32; 2]>> {
        self.current.infos.iter().map(|info| {
            let mean = |part: fn(Vector) -> i16| {
                info.vectors.iter().map(|&vector| f32::from(part(vector))).sum::<f32>() / 16.0
            };
            (!info.kind.is_intra()).then(|| [mean(|vector| vector.x), mean(|vector| vector.y)])
        })
    }

    /// Makes the next picture an IDR picture, or the first for which the buffer has room.
    pub fn request_key(&mut self) {
        self.idr_requested = true;
    }

    /// Gives the next picture an SEI NAL unit with this payload, which includes its stop bit.
    pub fn attach_sei(&mut self, rbsp: &[u8]) {
        self.sei.clear();
        nal::append_rbsp(&mut self.sei, NalHeader::new(NalType::Sei, 0), rbsp);
    }

    /// Changes the average rate. If that needs a higher level, an IDR picture is requested to state it.
    pub fn set_bitrate(&mut self, bitrate: u64) -> Result<()> {
        let level = self.level();
        self.rate.set_bitrate(bitrate)?;
        self.idr_requested |= self.level() != level;
        Ok(())
    }

    /// Codes a frame's Y, Cb and Cr. An error leaves the encoder as it was.
    pub fn encode(
        &mut self,
        planes: [PlaneView<'_>; 3],
        seeds: Option<Seeds<'_>>,
    ) -> Result<Packet> {
        self.settings.format().check_planes(planes)?;
        self.take_seeds(seeds)?;
        if let Some(mode_cache) = &mut self.mode_cache {
            mode_cache.compare(self.cpu, planes[0]);
        }
        self.idr_requested |= self.frames_since_idr >= self.settings.gop;
        if self.idr_requested && self.rate.has_room_for_key() {
            self.frames_since_idr = 0;
            self.idr_requested = false;
        } else {
            self.finish_current();
            self.current.picture.extend_edges();
            swap(&mut self.current, &mut self.reference);
        }
        let wait = if self.idr_requested { 1 } else { self.settings.gop - self.frames_since_idr };
        let mut plan = self.rate.plan(self.frames_since_idr == 0, wait);
        let mut data = Vec::new();
        loop {
            self.code(planes, plan, &mut data);
            let Some(better) = self.rate.revise(plan, 8.0 * data.len() as f64) else { break };
            plan = better;
        }
        self.sei.clear();
        self.count(plan);
        let ticks = 2 * self.frames as i64;
        let mut packet = Packet {
            buffer_level: self.rate.record(plan, 8.0 * data.len() as f64),
            data,
            index: self.frames,
            picture_type: if plan.key { PictureType::I } else { PictureType::P },
            key: plan.key,
            pts: ticks,
            dts: ticks,
            duration: 2,
            quantiser: plan.qp.into(),
            psnr: None,
            reconstruction: None,
        };
        self.frames += 1;
        self.idr_count += u64::from(plan.key);
        self.frames_since_idr += 1;
        self.report(planes, &mut packet)?;
        Ok(packet)
    }

    fn take_seeds(&mut self, seeds: Option<Seeds<'_>>) -> Result<()> {
        let count = self.current.infos.len();
        if let Some(given) = seeds.map(<[_]>::len).filter(|&given| given != count) {
            return Err(Error::Setting(format!("there are {given} seeds for {count} macroblocks")));
        }
        let quarters = |pixels: f32| (4.0 * pixels) as i16;
        self.seeds.clear();
        self.seeds.extend(
            seeds.into_iter().flatten().map(|&[x, y]| Vector::new(quarters(x), quarters(y))),
        );
        Ok(())
    }

    /// Codes the source into `current`, and replaces `data` with its access unit.
    fn code(&mut self, source: [PlaneView<'_>; 3], plan: Plan, data: &mut Vec<u8>) {
        data.clear();
        let level = self.rate.level();
        if plan.key {
            append_parameter_sets(data, &mut self.bits, &self.settings, level);
        }
        data.extend_from_slice(&self.sei);
        write_slice_header(&mut self.bits, self.frames_since_idr, self.idr_count, plan.qp);
        let Settings { gop, measure, reconstruct, .. } = self.settings;
        let task = SliceTask {
            source,
            columns: self.settings.grid().0,
            tuning: &Tuning::new(self.settings.preset, plan.qp, !plan.key),
            reference: (!plan.key).then(|| Reference {
                picture: &self.reference.picture,
                infos: &self.reference.infos,
                seeds: &self.seeds,
                range: Range {
                    x: MAX_VECTOR_LENGTH,
                    y: MAX_VECTOR_LENGTH.min(level.vertical_range - 1),
                },
            }),
            known_modes: self.mode_cache.as_ref().map_or(&[], ModeCache::modes),
            recheck: self.settings.reuse.is_some_and(|reuse| reuse.recheck),
            bit_budget: plan.bit_budget.map_or(u32::MAX, |bits| (16.0 * bits) as u32),
            // Under a rate limit, even a GOP of one may have to put an IDR picture off.
            keep_picture: gop > 1 || measure || reconstruct || self.rate.limits().is_some(),
        };
        let CodedPicture { picture, infos, unfiltered } = &mut self.current;
        self.slice.code((self.cpu, &self.workers), &task, picture, infos, &mut self.bits);
        *unfiltered = Some(plan.qp);
        nal::append(
            data,
            if plan.key {
                NalHeader::new(NalType::IdrSlice, 3)
            } else {
                NalHeader::new(NalType::Slice, 2)
            },
            &mut self.bits,
        );
    }

    fn finish_current(&mut self) {
        let CodedPicture { picture, infos, unfiltered } = &mut self.current;
        if let Some(qp) = unfiltered.take() {
            deblock(self.cpu, &self.workers, picture, infos, (self.settings.grid().0, qp));
        }
    }

    fn count(&mut self, plan: Plan) {
        let counts = &mut self.statistics;
        let infos = &self.current.infos;
        for info in infos {
            counts.skipped += u64::from(matches!(info.kind, MacroblockKind::Skipped));
            counts.inter += u64::from(matches!(info.kind, MacroblockKind::Inter));
            counts.intra_4x4 +=
                u64::from(matches!(info.kind, MacroblockKind::Intra(IntraModes::Intra4x4(..))));
            counts.intra_16x16 +=
                u64::from(matches!(info.kind, MacroblockKind::Intra(IntraModes::Intra16x16(..))));
            counts.pcm += u64::from(matches!(info.kind, MacroblockKind::Pcm));
        }
        if plan.key {
            counts.in_key_pictures += infos.len() as u64;
            counts.reused +=
                self.mode_cache.as_mut().map_or(0, |mode_cache| mode_cache.learn(infos));
        }
    }

    /// Adds the PSNR and the reconstruction, if they were asked for.
    fn report(&mut self, source: [PlaneView<'_>; 3], packet: &mut Packet) -> Result<()> {
        if !self.settings.measure && !self.settings.reconstruct {
            return Ok(());
        }
        self.finish_current();
        let format = self.settings.format();
        let shown = self.current.picture.visible(format.plane_sizes());
        if self.settings.measure {
            packet.psnr = Some(std::array::from_fn(|i| psnr(source[i], shown[i])));
        }
        if self.settings.reconstruct {
            let mut frame = self.pool.take(format);
            frame.fill_from(shown)?;
            packet.reconstruction = Some(self.pool.share(frame));
        }
        Ok(())
    }
}

fn psnr(a: PlaneView<'_>, b: PlaneView<'_>) -> f64 {
    let row = |y| a.row(y).iter().zip(b.row(y)).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2));
    let sum: u64 = (0..a.height()).map(|y| u64::from(row(y).sum::<u32>())).sum();
    10.0 * (65025.0 * (a.width() * a.height()) as f64 / sum as f64).log10()
}
