//! Turns one camera's maps or frames into DC images, and those into foregrounds.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::block_statistics::measure_picture;
use super::dc_image::{Coding, DcImage, NO_ORIGIN};
use super::grid::Grid;
use super::sampling::Sampler;
use super::{Region, Segmenter};
use crate::dsp::Cpu;
use crate::map::{MacroblockMap, MapRecord};
use crate::picture::{Frame, PlaneView};
use crate::stream::FrameInfo;
use crate::{Error, PictureType, Result};

/// At most this many B pictures wait for the anchor after them.
const MAX_WAITING: usize = 32;
/// A step in time outside these seconds is a jump of the clock, and not a picture's duration.
pub(super) const PLAUSIBLE_STEP: RangeInclusive<f64> = 1e-3..=2.0;

/// Gives the blocks in which nothing is to be detected. It takes a picture's width and height, and
/// the columns and rows of its blocks.
pub type MotionMask =
    Box<dyn FnMut((usize, usize), (usize, usize)) -> Result<Grid<u8>> + Send + Sync>;

pub struct Settings {
    /// The sensitivity. It is 1 by default, and higher values detect fainter objects.
    pub gain: f32,
    pub motion_mask: Option<MotionMask>,
    /// Whether most pictures may be left out while nothing moves.
    pub sampling: bool,
}

/// Describes a picture, however it came.
#[derive(Clone, Debug)]
pub struct Picture {
    /// Its width and height in pixels.
    pub size: (usize, usize),
    pub time: f64,
    pub duration: f64,
    pub is_damaged: bool,
    /// What the pipeline's own decoder says of it.
    pub info: Option<FrameInfo>,
}

/// What moves in a picture.
#[derive(Clone, Debug)]
pub struct Masks {
    pub macroblocks: Grid<bool>,
    pub blocks: Grid<bool>,
    pub regions: Vec<Region>,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub picture: Picture,
    /// It is `None` if the picture was left out.
    pub masks: Option<Masks>,
}

enum Records {
    Decoded(Arc<MacroblockMap>),
    Copied(Vec<MapRecord>),
}

/// A B picture that waits for its later anchor.
struct Waiting {
    records: Records,
    coding: Coding,
    picture: Picture,
}

/// Takes one camera's pictures in display order, and gives their outcomes in the same order.
pub struct Analyser {
    cpu: Cpu,
    settings: Settings,
    view: Option<View>,
    outcomes: VecDeque<Outcome>,
}

/// All that depends on the picture's size.
struct View {
    cpu: Cpu,
    size: (usize, usize),
    /// The image of the last picture that was not a B picture.
    anchor: DcImage,
    has_anchor: bool,
    /// The images for the next anchor and for a B picture. Only maps need them.
    spares: Option<Box<[DcImage; 2]>>,
    waiting: Vec<Waiting>,
    last_origin: u64,
    /// The decoder's origins in the frame that was last measured, if it had any.
    frame_origins: Vec<u64>,
    /// Which macroblocks of the frame being measured may differ from that one.
    is_new: Vec<bool>,
    judge: Judge,
}

/// Decides which images are segmented, and segments them.
struct Judge {
    cpu: Cpu,
    gain: f32,
    ignored: Grid<u8>,
    segmenter: Option<Segmenter>,
    sampler: Option<Sampler>,
    /// The origins of the image that was last segmented.
    segmented: Grid<u64>,
    last_time: Option<f64>,
    /// The seconds since the last picture that was segmented.
    unseen: f64,
}

impl Analyser {
    pub fn new(cpu: Cpu, settings: Settings) -> Self {
        Self { cpu, settings, view: None, outcomes: VecDeque::new() }
    }

    /// Takes a map that has `columns` records to a row. A B picture waits for its later anchor.
    pub fn push_records(
        &mut self,
        records: &[MapRecord],
        columns: usize,
        coding: Coding,
        picture: Picture,
    ) -> Result<()> {
        let shape = (columns, records.len() / columns);
        self.push_map(records, shape, coding, picture, || Records::Copied(records.to_vec()))
    }

    /// As [`Self::push_records`], without a copy of those that wait.
    pub(super) fn push_decoded_map(
        &mut self,
        map: &Arc<MacroblockMap>,
        coding: Coding,
        picture: Picture,
    ) -> Result<()> {
        let keep = || Records::Decoded(Arc::clone(map));
        self.push_map(map.records(), (map.columns, map.rows), coding, picture, keep)
    }

    /// Measures a 4:2:0 picture, for [`Self::judge_measured`]. It panics if a plane is empty.
    pub fn measure_planes(&mut self, planes: [PlaneView<'_>; 3]) -> Result<()> {
        self.measure(planes, &[])
    }

    /// Analyses the picture that was last measured, which needs its planes no longer.
    pub fn judge_measured(&mut self, picture: Picture) {
        if let Some(view) = &mut self.view {
            self.outcomes.push_back(view.judge.judge(&mut view.anchor, picture));
        }
    }

    pub(super) fn push_decoded_frame(&mut self, frame: &Frame, picture: Picture) -> Result<()> {
        self.measure(frame.visible(), &frame.origins)?;
        self.judge_measured(picture);
        Ok(())
    }

    /// Takes a picture that is not to be looked at.
    pub(super) fn leave_out(&mut self, picture: Picture) {
        if let Some(view) = &mut self.view {
            view.judge.advance(&picture);
        }
        self.outcomes.push_back(Outcome { picture, masks: None });
    }

    /// Analyses the B pictures that still wait, without their later anchor.
    pub fn flush(&mut self) {
        if let Some(view) = &mut self.view {
            view.flush(&mut self.outcomes);
        }
    }

    /// Returns the outcome of the earliest picture that has not been given yet.
    pub fn pop(&mut self) -> Option<Outcome> {
        self.outcomes.pop_front()
    }

    pub fn ready(&self) -> usize {
        self.outcomes.len()
    }

    /// Returns whether sampling is on, and nothing has moved for a while.
    pub fn is_quiet(&self) -> bool {
        let sampler = self.view.as_ref().and_then(|view| view.judge.sampler.as_ref());
        sampler.is_some_and(Sampler::is_quiet)
    }

    pub(super) fn sampler(&mut self) -> Option<&mut Sampler> {
        self.view.as_mut()?.judge.sampler.as_mut()
    }

    /// Returns whether the segmenter would suspect anything in a key frame that is due in `seconds`.
    pub(super) fn key_stirs(&mut self, frame: &Frame, seconds: f64) -> bool {
        let format = frame.format();
        let has_same_size =
            self.view.as_ref().is_some_and(|view| view.size == (format.width, format.height));
        if !has_same_size || self.measure(frame.visible(), &frame.origins).is_err() {
            return true;
        }
        let Some(View { anchor, judge, .. }) = &mut self.view else { return true };
        judge.would_suspect(anchor, seconds)
    }

    /// Forgets the origins that a decoder gave, since another will give the same numbers.
    pub(super) fn forget_origins(&mut self) {
        if let Some(view) = &mut self.view {
            view.frame_origins.clear();
        }
    }

    fn push_map(
        &mut self,
        records: &[MapRecord],
        shape: (usize, usize),
        coding: Coding,
        picture: Picture,
        keep: impl FnOnce() -> Records,
    ) -> Result<()> {
        let (view, outcomes) = self.view_for(picture.size, shape)?;
        if coding.picture_type != PictureType::B || coding.measured {
            view.push_anchor(records, coding, picture, outcomes);
            return Ok(());
        }
        view.waiting.push(Waiting { records: keep(), coding, picture });
        if view.waiting.len() > MAX_WAITING {
            view.flush(outcomes);
        }
        Ok(())
    }

    /// Makes a picture the anchor. `origins` are its decoder's, or else are empty.
    fn measure(&mut self, planes: [PlaneView<'_>; 3], origins: &[u64]) -> Result<()> {
        let size = (planes[0].width(), planes[0].height());
        let (view, outcomes) = self.view_for(size, (size.0.div_ceil(16), size.1.div_ceil(16)))?;
        view.flush(outcomes);
        view.measure(planes, origins);
        Ok(())
    }

    /// Begins a new view unless the last has this size in pixels, and this shape in macroblocks.
    fn view_for(
        &mut self,
        size: (usize, usize),
        shape: (usize, usize),
    ) -> Result<(&mut View, &mut VecDeque<Outcome>)> {
        let differs = |view: &mut View| view.size != size || view.anchor.origins.size() != shape;
        if let Some(mut view) = self.view.take_if(differs) {
            view.flush(&mut self.outcomes);
        }
        let view = match &mut self.view {
            Some(view) => view,
            none => none.insert(View::new(self.cpu, &mut self.settings, size, shape)?),
        };
        Ok((view, &mut self.outcomes))
    }
}

impl View {
    fn new(
        cpu: Cpu,
        settings: &mut Settings,
        size: (usize, usize),
        shape: (usize, usize),
    ) -> Result<Self> {
        let blocks = (2 * shape.0, 2 * shape.1);
        let ignored = match &mut settings.motion_mask {
            Some(motion_mask) => motion_mask(size, blocks)?,
            None => Grid::filled(blocks, 0),
        };
        if ignored.size() != blocks {
            let found = ignored.size();
            return Err(Error::Setting(format!("the mask has {found:?} blocks, not {blocks:?}")));
        }
        let judge = Judge {
            cpu,
            gain: settings.gain,
            segmenter: None,
            sampler: settings.sampling.then(|| Sampler::new(settings.gain, &ignored)),
            ignored,
            segmented: Grid::filled(shape, NO_ORIGIN),
            last_time: None,
            unseen: 0.0,
        };
        Ok(Self {
            cpu,
            size,
            anchor: DcImage::blank(shape),
            has_anchor: false,
            spares: None,
            waiting: Vec::new(),
            last_origin: NO_ORIGIN,
            frame_origins: Vec::new(),
            is_new: Vec::new(),
            judge,
        })
    }

    fn measure(&mut self, planes: [PlaneView<'_>; 3], origins: &[u64]) {
        if self.spares.take().is_some() {
            self.anchor.forget_map();
            self.frame_origins.clear();
        }
        self.is_new.clear();
        self.is_new.extend(origins.iter().zip(&self.frame_origins).map(|(new, old)| new != old));
        self.is_new.resize(self.anchor.origins.cells.len(), true);
        origins.clone_into(&mut self.frame_origins);
        self.last_origin += 1;
        measure_picture(self.cpu, planes, &self.is_new, &mut self.anchor, self.last_origin);
        self.has_anchor = true;
    }

    fn take_spares(&mut self) -> Box<[DcImage; 2]> {
        self.anchor.prepare_for_maps();
        let blank = || DcImage::blank(self.anchor.origins.size());
        self.spares.take().unwrap_or_else(|| Box::new([blank(), blank()]))
    }

    fn push_anchor(
        &mut self,
        records: &[MapRecord],
        coding: Coding,
        picture: Picture,
        outcomes: &mut VecDeque<Outcome>,
    ) {
        let mut spares = self.take_spares();
        let [later, between] = &mut *spares;
        self.last_origin += 1;
        let earlier = self.has_anchor.then_some(&self.anchor);
        later.read_map(self.cpu, records, coding, [earlier, None], self.last_origin);
        // A closed GOP's leading B pictures would be a poorer start.
        self.judge.begin(later);
        self.release(Some(later), between, outcomes);
        outcomes.push_back(self.judge.judge(later, picture));
        std::mem::swap(&mut self.anchor, later);
        self.has_anchor = true;
        self.spares = Some(spares);
    }

    fn flush(&mut self, outcomes: &mut VecDeque<Outcome>) {
        if !self.waiting.is_empty() {
            let mut spares = self.take_spares();
            self.release(None, &mut spares[1], outcomes);
            self.spares = Some(spares);
        }
    }

    /// Analyses the waiting B pictures in `image`. The anchor stands in for a missing `later` one.
    fn release(
        &mut self,
        later: Option<&DcImage>,
        image: &mut DcImage,
        outcomes: &mut VecDeque<Outcome>,
    ) {
        let earlier = self.has_anchor.then_some(&self.anchor);
        let references = [earlier, later.or(earlier)];
        for Waiting { records, coding, picture } in self.waiting.drain(..) {
            let records = match &records {
                Records::Decoded(map) => map.records(),
                Records::Copied(records) => records,
            };
            self.last_origin += 1;
            image.read_map(self.cpu, records, coding, references, self.last_origin);
            let outcome = self.judge.judge(image, picture);
            outcomes.push_back(outcome);
        }
        if references[1].is_none() {
            // Nothing was known of these pictures, so nothing may be learnt from them.
            self.judge.segmenter = None;
        }
    }
}

impl Judge {
    /// Returns the segmenter, which begins with `first` if it has not begun yet.
    fn begin(&mut self, first: &DcImage) -> &mut Segmenter {
        let begin = || Segmenter::new(self.cpu, first, self.gain, self.ignored.clone());
        self.segmenter.get_or_insert_with(begin)
    }

    /// Moves the clock on to a picture. A live camera's times say more than the rate it claims.
    fn advance(&mut self, picture: &Picture) {
        let step = self.last_time.replace(picture.time).map(|last| picture.time - last);
        let stated = picture.duration.max(*PLAUSIBLE_STEP.start()).min(*PLAUSIBLE_STEP.end());
        let step = step.filter(|step| PLAUSIBLE_STEP.contains(step)).unwrap_or(stated);
        self.unseen += step;
        if let Some(sampler) = &mut self.sampler {
            sampler.period = step;
        }
    }

    fn mark_changes(&self, image: &mut DcImage) {
        let origins = image.origins.cells.iter().zip(&self.segmented.cells);
        for (changed, (origin, segmented)) in image.changed.cells.iter_mut().zip(origins) {
            *changed = u8::from(origin != segmented);
        }
    }

    /// Returns whether the segmenter would suspect anything in an image that is not yet due.
    fn would_suspect(&mut self, image: &mut DcImage, seconds_ahead: f64) -> bool {
        self.mark_changes(image);
        let (Some(sampler), Some(segmenter)) = (&mut self.sampler, &self.segmenter) else {
            return true;
        };
        let is_suspect = segmenter.would_suspect(image, (self.unseen + seconds_ahead) as f32);
        if !is_suspect {
            // The image need not raise an alarm when its turn comes.
            sampler.update_reference(image);
        }
        is_suspect
    }

    fn judge(&mut self, image: &mut DcImage, picture: Picture) -> Outcome {
        self.advance(&picture);
        self.mark_changes(image);
        let seconds = match &mut self.sampler {
            Some(sampler) => sampler.admit(image, self.unseen),
            None => Some(self.unseen),
        };
        let Some(seconds) = seconds.map(|seconds| seconds.min(*PLAUSIBLE_STEP.end())) else {
            return Outcome { picture, masks: None };
        };
        self.unseen = 0.0;
        self.segmented.cells.copy_from_slice(&image.origins.cells);
        let segmenter = self.begin(image);
        let foreground = &segmenter.push(image, seconds as f32);
        let masks = Masks {
            macroblocks: as_flags(&foreground.macroblocks),
            blocks: as_flags(&foreground.blocks),
            regions: foreground.regions.clone(),
        };
        if let (Some(sampler), Some(segmenter)) = (&mut self.sampler, &self.segmenter) {
            let has_regions = masks.regions.iter().any(|region| region.is_reported);
            sampler.note(image, seconds, has_regions, segmenter.is_quiet());
        }
        Outcome { picture, masks: Some(masks) }
    }
}

fn as_flags(grid: &Grid<u8>) -> Grid<bool> {
    let cells = grid.cells.iter().map(|&set| set != 0).collect();
    Grid { width: grid.width, height: grid.height, cells }
}
