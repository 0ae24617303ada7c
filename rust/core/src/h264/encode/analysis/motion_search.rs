//! Finds a partition's vector: a whole-sample search, and then half- and quarter-sample refinement.

use super::context::MacroblockContext;
use crate::dsp::Block16x8;
use crate::dsp::Simd;
use crate::dsp::distortion::satd_from_mean;
use crate::dsp::h264::interpolate::half_samples;
use crate::dsp::h264::quarter_search::{Corners, POSITIONS, cell_sads};
use crate::h264::encode::inter_prediction::nearest_halves;
use crate::h264::encode::picture::{Picture, REACH};
use crate::motion::methods::{CROSS, SQUARE, epzs, hexagon};
use crate::motion::{AnyBlock, Block, Block16, Probe, Range, Vector};
use crate::picture::Window;

/// A macroblock that matches this well at a likely vector is not searched further.
const GOOD_SAD: u32 = 512;
/// The side of a whole-sample vector on which the predicted vector lies is favoured by so many bits.
const PREDICTED_SIDE_BITS: u32 = 4;

/// A vector in quarter pixels, and its cost: the SATD plus the worth of the vector's bits.
#[derive(Clone, Copy, Debug)]
pub struct SubpelMatch {
    pub vector: Vector,
    pub cost: u32,
}

/// The whole and half samples around a square, from one pixel before it to one after.
#[derive(Debug, Default)]
#[repr(align(32))]
pub struct HalfSamplePlanes([[[u8; 32]; 18]; 4]);

impl HalfSamplePlanes {
    /// Fills a plane: bit 0 of `phase` is half a pixel right, and bit 1 half a pixel down.
    /// `from` starts three samples left of and above the square. `ROWS` is its size plus two.
    #[inline(always)]
    fn fill<const ROWS: usize>(&mut self, simd: impl Simd, from: Window<'_>, phase: usize) {
        let rows: &mut [_; ROWS] = self.0[phase].first_chunk_mut().expect("no square is larger");
        for &column in if ROWS > 16 { &[0, 2][..] } else { &[0] } {
            half_samples(simd, from.at(column, 0), (phase & 1 != 0, phase & 2 != 0), rows, column);
        }
    }

    /// Returns the square moved by at most two half pixels each way.
    #[inline(always)]
    fn at(&self, place @ Vector { x, y }: Vector) -> Window<'_> {
        let plane = self.0[phase_of(place)].as_flattened();
        Window::new(plane, 32).at(((x >> 1) + 1) as usize, ((y >> 1) + 1) as usize)
    }
}

#[inline(always)]
fn phase_of(Vector { x, y }: Vector) -> usize {
    ((x & 1) + 2 * (y & 1)) as usize
}

pub struct Searcher<'a, S> {
    pub simd: S,
    pub context: &'a MacroblockContext<'a>,
    pub reference: &'a Picture,
    pub range: Range,
    pub planes: &'a mut HalfSamplePlanes,
}

#[inline(always)]
fn to_pixels(Vector { x, y }: Vector) -> Vector {
    Vector::new(x.saturating_add(2) >> 2, y.saturating_add(2) >> 2)
}

impl<'a, S: Simd> Searcher<'a, S> {
    /// Searches for the whole macroblock, from the predicted vector and from `starts`. It looks far
    /// only if those match much worse than `expected_cost`.
    ///
    /// Returns the match, and the cost of the best whole-sample vector. Without `full_rdo`, it leaves
    /// the match's prediction in `luma`.
    #[inline(always)]
    pub fn search_16x16<const N: usize>(
        &mut self,
        predicted: Vector,
        (starts, expected_cost): ([Vector; N], u32),
        luma: &mut [Block16x8; 2],
    ) -> (SubpelMatch, u32) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let block = Block16::<_, 16>::new(self.simd, self.source((0, 0)));
                let mut probe = self.probe(block, (0, 0), predicted);
                epzs::search(&mut probe, &starts.map(to_pixels), GOOD_SAD.max(expected_cost));
                if self.context.tuning.effort.full_rdo {
                    hexagon::search(&mut probe, &[Vector::ZERO]);
                }
                if self.context.tuning.effort.full_rdo {
                    return (
                        self.refine_by_satd::<16, 18>((0, 0), probe.best(), predicted),
                        probe.cost(),
                    );
                }
                let mut corners = [[[0; 16]; 16]; 4];
                let source = bytemuck::cast_ref(&self.context.source.luma);
                let (best, position) = self.refine_in_cell(
                    (&block, (0, 0)),
                    source,
                    probe.best(),
                    predicted,
                    &mut corners,
                );
                let [first, second] =
                    POSITIONS[position].map(|corner| corners[corner].as_flattened());
                for (i, sample) in luma.as_flattened_mut().as_flattened_mut().iter_mut().enumerate()
                {
                    *sample = (u16::from(first[i]) + u16::from(second[i])).div_ceil(2) as u8;
                }
                (best, probe.cost())
            },
        )
    }

    /// Searches for one quadrant, starting from the vector of the whole macroblock.
    #[inline(always)]
    pub fn search_8x8(&mut self, quadrant: usize, predicted: Vector, whole: Vector) -> SubpelMatch {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let offset = (quadrant % 2 * 8, quadrant / 2 * 8);
                let block = AnyBlock::new(self.simd, self.source(offset), 8, 8);
                let mut probe = self.probe(block, offset, predicted);
                probe.try_starts(&[whole, predicted, Vector::ZERO].map(to_pixels));
                probe.descend(&CROSS);
                if self.context.tuning.effort.full_rdo {
                    return self.refine_by_satd::<8, 10>(offset, probe.best(), predicted);
                }
                let source = &self.context.source.luma[quadrant / 2 % 2];
                let corners = &mut [[[0; 16]; 8]; 4];
                self.refine_in_cell((&block, offset), source, probe.best(), predicted, corners).0
            },
        )
    }

    #[inline(always)]
    fn source(&self, (x, y): (usize, usize)) -> Window<'a> {
        Window::new(self.context.source.luma.as_flattened().as_flattened(), 16).at(x, y)
    }

    #[inline(always)]
    fn probe<B: Block>(&self, block: B, offset: (usize, usize), predicted: Vector) -> Probe<'a, B> {
        let (x, y) = self.context.origin;
        // A quadrant is predicted as part of its macroblock, so it has the same reach.
        let view = self.reference.searchable(offset, 16 - block.size().0);
        let lambda = self.context.tuning.satd_of_bits(1);
        Probe::new(block, view, (x + REACH, y + REACH), self.range, to_pixels(predicted), lambda)
    }

    /// Refines a whole-sample vector within the cell of quarter samples that its neighbours point to.
    /// Returns the match, and its position among the `corners` that it fills.
    #[inline(always)]
    fn refine_in_cell<const SIZE: usize>(
        &self,
        (block, offset): (&impl Block, (usize, usize)),
        source_rows: &[[u8; 16]; SIZE],
        pixels: Vector,
        predicted: Vector,
        corners: &mut Corners<SIZE>,
    ) -> (SubpelMatch, usize) {
        let simd = self.simd;
        let tuning = self.context.tuning;
        // The corners span the macroblock's whole width, of which a quadrant uses one side.
        let origin = (self.context.origin.0, self.context.origin.1 + offset.1);
        let around = self.reference.luma_at(origin, pixels - Vector::new(3, 3));
        let centre = Vector::new(4 * pixels.x, 4 * pixels.y);
        let difference = centre - predicted;

        // The cell lies towards the better neighbour. A near tie goes to the predicted vector's side.
        let sad_at = |x: usize, y: usize| block.sad(around.at(offset.0 + x, y)) as i32;
        let bias = tuning.satd_of_bits(PREDICTED_SIDE_BITS) as i32;
        let goes_right = sad_at(4, 3) + bias * i32::from(difference.x.signum()) < sad_at(2, 3);
        let goes_down = sad_at(3, 4) + bias * i32::from(difference.y.signum()) < sad_at(3, 2);
        for (index, corner) in corners.iter_mut().enumerate() {
            let phase = (index & 1 != 0, index & 2 != 0);
            let from =
                around.at(usize::from(goes_right | !phase.0), usize::from(goes_down | !phase.1));
            half_samples(simd, from, phase, corner, 0);
        }

        let [left, right] = cell_sads(simd, source_rows, corners);
        let step = Vector::new(2 * i16::from(goes_right) - 1, 2 * i16::from(goes_down) - 1);
        let shift = |position: usize| {
            Vector::new(step.x * (position % 3) as i16, step.y * (position / 3) as i16)
        };
        let mut best_key = u32::MAX;
        for position in 0..POSITIONS.len() {
            let sad = match (SIZE, offset.0) {
                (16, _) => left[position] + right[position],
                (_, 0) => left[position],
                _ => right[position],
            };
            let cost = u32::from(sad) + tuning.satd_of_bits((difference + shift(position)).bits());
            // A key holds a cost above its position, so that one comparison orders both.
            best_key = best_key.min(cost << 4 | position as u32);
        }
        let position = (best_key as usize % 16).min(POSITIONS.len() - 1);
        let pair = POSITIONS[position]
            .map(|corner| Window::new(corners[corner % 4].as_flattened(), 16).at(offset.0, 0));
        let satd = satd_from_mean::<SIZE>(simd, self.source(offset), pair);
        let cost = satd + tuning.satd_of_bits((difference + shift(position)).bits());
        (SubpelMatch { vector: centre + shift(position), cost }, position)
    }

    /// Refines a whole-sample vector by descending through half and then quarter samples.
    #[inline(always)]
    fn refine_by_satd<const SIZE: usize, const ROWS: usize>(
        &mut self,
        offset: (usize, usize),
        pixels: Vector,
        predicted: Vector,
    ) -> SubpelMatch {
        let simd = self.simd;
        let tuning = self.context.tuning;
        let source = self.source(offset);
        let origin = (self.context.origin.0 + offset.0, self.context.origin.1 + offset.1);
        let from = self.reference.luma_at(origin, pixels - Vector::new(3, 3));
        let centre = Vector::new(4 * pixels.x, 4 * pixels.y);
        let predicted_offset = predicted - centre;
        let first = [(0, 0), (predicted_offset.x, predicted_offset.y)];
        let near = &SQUARE[..];
        let steps = [(&first[..], 1), (near, 2), (near, 1), (near, 1), (near, 1)];
        // Each plane is filled, and each of the 7x7 places scored, only once it is needed.
        let mut filled = 0u32;
        let mut seen = 0u64;
        let mut best = SubpelMatch { vector: Vector::ZERO, cost: u32::MAX };
        for &(pattern, step) in &steps {
            let around = best.vector;
            for &(x, y) in pattern {
                let vector = around + Vector::new(step * x, step * y);
                if vector.x.abs() > 3 || vector.y.abs() > 3 {
                    continue;
                }
                let bit = 1 << (7 * vector.y + vector.x + 24);
                if seen & bit != 0 {
                    continue;
                }
                seen |= bit;
                let [a, b] = nearest_halves(vector);
                let mut missing = (1 << phase_of(a) | 1 << phase_of(b)) & !filled;
                filled |= missing;
                while missing != 0 {
                    self.planes.fill::<ROWS>(simd, from, missing.trailing_zeros() as usize);
                    missing &= missing - 1;
                }
                let pair = [self.planes.at(a), self.planes.at(b)];
                let error = satd_from_mean::<SIZE>(simd, source, pair);
                let cost = error + tuning.satd_of_bits((vector - predicted_offset).bits());
                best = if cost < best.cost { SubpelMatch { vector, cost } } else { best };
            }
        }
        SubpelMatch { vector: centre + best.vector, ..best }
    }
}
