//! Gives the foreground of each picture in turn: its blocks, its macroblocks and its regions.
//!
//! The sensitivity only chooses what is reported. What is learnt does not depend on it, so a higher
//! sensitivity reports every block that a lower one does. The regions are those of the default
//! sensitivity, and above that also those of the highest. Each says whether it is reported.

use super::dc_image::DcImage;
use super::evidence::CUES;
use super::grid::Grid;
use super::illumination::LightChange;
use super::lanes::{Lanes, max, min};
use super::regions::{BlockSet, Grouper, Region, Run, block_count, bounds, each_block, each_strip};
use super::scoring::{FAINT_SCORE, Scorer};
use super::settling::Settler;
use super::strip::{STRIP, Strip, block_of};
use super::tuning::Tuning;
use crate::dsp::Cpu;
use crate::with_simd;

/// Nothing is reported in a new background's first seconds.
const BLIND_SECONDS: f32 = 0.4;
/// Learning starts again once this share of the picture has been foreground for this long.
const OVERRUN_SHARE: f32 = 0.6;
const OVERRUN_SECONDS: f32 = 2.0;
/// A picture of 320x240 has this many blocks. Sizes are given for it, and grow with the picture.
const REFERENCE_BLOCKS: f32 = 1200.0;
/// The threshold falls by this much as the log of a gain above 1 grows by 1.
const THRESHOLD_RANGE: f32 = 8.0;
/// A picture that stands for seconds of others is tried at a threshold that is this much lower.
const TRIAL_MARGIN: f32 = 1.4;
/// Only a group of this many blocks, with a lower mean novelty, can be told to be light or shade.
const WIDE_LIGHT: f32 = 30.0;
const MAX_LIGHT_NOVELTY: f32 = 0.5;
/// The time constant with which the background follows such a patch.
const LIGHT_SECONDS: f32 = 0.3;
/// A block this many standard deviations from the background always counts for its region's box.
const SURELY_SOLID: f32 = 10.0;
/// A block is stirring if it has changed within this time. A clock's digits rest for longer.
const STIRRING_SECONDS: f32 = 0.45;
/// How much of the part of an outer block that seems uncovered is cut from the box.
const TIGHTNESS: f32 = 0.7;

/// The foreground of one picture.
#[derive(Clone, Debug)]
pub struct Foreground {
    /// It is 1 for each block that belongs to a region.
    pub blocks: Grid<u8>,
    pub macroblocks: Grid<u8>,
    pub regions: Vec<Region>,
}

/// Learns the background of one fixed view, from its pictures in display order.
#[derive(Clone, Debug)]
pub struct Segmenter {
    cpu: Cpu,
    tuning: Tuning,
    /// The score that a block must pass to be reported. It is 0 at the default sensitivity.
    threshold: f32,
    /// The picture's side over that of a picture of 320x240.
    scale: f32,
    scorer: Scorer,
    settler: Settler,
    groupers: [Grouper; 2],
    /// The blocks whose background is kept from learning.
    covered: BlockSet,
    /// The blocks that count for the regions' boxes.
    solid: BlockSet,
    /// The blocks of the groups that are reported, and of those that are faint.
    reported: BlockSet,
    faint: BlockSet,
    /// The sum by which each macroblock's reported blocks pass the threshold.
    masses: Grid<f32>,
    foreground: Foreground,
    /// Whether the last picture had a group that was reported, or nearly so.
    has_suspect: bool,
    /// Whether the last picture had any object or faint group, and so left marks to be cleared.
    has_marks: bool,
    overrun_seconds: f32,
}

/// The sums over a group of candidates.
struct Totals {
    blocks: f32,
    /// The sums by which the scores pass 0, `FAINT_SCORE`, and the threshold.
    mass: f32,
    faint_mass: f32,
    reported_mass: f32,
    deviations: f32,
    novelty: f32,
    restlessness: f32,
}

impl Totals {
    fn may_be_light(&self) -> bool {
        self.blocks >= WIDE_LIGHT && self.novelty < MAX_LIGHT_NOVELTY * self.blocks
    }

    /// Whether the group is only what is always there, stirred by a gust.
    fn is_foliage(&self, tuning: &Tuning) -> bool {
        self.novelty < tuning.min_novelty * self.blocks
            && self.restlessness > tuning.foliage_restlessness * self.blocks
            && self.deviations < tuning.foliage_deviations * self.blocks
    }
}

impl Segmenter {
    /// Begins with the view's first picture. `gain` is the sensitivity: it is 1 by default, and
    /// higher values detect fainter objects. Panics unless `ignored` has the size of the blocks.
    pub fn new(cpu: Cpu, first: &DcImage, gain: f32, ignored: Grid<u8>) -> Self {
        Self::with_tuning(cpu, first, gain, &ignored, Tuning::default())
    }

    /// Does what `new` does, with other constants.
    pub fn with_tuning(
        cpu: Cpu,
        first: &DcImage,
        gain: f32,
        ignored: &Grid<u8>,
        tuning: Tuning,
    ) -> Self {
        let size = first.values.size();
        assert_eq!(ignored.size(), size);
        let threshold = -THRESHOLD_RANGE * if gain < 1.0 { gain.ln() / 2.0 } else { gain.ln() };
        let watched = BlockSet::of(ignored, |cell| cell == 0);
        Self {
            cpu,
            tuning,
            threshold,
            scale: max((ignored.cells.len() as f32 / REFERENCE_BLOCKS).sqrt(), 1.0),
            scorer: Scorer::new(&first.values, watched, gain > 1.0, &tuning),
            settler: Settler::default(),
            groupers: Default::default(),
            covered: BlockSet::new(size),
            solid: BlockSet::new(size),
            reported: BlockSet::new(size),
            faint: BlockSet::new(size),
            masses: Grid::filled((size.0 / 2, size.1 / 2), 0.0),
            foreground: Foreground {
                blocks: Grid::filled(size, 0),
                macroblocks: Grid::filled((size.0 / 2, size.1 / 2), 0),
                regions: Vec::new(),
            },
            has_suspect: false,
            has_marks: false,
            overrun_seconds: 0.0,
        }
    }

    /// Returns the width and the height in blocks.
    pub fn size(&self) -> (usize, usize) {
        self.foreground.blocks.size()
    }

    /// Whether the background is learnt, the light is steady and nothing is near to being reported.
    pub fn is_quiet(&self) -> bool {
        let LightChange { gain, .. } = self.scorer.light;
        !self.has_suspect && self.scorer.age >= self.tuning.warm_seconds && gain.abs() < 0.05
    }

    /// Returns whether a picture that came `seconds` after the last would end the quiet, at a
    /// somewhat higher sensitivity. Nothing is learnt from it.
    pub(super) fn would_suspect(&self, image: &DcImage, seconds: f32) -> bool {
        let mut trial = self.clone();
        trial.threshold -= TRIAL_MARGIN;
        trial.push(image, seconds);
        !trial.is_quiet()
    }

    /// Keeps the cues of every later picture, for fitting their weights.
    pub fn keep_cues(&mut self) {
        self.scorer.cues = Some(Grid::filled(self.scorer.scores.size(), [Strip::ZERO; CUES]));
    }

    /// Returns the cues of a block in the last picture. They are 0 unless they are kept.
    pub fn cues(&self, x: usize, y: usize) -> [f32; CUES] {
        let of_block =
            |cues: &Grid<[Strip; CUES]>| cues[(x / STRIP, y)].map(|cue| cue.0[x % STRIP]);
        self.scorer.cues.as_ref().map_or([0.0; CUES], of_block)
    }

    /// Takes a picture that comes `seconds` after the last. Panics unless it has the size of the
    /// first.
    pub fn push(&mut self, image: &DcImage, seconds: f32) -> &Foreground {
        assert_eq!(image.values.size(), self.size());
        let seconds = min(max(seconds, 1e-3), 2.0);
        with_simd!(self.cpu, _simd => self.scorer.push(image, seconds, &self.covered, &self.tuning));
        self.clear();
        let [mut candidates, mut solids] = std::mem::take(&mut self.groupers);
        let mut covered_blocks = 0.0;
        for group in candidates.groups(&self.scorer.candidates) {
            covered_blocks += self.judge(group, image, seconds);
        }
        if self.scorer.finds_faint && self.scorer.age >= BLIND_SECONDS {
            for group in candidates.groups(&self.scorer.faint) {
                self.judge_faint(group, image);
            }
        }
        if self.has_marks {
            for group in solids.groups(&self.solid) {
                if block_count(group) as f32 >= max(self.scale, 2.0) {
                    let region = self.describe(group, image);
                    self.foreground.regions.push(region);
                }
            }
        }
        self.groupers = [candidates, solids];
        self.recover(image, covered_blocks, seconds);
        &self.foreground
    }

    fn clear(&mut self) {
        self.covered.clear();
        self.has_suspect = false;
        if std::mem::take(&mut self.has_marks) {
            self.solid.clear();
            self.reported.clear();
            self.faint.clear();
            self.masses.cells.fill(0.0);
            self.foreground.blocks.cells.fill(0);
            self.foreground.macroblocks.cells.fill(0);
            self.foreground.regions.clear();
        }
    }

    /// Reports a group of candidates unless it is a speck of noise or a patch of light, and keeps
    /// the background behind it. Returns the number of blocks that it covers.
    fn judge(&mut self, group: &[Run], image: &DcImage, seconds: f32) -> f32 {
        let totals = self.totals(group);
        let min_mass = self.tuning.min_mass * self.scale;
        let is_object = totals.mass >= min_mass;
        let is_suspect = 2.0 * totals.reported_mass >= min_mass;
        if !is_object && !is_suspect {
            return 0.0;
        }
        let was_lesson = self.scorer.was_lesson;
        let mut scene = self.scorer.scene(image);
        if totals.may_be_light() && scene.likeness(group) > self.tuning.max_likeness {
            if is_object {
                scene.blend(group, seconds / (LIGHT_SECONDS + seconds));
            }
            return 0.0;
        }
        let is_nuisance = scene.is_caption(group) || totals.is_foliage(&self.tuning);
        if is_object {
            if was_lesson {
                let novelty = totals.novelty / totals.blocks;
                self.settler.settle(group, novelty, &mut scene, &self.tuning);
            }
            self.covered.insert_group(group);
        }
        if !is_nuisance && self.scorer.age >= BLIND_SECONDS {
            self.has_suspect |= is_suspect;
            if is_object {
                self.mark_solid(group, &totals, self.tuning.solid_score);
                self.report(group, &totals);
            }
        }
        if is_object { totals.blocks } else { 0.0 }
    }

    /// Reports a group that only a high sensitivity finds. It gets a box of its own unless it is
    /// the fringe of a group that has one.
    fn judge_faint(&mut self, group: &[Run], image: &DcImage) {
        let totals = self.totals(group);
        let scene = self.scorer.scene(image);
        if totals.faint_mass < self.tuning.min_mass * self.scale
            || totals.may_be_light() && scene.likeness(group) > self.tuning.max_likeness
            || scene.is_caption(group)
            || totals.is_foliage(&self.tuning)
        {
            return;
        }
        let mut is_fringe = false;
        each_strip(group, |strip, bits| is_fringe |= self.solid.strips[strip] & bits != 0);
        if !is_fringe {
            self.mark_solid(group, &totals, FAINT_SCORE);
            self.faint.insert_group(group);
        }
        self.report(group, &totals);
    }

    /// Reports a group if it passes the threshold by enough.
    fn report(&mut self, group: &[Run], totals: &Totals) {
        self.has_marks = true;
        if totals.reported_mass >= self.tuning.min_mass * self.scale {
            self.has_suspect = true;
            self.reported.insert_group(group);
            self.mark_moving(group);
        }
    }

    fn totals(&self, group: &[Run]) -> Totals {
        let mut sums = [Strip::ZERO; 6];
        each_strip(group, |strip, bits| {
            let background = &self.scorer.background[strip];
            let (scores, inside) = (self.scorer.scores[strip], Strip::from_bits(bits));
            sums[0] = sums[0] + scores.max(0.0) * inside;
            sums[1] = sums[1] + (scores - self.threshold).max(0.0) * inside;
            sums[2] = sums[2] + background.distance.sqrt() * inside;
            sums[3] = sums[3] + self.scorer.evidence[strip].novelty * inside;
            sums[4] = sums[4] + background.restlessness * inside;
            sums[5] = sums[5] + (scores - FAINT_SCORE) * inside;
        });
        let [mass, reported_mass, deviations, novelty, restlessness, faint_mass] =
            sums.map(Strip::sum);
        let blocks = block_count(group) as f32;
        Totals { blocks, mass, faint_mass, reported_mass, deviations, novelty, restlessness }
    }

    /// Marks the blocks that count for a group's box. Its faint fringe does not, since that would
    /// join objects that only pass close.
    fn mark_solid(&mut self, group: &[Run], totals: &Totals, min_score: f32) {
        let min_deviations =
            min(self.tuning.solid * totals.deviations / totals.blocks, SURELY_SOLID);
        each_strip(group, |strip, bits| {
            let far = self.scorer.background[strip].distance.bits_above(min_deviations.powi(2));
            self.solid.strips[strip] |=
                bits & far & self.scorer.scores[strip].bits_above(min_score);
        });
    }

    /// Marks a group's blocks that pass the threshold, and the macroblocks in which they pass it
    /// by enough.
    fn mark_moving(&mut self, group: &[Run]) {
        let Foreground { blocks, macroblocks, .. } = &mut self.foreground;
        each_block(group, |x, y| {
            let excess = self.scorer.scores[(x / STRIP, y)].0[x % STRIP] - self.threshold;
            let was_marked = std::mem::replace(&mut blocks[(x, y)], u8::from(excess > 0.0));
            let mass = &mut self.masses[(x / 2, y / 2)];
            *mass += max(excess, 0.0) * f32::from(1 - was_marked);
            macroblocks[(x / 2, y / 2)] = u8::from(*mass > self.tuning.macroblock_mass);
        });
    }

    fn describe(&self, group: &[Run], image: &DcImage) -> Region {
        let blocks = block_count(group);
        let mut appearance = Lanes::ZERO;
        for run in group {
            let values = &image.values.row(run.y())[run.columns()];
            appearance = values.iter().fold(appearance, |sum, &value| sum + value);
        }
        let mut sums = [Strip::ZERO; 3];
        each_strip(group, |strip, bits| {
            let (background, inside) = (&self.scorer.background[strip], Strip::from_bits(bits));
            sums[0] = sums[0] + self.scorer.evidence[strip].novelty * inside;
            sums[1] =
                sums[1] + Strip::all(STIRRING_SECONDS).above(background.still_seconds) * inside;
            sums[2] = sums[2] + background.restlessness * inside;
        });
        let [luma, cb, cr, _] = (appearance / blocks as f32).0;
        let [novelty, stirring, restlessness] = sums.map(|sum| sum.sum() / blocks as f32);
        let edges = self.tight_edges(group, image);
        let (x, y) = (group[0].columns().start, group[0].y());
        let (is_faint, is_reported) = (self.faint.contains(x, y), self.reported.contains(x, y));
        let colour = [luma, cb, cr];
        Region { edges, blocks, novelty, stirring, restlessness, colour, is_faint, is_reported }
    }

    /// Returns a group's edges in pixels, drawn in to where the object ends. A block's contrast
    /// with the background grows with the share of it that is covered.
    fn tight_edges(&self, group: &[Run], image: &DcImage) -> [f32; 4] {
        let bounds @ [left, top, right, bottom] = bounds(group);
        // For each edge, the largest contrast in the outer line of blocks and in the next.
        let mut contrasts = [[0.0f32; 2]; 4];
        let mut note = |side: usize, depth: usize, x: usize, y: usize| {
            let mean = block_of(&self.scorer.background[(x / STRIP, y)].mean, x % STRIP);
            let [luma, cb, cr, _] = (image.values[(x, y)] - mean).0;
            contrasts[side][depth] = max(contrasts[side][depth], luma.abs() + cb.abs() + cr.abs());
        };
        for run in group {
            let (columns, y) = (run.columns(), run.y());
            for x in columns.start..columns.end.min(left + 2) {
                note(0, x - left, x, y);
            }
            for x in columns.start.max(right.saturating_sub(2))..columns.end {
                note(2, right - 1 - x, x, y);
            }
            for (side, depth) in [(1, y - top), (3, bottom - 1 - y)] {
                if depth < 2 {
                    columns.clone().for_each(|x| note(side, depth, x, y));
                }
            }
        }
        let (width, height) = self.size();
        let borders = [0, 0, width, height];
        let mut edges = bounds.map(|blocks| 8.0 * blocks as f32);
        for (side, [outer, inner]) in contrasts.into_iter().enumerate() {
            if outer < inner && bounds[side] != borders[side] {
                let uncovered = TIGHTNESS * 8.0 * (1.0 - outer / inner);
                edges[side] += if side < 2 { uncovered } else { -uncovered };
            }
        }
        edges
    }

    /// Begins again when the camera has been turned.
    fn recover(&mut self, image: &DcImage, covered_blocks: f32, seconds: f32) {
        let is_overrun = covered_blocks > OVERRUN_SHARE * image.values.cells.len() as f32;
        self.overrun_seconds = if is_overrun { self.overrun_seconds + seconds } else { 0.0 };
        if self.overrun_seconds > OVERRUN_SECONDS {
            self.scorer.restart(&image.values, &self.tuning);
            self.settler = Settler::default();
            self.overrun_seconds = 0.0;
        }
    }
}
