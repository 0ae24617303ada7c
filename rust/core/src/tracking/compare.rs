//! Differences between images of Y, Cb and Cr.

use super::image::{Image, ImageView, lesser};
use crate::{Result, check_range};

/// A sample's difference counts up to this; a larger one says only that it is something else.
pub(super) const WORST_DIFFERENCE: f32 = 40.0;

#[inline(always)]
fn difference(first: [f32; 3], second: [f32; 3]) -> f32 {
    let part = |plane: usize| (first[plane] - second[plane]).abs();
    lesser(part(0) + part(1) + part(2), WORST_DIFFERENCE)
}

/// Returns the difference at each sample, of the first three planes.
#[inline(always)]
pub fn mismatch(first: ImageView<'_>, second: ImageView<'_>) -> Result<Image> {
    first.expect(3, first)?;
    second.expect(second.planes.max(3), first)?;
    let mut result = Image::zeros(1, first.height, first.width);
    let size = result.samples.len();
    let [[y, u, v], [a, b, c]] =
        [first, second].map(|image| [0, 1, 2].map(|plane| &image.plane(plane)[..size]));
    for (n, sample) in result.samples.iter_mut().enumerate() {
        *sample = difference([y[n], u[n], v[n]], [a[n], b[n], c[n]]);
    }
    Ok(result)
}

/// Returns the weighted sum of differences at each place where `template` fits into `image`. The
/// template's fourth plane holds the weights.
#[inline(always)]
pub fn template_costs(image: ImageView<'_>, template: ImageView<'_>) -> Result<Image> {
    image.expect(3, image)?;
    template.expect(4, template)?;
    let width =
        image.width + 1 - check_range("the template's width", template.width, 1..=image.width)?;
    let height =
        image.height + 1 - check_range("the template's height", template.height, 1..=image.height)?;
    let mut costs = Image::zeros(1, height, width);
    for (n, &weight) in template.plane(3).iter().enumerate().filter(|&(_, &weight)| weight > 0.0) {
        let (left, top) = (n % template.width, n / template.width);
        let colour = [0, 1, 2].map(|plane| template.plane(plane)[n]);
        for line in 0..height {
            let row = |plane| &image.row(plane, top + line)[left..][..width];
            let samples = row(0).iter().zip(row(1)).zip(row(2));
            for (cost, ((&y, &u), &v)) in costs.row_mut(0, line).iter_mut().zip(samples) {
                *cost += weight * difference([y, u, v], colour);
            }
        }
    }
    Ok(costs)
}
