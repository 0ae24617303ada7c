//! Starts a job for each coded frame, and hands out the results in display order.

use std::cell::RefCell;
use std::sync::Arc;

use super::damage::{DamageTracker, Verdict};
use super::info::{Describer, FrameDescription};
use super::job::{FrameJob, FrameState};
use super::map::MapWriter;
use super::pixels::FramePools;
use super::reader::StampedFrame;
use super::reorder::{Placed, Reorderer};
use super::threads::JobRunner;
use crate::Result;
use crate::dsp::Cpu;
use crate::h264::references::CodedFrame;
use crate::h264::syntax::description::visible_area;
use crate::map::MacroblockMap;
use crate::picture::{Frame, Pool};
use crate::stream::{FrameInfo, PictureType};

/// What a decoder makes of each frame.
#[derive(Clone, Copy, Debug)]
pub struct Products {
    pub pixels: bool,
    pub map: bool,
}

/// One frame's results. Those that [`Products`] did not ask for are `None`.
pub struct DecodedFrame {
    pub frame: Option<Arc<Frame>>,
    pub map: Option<Arc<MacroblockMap>>,
    pub info: FrameInfo,
}

/// A frame whose job has been started.
struct Submitted {
    state: Arc<FrameState>,
    description: FrameDescription,
}

pub struct Frames {
    products: Products,
    cpu: Cpu,
    runner: JobRunner,
    pools: FramePools,
    maps: Pool<MacroblockMap>,
    describer: Describer,
    damage: DamageTracker,
    reorderer: Reorderer<Submitted>,
    /// The frames that later ones may be predicted from, in coding order.
    references: Vec<Arc<FrameState>>,
    /// Until the stream has a B slice, this has the same frames as they are coded.
    without_motion: Option<Vec<Arc<CodedFrame>>>,
    /// The order count of the first frame, until it is certain that no frame to come precedes it.
    first_order: Option<i32>,
    skipped_leading: (u64, u64),
    /// The key frame that was decoded ahead of its turn, until that comes.
    previewed: Option<Arc<FrameState>>,
}

impl Frames {
    pub fn new(threads: Option<usize>, cpu: Cpu, products: Products) -> Result<Self> {
        Ok(Self {
            products,
            cpu,
            runner: JobRunner::new(threads, cpu)?,
            pools: FramePools::default(),
            maps: Pool::default(),
            describer: Describer::default(),
            damage: DamageTracker::default(),
            reorderer: Reorderer::default(),
            references: Vec::new(),
            without_motion: Some(Vec::new()),
            first_order: None,
            skipped_leading: (0, 0),
            previewed: None,
        })
    }

    /// Fails in the child of a `fork`, if the parent had started threads.
    pub fn check_process(&self) -> Result<()> {
        self.runner.check_process()
    }

    /// Returns the bytes, and the number, of the frames that were skipped by [`Self::submit`].
    pub fn skipped_leading(&self) -> (u64, u64) {
        self.skipped_leading
    }

    /// Starts to decode a frame.
    pub fn submit(&mut self, frame: StampedFrame) {
        let Some((description, verdict)) = self.admit(&frame) else { return };
        let frame = frame.coded;
        let keeps_motion = self.prepare_motion(&frame);
        self.references.retain(|reference| reference.size == size_in_mbs(&frame));
        let mut job = None;
        let state = match self.previewed.take_if(|state| state.number == frame.number) {
            Some(state) => state,
            None => {
                let lone = self.lone_job(&frame, self.products, keeps_motion, verdict);
                Arc::clone(&job.insert(self.with_references(lone)).state)
            }
        };
        self.references.push(Arc::clone(&state));
        self.references.retain(|state| frame.references_after.contains(&state.number));
        self.reorderer.push(&frame, Submitted { state, description });
        if let Some(job) = job {
            self.runner.run(job);
        }
    }

    /// Gives a frame its place and its time, but does not decode it. Nothing that is submitted
    /// later may be predicted from it.
    pub fn pass_over(&mut self, frame: StampedFrame) {
        let Some((description, _)) = self.admit(&frame) else { return };
        let state =
            Arc::new(FrameState::passed_over(frame.coded.number, size_in_mbs(&frame.coded)));
        self.reorderer.push(&frame.coded, Submitted { state, description });
    }

    /// Decodes a key frame ahead of its turn. It is not decoded again when it is submitted.
    pub fn preview(&mut self, frame: &Arc<CodedFrame>) -> Option<Arc<Frame>> {
        let state = self.run_alone(frame, Products { pixels: true, map: false });
        let pixels = self.pools.present(state.pixels.as_ref()?, visible_area(frame.sps()));
        self.previewed = Some(state);
        pixels
    }

    /// Parses a frame ahead of its turn. Without B slices, it needs no other frame for that.
    pub fn probe(&mut self, frame: &Arc<CodedFrame>) -> Option<Arc<MacroblockMap>> {
        thread_local! {
            /// All the cameras that a thread probes share one map, which saves 2 MB for each at 1080p.
            static MAPS: RefCell<Pool<MacroblockMap>> = RefCell::default();
        }
        let own_maps = std::mem::replace(&mut self.maps, MAPS.take());
        let map = self.run_alone(frame, Products { pixels: false, map: true }).take_map();
        let map = map.map(|map| self.maps.share(map));
        MAPS.set(std::mem::replace(&mut self.maps, own_maps));
        map
    }

    /// Frees the buffers that wait to be used again.
    pub fn free_spare_frames(&mut self) {
        self.pools = FramePools::default();
    }

    /// Takes note of the next frame in coding order. Returns `None` if it must be skipped.
    fn admit(&mut self, frame: &StampedFrame) -> Option<(FrameDescription, Verdict)> {
        let verdict = self.damage.start_frame(&frame.coded, frame.unreadable_slice.as_deref());
        let description = self.describer.describe(&frame.coded, frame.stamp);
        if self.is_leading(&frame.coded) {
            self.skipped_leading.0 += description.size();
            self.skipped_leading.1 += 1;
            return None;
        }
        Some((description, verdict))
    }

    fn run_alone(&mut self, frame: &Arc<CodedFrame>, products: Products) -> Arc<FrameState> {
        let verdict = DamageTracker::default().start_frame(frame, None);
        // A frame with pixels becomes a reference, and a B frame may yet ask for its motion.
        let job = self.lone_job(frame, products, products.pixels, verdict);
        let state = Arc::clone(&job.state);
        self.runner.run(job);
        state.outcome();
        state
    }

    /// Returns a job for which every reference is missing.
    fn lone_job(
        &mut self,
        frame: &Arc<CodedFrame>,
        products: Products,
        keeps_motion: bool,
        verdict: Verdict,
    ) -> FrameJob {
        let size = size_in_mbs(frame);
        let writer = products.pixels.then(|| self.pools.take(frame.sps()));
        let pixels = writer.as_ref().map(|writer| Arc::clone(writer.shared()));
        let motion = frame.is_reference().then(|| frame.blank_motion());
        FrameJob {
            frame: Arc::clone(frame),
            state: Arc::new(FrameState::new(frame.number, size, pixels, motion)),
            references: vec![None; frame.slots.len()],
            concealment: None,
            writer,
            map: products.map.then(|| self.maps.take(size)),
            keeps_motion,
            verdict,
        }
    }

    fn with_references(&self, mut job: FrameJob) -> FrameJob {
        for (reference, &number) in job.references.iter_mut().zip(&job.frame.slots) {
            *reference = self.references.iter().find(|state| state.number == number).cloned();
        }
        job.concealment = self.references.last().cloned();
        job
    }

    /// Makes sure that the references of a frame with B slices have their motion. Returns whether
    /// the frame must keep its own. See [`CodedFrame::parse_motion`].
    fn prepare_motion(&mut self, frame: &Arc<CodedFrame>) -> bool {
        if let Some(unparsed) = self.without_motion.take_if(|_| frame.has_b_slices()) {
            for coded in unparsed {
                let state = self.references.iter().find(|state| state.number == coded.number);
                if let Some(motion) = state.and_then(|state| state.motion.as_ref()) {
                    coded.parse_motion(self.cpu, motion);
                }
            }
        }
        let Some(unparsed) = &mut self.without_motion else { return true };
        unparsed.push(Arc::clone(frame));
        unparsed.retain(|coded| frame.references_after.contains(&coded.number));
        false
    }

    /// After a start at an open GOP, the B frames that are shown before its I frame lack their
    /// references. They are skipped, and no later frame is predicted from them.
    fn is_leading(&mut self, frame: &CodedFrame) -> bool {
        if frame.number == 0 {
            self.first_order = (!frame.units[0].header().is_idr()).then_some(frame.order());
            return false;
        }
        self.first_order.take_if(|first| {
            frame.restarts_order || frame.order() > *first || frame.picture_type() != PictureType::B
        });
        self.first_order.is_some()
    }

    /// Lets every frame come out, since none follows.
    pub fn flush(&mut self) {
        self.reorderer.flush();
    }

    /// Drops the frames that have not come out.
    pub fn discard(&mut self) {
        self.reorderer = Reorderer::default();
    }

    /// Returns the next frame in display order, unless the threads should first get more work.
    pub fn pop(&mut self) -> Option<DecodedFrame> {
        let Placed { item: Submitted { state, description }, slot_distances } =
            self.reorderer.pop(self.runner.frames_ahead())?;
        let outcome = state.outcome();
        let frame = state
            .pixels
            .as_ref()
            .and_then(|pixels| self.pools.present(pixels, description.visible_area));
        let map = state.take_map().map(|mut map| {
            MapWriter::set_distances(&mut map, slot_distances);
            self.maps.share(map)
        });
        let info = self.describer.finish(description, outcome, &slot_distances);
        Some(DecodedFrame { frame, map, info })
    }
}

/// Returns a frame's width and height in macroblocks.
fn size_in_mbs(frame: &CodedFrame) -> (usize, usize) {
    (frame.sps().width_in_mbs(), frame.sps().height_in_mbs())
}
