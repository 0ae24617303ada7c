//! The evidence of motion that the encoder left: vectors that agree, residuals and bits.
//!
//! Each is weighed against what is usual at its place, which is much on water and in leaves.

use super::dc_image::DcImage;
use super::grid::Grid;
use super::interpolation::set_quad;
use super::lanes::{max, min};
use super::tuning::TUNING;
use crate::PictureType;

/// The least cosine between two vectors that agree.
const AGREEMENT: f32 = 0.8;

#[derive(Clone, Copy, Debug, Default)]
struct Baseline {
    /// The share of frames in which its vector passed the tests.
    moving: f32,
    /// The usual cost and residual in P and in B pictures.
    cost: [f32; 2],
    residual: [f32; 2],
}

#[derive(Debug)]
pub struct MotionEvidence {
    /// Each macroblock's last known velocity, less the camera's; zero if that is slight.
    pub velocities: Grid<[f32; 2]>,
    before: Grid<[f32; 2]>,
    baseline: Grid<Baseline>,
    /// The evidence of motion in each block, from 0 for none.
    pub evidence: Grid<f32>,
    /// The factor on each block's variance. The errors that a passing object leaves in the DC image
    /// stay until the next I picture, and only their stillness tells them from an object.
    pub variance_gains: Grid<f32>,
    /// How many P and B pictures have been seen.
    counts: [f32; 2],
}

impl MotionEvidence {
    pub fn new(image: &DcImage) -> Self {
        Self {
            velocities: Grid::filled(image.coding_costs.size(), [0.0; 2]),
            before: Grid::filled(image.coding_costs.size(), [0.0; 2]),
            baseline: Grid::filled(image.coding_costs.size(), Baseline::default()),
            evidence: Grid::filled(image.values.size(), 0.0),
            variance_gains: Grid::filled(image.values.size(), 1.0),
            counts: [0.0; 2],
        }
    }

    /// Takes the evidence from a picture. An I picture spends bits everywhere and has no vectors,
    /// so it changes nothing.
    #[inline(always)]
    pub fn update(&mut self, image: &DcImage, camera: [f32; 2], covered: &Grid<u8>, seconds: f32) {
        let kind = match image.coding.picture_type {
            PictureType::P => 0,
            PictureType::B => 1,
            PictureType::I | PictureType::D => return,
        };
        self.counts[kind] = min(self.counts[kind] + 1.0, 1e6);
        let rate = max(1.0 / self.counts[kind], min(seconds / TUNING.variance_seconds, 0.5));
        std::mem::swap(&mut self.velocities, &mut self.before);
        for (velocity, coding_cost) in
            self.velocities.cells.iter_mut().zip(&image.coding_costs.cells)
        {
            let own =
                coding_cost.velocity.map_or([0.0; 2], |[x, y]| [x - camera[0], y - camera[1]]);
            *velocity = if dot(own, own) < TUNING.min_speed_squared { [0.0; 2] } else { own };
        }
        for y in 0..self.baseline.height {
            for (x, coding_cost) in image.coding_costs.row(y).iter().enumerate() {
                let velocity = self.velocities[(x, y)];
                // It agrees with itself, so one more makes a neighbour.
                let moving = dot(velocity, velocity) > 0.0
                    && agreeing(&self.velocities.square(x, y), velocity) > 1
                    && agreeing(&self.before.square(x, y), velocity) > 0;
                let moving = f32::from(u8::from(moving));
                let baseline = &mut self.baseline[(x, y)];
                let shared = TUNING.vector_weight * moving * max(1.0 - 3.0 * baseline.moving, 0.0)
                    + TUNING.cost_weight
                        * excess(coding_cost.cost, baseline.cost[kind], TUNING.cost_floor);
                let mut evidence = [shared; 4];
                for (sign, &energy) in evidence.iter_mut().zip(&coding_cost.residual) {
                    *sign += TUNING.residual_weight
                        * excess(energy, baseline.residual[kind], TUNING.residual_floor);
                }
                set_quad(&mut self.evidence, (2 * x, 2 * y), evidence);
                let is_still = coding_cost.velocity.is_some() && dot(velocity, velocity) == 0.0;
                let variance_gain = |i: usize| {
                    if is_still & (coding_cost.residual[i] < TUNING.still_residual) {
                        TUNING.still_variance_gain
                    } else {
                        1.0
                    }
                };
                set_quad(
                    &mut self.variance_gains,
                    (2 * x, 2 * y),
                    [variance_gain(0), variance_gain(1), variance_gain(2), variance_gain(3)],
                );
                let rate = if covered[(2 * x, 2 * y)] == 0 { rate } else { rate * TUNING.leak };
                // The small constant keeps the averages from the slow smallest numbers.
                let follow = |mean: &mut f32, value: f32| *mean += (value + 1e-6 - *mean) * rate;
                follow(&mut baseline.moving, moving);
                follow(&mut baseline.cost[kind], coding_cost.cost);
                follow(
                    &mut baseline.residual[kind],
                    coding_cost.residual.iter().sum::<f32>() / 4.0,
                );
            }
        }
    }
}

/// Returns 0 for up to twice the baseline, and approaches 1 above that.
#[inline(always)]
fn excess(value: f32, baseline: f32, floor: f32) -> f32 {
    max(value - 2.0 * baseline, 0.0) / (value + 2.0 * baseline + floor)
}

#[inline(always)]
fn dot(a: [f32; 2], b: [f32; 2]) -> f32 {
    a[0] * b[0] + a[1] * b[1]
}

#[inline(always)]
fn agreeing(others: &[[f32; 2]; 9], velocity: [f32; 2]) -> u32 {
    let mut count = 0;
    let limit = AGREEMENT * AGREEMENT * dot(velocity, velocity);
    for &other in others {
        let along = dot(other, velocity);
        count += u32::from(along * along.abs() > limit * dot(other, other));
    }
    count
}
