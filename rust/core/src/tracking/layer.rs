//! The motion of one layer, an object or its background, from one picture to the next.
//!
//! Blocks are matched on the layer's own samples alone, so that neither layer drags the other
//! along at their border.

use super::affine::{Affine, Sighting};
use super::compare::WORST_DIFFERENCE;
use super::field::Field;
use super::image::{Image, ImageView, lesser, mix};
use crate::{Result, check_range};

const SIDE: usize = 8;
/// The least of a block's 64 samples that must belong to the layer.
const MIN_MASS: f32 = 8.0;
/// Vectors further than this from a neighbour's cost no more, so that a limb can move alone.
const WORST_DISAGREEMENT: i32 = 4;
/// How many blocks, and how many of their seeds, choose the vector of the layer as a whole.
const JURY: usize = 32;
const NOMINEES: usize = 12;
const LONGEST_WALK: usize = 12;
const PASSES: usize = 3;
/// A mean squared gradient, and a mean difference, at which a block is trusted by half.
const FLAT: f32 = 8.0;
const POOR_MATCH: f32 = 8.0;

type Vector = [i32; 2];
type Rows = [[f32; SIDE]; SIDE];

#[derive(Clone, Copy, Debug)]
pub struct LayerSearch {
    /// Samples from one block to the next.
    pub step: usize,
    /// Where the layer is expected to go.
    pub guess: [f32; 2],
    /// The cost of each sample of distance from a neighbouring block's vector.
    pub stiffness: f32,
    /// See [`Field::settle`].
    pub pull: f32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LayerMotion {
    /// Where each sample of `after` is found in `before` if it is of the layer: planes of dx and dy.
    pub elastic: Image,
    /// The same, of the affine motion that most blocks agree with.
    pub rigid: Image,
    /// How far that motion takes the layer's centre, from `before` to `after`.
    pub shift: [f32; 2],
}

/// Estimates how a layer moves. `weights` says how far each sample of `before` belongs to it.
/// `seeds` are planes of dx and dy, from `before` to `after`, of any size: they are stretched over
/// `before`.
#[inline(always)]
pub fn layer_motion(
    before: ImageView<'_>,
    weights: ImageView<'_>,
    after: ImageView<'_>,
    seeds: ImageView<'_>,
    search: LayerSearch,
) -> Result<LayerMotion> {
    before.expect(3, before)?;
    weights.expect(1, before)?;
    after.expect(3, after)?;
    seeds.expect(2, seeds)?;
    let step = check_range("the step", search.step, 1..=64)?;
    let count = |length: usize| length.checked_sub(SIDE + 2).map_or(0, |room| room / step + 1);
    let (rows, columns) = (count(before.height), count(before.width));
    // With a border of empty places, so that every block has four neighbours.
    let stride = columns + 2;
    let mut vectors: Vec<Option<Vector>> = vec![None; (rows + 2) * stride];
    let mut blocks = Vec::with_capacity(rows * columns);
    for row in 0..rows {
        for column in 0..columns {
            let (x, y) = (1 + column * step, 1 + row * step);
            let mass = total(&rows_at(weights, 0, x, y));
            if mass >= MIN_MASS {
                let (across, down) = ((x + SIDE / 2) * seeds.width, (y + SIDE / 2) * seeds.height);
                let seed = |axis| seeds.row(axis, down / before.height)[across / before.width];
                let seed = nearest([seed(0), seed(1)]);
                let place = (row + 1) * stride + column + 1;
                blocks.push(Block { x, y, mass, seed, place, cost: 0.0 });
            }
        }
    }
    let pair = Pair { before, weights, after };
    let whole = pair.common_vector(&blocks, nearest(search.guess));
    blocks.retain_mut(
        #[inline(always)]
        |block| {
            block.cost = pair.cost(block, whole);
            vectors[block.place] = block.cost.is_finite().then_some(whole);
            block.cost.is_finite()
        },
    );
    for pass in 0..PASSES {
        for block in &mut blocks {
            let around =
                [block.place - 1, block.place + 1, block.place - stride, block.place + stride]
                    .map(|place| vectors[place]);
            let start = vectors[block.place].unwrap_or(whole);
            vectors[block.place] =
                Some(pair.improve(block, start, around, pass == 0, search.stiffness));
        }
        blocks.reverse();
    }

    let mut field = Field::new(after.height, after.width, step);
    let mut sightings = Vec::with_capacity(blocks.len());
    for block in &blocks {
        let ([dx, dy], weight) = pair.refine(block, vectors[block.place].unwrap_or(whole));
        let centre = (SIDE - 1) as f32 / 2.0;
        let place = [block.x as f32 + centre + dx, block.y as f32 + centre + dy];
        field.add(place, [-dx, -dy], weight);
        sightings.push(Sighting { place, vector: [-dx, -dy], weight });
    }
    let start = if blocks.is_empty() { search.guess } else { whole.map(|part| part as f32) };
    let affine = Affine::fit(&sightings, start.map(|part| -part));
    field.settle(search.pull.max(1e-6), affine.shift());
    Ok(LayerMotion {
        elastic: field.dense(after.height, after.width),
        rigid: affine.dense(after.height, after.width),
        shift: affine.shift().map(|part| -part),
    })
}

struct Block {
    x: usize,
    y: usize,
    mass: f32,
    seed: Vector,
    /// The block's index in the grid of vectors.
    place: usize,
    /// The cost at its best vector so far.
    cost: f32,
}

struct Pair<'a> {
    before: ImageView<'a>,
    weights: ImageView<'a>,
    after: ImageView<'a>,
}

impl Pair<'_> {
    /// Returns the weighted sum of differences; infinite unless the match, with a rim of one, is
    /// inside.
    #[inline(always)]
    fn cost(&self, block: &Block, [dx, dy]: Vector) -> f32 {
        let (x, y) = (block.x as i32 + dx, block.y as i32 + dy);
        let fits = |start: i32, length: usize| start >= 1 && start as usize + SIDE + 1 < length;
        if !fits(x, self.after.width) || !fits(y, self.after.height) {
            return f32::INFINITY;
        }
        let mut sums = [0.0; SIDE];
        for line in 0..SIDE {
            let mut differences = [0.0; SIDE];
            for plane in 0..3 {
                let old = self.before.run::<SIDE>(plane, block.x, block.y + line);
                let new = self.after.run::<SIDE>(plane, x as usize, y as usize + line);
                for n in 0..SIDE {
                    differences[n] += (old[n] - new[n]).abs();
                }
            }
            let weights = self.weights.run::<SIDE>(0, block.x, block.y + line);
            for n in 0..SIDE {
                sums[n] += weights[n] * lesser(differences[n], WORST_DIFFERENCE);
            }
        }
        sums.iter().sum()
    }

    /// Returns the one vector that suits the layer best, from the guess and the seeds.
    #[inline(always)]
    fn common_vector(&self, blocks: &[Block], guess: Vector) -> Vector {
        let spread = |count: usize| blocks.iter().step_by(blocks.len().div_ceil(count).max(1));
        let mut nominees = vec![guess];
        nominees.extend(spread(NOMINEES).map(|block| block.seed));
        let mut best = guess;
        let mut least = f32::INFINITY;
        let mut tried = Vec::new();
        for _ in 0..LONGEST_WALK {
            for &vector in &nominees {
                if !tried.contains(&vector) {
                    tried.push(vector);
                    let mut cost = 0.0;
                    for block in spread(JURY) {
                        cost +=
                            lesser(self.cost(block, vector), block.mass * WORST_DIFFERENCE / 2.0);
                    }
                    if cost < least {
                        best = vector;
                        least = cost;
                    }
                }
            }
            nominees = steps_from(best).to_vec();
        }
        best
    }

    /// Tries the neighbours' vectors and, at `first`, the seed; then walks downhill.
    #[inline(always)]
    fn improve(
        &self,
        block: &mut Block,
        start: Vector,
        around: [Option<Vector>; 4],
        first: bool,
        stiffness: f32,
    ) -> Vector {
        let strain = |[dx, dy]: Vector| {
            let gaps = around.iter().flatten().map(|[x, y]| (x - dx).abs() + (y - dy).abs());
            stiffness * gaps.map(|gap| gap.min(WORST_DISAGREEMENT)).sum::<i32>() as f32
        };
        let mut best = start;
        let mut least = block.cost + strain(start);
        let mut nominees =
            [around[0], around[1], around[2], around[3], first.then_some(block.seed)];
        for walked in 0..LONGEST_WALK {
            let from = best;
            for (n, &nominee) in nominees.iter().enumerate() {
                let Some(vector) = nominee else { continue };
                if vector == from || nominees[..n].contains(&nominee) || strain(vector) >= least {
                    continue;
                }
                let cost = self.cost(block, vector);
                if cost + strain(vector) < least {
                    best = vector;
                    least = cost + strain(vector);
                    block.cost = cost;
                }
            }
            if best == from && (walked > 0 || !first) {
                break;
            }
            let [a, b, c, d] = steps_from(best).map(Some);
            nominees = [a, b, c, d, None];
        }
        best
    }

    /// Returns the vector to a fraction of a sample, by two steps of Lucas and Kanade's method on
    /// the luma, and how far it can be trusted, from 0 to 1.
    #[inline(always)]
    fn refine(&self, block: &Block, [dx, dy]: Vector) -> ([f32; 2], f32) {
        let (x, y) = (block.x, block.y);
        let old = rows_at(self.before, 0, x, y);
        let weights = rows_at(self.weights, 0, x, y);
        let slope = |a: f32, b: f32| (a - b) / 2.0;
        let gx =
            combine(&rows_at(self.before, 0, x + 1, y), &rows_at(self.before, 0, x - 1, y), slope);
        let gy =
            combine(&rows_at(self.before, 0, x, y + 1), &rows_at(self.before, 0, x, y - 1), slope);
        let (wx, wy) = (combine(&gx, &weights, |g, w| g * w), combine(&gy, &weights, |g, w| g * w));
        let xx = dot(&wx, &gx);
        let xy = dot(&wx, &gy);
        let yy = dot(&wy, &gy);
        let (a, c) = (xx + block.mass, yy + block.mass);
        let determinant = (a * c - xy * xy).max(1.0);
        let mut fraction = [0.0f32; 2];
        for _ in 0..2 {
            let [left, top] = fraction.map(|part| if part < 0.0 { -1 } else { 0 });
            let (across, down) = (fraction[0] - left as f32, fraction[1] - top as f32);
            let (x, y) = ((x as i32 + dx + left) as usize, (y as i32 + dy + top) as usize);
            let along = |a, b| mix(a, b, across);
            let above =
                combine(&rows_at(self.after, 0, x, y), &rows_at(self.after, 0, x + 1, y), along);
            let below = combine(
                &rows_at(self.after, 0, x, y + 1),
                &rows_at(self.after, 0, x + 1, y + 1),
                along,
            );
            let new = combine(&above, &below, |a, b| mix(a, b, down));
            let errors = combine(&old, &new, |a, b| a - b);
            let (ex, ey) = (dot(&wx, &errors), dot(&wy, &errors));
            fraction[0] = (fraction[0] + (c * ex - xy * ey) / determinant).clamp(-1.0, 1.0);
            fraction[1] = (fraction[1] + (a * ey - xy * ex) / determinant).clamp(-1.0, 1.0);
        }
        let texture = (xx + yy) / block.mass;
        let mismatch = block.cost / block.mass / POOR_MATCH;
        let trust = texture / (texture + FLAT) / (1.0 + mismatch * mismatch);
        (
            [dx as f32 + fraction[0], dy as f32 + fraction[1]],
            trust * block.mass / (SIDE * SIDE) as f32,
        )
    }
}

fn nearest(vector: [f32; 2]) -> Vector {
    vector.map(|part| (part.round() as i32).clamp(-1 << 20, 1 << 20))
}

#[inline(always)]
fn steps_from([x, y]: Vector) -> [Vector; 4] {
    [[x - 1, y], [x + 1, y], [x, y - 1], [x, y + 1]]
}

#[inline(always)]
fn rows_at(image: ImageView<'_>, plane: usize, x: usize, y: usize) -> Rows {
    let mut rows = [[0.0; SIDE]; SIDE];
    for (line, row) in rows.iter_mut().enumerate() {
        *row = *image.run(plane, x, y + line);
    }
    rows
}

#[inline(always)]
fn combine(first: &Rows, second: &Rows, how: impl Fn(f32, f32) -> f32) -> Rows {
    let mut rows = *first;
    for (sample, &other) in rows.as_flattened_mut().iter_mut().zip(second.as_flattened()) {
        *sample = how(*sample, other);
    }
    rows
}

#[inline(always)]
fn total(rows: &Rows) -> f32 {
    let mut sums = [0.0; SIDE];
    for row in rows {
        for (sum, sample) in sums.iter_mut().zip(row) {
            *sum += sample;
        }
    }
    sums.iter().sum()
}

#[inline(always)]
fn dot(first: &Rows, second: &Rows) -> f32 {
    total(&combine(first, second, |a, b| a * b))
}
