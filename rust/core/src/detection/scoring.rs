//! Gives each block of a picture its score, visiting only the strips in which something changed.

use super::background::{Background, Rates};
use super::camera_shake::{displacement, steady};
use super::dc_image::{DcImage, shift_variance};
use super::evidence::{CUES, Evidence, MIN_DISTANCE, luma_ratio, score_row};
use super::grid::Grid;
use super::illumination::LightChange;
use super::interpolation::Shift;
use super::lanes::{Lanes, min};
use super::regions::BlockSet;
use super::settling::Scene;
use super::strip::{Channels, LUMA, STRIP, Strip, TEXTURE, load};
use super::tuning::Tuning;

/// While the light is steady, pictures are learnt from this often, in seconds.
const LESSON_SECONDS: f32 = 0.15;
/// Strips that do not change are learnt from this often.
const SWEEP_SECONDS: f32 = 0.5;
/// After a shake, every picture is checked for another for this long. Otherwise only lessons are.
const ALERT_SECONDS: f32 = 5.0;
/// Blocks with a lower score are foreground only at a high sensitivity.
pub const MIN_SCORE: f32 = -1.5;
/// Blocks with a lower score are foreground at no sensitivity.
pub const FAINT_SCORE: f32 = -4.4;

/// Compares the pictures of one view with its background, and learns that.
#[derive(Clone, Debug)]
pub struct Scorer {
    pub background: Grid<Background>,
    pub evidence: Grid<Evidence>,
    /// The scores are up to date only for the `candidates`, which are above `MIN_SCORE`, and for
    /// the `faint` blocks.
    pub scores: Grid<Strip>,
    pub candidates: BlockSet,
    /// The blocks above `FAINT_SCORE`, if it `finds_faint` ones.
    pub faint: BlockSet,
    pub finds_faint: bool,
    /// The cues of the last picture, if they are kept for fitting.
    pub cues: Option<Grid<[Strip; CUES]>>,
    /// The blocks that are not ignored.
    watched: BlockSet,
    /// The blocks that have any cue.
    suspects: BlockSet,
    /// The pixels by which the camera is off its place, and the picture moved back by that.
    shift: [f32; 2],
    steadied: Grid<Lanes>,
    /// The last luma and texture of an MPEG-1/2 DC image, and how stale they are from 0 to 1.
    last_values: Grid<[Strip; 3]>,
    sums: Vec<f32>,
    pub light: LightChange,
    /// Whether the last picture was learnt from.
    pub was_lesson: bool,
    /// The seconds and the pictures since learning began.
    pub age: f32,
    pictures: f32,
    /// The seconds since the last lesson, the last sweep and the last shake.
    since_lesson: f32,
    since_sweep: f32,
    since_shake: f32,
}

impl Scorer {
    pub fn new(first: &Grid<Lanes>, watched: BlockSet, finds_faint: bool, tuning: &Tuning) -> Self {
        let size = watched.strips.size();
        let mut scorer = Self {
            background: Grid::filled(size, Background::default()),
            evidence: Grid::filled(size, Evidence::default()),
            scores: Grid::filled(size, Strip::ZERO),
            candidates: BlockSet::new(first.size()),
            faint: BlockSet::new(first.size()),
            finds_faint,
            cues: None,
            watched,
            suspects: BlockSet::new(first.size()),
            shift: [0.0; 2],
            steadied: Grid::default(),
            last_values: Grid::default(),
            sums: vec![0.0; STRIP * size.0 + 2],
            light: LightChange::default(),
            was_lesson: false,
            age: 0.0,
            pictures: 0.0,
            since_lesson: 0.0,
            since_sweep: 0.0,
            since_shake: ALERT_SECONDS,
        };
        scorer.restart(first, tuning);
        scorer
    }

    /// Forgets the background, and begins again with a picture.
    pub fn restart(&mut self, values: &Grid<Lanes>, tuning: &Tuning) {
        for y in 0..values.height {
            for (x, strip) in self.background.row_mut(y).iter_mut().enumerate() {
                *strip = Background::new(load(values.row(y), x), tuning);
            }
        }
        self.age = 0.0;
        self.pictures = 1.0;
    }

    /// Returns the last picture's blocks as they lie over the background, and that background.
    pub fn scene<'a>(&'a mut self, image: &'a DcImage) -> Scene<'a> {
        let values = if self.shift == [0.0; 2] { &image.values } else { &self.steadied };
        Scene { values, background: &mut self.background, foreground: &self.candidates }
    }

    /// Scores a picture that comes `seconds` after the last. `covered` was the foreground of that
    /// one.
    #[inline(always)]
    pub fn push(&mut self, image: &DcImage, seconds: f32, covered: &BlockSet, tuning: &Tuning) {
        self.age = min(self.age + seconds, 1e4);
        self.since_lesson += seconds;
        self.since_sweep += seconds;
        self.since_shake = min(self.since_shake + seconds, 1e4);
        let is_new = self.age < tuning.warm_seconds;
        let is_due = is_new || self.since_lesson >= LESSON_SECONDS;
        let was_shifted = self.shift != [0.0; 2];
        if is_due || self.since_shake < ALERT_SECONDS {
            self.follow_camera(&image.values, covered);
        }
        let is_shifted = self.shift != [0.0; 2];
        let values = if is_shifted { &self.steadied } else { &image.values };
        self.light =
            LightChange::measure(values, &self.background, covered, is_due, is_shifted, tuning);
        let is_relit = self.light != LightChange::default();
        let is_lesson = is_due || is_relit;
        let is_sweep = is_lesson && self.since_sweep >= SWEEP_SECONDS;
        let visits_all = is_new || is_relit || is_shifted || was_shifted;

        self.pictures = min(self.pictures + f32::from(is_lesson), 1e6);
        let [picture_rates, lesson_rates, sweep_rates] =
            [seconds, self.since_lesson, self.since_sweep]
                .map(|seconds| Rates::new(tuning, seconds, self.age, self.pictures));
        self.was_lesson = is_lesson;
        if is_lesson {
            self.since_lesson = 0.0;
        }
        if is_sweep || is_lesson && visits_all {
            self.since_sweep = 0.0;
        }
        if is_relit {
            for background in &mut self.background.cells {
                background.relight(self.light.gain, self.light.disorder, tuning);
            }
        }
        let roughness = Shift::new(self.shift).roughness() * tuning.shake_variance;
        let blur = shift_variance(Lanes::all(1.0), roughness);
        let drifts = !image.coding.measured;
        if drifts && self.last_values.cells.is_empty() {
            self.last_values = Grid::filled(self.scores.size(), [Strip::ZERO; 3]);
        }

        for y in 0..values.height {
            let changed = image.changed.row(y / 2).chunks(STRIP / 2);
            for (x, changed) in changed.enumerate() {
                let is_suspect = self.suspects.strips[(x, y)] != 0;
                let is_active = visits_all || is_suspect || changed.iter().any(|&flag| flag != 0);
                if !is_active && !is_sweep {
                    continue;
                }
                let value = load(values.row(y), x);
                let mut variance = [Strip::ZERO; 4];
                if drifts {
                    let staleness = staleness(&mut self.last_values[(x, y)], &value, tuning);
                    variance = load(image.variances.row(y), x);
                    variance.iter_mut().for_each(|variance| *variance = *variance * staleness);
                }
                if is_shifted {
                    for (variance, blur) in variance.iter_mut().zip(blur.0) {
                        *variance = *variance + value[TEXTURE].squared() * blur;
                    }
                }
                let background = &mut self.background[(x, y)];
                let difference = background.compare(value, variance, tuning);
                let watched = self.watched.strips[(x, y)];
                let suspects = difference.distance.bits_above(MIN_DISTANCE) & watched;
                self.suspects.strips[(x, y)] = suspects;
                let rates = if is_active { &lesson_rates } else { &sweep_rates };
                if suspects != 0 || is_suspect {
                    background.follow(&difference, &picture_rates);
                    let partner = load(values.row(y ^ 1), x)[LUMA];
                    let partner = luma_ratio(partner, self.background[(x, y ^ 1)].mean[LUMA]);
                    let (cues, novelty) = difference.cues(partner, Strip::from_bits(watched));
                    let mut evidence = Evidence::weigh(&cues, novelty, &tuning.weights);
                    // What was foreground in the last picture stays so more easily.
                    let was_covered = Strip::from_bits(covered.strips[(x, y)]);
                    evidence.own = evidence.own + was_covered * cues[0] * tuning.memory;
                    self.evidence[(x, y)] = evidence;
                    if let Some(kept) = &mut self.cues {
                        kept[(x, y)] = cues;
                    }
                } else if is_lesson {
                    background.follow(&difference, rates);
                }
                if is_lesson {
                    let covered = Strip::from_bits(covered.strips[(x, y)]);
                    self.background[(x, y)].learn(&difference, covered, rates, tuning);
                }
            }
        }
        self.find_candidates(tuning.weights.bias);
    }

    #[inline(always)]
    fn follow_camera(&mut self, values: &Grid<Lanes>, covered: &BlockSet) {
        self.shift = displacement(values, &self.background, covered);
        if self.shift != [0.0; 2] {
            if self.steadied.cells.is_empty() {
                self.steadied = values.clone();
            }
            steady(values, self.shift, &mut self.steadied);
            self.since_shake = 0.0;
        }
    }

    #[inline(always)]
    fn find_candidates(&mut self, bias: f32) {
        self.candidates.clear();
        self.faint.clear();
        let (width, height) = self.suspects.strips.size();
        for y in 0..height {
            // A candidate with no cue of its own is a hole, so it lies between suspects of its row.
            let suspects = self.suspects.strips.row(y);
            let Some(first) = suspects.iter().position(|&bits| bits != 0) else { continue };
            let last = suspects.iter().rposition(|&bits| bits != 0).unwrap_or(first);
            let (first, end) = (first.saturating_sub(1), width.min(last + 2));
            let scores = &mut self.scores.row_mut(y)[first..end];
            score_row(&self.evidence, (first, y), bias, &mut self.sums, scores);
            let watched = &self.watched.strips.row(y)[first..end];
            let mark = |set: &mut BlockSet, limit: f32| {
                let strips = &mut set.strips.row_mut(y)[first..end];
                for ((bits, score), watched) in strips.iter_mut().zip(&*scores).zip(watched) {
                    *bits = score.bits_above(limit) & watched;
                }
            };
            mark(&mut self.candidates, MIN_SCORE);
            if self.finds_faint {
                mark(&mut self.faint, FAINT_SCORE);
            }
        }
    }
}

/// Returns the factor on the variance of a DC image's blocks, and keeps their values in `last`. The
/// errors that a passing object leaves stay until the next I picture, and only their stillness
/// tells them from an object.
#[inline(always)]
fn staleness(last: &mut [Strip; 3], value: &Channels, tuning: &Tuning) -> Strip {
    let change = (value[LUMA] - last[0]).squared() + (value[TEXTURE] - last[1]).squared();
    // The inside of a plain object may be still for a picture or two, so staleness builds up.
    let stale = Strip::all(tuning.stale_change).above(change) * (last[2] + 1.0 / 3.0).min(1.0);
    *last = [value[LUMA], value[TEXTURE], stale];
    stale.squared() * tuning.stale_variance + 1.0
}
