//! What each block looks like when nothing is in front of it, and how much that varies.

use super::camera_shake::displacement;
use super::dc_image::{DcImage, shift_variance};
use super::grid::Grid;
use super::illumination::Illumination;
use super::interpolation::{Shift, set_quad};
use super::lanes::{Lanes, max, min};
use super::tuning::TUNING;

#[derive(Clone, Copy, Debug, Default)]
struct Block {
    variance: Lanes,
    /// The appearance that would replace the background's, if it lasted.
    candidate: Lanes,
    /// The variance of the mean after a change of light, over its square.
    light_variance: f32,
    /// The seconds for which the background's appearance, and the candidate's, have been seen.
    seen: f32,
    candidate_seen: f32,
    /// How many appearances the block has had since it was last background.
    appearances: f32,
}

#[derive(Debug)]
pub struct Background {
    means: Grid<Lanes>,
    blocks: Grid<Block>,
    /// The means as the camera now points, while it is off its place.
    shifted: Grid<Lanes>,
    /// The share by which the light on each block differs just now.
    lighting: Grid<f32>,
    shift: [f32; 2],
    frames: f32,
    /// The seconds since learning began.
    pub age: f32,
}

impl Background {
    pub fn new(image: &DcImage) -> Self {
        let block = Block { variance: TUNING.noise * TUNING.first_variance, ..Block::default() };
        Self {
            means: image.values.clone(),
            blocks: Grid::filled(image.values.size(), block),
            shifted: image.values.clone(),
            lighting: Grid::filled(image.values.size(), 0.0),
            shift: [0.0; 2],
            frames: 1.0,
            age: 0.0,
        }
    }

    /// Follows the camera and the light. Gives the pixels by which the whole view has just moved.
    #[inline(always)]
    pub fn align(&mut self, image: &DcImage, covered: &Grid<u8>) -> [f32; 2] {
        let before = self.shift;
        self.shift = displacement(&image.values, &self.means, covered);
        if self.shift != [0.0; 2] {
            let shift = Shift::new(self.shift);
            for y in (0..self.means.height).step_by(2) {
                for x in (0..self.means.width).step_by(2) {
                    set_quad(&mut self.shifted, (x, y), shift.cubic(&self.means, (x, y)));
                }
            }
        }
        let light = Illumination::measure(&image.values, self.expected(), covered);
        light.spread(&mut self.lighting);
        if let Some(sudden) = light.beyond(TUNING.sudden_light) {
            self.relight(&sudden);
        }
        [before[0] - self.shift[0], before[1] - self.shift[1]]
    }

    fn expected(&self) -> &Grid<Lanes> {
        if self.shift == [0.0; 2] { &self.means } else { &self.shifted }
    }

    /// Applies a sudden change of light to the means. Gradual changes are not applied: under an
    /// object nothing corrects the means, so the small errors of every frame's measurement would
    /// add up there.
    fn relight(&mut self, sudden: &Illumination) {
        let mut excess = self.lighting.clone();
        sudden.spread(&mut excess);
        for (i, &excess) in excess.cells.iter().enumerate().filter(|&(_, &excess)| excess > 0.0) {
            let gain = std::mem::take(&mut self.lighting.cells[i]);
            for appearance in [&mut self.means.cells[i], &mut self.shifted.cells[i]] {
                *appearance = (*appearance + (*appearance - Lanes::BLACK) * gain)
                    .min(Lanes::all(255.0))
                    .max(Lanes::ZERO);
            }
            let light_variance = &mut self.blocks.cells[i].light_variance;
            *light_variance = min(*light_variance + TUNING.light_variance * excess * excess, 1.0);
        }
    }

    /// Writes how many standard deviations each block is from the background.
    #[inline(always)]
    pub fn compare(&self, image: &DcImage, variance_gains: &Grid<f32>, distances: &mut Grid<f32>) {
        let roughness = Shift::new(self.shift).roughness() * TUNING.shake_variance;
        let seen =
            image.values.cells.iter().zip(&image.variances.cells).zip(variance_gains.cells.iter());
        let known = self.expected().cells.iter().zip(&self.blocks.cells).zip(&self.lighting.cells);
        for (
            (distance, ((&value, &input_variance), &variance_gains)),
            ((&expected, block), &lighting),
        ) in distances.cells.iter_mut().zip(seen).zip(known)
        {
            let input_variance =
                input_variance * variance_gains + shift_variance(expected, roughness);
            let error =
                value - expected - (expected - Lanes::BLACK) * (lighting * TUNING.light_rate);
            // A shadow darkens by up to a certain share, so that much counts for less.
            let shade = (error * -1.0).max(Lanes::ZERO).min(expected * 0.3);
            let error = error + shade * Lanes([TUNING.shadow, 0.0, 0.0, 0.0]);
            *distance =
                (error.squared() * TUNING.weights / block.spread(expected, input_variance)).sum();
        }
        distances.cells.iter_mut().for_each(|distance| *distance = distance.sqrt());
    }

    /// Returns how far a block's luma and chroma are from the background's, in levels.
    pub fn contrast(&self, image: &DcImage, index: usize) -> f32 {
        let [luma, cb, cr, _] = (image.values.cells[index] - self.expected().cells[index]).0;
        luma.abs() + cb.abs() + cr.abs()
    }

    /// Returns the share of some blocks whose colour or texture has changed as light would not
    /// change it.
    pub fn novelty(&self, image: &DcImage, group: &[u32], gain: f32) -> f32 {
        let is_novel = |i: &usize| {
            let value = image.values.cells[*i];
            let expected = self.expected().cells[*i];
            let relit = Lanes::BLACK
                + (expected - Lanes::BLACK)
                    * ((value.luma() + 1.0) / (max(expected.luma(), 0.0) + 1.0));
            // A block's colour and texture may or may not follow its brightness.
            let error = (value - relit).squared().min((value - expected).squared());
            let spread = self.blocks.cells[*i].spread(expected, Lanes::ZERO);
            (error * TUNING.weights / spread).sum() * gain * gain > TUNING.novel
        };
        group.iter().map(|&i| i as usize).filter(is_novel).count() as f32 / group.len() as f32
    }

    /// Makes some blocks quick to take on their new appearance.
    pub fn speed_up_learning(&mut self, group: &[u32]) {
        for &i in group {
            let light_variance = &mut self.blocks.cells[i as usize].light_variance;
            *light_variance = max(*light_variance, 1e-3);
        }
    }

    /// Learns from a picture that lasts `seconds`. `near` counts the foreground blocks around each.
    #[inline(always)]
    pub fn learn(&mut self, image: &DcImage, foreground: &Grid<u8>, near: &Grid<u8>, seconds: f32) {
        self.frames = min(self.frames + 1.0, 1e6);
        self.age = min(self.age + seconds, 1e4);
        let early = TUNING.early_rate / (self.frames + TUNING.early_rate);
        let mean_rate = max(1.0 / self.frames, min(seconds / TUNING.mean_seconds, 0.5));
        let variance_rate = max(early, min(seconds / TUNING.variance_seconds, 0.5));
        let leak = max(TUNING.leak, 1.0 - self.age / TUNING.warm_seconds);
        let forgetting = max(TUNING.forgetting, 1.0 - self.age / TUNING.variance_seconds);
        let count = self.means.cells.len();
        let values = &image.values.cells[..count];
        let input_variances = &image.variances.cells[..count];
        let foreground = &foreground.cells[..count];
        let near = &near.cells[..count];
        let is_shifted = self.shift != [0.0; 2];
        let shifted = &self.shifted.cells[..count];
        let blocks = &mut self.blocks.cells[..count];
        for (i, mean) in self.means.cells.iter_mut().enumerate() {
            let block = &mut blocks[i];
            let error = values[i] - if is_shifted { shifted[i] } else { *mean };
            let usual = block.variance + TUNING.noise;
            let trust = usual / (usual + input_variances[i]);
            let share = match (foreground[i], near[i]) {
                (0, 0) => 1.0,
                (0, _) => max(TUNING.beside_object, leak),
                _ => leak,
            };
            let surprise = error.squared().min(usual * TUNING.surprise) - block.variance;
            // It shrinks more slowly than it grows, so that leaves are not forgotten between gusts.
            let surprise = surprise.max(surprise * forgetting);
            block.variance =
                (block.variance + surprise * trust * (variance_rate * share)).max(Lanes::all(1e-3));
            if foreground[i] == 0 {
                let catch_up = min(500.0 * block.light_variance, 1.0);
                *mean = *mean + error * trust * max(mean_rate * share, catch_up * TUNING.catch_up);
                block.seen = min(block.seen + seconds, TUNING.linger_seconds);
                block.candidate_seen = max(block.candidate_seen - seconds, 0.0);
                block.appearances = 0.0;
            } else {
                block.update_candidate(*mean + error, input_variances[i], seconds);
            }
            // Cut off, because arithmetic on the smallest numbers is very slow.
            block.light_variance =
                max(block.light_variance * TUNING.light_variance_decay - 1e-7, 0.0);
        }
    }

    /// Takes into the background the blocks of one region that have kept a new appearance long enough.
    ///
    /// An object that came moving changed its blocks' appearances often, and may linger. A patch that
    /// changed once, as when a lamp is lit or a parked car is first missed, goes much sooner.
    pub fn absorb_stationary(
        &mut self,
        region: &[u32],
        foreground: &Grid<u8>,
        distances: &Grid<f32>,
    ) {
        let appearances =
            region.iter().map(|&i| self.blocks.cells[i as usize].appearances).sum::<f32>();
        let came_moving = appearances / region.len() as f32 > TUNING.moving_appearances;
        for i in region.iter().map(|&i| i as usize) {
            let Block { seen, candidate_seen, .. } = self.blocks.cells[i];
            let is_settled = candidate_seen
                > min(TUNING.linger_seconds, TUNING.outlast * seen + TUNING.min_seen)
                || candidate_seen > TUNING.patch_seconds
                    && (!came_moving || distances.cells[i] < TUNING.faint)
                || candidate_seen > TUNING.ghost_seconds && self.is_ghost(i, foreground);
            if is_settled {
                let block = &mut self.blocks.cells[i];
                std::mem::swap(&mut self.means.cells[i], &mut block.candidate);
                std::mem::swap(&mut block.seen, &mut block.candidate_seen);
                block.candidate_seen = min(block.candidate_seen, block.seen);
            }
        }
    }

    /// Whether a block's new appearance suits the background beside it far better than its old appearance,
    /// which was then that of something that has left.
    fn is_ghost(&self, index: usize, foreground: &Grid<u8>) -> bool {
        let (x, y) = (index % foreground.width, index / foreground.width);
        let old = self.means.cells[index];
        let new = self.blocks.cells[index].candidate;
        let (mut before, mut after) = (0.0, 0.0);
        for (beside, _) in self
            .means
            .square(x, y)
            .into_iter()
            .zip(foreground.square(x, y))
            .filter(|(_, set)| *set == 0)
        {
            before += ((old - beside).squared() * TUNING.weights).sum();
            after += ((new - beside).squared() * TUNING.weights).sum();
        }
        after < TUNING.ghost_fit * before
    }
}

impl Block {
    /// Returns the variance to be expected of the difference from `appearance`.
    #[inline(always)]
    fn spread(&self, appearance: Lanes, input_variance: Lanes) -> Lanes {
        let brightness = (appearance - Lanes::BLACK).squared();
        self.variance
            + TUNING.noise
            + input_variance
            + brightness * (TUNING.relative_noise + self.light_variance)
    }

    #[inline(always)]
    fn update_candidate(&mut self, appearance: Lanes, input_variance: Lanes, seconds: f32) {
        let distance = (appearance - self.candidate).squared() * TUNING.weights
            / self.spread(appearance, input_variance);
        if self.candidate_seen > 0.0 && distance.sum() < TUNING.same_appearance {
            self.candidate_seen += seconds;
            self.candidate =
                self.candidate.towards(appearance, max(seconds / self.candidate_seen, 0.05));
            self.appearances = max(self.appearances, 1.0);
        } else {
            self.candidate = appearance;
            self.candidate_seen = seconds;
            self.appearances += 1.0;
        }
    }
}
