use std::mem::swap;

use super::Settings;
use super::deblock::deblock;
use super::entropy::headers::{append_parameter_sets, write_slice_header};
use super::intra::IntraModes::{Blocks, Whole};
use super::intra::ModeMemory;
use super::macroblock::{Kind, Summary};
use super::picture::Picture;
use super::rate::{Plan, RateControl};
use super::row::{Reference, Task};
use super::slice::SliceCoder;
use super::tuning::Tuning;
use crate::bits::BitWriter;
use crate::dsp::Cpu;
use crate::h264::syntax::nal::{self, Unit};
use crate::motion::{Range, Vector};
use crate::picture::{FramePool, PlaneView};
use crate::{Error, Packet, PictureType, Result, Workers};

/// No vector is longer, in pixels. Low levels allow less vertically.
const LONGEST_VECTOR: u16 = 255;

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
    /// Those of IDR pictures, and how many of them reused their modes.
    pub in_key_pictures: u64,
    pub reused: u64,
}

/// A picture as it was coded.
#[derive(Debug)]
struct Coded {
    picture: Picture,
    summaries: Vec<Summary>,
    /// Its QP, until it has been deblocked. That waits until something reads the picture.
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
    memory: Option<ModeMemory>,

    current: Coded,
    reference: Coded,
    seeds: Vec<Vector>,
    bits: BitWriter,
    pool: FramePool,
    frames: u64,
    keys: u64,
    /// The frames since the last IDR picture, that one included.
    since_key: u32,
    key_wanted: bool,
    statistics: Statistics,
}

impl Encoder {
    pub fn new(settings: Settings) -> Result<Self> {
        Self::on(Cpu::chosen()?, settings)
    }

    pub(super) fn on(cpu: Cpu, settings: Settings) -> Result<Self> {
        settings.check()?;
        let (rate, grid) = (RateControl::new(&settings)?, settings.grid());
        let coded = || Coded {
            picture: Picture::new(grid),
            summaries: vec![Summary::default(); grid.0 * grid.1],
            unfiltered: None,
        };
        Ok(Self {
            cpu,
            workers: Workers::new(settings.threads)?,
            rate,
            slice: SliceCoder::new(grid),
            // By the next IDR picture of a long GOP, every mode would be too old.
            memory: settings
                .reuse
                .filter(|reuse| settings.gop < reuse.max_age)
                .map(|reuse| ModeMemory::new(reuse, grid)),

            current: coded(),
            reference: coded(),
            seeds: Vec::new(),
            bits: BitWriter::new(),
            pool: FramePool::default(),
            frames: 0,
            keys: 0,
            since_key: 0,
            key_wanted: true,
            statistics: Statistics::default(),
            settings,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Ten times the number of the level.
    pub fn level(&self) -> u8 {
        self.rate.level().idc
    }

    /// The peak rate and the size of the buffer, if the rate is limited.
    pub fn limits(&self) -> Option<(u64, u64)> {
        self.rate.limits()
    }

    pub fn statistics(&self) -> Statistics {
        self.statistics
    }

    /// For each macroblock of the last picture, row by row: the mean of its vectors in pixels, or
    /// `None` if it is intra.
    pub fn vectors(&self) -> impl Iterator<Item = Option<[f32; 2]>> {
        self.current.summaries.iter().map(|summary| {
            let mean = |part: fn(Vector) -> i16| {
                summary.vectors.iter().map(|&vector| f32::from(part(vector))).sum::<f32>() / 16.0
            };
            (!summary.kind.is_intra()).then(|| [mean(|vector| vector.x), mean(|vector| vector.y)])
        })
    }

    /// Makes the next picture an IDR picture, or the first for which the buffer has room.
    pub fn request_key(&mut self) {
        self.key_wanted = true;
    }

    /// A rate that needs a higher level also requests an IDR picture, to announce that.
    pub fn set_bitrate(&mut self, bitrate: u64) -> Result<()> {
        let level = self.level();
        self.rate.set_bitrate(bitrate)?;
        self.key_wanted |= self.level() != level;
        Ok(())
    }

    /// Takes Y, Cb and Cr. After an error the encoder is as it was.
    pub fn encode(
        &mut self,
        planes: [PlaneView<'_>; 3],
        seeds: Option<Seeds<'_>>,
    ) -> Result<Packet> {
        self.settings.format().check_planes(planes)?;
        self.take_seeds(seeds)?;
        if let Some(memory) = &mut self.memory {
            memory.compare(self.cpu, planes[0]);
        }
        self.key_wanted |= self.since_key >= self.settings.gop;
        if self.key_wanted && self.rate.has_room_for_key() {
            (self.since_key, self.key_wanted) = (0, false);
        } else {
            self.finish_current();
            self.current.picture.extend_edges();
            swap(&mut self.current, &mut self.reference);
        }
        let wait = if self.key_wanted { 1 } else { self.settings.gop - self.since_key };
        let (mut plan, mut data) = (self.rate.plan(self.since_key == 0, wait), Vec::new());
        loop {
            self.code(planes, plan, &mut data);
            let Some(better) = self.rate.revise(plan, 8.0 * data.len() as f64) else { break };
            plan = better;
        }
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
        self.keys += u64::from(plan.key);
        self.since_key += 1;
        self.report(planes, &mut packet)?;
        Ok(packet)
    }

    fn take_seeds(&mut self, seeds: Option<Seeds<'_>>) -> Result<()> {
        let count = self.current.summaries.len();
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
        write_slice_header(&mut self.bits, self.since_key, self.keys, plan.qp);
        let Settings { gop, measure, reconstruct, .. } = self.settings;
        let task = Task {
            source,
            columns: self.settings.grid().0,
            tuning: &Tuning::new(self.settings.preset, plan.qp, !plan.key),
            reference: (!plan.key).then(|| Reference {
                picture: &self.reference.picture,
                summaries: &self.reference.summaries,
                seeds: &self.seeds,
                range: Range { x: LONGEST_VECTOR, y: LONGEST_VECTOR.min(level.vertical_range - 1) },
            }),
            known_modes: self.memory.as_ref().map_or(&[], ModeMemory::modes),
            recheck: self.settings.reuse.is_some_and(|reuse| reuse.recheck),
            ration: plan.ration.map_or(u32::MAX, |bits| (16.0 * bits) as u32),
            // Under a rate limit, even a GOP of one may have to put an IDR picture off.
            keep_picture: gop > 1 || measure || reconstruct || self.rate.limits().is_some(),
        };
        let Coded { picture, summaries, unfiltered } = &mut self.current;
        self.slice.code((self.cpu, &self.workers), &task, picture, summaries, &mut self.bits);
        *unfiltered = Some(plan.qp);
        nal::append(data, if plan.key { Unit::IdrSlice } else { Unit::Slice }, &mut self.bits);
    }

    fn finish_current(&mut self) {
        let Coded { picture, summaries, unfiltered } = &mut self.current;
        if let Some(qp) = unfiltered.take() {
            deblock(self.cpu, &self.workers, picture, summaries, (self.settings.grid().0, qp));
        }
    }

    fn count(&mut self, plan: Plan) {
        let (counts, summaries) = (&mut self.statistics, &self.current.summaries);
        for summary in summaries {
            counts.skipped += u64::from(matches!(summary.kind, Kind::Skipped));
            counts.inter += u64::from(matches!(summary.kind, Kind::Inter));
            counts.intra_4x4 += u64::from(matches!(summary.kind, Kind::Intra(Blocks(..))));
            counts.intra_16x16 += u64::from(matches!(summary.kind, Kind::Intra(Whole(..))));
            counts.pcm += u64::from(matches!(summary.kind, Kind::Pcm));
        }
        if plan.key {
            counts.in_key_pictures += summaries.len() as u64;
            counts.reused += self.memory.as_mut().map_or(0, |memory| memory.learn(summaries));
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
