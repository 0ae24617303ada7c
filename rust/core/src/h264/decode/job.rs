//! Decodes one frame: pulls its rows from the parser, and hands each to what the caller asked for.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::damage::{Damage, Verdict};
use super::map::MapWriter;
use super::pixels::PixelSink;
use crate::dsp::{Cpu, Simd};
use crate::h264::reconstruct::ReconstructionBuffers;
use crate::h264::references::CodedFrame;
use crate::h264::syntax::slice_data::{FrameMotion, ParseReport, PictureParser, RowBuffers};
use crate::map::MacroblockMap;
use crate::picture::{FrameWriter, SharedFrame};
use crate::with_simd;

/// All that other frames, and the caller, can know of a frame while and after it is decoded.
pub struct FrameState {
    /// The frame's number in coding order.
    pub number: u64,
    /// Its width and height in macroblocks.
    pub size: (usize, usize),
    pub pixels: Option<Arc<SharedFrame>>,
    pub motion: Option<FrameMotion>,
    /// The job leaves the frame's map here, if one was asked for.
    map: Mutex<Option<MacroblockMap>>,
    outcome: OnceLock<Outcome>,
}

/// What decoding a frame found.
#[derive(Debug, Default)]
pub struct Outcome {
    pub damage: Option<Damage>,
    /// Bit `n` is set if a macroblock is predicted from slot `n` of the frame's references.
    pub used_slots: u32,
}

impl FrameState {
    pub fn new(
        number: u64,
        size: (usize, usize),
        pixels: Option<Arc<SharedFrame>>,
        motion: Option<FrameMotion>,
    ) -> Self {
        Self { number, size, pixels, motion, map: Mutex::default(), outcome: OnceLock::new() }
    }

    /// Returns the state of a frame that is passed over, and so has no job.
    pub fn passed_over(number: u64, size: (usize, usize)) -> Self {
        Self { outcome: Outcome::default().into(), ..Self::new(number, size, None, None) }
    }

    /// Waits until the frame's job has ended.
    pub fn outcome(&self) -> &Outcome {
        self.outcome.wait()
    }

    /// Takes the frame's map, once its job has ended.
    pub fn take_map(&self) -> Option<MacroblockMap> {
        self.map.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// A thread's memory, which is kept from one job to the next.
#[derive(Debug, Default)]
pub struct Scratch {
    rows: RowBuffers,
    reconstruction: ReconstructionBuffers,
    map_writer: MapWriter,
}

pub struct FrameJob {
    pub frame: Arc<CodedFrame>,
    pub state: Arc<FrameState>,
    /// The frame in each slot. It is `None` for a missing frame, and for this frame's first field.
    pub references: Vec<Option<Arc<FrameState>>>,
    /// The latest reference frame, which stands in for what is lost.
    pub concealment: Option<Arc<FrameState>>,
    pub writer: Option<FrameWriter>,
    pub map: Option<MacroblockMap>,
    /// Whether the job fills in the frame's motion.
    pub keeps_motion: bool,
    pub verdict: Verdict,
}

impl FrameJob {
    pub fn run(mut self, cpu: Cpu, scratch: &mut Scratch) {
        let reports = with_simd!(cpu, simd => self.decode(simd, scratch));
        self.release_readers();
        let used_slots = reports.iter().fold(0, |slots, report| slots | report.used_slots);
        let used = (0..self.references.len()).filter(|slot| used_slots >> slot & 1 == 1);
        let inherited =
            used.filter(|&slot| self.frame.slots[slot] != self.frame.number).map(|slot| {
                let reference = self.references[slot].as_ref()?;
                Some((reference.number, reference.outcome().damage.as_ref()))
            });
        let damage = self.verdict.damage(&reports, inherited);
        // The references go back to their pool before the caller can ask for the next frame's buffer.
        self.references.clear();
        self.concealment = None;
        self.state.outcome.get_or_init(|| Outcome { damage, used_slots });
    }

    #[inline(always)]
    fn decode(&mut self, simd: impl Simd, scratch: &mut Scratch) -> Vec<ParseReport> {
        let own_motion = self.state.motion.as_ref().filter(|_| self.keeps_motion);
        let motions: Vec<_> = (self.references.iter().zip(&self.frame.slots))
            .map(|(reference, &number)| match reference {
                Some(reference) => reference.motion.as_ref(),
                None => own_motion.filter(|_| number == self.frame.number),
            })
            .collect();
        if let Some(map) = &mut self.map {
            MapWriter::begin_frame(&self.frame, map);
        }
        let mut reports = Vec::new();
        for (index, unit) in self.frame.units.iter().enumerate() {
            let mut parser =
                PictureParser::new(&unit.picture, &motions, own_motion, &mut scratch.rows);
            let mut pixels = self.writer.as_mut().map(|writer| {
                let references = self.references.iter().map(pixels_of).collect();
                let concealment = pixels_of(&self.concealment);
                PixelSink::new(
                    &self.frame,
                    index,
                    references,
                    concealment,
                    writer,
                    &mut scratch.reconstruction,
                )
            });
            while let Some(row) = parser.next_row(simd) {
                if let Some(map) = &mut self.map {
                    scratch.map_writer.write_row(simd, &unit.picture, &row, map);
                }
                if let Some(pixels) = &mut pixels {
                    pixels.add_row(simd, &row);
                }
            }
            if let Some(pixels) = pixels {
                pixels.finish(simd);
            }
            reports.push(parser.finish());
        }
        reports
    }

    /// Lets the jobs that wait for this frame's samples or motion go on, and hands over its map.
    fn release_readers(&mut self) {
        self.writer = None;
        if let Some(map) = self.map.take() {
            *self.state.map.lock().unwrap_or_else(PoisonError::into_inner) = Some(map);
        }
        if let Some(motion) = self.state.motion.as_ref().filter(|_| self.keeps_motion) {
            motion.finish();
        }
    }
}

fn pixels_of(state: &Option<Arc<FrameState>>) -> Option<&SharedFrame> {
    state.as_ref()?.pixels.as_deref()
}

/// If a job ends early, for whatever reason, nobody must wait for it for ever.
impl Drop for FrameJob {
    fn drop(&mut self) {
        self.release_readers();
        self.state.outcome.get_or_init(|| {
            let damage = Damage::in_frame(self.frame.number, "the frame's thread stopped early");
            Outcome { damage: Some(damage), used_slots: 0 }
        });
    }
}
