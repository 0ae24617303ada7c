//! Smoothing: plain, and such that it stops at a picture's edges.

use super::image::{Image, ImageView, lesser};
use crate::{Result, check_range};

/// Returns the mean over a square around each sample. Beyond the image, its edge repeats.
#[inline(always)]
pub fn box_mean(image: ImageView<'_>, radius: usize) -> Result<Image> {
    check_range("the radius", radius, 0..=4096)?;
    let height = image.height;
    let width = image.width;
    let side = 2 * radius + 1;
    let share = 1.0 / (side * side) as f32;
    let mut means = Image::zeros(image.planes, height, width);
    let mut columns = vec![0.0; width + 2 * radius];
    for plane in 0..image.planes {
        for y in 0..height {
            columns.fill(0.0);
            for line in y..y + side {
                let row = image.row(plane, line.saturating_sub(radius).min(height - 1));
                for (sum, sample) in columns[radius..].iter_mut().zip(row) {
                    *sum += sample;
                }
            }
            let first = columns[radius];
            let last = columns[radius + width - 1];
            columns[..radius].fill(first);
            columns[radius + width..].fill(last);
            let row = means.row_mut(plane, y);
            for start in 0..side {
                for (sum, column) in row.iter_mut().zip(&columns[start..]) {
                    *sum += column;
                }
            }
            for sum in row {
                *sum *= share;
            }
        }
    }
    Ok(means)
}

#[derive(Clone, Copy, Debug)]
pub struct Smoothing {
    /// The cost of a step of 1 between two neighbours of the same colour.
    pub strength: f32,
    /// The difference in colour that halves that cost.
    pub edge: f32,
    /// How many times a difference in chroma outweighs one in luma.
    pub chroma: f32,
    pub rounds: usize,
}

/// Returns the scores nearest to `scores` that vary little, except across the edges of `image`.
///
/// This is Rudin, Osher and Fatemi's model with weights, solved by accelerated projected gradient
/// on the flows between neighbours. Where the exact result is positive is the minimum graph cut.
#[inline(always)]
pub fn smooth_within_edges(
    scores: ImageView<'_>,
    image: ImageView<'_>,
    how: Smoothing,
) -> Result<Image> {
    let (width, given) = (image.width, scores.plane(0));
    image.expect(3, image)?;
    scores.expect(1, image)?;
    let mut links = [Links::new(image, 1, how), Links::new(image, width, how)];
    for end in links[0].capacities.iter_mut().skip(width - 1).step_by(width) {
        *end = 0.0;
    }
    let mut result = given.to_vec();
    for round in 0..how.rounds {
        // The last round leaves the flows themselves, without momentum.
        let momentum = if round + 1 < how.rounds { round as f32 / (round + 3) as f32 } else { 0.0 };
        for link in &mut links {
            link.advance(&result, momentum);
        }
        let size = result.len();
        let [(right, left), (down, up)] = [&links[0], &links[1]]
            .map(|link| (&link.ahead[link.stride..][..size], &link.ahead[..size]));
        let given = &given[..size];
        for n in 0..size {
            result[n] = given[n] + (right[n] - left[n]) + (down[n] - up[n]);
        }
    }
    Ok(Image { samples: result, planes: 1, height: image.height, width })
}

/// The links from each sample to the one `stride` further on.
struct Links {
    stride: usize,
    capacities: Vec<f32>,
    flows: Vec<f32>,
    /// The flows with their momentum, between two runs of `stride` zeros.
    ahead: Vec<f32>,
}

impl Links {
    #[inline(always)]
    fn new(image: ImageView<'_>, stride: usize, how: Smoothing) -> Self {
        let size = image.height * image.width;
        let mut capacities = vec![1.0; size - stride];
        for (plane, weight) in [1.0, how.chroma, how.chroma].into_iter().enumerate() {
            let samples = image.plane(plane);
            let weight = weight / how.edge;
            for (sum, (here, there)) in
                capacities.iter_mut().zip(samples.iter().zip(&samples[stride..]))
            {
                let difference = (here - there) * weight;
                *sum += difference * difference;
            }
        }
        for capacity in &mut capacities {
            *capacity = how.strength / *capacity;
        }
        Self {
            stride,
            capacities,
            flows: vec![0.0; size - stride],
            ahead: vec![0.0; size + stride],
        }
    }

    #[inline(always)]
    fn advance(&mut self, scores: &[f32], momentum: f32) {
        let pairs = scores.iter().zip(&scores[self.stride..]);
        let state = self.flows.iter_mut().zip(&mut self.ahead[self.stride..]);
        for (((flow, ahead), (here, there)), &capacity) in state.zip(pairs).zip(&self.capacities) {
            let wanted = lesser(*ahead + (there - here) / 8.0, capacity);
            let new = if wanted > -capacity { wanted } else { -capacity };
            *ahead = new + momentum * (new - *flow);
            *flow = new;
        }
    }
}
