//! What a sample's colour says about the layer that it belongs to.

use super::image::{Image, ImageView};
use crate::{Result, check_range};

/// The bins of a histogram along Y, Cb and Cr.
pub const COLOUR_BINS: [usize; 3] = [24, 24, 24];
/// Chroma's bins are finer than luma's, and cover only the middle of its range.
const BIN_WIDTHS: [f32; 3] = [10.0, 4.0, 4.0];

#[inline(always)]
fn bins(image: ImageView<'_>) -> Vec<u32> {
    let mut bins = vec![0; image.height * image.width];
    for (plane, (count, width)) in COLOUR_BINS.into_iter().zip(BIN_WIDTHS).enumerate() {
        for (bin, sample) in bins.iter_mut().zip(image.plane(plane)) {
            let place = ((sample - 128.0) * (1.0 / width) + count as f32 / 2.0) as i32;
            *bin = *bin * count as u32 + place.clamp(0, count as i32 - 1) as u32;
        }
    }
    bins
}

/// Returns a histogram for each plane of `weights`: its sum in each bin of colour, spread to the
/// bins around. A histogram has a row for each bin of luma.
#[inline(always)]
pub fn colour_histogram(image: ImageView<'_>, weights: ImageView<'_>) -> Result<Image> {
    image.expect(3, image)?;
    weights.expect(weights.planes, image)?;
    let [lumas, blues, reds] = COLOUR_BINS;
    let (bins, size) = (bins(image), lumas * blues * reds);
    let mut histograms = Image::zeros(weights.planes, lumas, blues * reds);
    let mut before = vec![0.0; size];
    for (plane, counts) in histograms.samples.chunks_exact_mut(size).enumerate() {
        for (&bin, weight) in bins.iter().zip(weights.plane(plane)) {
            counts[bin as usize] += weight;
        }
        for (stride, length) in [(1, reds), (reds, blues), (blues * reds, lumas)] {
            before.copy_from_slice(counts);
            let run = stride * length;
            for (new, old) in counts.chunks_exact_mut(run).zip(before.chunks_exact(run)) {
                for (count, lower) in new[stride..].iter_mut().zip(old) {
                    *count += lower / 4.0;
                }
                for (count, higher) in new.iter_mut().zip(&old[stride..]) {
                    *count += higher / 4.0;
                }
            }
        }
    }
    Ok(histograms)
}

/// Returns each sample's entry in `table`, which has the shape of one histogram.
#[inline(always)]
pub fn colour_look_up(image: ImageView<'_>, table: ImageView<'_>) -> Result<Image> {
    image.expect(3, image)?;
    let entries = table.plane(0);
    let size = COLOUR_BINS.iter().product();
    check_range("the table's size", entries.len(), size..=size)?;
    let samples = bins(image).iter().map(|&bin| entries[bin as usize]).collect();
    Ok(Image { samples, planes: 1, height: image.height, width: image.width })
}

/// The parameters that say which samples vote, and how much.
#[derive(Clone, Copy, Debug)]
pub struct VoteParameters {
    /// The voters fill a disc: this many to each side, `spacing` samples apart.
    pub reach: usize,
    pub spacing: usize,
    /// The distance in colour at which a vote counts a quarter.
    pub tolerance: f32,
    /// How many times a difference in chroma outweighs one in luma.
    pub chroma: f32,
}

/// Lets the samples of `known` (Y, Cb, Cr and a mask) vote on those of `image` near them, the more
/// the more alike their colours are. Gives the votes for the mask, and all the votes.
#[inline(always)]
pub fn vote(image: ImageView<'_>, known: ImageView<'_>, ballot: VoteParameters) -> Result<Image> {
    image.expect(3, image)?;
    known.expect(4, image)?;
    let reach = check_range("the reach", ballot.reach, 0..=64)? as isize;
    let spacing = check_range("the spacing", ballot.spacing, 1..=64)? as isize;
    let luma = 1.0 / (ballot.tolerance * ballot.tolerance);
    let chroma = luma * ballot.chroma * ballot.chroma;
    let (height, width) = (image.height, image.width);
    let mut votes = Image::zeros(2, height, width);
    let (ayes, totals) = votes.samples.split_at_mut(height * width);
    for (y, (ayes, totals)) in
        ayes.chunks_exact_mut(width).zip(totals.chunks_exact_mut(width)).enumerate()
    {
        for down in -reach..=reach {
            let Some(line) = y.checked_add_signed(down * spacing).filter(|&line| line < height)
            else {
                continue;
            };
            for across in -reach..=reach {
                let here = (-across * spacing).max(0) as usize;
                let there = (across * spacing).max(0) as usize;
                if down * down + across * across > reach * (reach + 1) || here + there >= width {
                    continue;
                }
                let length = width - here - there;
                let own = |plane| &image.row(plane, y)[here..][..length];
                let other = |plane| &known.row(plane, line)[there..][..length];
                let own = [own(0), own(1), own(2)];
                let other = [other(0), other(1), other(2), other(3)];
                count(
                    &mut ayes[here..][..length],
                    &mut totals[here..][..length],
                    own,
                    other,
                    [luma, chroma],
                );
            }
        }
    }
    Ok(votes)
}

#[inline(always)]
fn count(
    ayes: &mut [f32],
    totals: &mut [f32],
    own: [&[f32]; 3],
    other: [&[f32]; 4],
    [luma, chroma]: [f32; 2],
) {
    for x in 0..ayes.len() {
        let y = own[0][x] - other[0][x];
        let u = own[1][x] - other[1][x];
        let v = own[2][x] - other[2][x];
        let distance = 1.0 + y * y * luma + (u * u + v * v) * chroma;
        let weight = 1.0 / (distance * distance);
        ayes[x] += weight * other[3][x];
        totals[x] += weight;
    }
}
