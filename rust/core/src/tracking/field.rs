//! Dense motion, interpolated from scattered vectors, and images carried along it.

use super::image::{Between, Image, ImageView, lesser, mix};
use crate::{Result, check_range};

/// Sums of weighted vectors at the nodes of a grid: x, y and the weight.
pub struct Field {
    nodes: Vec<[f32; 3]>,
    columns: usize,
    rows: usize,
    step: usize,
}

impl Field {
    /// Makes a grid with a node every `step` samples of an image of this size.
    pub fn new(height: usize, width: usize, step: usize) -> Self {
        let (rows, columns) = (height.div_ceil(step) + 1, width.div_ceil(step) + 1);
        Self { nodes: vec![[0.0; 3]; rows * columns], columns, rows, step }
    }

    /// Shares a vector among the four nodes around its place.
    pub fn add(&mut self, [x, y]: [f32; 2], [dx, dy]: [f32; 2], weight: f32) {
        let across = Between::new(x / self.step as f32, self.columns);
        let down = Between::new(y / self.step as f32, self.rows);
        for (row, vertical) in [(down.low, 1.0 - down.share), (down.high, down.share)] {
            for (column, share) in [(across.low, 1.0 - across.share), (across.high, across.share)] {
                let node = &mut self.nodes[row * self.columns + column];
                let weight = weight * vertical * share;
                *node = [node[0] + dx * weight, node[1] + dy * weight, node[2] + weight];
            }
        }
    }

    /// Makes each node its mean vector. The mean of a grid half as fine counts in it with the
    /// weight `pull`, which smooths the field and fills its gaps. With no vector it is `fallback`.
    pub fn settle(&mut self, pull: f32, fallback: [f32; 2]) {
        let coarse = (self.rows.max(self.columns) > 3).then(|| {
            let mut coarse = Self::new(self.rows, self.columns, 2);
            for (index, &[x, y, weight]) in self.nodes.iter().enumerate() {
                if weight > 0.0 {
                    let place = [(index % self.columns) as f32, (index / self.columns) as f32];
                    coarse.add(place, [x / weight, y / weight], weight);
                }
            }
            coarse.settle(pull, fallback);
            coarse
        });
        for (index, node) in self.nodes.iter_mut().enumerate() {
            let column = index % self.columns;
            let row = index / self.columns;
            let [x, y] = coarse.as_ref().map_or(fallback, |coarse| coarse.at(column, row));
            let weight = node[2] + pull;
            *node = [(node[0] + pull * x) / weight, (node[1] + pull * y) / weight, 1.0];
        }
    }

    fn at(&self, x: usize, y: usize) -> [f32; 2] {
        let across = Between::new(x as f32 / self.step as f32, self.columns);
        let down = Between::new(y as f32 / self.step as f32, self.rows);
        [0, 1].map(|axis| {
            let [above, below] = [down.low, down.high].map(|row| {
                let nodes = &self.nodes[row * self.columns..];
                mix(nodes[across.low][axis], nodes[across.high][axis], across.share)
            });
            mix(above, below, down.share)
        })
    }

    /// Returns the settled field at every sample: a plane of x and one of y.
    #[inline(always)]
    pub fn dense(&self, height: usize, width: usize) -> Image {
        let place = |sample: usize, nodes| Between::new(sample as f32 / self.step as f32, nodes);
        let columns: Vec<_> = (0..width).map(|x| place(x, self.columns)).collect();
        let mut wide = Image::zeros(1, self.rows, width);
        let mut dense = Image::zeros(2, height, width);
        for axis in 0..2 {
            for (row, nodes) in self.nodes.chunks_exact(self.columns).enumerate() {
                for (sample, at) in wide.row_mut(0, row).iter_mut().zip(&columns) {
                    *sample = mix(nodes[at.low][axis], nodes[at.high][axis], at.share);
                }
            }
            for y in 0..height {
                let Between { low, high, share } = place(y, self.rows);
                let pairs = wide.view().row(0, low).iter().zip(wide.view().row(0, high));
                for (sample, (&above, &below)) in dense.row_mut(axis, y).iter_mut().zip(pairs) {
                    *sample = mix(above, below, share);
                }
            }
        }
        dense
    }
}

/// Returns an image of the size of `motion`, each of whose samples is found at +(dx, dy) in
/// `source`.
#[inline(always)]
pub fn warp(source: ImageView<'_>, motion: ImageView<'_>) -> Result<Image> {
    motion.expect(2, motion)?;
    check_range("the source's width", source.width, 2..=1 << 15)?;
    check_range("the source's height", source.height, 2..=1 << 15)?;
    let (width, stride) = (motion.width, source.width);
    let mut warped = Image::zeros(source.planes, motion.height, width);
    let (mut starts, mut shares) = (vec![0; width], vec![[0.0; 2]; width]);
    for y in 0..motion.height {
        let vectors = motion.row(0, y).iter().zip(motion.row(1, y));
        for (((start, share), (dx, dy)), x) in
            starts.iter_mut().zip(&mut shares).zip(vectors).zip(0i32..)
        {
            let (left, across) = split(x as f32 + dx, stride);
            let (top, down) = split(y as f32 + dy, source.height);
            *start = top * stride as u32 + left;
            *share = [across, down];
        }
        for plane in 0..source.planes {
            let samples = source.plane(plane);
            let places = starts.iter().zip(&shares);
            for (sample, (&start, &[across, down])) in
                warped.row_mut(plane, y).iter_mut().zip(places)
            {
                let near = &samples[start as usize..start as usize + stride + 2];
                let left = mix(near[0], near[stride], down);
                let right = mix(near[1], near[stride + 1], down);
                *sample = mix(left, right, across);
            }
        }
    }
    Ok(warped)
}

/// Returns the sample before a place, never the last, and how far past it the place lies.
#[inline(always)]
fn split(place: f32, length: usize) -> (u32, f32) {
    // Adding 2^23 leaves a whole number in the low bits. A cast would not vectorise.
    const WHOLE: f32 = 8_388_608.0;
    let place = lesser(if place > 0.0 { place } else { 0.0 }, (length - 1) as f32);
    let low = lesser(place.floor(), (length - 2) as f32);
    ((low + WHOLE).to_bits() - WHOLE.to_bits(), place - low)
}
