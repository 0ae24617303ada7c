//! Finds the frames that start a new shot.
//!
//! Yim and Chung's test on the temporal subbands picks the suspects. Its group of four slides by
//! one frame, so every frame takes a turn as the third. A suspect is a cut unless motion, a flash
//! or a fade explains it. Slides, and shots that are parted by a few blank frames, have their own
//! tests.

#[cfg(test)]
mod tests;
mod thumbnail;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::OnceLock;

use self::thumbnail::Thumbnail;
use super::{ActivityMap, Method};
use crate::dsp::Cpu;
use crate::picture::PlaneView;
use crate::{Error, Result, Workers};

/// The least mean difference at a cut, in levels.
const VISIBLE: f32 = 3.0;
/// A frame repeats the one before if its change is below this share of the suspect's.
const REPEAT: f32 = 0.1;
/// The least mean of the LH and HL magnitudes at a cut, in levels.
const ACTIVE: f32 = 0.75;
/// A block is quiet below this mean LH magnitude.
const QUIET: f32 = 1.0;
/// The largest share of quiet blocks at a cut. It leaves room for wide bars.
const MAX_QUIET: f32 = 0.75;
/// A change is steady motion if it is below this share of the contrast, and below `STEADY` times
/// the changes on both sides.
const SLIGHT: f32 = 0.5;
const STEADY: f32 = 1.25;
/// The mismatch above which two pictures are unrelated.
const UNRELATED: f32 = 0.5;
/// They also are if it is this share of the mismatch that chance gives.
const NEAR_CHANCE: f32 = 0.87;
/// The lower mismatch that is enough where the change is `SUDDEN` times any near it.
const JUMPED: f32 = 0.36;
const SUDDEN: f32 = 3.0;
/// Another change is of the same order if it is at least this share of the suspect's.
const COMPARABLE: f32 = 0.5;
/// A cut's mismatch stands this far above those of all but one of the comparable changes near it.
const STANDS_OUT: f32 = 0.07;
/// Near its plain frame, a fade multiplies the contrast by at least this with each step.
const FADING: f32 = 1.2;
/// A frame between two others is lit by a flash if it is this many levels brighter than both.
const FLASH: f32 = 10.0;
/// A frame is blank below this contrast, in levels.
const BLANK: f32 = 1.5;
/// A cut through blank frames changes the picture this many times as much as a step beside it.
const JUMP_OVER_BLANKS: f32 = 2.0;
/// At least this share of a slide is plain background.
const SLIDE_BACKGROUND: f32 = 0.5;
/// Between two slides, the share `INKED` of the samples gets `INK` levels brighter, and as many get
/// darker. One more line on a slide, or a lamp, changes them one way only. The noise that a key
/// picture renews in a still scene is fainter.
const INK: u8 = 24;
const INKED: f32 = 0.002;
/// The same as a share of the samples that are not plain. Slides may have a template in common.
const NEW_SLIDE: f32 = 0.08;

/// Takes luma planes, and says of each in turn whether it starts a new shot. The first does not; one
/// whose size differs from the frame before it does.
#[derive(Debug)]
pub struct CutDetector {
    cpu: Cpu,
    workers: Workers,
    /// The factor on the thresholds of mismatch. Those of levels take its square.
    strictness: f32,
    frames: VecDeque<Entry>,
    /// How many of the last frames have no verdict yet.
    waiting: usize,
}

#[derive(Debug)]
struct Entry {
    thumbnail: Thumbnail,
    /// The mean difference from the frame before; 0 if there is none of this size.
    change: f32,
    /// The mismatch with the frame before, after a full search.
    mismatch: OnceLock<f32>,
}

impl CutDetector {
    /// A verdict comes this many frames after its own. It is also the longest flash.
    pub const DELAY: usize = 3;

    pub fn new(cpu: Cpu) -> Self {
        let workers = Workers::new(Some(1)).expect("one thread is allowed");
        Self { cpu, workers, strictness: 1.0, frames: VecDeque::new(), waiting: 0 }
    }

    /// Takes a sensitivity from 0 to 1. The default is 0.5, and a higher one finds more cuts.
    pub fn with_sensitivity(self, sensitivity: f32) -> Result<Self> {
        if !(0.0..=1.0).contains(&sensitivity) {
            let message = format!("sensitivity is {sensitivity}, but must be from 0 to 1");
            return Err(Error::Setting(message));
        }
        Ok(Self { strictness: 1.5 - sensitivity, ..self })
    }

    /// Gives the verdict on the frame pushed [`DELAY`](Self::DELAY) calls ago.
    pub fn push(&mut self, luma: PlaneView<'_>) -> Option<bool> {
        let thumbnail = Thumbnail::new(self.cpu, luma);
        let before = self.frames.back().map(|entry| &entry.thumbnail);
        let before = before.filter(|before| before.frame_size == thumbnail.frame_size);
        let change = before.map_or(0.0, |before| thumbnail.difference(self.cpu, before));
        if self.frames.len() == 2 * (Self::DELAY + 1) {
            self.frames.pop_front();
        }
        self.frames.push_back(Entry { thumbnail, change, mismatch: OnceLock::new() });
        self.waiting += 1;
        (self.waiting > Self::DELAY).then(|| self.next_verdict())
    }

    /// Gives the verdicts still owed, and starts afresh.
    pub fn flush(&mut self) -> Vec<bool> {
        let verdicts = (0..self.waiting).map(|_| self.next_verdict()).collect();
        self.frames.clear();
        verdicts
    }

    fn next_verdict(&mut self) -> bool {
        let frames = &*self.frames.make_contiguous();
        let at = frames.len() - self.waiting;
        self.waiting -= 1;
        let resized = |entry: &Entry| entry.thumbnail.frame_size != frames[at].thumbnail.frame_size;
        let first = frames[..at].iter().rposition(resized).map_or(0, |index| index + 1);
        let end = frames[at..].iter().position(resized).map_or(frames.len(), |count| at + count);
        if first == at {
            return at > 0;
        }
        let (cpu, workers, strictness) = (self.cpu, &self.workers, self.strictness);
        Suspect { cpu, workers, strictness, frames: &frames[first..end], at: at - first }.is_cut()
    }
}

/// The step from frame `at - 1` to frame `at`, among its neighbours.
struct Suspect<'a> {
    cpu: Cpu,
    workers: &'a Workers,
    strictness: f32,
    frames: &'a [Entry],
    at: usize,
}

impl Suspect<'_> {
    fn is_cut(&self) -> bool {
        let has_picture = |&index: &usize| self.thumbnail(index).contrast >= BLANK;
        let before = (0..self.at).rfind(has_picture);
        let after = (self.at..self.frames.len()).find(has_picture);
        match (before, after) {
            // A short run of blank frames is judged once, where the picture comes back.
            (Some(before), Some(after))
                if (2..=CutDetector::DELAY + 1).contains(&(after - before)) =>
            {
                after == self.at && self.is_cut_across_blanks(before)
            }
            _ => self.is_new_slide() || self.is_hard_cut(),
        }
    }

    /// Whether the picture differs from the one at `before`, and no fade runs into the blanks.
    fn is_cut_across_blanks(&self, before: usize) -> bool {
        let fades = |inner: usize, outer: Range<usize>| {
            let limit = FADING * self.thumbnail(inner).contrast;
            outer.into_iter().any(|index| self.thumbnail(index).contrast > limit)
        };
        // Wild motion makes a shot unlike itself in a few frames, but by less than a cut does.
        let steps =
            [before, self.at + 1].into_iter().filter(|step| (1..self.frames.len()).contains(step));
        let calmest = steps.map(|step| self.frames[step].change).reduce(f32::min).unwrap_or(0.0);
        self.thumbnail(before).difference(self.cpu, self.thumbnail(self.at))
            > JUMP_OVER_BLANKS * calmest
            && !fades(before, 0..before)
            && !fades(self.at, self.at + 1..self.frames.len())
            && self.mismatch(before, self.at, Method::Full) > self.unrelated(before)
    }

    /// Whether one still picture of marks on a plain background gives way to another.
    fn is_new_slide(&self) -> bool {
        let is_still = |other: usize| self.frames[other].change < REPEAT * self.change();
        if self.frames.len() <= CutDetector::DELAY || !self.others().all(is_still) {
            return false;
        }
        let earlier = self.thumbnail(self.at - 1);
        let later = self.thumbnail(self.at);
        let plain = later.plain_share().min(earlier.plain_share());
        let inked = later.brighter_share(earlier, INK).min(earlier.brighter_share(later, INK));
        plain > SLIDE_BACKGROUND
            && inked > INKED.max(NEW_SLIDE * (1.0 - plain)) * self.strictness.powi(2)
    }

    /// Whether the picture is replaced from one frame to the next. The cheap tests come first.
    fn is_hard_cut(&self) -> bool {
        let is_visible = self.change() >= VISIBLE * self.strictness.powi(2);
        if !is_visible || self.is_steady() || !self.is_active() || self.is_fade() {
            return false;
        }
        let sudden = self.others().all(|other| self.change() > SUDDEN * self.frames[other].change);
        let quick = self.mismatch(self.at - 1, self.at, Method::Epzs);
        if quick <= self.strictness * if sudden { JUMPED } else { UNRELATED } {
            return false;
        }
        let mismatch = self.full_mismatch(self.at);
        if mismatch <= self.strictness * JUMPED {
            return false;
        }
        let unrelated = self.unrelated(self.at - 1);
        (sudden || mismatch > unrelated) && !self.is_flash(unrelated) && self.stands_out()
    }

    /// Returns the mismatch of unrelated pictures, which is lower for those that are smooth and all
    /// alike.
    fn unrelated(&self, earlier: usize) -> f32 {
        let stranger = self.thumbnail(earlier).upside_down();
        let chance =
            self.thumbnail(self.at).mismatch(self.cpu, self.workers, &stranger, Method::Full);
        self.strictness * (NEAR_CHANCE * chance).clamp(JUMPED, UNRELATED)
    }

    fn change(&self) -> f32 {
        self.frames[self.at].change
    }

    fn thumbnail(&self, index: usize) -> &Thumbnail {
        &self.frames[index].thumbnail
    }

    /// The other steps in view, each named by its later frame.
    fn others(&self) -> impl Iterator<Item = usize> {
        (1..self.frames.len()).filter(|&other| other != self.at)
    }

    fn mismatch(&self, earlier: usize, later: usize, method: Method) -> f32 {
        self.thumbnail(later).mismatch(self.cpu, self.workers, self.thumbnail(earlier), method)
    }

    fn full_mismatch(&self, step: usize) -> f32 {
        *self.frames[step].mismatch.get_or_init(|| self.mismatch(step - 1, step, Method::Full))
    }

    fn is_steady(&self) -> bool {
        let adjacent = self.others().filter(|other| other.abs_diff(self.at) == 1);
        let like_this = |&other: &usize| self.change() <= STEADY * self.frames[other].change;
        self.change() <= SLIGHT * self.thumbnail(self.at).contrast
            && adjacent.filter(like_this).count() == 2
    }

    /// The paper's test: much activity, and few blocks with little in the LH band.
    fn is_active(&self) -> bool {
        let group = [self.at.saturating_sub(2), self.at - 1, self.at, self.at + 1];
        let group = group.map(|index| {
            let view = self.thumbnail(index.min(self.frames.len() - 1)).plane.view();
            // Whole blocks are many times faster.
            view.cropped((view.width() / 16 * 16).max(view.width().min(16)), view.height())
        });
        let map = ActivityMap::new(self.cpu, group, (16, 8));
        let (mut total, mut quiet) = (0, 0);
        for ((_, (width, height)), block) in map.grid.places().zip(&map.blocks) {
            total += block.lh + block.hl;
            quiet += usize::from((block.lh as f32) < 4.0 * QUIET * (width * height) as f32);
        }
        let samples = (map.grid.picture.0 * map.grid.picture.1) as f32;
        let max_quiet = 1.0 - (1.0 - MAX_QUIET) * self.strictness.powi(2);
        total as f32 > 8.0 * ACTIVE * self.strictness.powi(2) * samples
            && quiet as f32 <= max_quiet * map.blocks.len() as f32
    }

    /// Where a fade meets its plain frame there is nothing to match, but the brightness goes on
    /// changing at a like pace beside it.
    fn is_fade(&self) -> bool {
        let faintest = self.thumbnail(self.at).contrast.min(self.thumbnail(self.at - 1).contrast);
        let moves = |&step: &usize| self.frames[step].change > REPEAT * self.change();
        let nearest = [(1..self.at).rfind(moves), (self.at + 1..self.frames.len()).find(moves)];
        nearest.into_iter().flatten().any(|step| {
            let earlier = self.thumbnail(step - 1);
            let later = self.thumbnail(step);
            let pace =
                (later.mean - earlier.mean).abs() + (later.contrast - earlier.contrast).abs();
            let (inner, outer) = if step < self.at { (later, earlier) } else { (earlier, later) };
            pace > COMPARABLE * self.change()
                && outer.contrast > FADING * inner.contrast
                && faintest < COMPARABLE * outer.contrast
        })
    }

    /// Whether a picture from before the step is seen again after it.
    fn is_flash(&self, unrelated: f32) -> bool {
        let pairs = (0..self.at).flat_map(|i| (self.at..self.frames.len()).map(move |j| (i, j)));
        pairs.filter(|(i, j)| (2..=CutDetector::DELAY + 1).contains(&(j - i))).any(|(i, j)| {
            let earlier = self.thumbnail(i);
            let later = self.thumbnail(j);
            let ends = earlier.mean.max(later.mean);
            let lit = (i + 1..j).any(|between| self.thumbnail(between).mean > ends + FLASH);
            earlier.difference(self.cpu, later) < COMPARABLE * self.change()
                || lit && self.mismatch(i, j, Method::Full) < unrelated
        })
    }

    /// In noise, or in motion too wild to follow, every step is unrelated to the one before.
    fn stands_out(&self) -> bool {
        let rivals = self.others().filter(|&other| {
            self.frames[other].change > COMPARABLE * self.change()
                && self.full_mismatch(other) > self.full_mismatch(self.at) - STANDS_OUT
        });
        rivals.take(2).count() < 2
    }
}
