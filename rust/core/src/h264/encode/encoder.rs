//! Turns frames into access units: picks each picture's type, codes it and keeps its reference.

use std::mem::swap;

use super::analysis::adaptive::{FIRST_RENEWAL, QpPolicy, idr_qp_gap};
use super::analysis::reuse::ModeCache;
use super::analysis::tuning::Tuning;
use super::deblock::Deblocker;
use super::entropy::headers::Headers;
use super::entropy::slice_writer::SliceWriter;
use super::macroblock::{History, IntraModes, MacroblockInfo, MacroblockKind};
use super::picture::{Picture, References};
use super::rate::{Plan, RateControl};
use super::row::SliceTask;
use super::settings::{Options, Settings};
use super::slice::SliceCoder;
use crate::dsp::Cpu;
use crate::h264::reconstruct::scaling::MAX_QP;
use crate::h264::syntax::nal::{self, NalHeader, NalType};
use crate::motion::{Range, Vector};
use crate::picture::{FramePool, PlaneView};
use crate::{Error, Packet, PictureType, Result, Workers};

/// No vector is longer, in pixels. Low levels allow less vertically.
const MAX_VECTOR_LENGTH: u16 = 255;

/// For each macroblock, row by row: how many pixels right and down it is likely to be found in the
/// frame before. Any values are safe, as each is only one more place that the search tries.
pub type Seeds<'a> = &'a [[f32; 2]];

/// Counts of the macroblocks coded so far. [`Encoder::intra_8x8_count`] gives those of Intra 8x8.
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
    /// Deblocking waits until something reads the picture.
    is_deblocked: bool,
}

/// Codes each frame into one packet of Annex B, at once.
#[derive(Debug)]
pub struct Encoder {
    settings: Settings,
    options: Options,
    cpu: Cpu,
    workers: Workers,
    rate: RateControl,
    headers: Headers,
    /// The tuning at each QP, for IDR pictures and for P pictures.
    idr_tunings: Vec<Tuning>,
    p_tunings: Vec<Tuning>,
    slice: SliceCoder,
    deblocker: Deblocker,
    mode_cache: Option<ModeCache>,

    current: CodedPicture,
    reference: CodedPicture,
    /// The last IDR picture, once it is no longer the `reference`, if the stream keeps it.
    background: Option<Picture>,
    seeds: Vec<Vector>,
    pool: FramePool,
    frames: u64,
    idr_count: u64,
    /// The frames since the last IDR picture, that one included.
    frames_since_idr: u32,
    idr_requested: bool,
    /// The SEI NAL unit of the next picture, if it has one.
    sei: Vec<u8>,
    statistics: Statistics,
    intra_8x8_count: u64,
}

impl Encoder {
    pub fn new(settings: Settings) -> Result<Self> {
        Self::with_options(settings, Options::default())
    }

    pub fn with_options(settings: Settings, options: Options) -> Result<Self> {
        Self::on(Cpu::chosen()?, settings, options)
    }

    pub(super) fn on(cpu: Cpu, settings: Settings, options: Options) -> Result<Self> {
        settings.check()?;
        let profile = options.profile;
        let rate = RateControl::new(&settings, profile)?;
        let grid = settings.grid();
        let history = History { renewal: FIRST_RENEWAL, ..History::default() };
        let coded = || CodedPicture {
            picture: Picture::new(grid),
            infos: vec![MacroblockInfo { history, ..MacroblockInfo::default() }; grid.0 * grid.1],
            is_deblocked: true,
        };
        let tunings = |in_p_picture| {
            let at = |qp| Tuning::new(&settings, profile, qp, in_p_picture);
            (0..=MAX_QP).map(at).collect()
        };
        let headers = Headers::new(&settings, profile, rate.level());
        Ok(Self {
            cpu,
            workers: Workers::new(settings.threads)?,
            rate,
            slice: SliceCoder::new(grid, SliceWriter::new(&headers)),
            deblocker: Deblocker::new(),
            headers,
            idr_tunings: tunings(false),
            p_tunings: tunings(true),
            mode_cache: settings.reuse.map(|reuse| ModeCache::new(reuse, grid)),

            current: coded(),
            reference: coded(),
            background: (settings.reference_count(profile) > 1).then(|| Picture::new(grid)),
            seeds: Vec::new(),
            pool: FramePool::default(),
            frames: 0,
            idr_count: 0,
            frames_since_idr: 0,
            idr_requested: true,
            sei: Vec::new(),
            statistics: Statistics::default(),
            intra_8x8_count: 0,
            options,
            settings,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Returns `level_idc`, which is ten times the number of the level. With no limit on the rate, a
    /// very detailed first picture may raise it.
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

    /// Returns how many Intra 8x8 macroblocks have been coded so far.
    pub fn intra_8x8_count(&self) -> u64 {
        self.intra_8x8_count
    }

    /// Returns each macroblock's mean vector in the last picture, in pixels and in raster order. An
    /// intra macroblock has `None`.
    pub fn vectors(&self) -> impl Iterator<Item = Option<[f32; 2]>> {
        self.current.infos.iter().map(|info| {
            let mean = |part: fn(Vector) -> i16| {
                (0..4).map(|quadrant| f32::from(part(info.vector(quadrant)))).sum::<f32>() / 16.0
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
        self.idr_requested |= self.frames_since_idr >= self.settings.gop;
        if self.idr_requested && self.rate.has_room_for_key() {
            self.prepare_idr_picture(planes[0]);
        } else {
            self.prepare_p_picture();
        }
        swap(&mut self.current, &mut self.reference);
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

    fn prepare_idr_picture(&mut self, luma: PlaneView<'_>) {
        self.frames_since_idr = 0;
        self.idr_requested = false;
        self.rate.idr_qp_gap = idr_qp_gap(&self.current.infos, self.settings.gop);
        if let Some(mode_cache) = &mut self.mode_cache {
            mode_cache.compare(self.cpu, luma);
        }
    }

    fn prepare_p_picture(&mut self) {
        self.finish_current();
        self.current.picture.extend_edges();
        if let (Some(background), 2) = (&mut self.background, self.frames_since_idr) {
            swap(background, &mut self.reference.picture);
        }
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
        if plan.key {
            self.headers = Headers::new(&self.settings, self.options.profile, self.rate.level());
            self.headers.append_parameter_sets(data);
        }
        data.extend_from_slice(&self.sei);
        let header = self.headers.slice_header(self.frames_since_idr, self.idr_count, plan.qp);
        let references = References {
            previous: &self.reference.picture,
            background: self.background.as_ref().filter(|_| header.reference_count(0) > 1),
        };
        let Settings { gop, measure, reconstruct, .. } = self.settings;
        let vertical_range = self.rate.level().vertical_range - 1;
        let previous = &self.reference.infos;
        let still_count = previous.iter().filter(|info| info.history.still_frames > 0).count();
        let task = SliceTask {
            source,
            columns: self.settings.grid().0,
            tunings: if plan.key { &self.idr_tunings } else { &self.p_tunings },
            policy: QpPolicy {
                picture_qp: plan.qp,
                idr_gap: plan.key.then_some(self.rate.idr_qp_gap),
                gop,
                is_adaptive: self.options.adaptive_quantisation && plan.bit_budget.is_none(),
                is_mostly_still: 2 * still_count > previous.len(),
            },
            references: (!plan.key).then_some(references),
            previous,
            seeds: &self.seeds,
            range: Range { x: MAX_VECTOR_LENGTH, y: MAX_VECTOR_LENGTH.min(vertical_range) },
            known_modes: self.mode_cache.as_ref().map_or(&[], ModeCache::modes),
            recheck: self.settings.reuse.is_some_and(|reuse| reuse.recheck),
            bit_budget: plan.bit_budget,
            // Under a rate limit, even a GOP of one may have to put an IDR picture off.
            keep_picture: gop > 1 || measure || reconstruct || self.rate.limits().is_some(),
        };
        let CodedPicture { picture, infos, is_deblocked } = &mut self.current;
        self.slice.writer().start(&self.headers, header);
        self.slice.code((self.cpu, &self.workers), &task, picture, infos);
        self.slice.writer().finish(data);
        *is_deblocked = false;
    }

    fn finish_current(&mut self) {
        let CodedPicture { picture, infos, is_deblocked } = &mut self.current;
        if !*is_deblocked {
            let qps = self.slice.writer().qps();
            let columns = self.settings.grid().0;
            self.deblocker.filter((self.cpu, &self.workers), picture, (infos, qps), columns);
            *is_deblocked = true;
        }
    }

    fn count(&mut self, plan: Plan) {
        let counts = &mut self.statistics;
        let infos = &self.current.infos;
        for info in infos {
            let count = match info.kind {
                MacroblockKind::Skipped => &mut counts.skipped,
                MacroblockKind::Inter => &mut counts.inter,
                MacroblockKind::Intra(IntraModes::Intra4x4(..)) => &mut counts.intra_4x4,
                MacroblockKind::Intra(IntraModes::Intra8x8(..)) => &mut self.intra_8x8_count,
                MacroblockKind::Intra(IntraModes::Intra16x16(..)) => &mut counts.intra_16x16,
                MacroblockKind::Pcm => &mut counts.pcm,
            };
            *count += 1;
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
