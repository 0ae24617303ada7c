//! Weighs the evidence for each block, and gives the foreground of each picture in turn.

use super::background::Background;
use super::dc_image::DcImage;
use super::grid::Grid;
use super::lanes::{Lanes, max, min};
use super::motion_evidence::MotionEvidence;
use super::regions::{Region, each_group, tight_edges};
use super::tuning::TUNING;
use crate::dsp::Cpu;
use crate::with_simd;

/// The foreground of one picture.
#[derive(Clone, Debug)]
pub struct Foreground {
    /// It is 1 for each block that belongs to a region.
    pub blocks: Grid<u8>,
    pub macroblocks: Grid<u8>,
    pub regions: Vec<Region>,
}

/// Learns the background of one fixed view, from its pictures in display order.
#[derive(Debug)]
pub struct Segmenter {
    cpu: Cpu,
    /// The sensitivity. It is 1 by default, and higher values detect fainter objects.
    gain: f32,
    ignored: Grid<u8>,
    background: Background,
    motion_evidence: MotionEvidence,
    distances: Grid<f32>,
    /// How many blocks of the last foreground are at or beside each block.
    near: Grid<u8>,
    /// The seconds for which most of the picture has been foreground.
    overrun_seconds: f32,
}

impl Segmenter {
    /// Begins with the view's first picture. Panics unless `ignored` has the size of its blocks.
    pub fn new(cpu: Cpu, first: &DcImage, gain: f32, ignored: Grid<u8>) -> Self {
        let size = first.values.size();
        assert_eq!(ignored.size(), size);
        Self {
            cpu,
            gain,
            ignored,
            background: Background::new(first),
            motion_evidence: MotionEvidence::new(first),
            distances: Grid::filled(size, 0.0),
            near: Grid::filled(size, 0),
            overrun_seconds: 0.0,
        }
    }

    /// Returns the width and the height in blocks.
    pub fn size(&self) -> (usize, usize) {
        self.near.size()
    }

    /// Returns whether it has learnt the view, and has no foreground in it.
    pub fn is_quiet(&self) -> bool {
        self.background.age > TUNING.warm_seconds && self.near.cells.iter().all(|&near| near == 0)
    }

    /// Takes a picture that lasts `seconds`. Panics unless it has the size of the first.
    pub fn push(&mut self, image: &DcImage, seconds: f32) -> Foreground {
        assert_eq!(image.values.size(), self.size());
        let seconds = max(min(seconds, TUNING.longest_frame), 1e-3);
        let camera = with_simd!(self.cpu, _simd => self.background.align(image, &self.near));
        with_simd!(self.cpu, _simd => self.motion_evidence.update(image, camera, &self.near, seconds));
        with_simd!(self.cpu, _simd => self.background.compare(image, &self.motion_evidence.variance_gains, &mut self.distances));
        let (mut blocks, scores) = with_simd!(self.cpu, _simd => self.threshold());
        let mut groups = Vec::new();
        let mut solid = Grid::filled(self.size(), 0);
        each_group(blocks.clone(), |group| {
            if self.is_object(image, group, &scores) {
                self.mark_solid(group, &mut solid);
                groups.push(group.to_vec());
            } else {
                group.iter().for_each(|&i| blocks.cells[i as usize] = 0);
            }
        });
        let mut regions = Vec::new();
        each_group(solid, |group| {
            if group.len() as f32 >= TUNING.min_blocks {
                regions.push(self.describe(image, group));
            }
        });
        self.near = blocks.summed();
        with_simd!(self.cpu, _simd => self.background.learn(image, &blocks, &self.near, seconds));
        groups
            .iter()
            .for_each(|group| self.background.absorb_stationary(group, &blocks, &self.distances));
        self.recover(image, groups.iter().map(Vec::len).sum(), seconds);
        if self.background.age < TUNING.blind_seconds {
            blocks.cells.fill(0);
            regions.clear();
        }
        Foreground { macroblocks: self.macroblocks(&blocks, &scores), blocks, regions }
    }

    /// Returns the blocks whose score passes 1, with their holes filled, and then the scores.
    #[inline(always)]
    fn threshold(&self) -> (Grid<u8>, Grid<f32>) {
        let mut scores = self.distances.clone();
        let evidence = self.motion_evidence.evidence.cells.iter().zip(&self.ignored.cells);
        for (score, (&sign, &ignored)) in scores.cells.iter_mut().zip(evidence) {
            let evidence =
                min(self.gain * (*score / TUNING.deviations + sign), TUNING.max_evidence);
            *score = if ignored == 0 { evidence } else { 0.0 };
        }
        let sums = scores.summed();
        let mut blocks = Grid::filled(self.size(), 0);
        let context = sums.cells.iter().zip(&self.near.cells);
        for ((score, set), (&sum, &before)) in
            scores.cells.iter_mut().zip(&mut blocks.cells).zip(context)
        {
            *score +=
                (sum / 9.0 - *score) * TUNING.neighbours + f32::from(before) / 9.0 * TUNING.memory;
            *set = u8::from(*score > 1.0);
        }
        let counts = blocks.summed();
        for ((set, &count), &ignored) in
            blocks.cells.iter_mut().zip(&counts.cells).zip(&self.ignored.cells)
        {
            *set = (*set | u8::from(count >= 6)) & u8::from(ignored == 0);
        }
        (blocks, scores)
    }

    /// Whether a group of blocks is neither a speck of noise nor a patch of light or shade.
    fn is_object(&mut self, image: &DcImage, group: &[u32], scores: &Grid<f32>) -> bool {
        let mass: f32 = group.iter().map(|&i| scores.cells[i as usize] - 1.0).sum();
        if mass < TUNING.min_mass {
            return false;
        }
        let is_light = group.len() as f32 >= TUNING.wide_light
            && self.background.novelty(image, group, self.gain) < TUNING.min_novelty;
        if is_light {
            self.background.speed_up_learning(group);
        }
        !is_light
    }

    /// Leaves out the faint fringe of a group, which would join objects that only pass close.
    fn mark_solid(&self, group: &[u32], solid: &mut Grid<u8>) {
        let distance = |index: u32| self.distances.cells[index as usize];
        let mean = group.iter().map(|&i| distance(i)).sum::<f32>() / group.len() as f32;
        let limit = min(TUNING.solid * mean, TUNING.surely_solid);
        for &index in group {
            solid.cells[index as usize] = u8::from(distance(index) >= limit);
        }
    }

    fn describe(&self, image: &DcImage, group: &[u32]) -> Region {
        let width = self.size().0;
        let (mut appearance, mut filled, mut motion, mut moving) =
            (Lanes::ZERO, 0.0, [0.0; 2], 0.0);
        for index in group.iter().map(|&index| index as usize) {
            appearance = appearance + image.values.cells[index];
            filled += 1.0;
            let [x, y] = self.motion_evidence.velocities[(index % width / 2, index / width / 2)];
            motion = [motion[0] + x, motion[1] + y];
            moving += f32::from(u8::from([x, y] != [0.0; 2]));
        }
        let [luma, cb, cr, _] = (appearance / filled).0;
        Region {
            edges: tight_edges(group, self.size(), |index| self.background.contrast(image, index)),
            blocks: group.len(),
            velocity: motion.map(|sum| sum / max(moving, filled / 2.0)),
            colour: [luma, cb, cr],
            novelty: self.background.novelty(image, group, self.gain),
        }
    }

    /// Begins again when the camera has been turned, or has changed between day and night.
    fn recover(&mut self, image: &DcImage, covered: usize, seconds: f32) {
        let is_overrun = covered as f32 > TUNING.reset_share * self.near.cells.len() as f32;
        self.overrun_seconds = if is_overrun { self.overrun_seconds + seconds } else { 0.0 };
        if self.overrun_seconds > TUNING.reset_seconds {
            *self = Self::new(self.cpu, image, self.gain, std::mem::take(&mut self.ignored));
        }
    }

    fn macroblocks(&self, blocks: &Grid<u8>, scores: &Grid<f32>) -> Grid<u8> {
        let mut mask = Grid::filled((blocks.width / 2, blocks.height / 2), 0);
        for y in 0..mask.height {
            let pairs = |y| blocks.row(y).chunks_exact(2).zip(scores.row(y).chunks_exact(2));
            let weigh = |(set, score): (&[u8], &[f32])| {
                f32::from(set[0]) * score[0] + f32::from(set[1]) * score[1]
            };
            for ((set, upper), lower) in
                mask.row_mut(y).iter_mut().zip(pairs(2 * y)).zip(pairs(2 * y + 1))
            {
                *set = u8::from(weigh(upper) + weigh(lower) > TUNING.macroblock_score);
            }
        }
        mask
    }
}
