//! The one affine motion that most of a layer's vectors agree with.

use super::image::Image;

/// A vector this far from the fit counts half.
const TOLERANCE: f64 = 0.5;
const ROUNDS: usize = 5;
/// This is added to the variance of the positions, so that a few blocks in a line give no wild
/// slope.
const MIN_SPREAD: f64 = 16.0;

#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub place: [f32; 2],
    pub vector: [f32; 2],
    pub weight: f32,
}

pub(super) struct Affine {
    centre: [f64; 2],
    shift: [f64; 2],
    /// The slopes of dx and of dy, along x and along y.
    slopes: [[f64; 2]; 2],
}

impl Affine {
    /// Fits the model by iteratively reweighted least squares, starting from a shift by `start`.
    pub fn fit(sightings: &[Sighting], start: [f32; 2]) -> Self {
        let mut fit = Self { centre: [0.0; 2], shift: start.map(f64::from), slopes: [[0.0; 2]; 2] };
        for _ in 0..ROUNDS {
            // The weighted sums of the products of 1, x and y with 1, x, y, dx and dy.
            let mut sums = [[0.0; 5]; 3];
            for sighting in sightings {
                let [x, y] = sighting.place.map(f64::from);
                let [dx, dy] = sighting.vector.map(f64::from);
                let (ex, ey) = (fit.at(0, x, y) - dx, fit.at(1, x, y) - dy);
                let weight = f64::from(sighting.weight)
                    / (1.0 + (ex * ex + ey * ey) / (TOLERANCE * TOLERANCE));
                for (row, first) in sums.iter_mut().zip([1.0, x, y]) {
                    for (sum, second) in row.iter_mut().zip([1.0, x, y, dx, dy]) {
                        *sum += weight * first * second;
                    }
                }
            }
            let total = sums[0][0];
            if total <= 1e-9 {
                break;
            }
            let mean = sums[0].map(|sum| sum / total);
            let covariance = |a: usize, b: usize| sums[a][b] / total - mean[a] * mean[b];
            let xx = covariance(1, 1) + MIN_SPREAD;
            let xy = covariance(1, 2);
            let yy = covariance(2, 2) + MIN_SPREAD;
            let slopes = [3, 4].map(|part| {
                let by_x = covariance(1, part);
                let by_y = covariance(2, part);
                [yy * by_x - xy * by_y, xx * by_y - xy * by_x]
                    .map(|term| term / (xx * yy - xy * xy))
            });
            fit = Self { centre: [mean[1], mean[2]], shift: [mean[3], mean[4]], slopes };
        }
        fit
    }

    /// Returns the vector at the layer's centre.
    pub fn shift(&self) -> [f32; 2] {
        self.shift.map(|part| part as f32)
    }

    fn at(&self, axis: usize, x: f64, y: f64) -> f64 {
        let [by_x, by_y] = self.slopes[axis];
        self.shift[axis] + by_x * (x - self.centre[0]) + by_y * (y - self.centre[1])
    }

    #[inline(always)]
    pub fn dense(&self, height: usize, width: usize) -> Image {
        let mut dense = Image::zeros(2, height, width);
        for axis in 0..2 {
            for y in 0..height {
                let first = self.at(axis, 0.0, y as f64) as f32;
                let slope = self.slopes[axis][0] as f32;
                for (sample, x) in dense.row_mut(axis, y).iter_mut().zip(0i32..) {
                    *sample = first + slope * x as f32;
                }
            }
        }
        dense
    }
}
