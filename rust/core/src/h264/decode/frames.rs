//! Starts a job for each coded frame, and hands out the results in display order.

use std::sync::Arc;

use super::damage::DamageTracker;
use super::info::{Describer, FrameDescription};
use super::job::{FrameJob, FrameState};
use super::map::MapWriter;
use super::pixels::FramePools;
use super::reorder::{Placed, Reorderer};
use super::threads::JobRunner;
use crate::Result;
use crate::dsp::Cpu;
use crate::h264::references::CodedFrame;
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

    /// Notes that a slice of a reference picture had a header that could not be read.
    pub fn note_unreadable_slice(&mut self, message: String) {
        self.damage.note_unreadable_slice(message);
    }

    /// Starts to decode a frame. `stamp` is the time that was pushed with it.
    pub fn submit(&mut self, frame: CodedFrame, stamp: Option<f64>) {
        let verdict = self.damage.start_frame(&frame);
        let description = self.describer.describe(&frame, stamp);
        if self.is_leading(&frame) {
            self.skipped_leading.0 += description.size();
            self.skipped_leading.1 += 1;
            return;
        }

        let frame = Arc::new(frame);
        let keeps_motion = self.prepare_motion(&frame);
        let sps = frame.sps();
        let size = (sps.width_in_mbs(), sps.height_in_mbs());
        self.references.retain(|reference| reference.size == size);
        let find =
            |number: &u64| self.references.iter().find(|state| state.number == *number).cloned();
        let references = frame.slots.iter().map(find).collect();
        let concealment = self.references.last().cloned();

        let writer = self.products.pixels.then(|| self.pools.take(sps));
        let map = self.products.map.then(|| self.maps.take(size));
        let motion = frame.is_reference().then(|| frame.blank_motion());
        let pixels = writer.as_ref().map(|writer| Arc::clone(writer.shared()));
        let state = Arc::new(FrameState::new(frame.number, size, pixels, motion));
        self.references.push(Arc::clone(&state));
        self.references.retain(|state| frame.references_after.contains(&state.number));

        self.reorderer.push(&frame, Submitted { state: Arc::clone(&state), description });
        self.runner.run(FrameJob {
            frame,
            state,
            references,
            concealment,
            writer,
            map,
            keeps_motion,
            verdict,
        });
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
