//! Decides which pictures of a quiet camera can be left out.
//!
//! A camera is quiet once it has had no region for a while. Each of its pictures is then put to a
//! test that is far cheaper than segmenting it, and that errs towards alarm. A picture that fails
//! the test is said to stir. After a stir every picture is segmented again, and if that finds
//! nothing, the test grows a little more tolerant in the places that stirred. So it learns clocks,
//! leaves and noise.

use super::dc_image::DcImage;
use super::grid::Grid;
use super::interpolation::{quad, set_quad};
use super::lanes::{Lanes, max, min};
use crate::map::{MacroblockMap, MapRecord};

/// A quiet camera is looked at this often, in seconds: twice in a crossing of half a second.
pub const LOOK_INTERVAL: f64 = 0.23;
/// An image that does not stir is still segmented after this many seconds, to follow the light.
const SEGMENT_INTERVAL: f64 = 0.45;
/// A camera is quiet after this many seconds without a region. An object that was only hidden has
/// come back by then, or else will stir as a new one does.
const SETTLING_SECONDS: f64 = 1.5;
/// A hidden object is awaited for at most twice as long as it was seen, so a brief region is
/// followed by a shorter wait, down to this.
const MIN_SETTLING_SECONDS: f64 = 0.45;
/// After a stir, every picture is segmented for this many seconds.
pub const ALERT_SECONDS: f64 = 0.19;

/// The limits of each test: the least change of a macroblock that stirs, in levels of its samples,
/// and the most that noise can raise that to. A map's changes are only estimates.
const IMAGE_LIMITS: [f32; 2] = [4.0, 12.0];
const MAP_LIMITS: [f32; 2] = [6.0, 11.0];
/// What each of a block's luma, Cb, Cr and texture adds to its change. Coding noise is
/// mostly in the texture.
const CHANGE_WEIGHTS: Lanes = Lanes([1.0, 0.7, 0.7, 0.2]);
/// Noise comes in single macroblocks. So a change counts in full only as far as a neighbour
/// shares it, and otherwise for this share.
const LONE_SHARE: f32 = 0.25;
/// After a false alarm, a limit rises to this factor on the change that was seen there.
const HEADROOM: f32 = 1.5;
/// It rises by this factor at most, so that one flash of a lamp does not blind the test.
const MAX_RISE: f32 = 2.0;
/// Noise seldom comes back to one place, so the limits also rise in whole squares of macroblocks.
const SQUARE_SIDE: usize = 16;
/// The seconds in which a raised limit goes most of the way back.
const FORGETTING_SECONDS: f32 = 300.0;

/// An intra macroblock of a P picture does not say what has changed. It is taken for this much.
const INTRA_CHANGE: f32 = 2.0;
/// The change that a vector stands for, for each pixel of its length up to `MAX_VECTOR`.
const VECTOR_CHANGE: f32 = 1.5;
const MAX_VECTOR: f32 = 8.0;

/// One cheap test: a change for each macroblock, against a limit for each.
struct StirTest {
    min_limit: f32,
    max_noise: f32,
    /// It is infinite where the motion mask is.
    limits: Grid<f32>,
    changes: Grid<f32>,
    /// Whether `changes` are those of a stir that has proved neither true nor false yet.
    is_pending: bool,
}

pub struct Sampler {
    /// The seconds between the last two pictures.
    pub period: f64,
    /// The seconds for which every picture is still to be segmented.
    alert: f64,
    /// The seconds for which there have been regions since the camera was last quiet.
    region_seconds: f64,
    /// The last image that was segmented, as of when the camera was last about to be quiet.
    reference: Grid<Lanes>,
    is_reference_current: bool,
    image_test: StirTest,
    map_test: StirTest,
}

impl Sampler {
    pub fn new(gain: f32, ignored: &Grid<u8>) -> Self {
        Self {
            period: 0.0,
            alert: ALERT_SECONDS,
            region_seconds: 0.0,
            reference: Grid::filled(ignored.size(), Lanes::ZERO),
            is_reference_current: false,
            image_test: StirTest::new(IMAGE_LIMITS, gain, ignored),
            map_test: StirTest::new(MAP_LIMITS, gain, ignored),
        }
    }

    pub fn is_quiet(&self) -> bool {
        self.alert <= 0.0
    }

    /// Decides on an image that comes `unseen` seconds after the last that was segmented. Returns
    /// the seconds that it stands for, or `None` if it is to be left out.
    pub fn admit(&mut self, image: &DcImage, unseen: f64) -> Option<f64> {
        if !self.is_quiet() {
            return Some(unseen);
        }
        if self.image_test.compare(image, &self.reference) {
            self.alert = ALERT_SECONDS;
            // What stirs was not there in the pictures that were left out.
            return Some(self.period);
        }
        (unseen >= SEGMENT_INTERVAL).then_some(unseen)
    }

    /// Takes note of what the segmenter made of an image, `seconds` after the one before.
    pub fn note(&mut self, image: &DcImage, seconds: f64, has_regions: bool, is_settled: bool) {
        self.alert = (self.alert - seconds).max(0.0);
        if has_regions {
            self.region_seconds += seconds;
            self.alert = (2.0 * self.region_seconds).clamp(MIN_SETTLING_SECONDS, SETTLING_SECONDS);
            self.tests().for_each(|test| test.is_pending = false);
        } else if !is_settled {
            self.alert = self.alert.max(ALERT_SECONDS);
        }
        if !self.is_quiet() {
            self.is_reference_current = false;
            return;
        }
        self.region_seconds = 0.0;
        self.update_reference(image);
        self.tests().for_each(|test| test.forget(seconds as f32));
    }

    /// Returns whether the map of a P picture shows that something has changed since its references.
    pub fn map_stirs(&mut self, map: &MacroblockMap) -> bool {
        let (left, top) = map.partitions().map_or((0, 0), |map| map.crop_origin().into());
        let (left, top) = (left as usize / 16, top as usize / 16);
        let (columns, rows) = self.map_test.limits.size();
        if left + columns > map.columns || top + rows > map.rows {
            return true;
        }
        let records = map.records();
        self.map_test.run(|x, y| coded_change(&records[(top + y) * map.columns + left + x]))
    }

    fn tests(&mut self) -> impl Iterator<Item = &mut StirTest> {
        [&mut self.image_test, &mut self.map_test].into_iter()
    }

    /// Makes an image the one that later ones are compared with.
    pub fn update_reference(&mut self, image: &DcImage) {
        if !std::mem::replace(&mut self.is_reference_current, true) {
            return self.reference.cells.copy_from_slice(&image.values.cells);
        }
        for y in 0..image.changed.height {
            for (x, _) in image.changed.row(y).iter().enumerate().filter(|&(_, &set)| set != 0) {
                set_quad(&mut self.reference, (2 * x, 2 * y), quad(&image.values, (2 * x, 2 * y)));
            }
        }
    }
}

/// Estimates by how many levels a macroblock of a P picture differs from its references.
fn coded_change(record: &MapRecord) -> f32 {
    let [x, y] = record.vectors[0];
    let prediction = match record.kind {
        MapRecord::LOST => return f32::MAX,
        MapRecord::INTRA => INTRA_CHANGE,
        _ => VECTOR_CHANGE * min(max(x.abs(), y.abs()), MAX_VECTOR),
    };
    if record.coded_blocks == 0 {
        return prediction;
    }
    let luma = |i: usize| record.dc[i].abs() + (record.ac_energy[i] / 64.0).sqrt() / 2.0;
    let chroma = record.dc[4].abs() + record.dc[5].abs();
    prediction + max(max(luma(0), luma(1)), max(luma(2), luma(3))) + chroma
}

impl StirTest {
    fn new(limits: [f32; 2], gain: f32, ignored: &Grid<u8>) -> Self {
        let [min_limit, max_noise] = limits.map(|limit| limit / gain);
        let size = (ignored.width / 2, ignored.height / 2);
        let mut limits = Grid::filled(size, min_limit);
        for (index, limit) in limits.cells.iter_mut().enumerate() {
            let (x, y) = (2 * (index % size.0), 2 * (index / size.0));
            if [y, y + 1].iter().all(|&y| !ignored.row(y)[x..x + 2].contains(&0)) {
                *limit = f32::INFINITY;
            }
        }
        Self { min_limit, max_noise, limits, changes: Grid::filled(size, 0.0), is_pending: false }
    }

    /// Returns whether an image differs from the values of the last that was segmented.
    fn compare(&mut self, image: &DcImage, reference: &Grid<Lanes>) -> bool {
        self.run(|x, y| {
            if image.changed[(x, y)] == 0 {
                return 0.0;
            }
            let blocks = quad(&image.values, (2 * x, 2 * y));
            let before = quad(reference, (2 * x, 2 * y));
            let change = |i: usize| {
                let difference = (blocks[i] - before[i]).max(before[i] - blocks[i]);
                (difference * CHANGE_WEIGHTS).sum()
            };
            max(max(change(0), change(1)), max(change(2), change(3)))
        })
    }

    /// Returns whether the changes that `change_at` gives stir. A test is run only on a quiet
    /// camera, so any stir that is still pending was a false alarm.
    #[inline(always)]
    fn run(&mut self, change_at: impl Fn(usize, usize) -> f32) -> bool {
        if self.is_pending {
            self.tolerate();
        }
        for y in 0..self.changes.height {
            for (x, change) in self.changes.row_mut(y).iter_mut().enumerate() {
                *change = change_at(x, y);
            }
        }
        self.is_pending = self.stirs();
        self.is_pending
    }

    fn stirs(&self) -> bool {
        (0..self.limits.height).any(|y| {
            let cells = || self.changes.row(y).iter().zip(self.limits.row(y));
            // Without an early exit, this test of a whole row compiles to vector instructions.
            let has_candidate = cells().fold(false, |any, (change, limit)| any | (change > limit));
            has_candidate
                && cells().enumerate().any(|(x, (&change, &limit))| {
                    change > limit && self.shared_change(x, y) > limit
                })
        })
    }

    /// Returns as much of a macroblock's change as counts.
    fn shared_change(&self, x: usize, y: usize) -> f32 {
        let mut beside = 0.0;
        for row in y.saturating_sub(1)..self.changes.height.min(y + 2) {
            for column in x.saturating_sub(1)..self.changes.width.min(x + 2) {
                if (column, row) != (x, y) {
                    beside = max(beside, self.changes[(column, row)]);
                }
            }
        }
        let own = self.changes[(x, y)];
        max(min(own, beside), LONE_SHARE * own)
    }

    /// Raises the limits after a false alarm.
    fn tolerate(&mut self) {
        let (columns, rows) = self.limits.size();
        for top in (0..rows).step_by(SQUARE_SIDE) {
            for left in (0..columns).step_by(SQUARE_SIDE) {
                let across = left..columns.min(left + SQUARE_SIDE);
                let down = top..rows.min(top + SQUARE_SIDE);
                self.tolerate_in(down.flat_map(|y| across.clone().map(move |x| (x, y))));
            }
        }
    }

    fn tolerate_in(&mut self, square: impl Iterator<Item = (usize, usize)> + Clone) {
        let mut largest = 0.0;
        for (x, y) in square.clone() {
            let limit = self.limits[(x, y)];
            if limit.is_finite() && HEADROOM * self.changes[(x, y)] > self.min_limit {
                let wanted = HEADROOM * self.shared_change(x, y);
                self.limits[(x, y)] = max(limit, min(wanted, MAX_RISE * limit));
                largest = max(largest, wanted);
            }
        }
        let floor = min(largest, self.max_noise);
        for place in square {
            self.limits[place] = max(self.limits[place], floor);
        }
    }

    fn forget(&mut self, seconds: f32) {
        let kept = 1.0 - seconds / FORGETTING_SECONDS;
        for limit in &mut self.limits.cells {
            *limit = max(*limit * kept, self.min_limit);
        }
    }
}
