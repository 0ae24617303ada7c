//! Decides when foreground that has stopped becomes background.
//!
//! Somebody who stands still stays foreground, and the background behind them is kept as it was. A
//! car that parks goes into the background after a while. So does at once the ghost that is left
//! where something stood while the background was learnt.

use super::background::{AGREEMENT, Background};
use super::grid::Grid;
use super::lanes::Lanes;
use super::regions::{BlockSet, Run, block_count, bounds, each_block};
use super::strip::{STRIP, block_of, set_block};
use super::tuning::Tuning;

/// A background that was seen for fewer seconds may have been an object.
const PROVEN_SECONDS: f32 = 1.5;
/// A region is still if all but this share of its blocks are.
const STIRRING_SHARE: f32 = 0.1;
/// The blocks of a region that came moving have had this many appearances on average.
const MOVING_APPEARANCES: f32 = 1.8;
/// Or else they came to rest at times that deviate by this many seconds.
const MOVING_ONSET: f32 = 0.12;
/// A caption, such as a clock, lies within this share of the picture from its top or its bottom.
const CAPTION_MARGIN: f32 = 0.13;
/// A region is upright if it is this many times as high as it is wide.
const UPRIGHT: f32 = 1.25;
/// One that is upright and fills this share of the picture's height may be a person, however dim.
const TALL: f32 = 0.08;
/// A region is a ghost if its outline is this much weaker in the picture than in the background.
const GHOST_OUTLINE: f32 = 0.6;
/// No step from block to block counts for more levels, so that one edge cannot outweigh the rest.
const MAX_STEP: f32 = 30.0;
/// A block is back to what a parked object hid if it is within this many levels of that.
const SAME_LEVELS: f32 = 10.0;

/// Remembers what parked objects hide, so that their places are clean as soon as they leave.
#[derive(Clone, Debug, Default)]
pub struct Settler {
    /// What each block showed before, in whole levels. It is empty until something has parked.
    hidden: Grid<Option<[u8; 4]>>,
}

/// A picture, its background, and the blocks that differ.
pub struct Scene<'a> {
    pub values: &'a Grid<Lanes>,
    pub background: &'a mut Grid<Background>,
    pub foreground: &'a BlockSet,
}

impl Settler {
    /// Takes into the background those blocks of a group that belong there. `novelty` is the
    /// group's mean.
    pub fn settle(&mut self, group: &[Run], novelty: f32, scene: &mut Scene<'_>, tuning: &Tuning) {
        let count = block_count(group) as f32;
        let [left, top, right, bottom] = bounds(group);
        let is_upright = (bottom - top) as f32 >= UPRIGHT * (right - left) as f32;
        let is_tall = (bottom - top) as f32 >= TALL * scene.values.height as f32;
        let patience = if novelty < tuning.min_novelty && !(is_upright && is_tall) {
            tuning.stain_seconds
        } else if is_upright {
            tuning.standing_seconds
        } else {
            tuning.parked_seconds
        };
        let limits = Lanes([tuning.ghost_seconds, tuning.patch_seconds, patience, 0.0]);
        // For each limit, the number of blocks that have changed within it.
        let mut stirring = Lanes::ZERO;
        each_block(group, |x, y| {
            let (strip, lane) = (&scene.background[(x / STRIP, y)], x % STRIP);
            let (still, seen) = (strip.still_seconds.0[lane], strip.seen_seconds.0[lane]);
            stirring = stirring + Lanes(limits.0.map(|limit| f32::from(still < limit)));
            let is_unproven = seen < PROVEN_SECONDS && still > tuning.ghost_seconds;
            if is_unproven && (still > 1.5 * seen || scene.fits_beside(x, y))
                || self.is_uncovered(scene.values[(x, y)], x, y)
            {
                scene.absorb(x, y);
            }
        });
        let [has_paused, is_patch, has_parked, _] =
            stirring.0.map(|blocks| blocks <= STIRRING_SHARE * count);
        if has_paused && scene.is_caption(group) {
            each_block(group, |x, y| scene.absorb_recurring(x, y));
        } else if has_paused && scene.is_ghost(group) || is_patch && !scene.came_moving(group) {
            each_block(group, |x, y| scene.absorb(x, y));
        } else if has_parked {
            self.park(group, scene);
        }
    }

    fn park(&mut self, group: &[Run], scene: &mut Scene<'_>) {
        if self.hidden.cells.is_empty() {
            self.hidden = Grid::filled(scene.values.size(), None);
        }
        each_block(group, |x, y| {
            self.hidden[(x, y)] = Some(scene.mean(x, y).0.map(|level| (level + 0.5) as u8));
            scene.absorb(x, y);
        });
    }

    /// Whether a block shows again what a parked object hid. That is then forgotten.
    #[inline(always)]
    fn is_uncovered(&mut self, value: Lanes, x: usize, y: usize) -> bool {
        let is_same = |hidden: &mut [u8; 4]| {
            (value - Lanes(hidden.map(f32::from))).squared().sum() < SAME_LEVELS * SAME_LEVELS
        };
        !self.hidden.cells.is_empty() && self.hidden[(x, y)].take_if(is_same).is_some()
    }
}

impl Scene<'_> {
    #[inline(always)]
    fn mean(&self, x: usize, y: usize) -> Lanes {
        block_of(&self.background[(x / STRIP, y)].mean, x % STRIP)
    }

    /// Absorbs a block that will change as much again.
    fn absorb_recurring(&mut self, x: usize, y: usize) {
        self.background[(x / STRIP, y)].allow_for(x % STRIP, self.values[(x, y)]);
        self.absorb(x, y);
    }

    /// Whether a group looks like a change in the text that the camera writes on its picture.
    pub fn is_caption(&self, group: &[Run]) -> bool {
        let [_, top, _, bottom] = bounds(group).map(|blocks| blocks as f32);
        let height = self.values.height as f32;
        // A group reaches up to a block beyond what has changed.
        let margin = CAPTION_MARGIN * height + 1.0;
        (bottom <= margin || top >= height - margin) && !self.came_moving(group)
    }

    /// Whether a group's blocks have changed again and again or one after another, and not all at
    /// a stroke.
    fn came_moving(&self, group: &[Run]) -> bool {
        // The sums of 1, the appearances, the seconds of stillness, and their squares.
        let mut sums = Lanes::ZERO;
        each_block(group, |x, y| {
            let (strip, lane) = (&self.background[(x / STRIP, y)], x % STRIP);
            let (appearances, still) = (strip.appearances.0[lane], strip.still_seconds.0[lane]);
            // The group's fringe may never have changed at all.
            if appearances > 0.0 && strip.distance.0[lane] > AGREEMENT {
                sums = sums + Lanes([1.0, appearances, still, still * still]);
            }
        });
        let [_, appearances, still, still_squared] = (sums / sums.0[0].max(1.0)).0;
        appearances >= MOVING_APPEARANCES || still_squared - still * still >= MOVING_ONSET.powi(2)
    }

    fn absorb(&mut self, x: usize, y: usize) {
        self.background[(x / STRIP, y)].replace(x % STRIP, self.values[(x, y)]);
    }

    /// Moves a group's background some of the way to what is seen.
    pub fn blend(&mut self, group: &[Run], share: f32) {
        each_block(group, |x, y| {
            let mean = self.mean(x, y).towards(self.values[(x, y)], share);
            set_block(&mut self.background[(x / STRIP, y)].mean, x % STRIP, mean);
        });
    }

    /// Returns how far a block is from another: in the picture, and in the background.
    fn steps(&self, (x, y): (usize, usize), other: (usize, usize)) -> [f32; 2] {
        let now = self.values[(x, y)] - self.values[other];
        let before = self.mean(x, y) - self.mean(other.0, other.1);
        [now, before].map(|step| step.squared().sum().sqrt())
    }

    /// Whether a block suits the background beside it far better than its own background does.
    fn fits_beside(&self, x: usize, y: usize) -> bool {
        let (width, height) = self.values.size();
        let (mut now, mut before) = (0.0, 0.0);
        for other in [(x.wrapping_sub(1), y), (x + 1, y), (x, y.wrapping_sub(1)), (x, y + 1)] {
            if other.0 < width && other.1 < height && !self.foreground.contains(other.0, other.1) {
                let steps = self.steps((x, y), other);
                now += steps[0];
                before += steps[1];
            }
        }
        now < GHOST_OUTLINE * before
    }

    /// Returns how well the background's pattern still shows in a group, as it does under a change
    /// of light. That is the correlation of the steps from block to block, in luma and in texture.
    pub fn likeness(&self, group: &[Run]) -> f32 {
        let limited = |step: Lanes| step.min(Lanes::all(MAX_STEP)).max(Lanes::all(-MAX_STEP));
        let mut sums = [Lanes::ZERO; 3];
        // Every other run of a tall group is enough.
        for run in group.iter().step_by(1 + usize::from(group.len() > 12)) {
            let (columns, y) = (run.columns(), run.y());
            let mut last = None;
            for x in columns {
                // The fringe of a group is mostly background, and so is like it in any case.
                let differs = self.background[(x / STRIP, y)].distance.0[x % STRIP] > AGREEMENT;
                let here = differs.then(|| (self.values[(x, y)], self.mean(x, y)));
                if let (Some(here), Some(last)) = (here, std::mem::replace(&mut last, here)) {
                    let now = limited(here.0 - last.0);
                    let before = limited(here.1 - last.1);
                    sums[0] = sums[0] + now * before;
                    sums[1] = sums[1] + now * now;
                    sums[2] = sums[2] + before * before;
                }
            }
        }
        let [both, now, before] = sums.map(|sum| sum.luma() + sum.texture());
        both / (now * before + 1.0).sqrt()
    }

    /// Whether a group's outline is in the background and not in the picture.
    fn is_ghost(&self, group: &[Run]) -> bool {
        let (mut now, mut before) = (0.0, 0.0);
        for run in group {
            let (columns, y) = (run.columns(), run.y());
            // The outermost blocks are only partly covered, so the next ones are compared.
            let depth = usize::from(columns.len() > 2);
            let left = (columns.start + depth, columns.start.wrapping_sub(1));
            let right = (columns.end - 1 - depth, columns.end);
            for (inside, outside) in [left, right] {
                if outside < self.values.width {
                    let steps = self.steps((inside, y), (outside, y));
                    now += steps[0];
                    before += steps[1];
                }
            }
        }
        now < GHOST_OUTLINE * before
    }
}
