//! Finds a partition's vector: a whole-sample search, and then half- and quarter-sample refinement.

use super::context::MacroblockContext;
use crate::dsp::Simd;
use crate::dsp::distortion::{sad_from_mean, satd_from_mean};
use crate::dsp::h264::interpolate::half_samples;
use crate::h264::encode::inter_prediction::nearest_halves;
use crate::h264::encode::picture::{Picture, REACH};
use crate::motion::methods::{CROSS, SQUARE, epzs, hexagon};
use crate::motion::{AnyBlock, Block, Block16, Probe, Range, Vector};
use crate::picture::Window;

/// A macroblock that matches this well at a likely vector is not searched further.
const GOOD_SAD: u32 = 512;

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
    /// Searches for the whole macroblock, from the predicted vector and from `starts`.
    #[inline(always)]
    pub fn search_16x16<const N: usize>(
        &mut self,
        predicted: Vector,
        starts: [Vector; N],
    ) -> SubpelMatch {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let block = Block16::<_, 16>::new(self.simd, self.source((0, 0)));
                let mut probe = self.probe(block, (0, 0), predicted);
                epzs::search(&mut probe, &starts.map(to_pixels), GOOD_SAD);
                if self.context.tuning.effort.full_rdo {
                    hexagon::search(&mut probe, &[Vector::ZERO]);
                }
                self.refine::<16, 18>((0, 0), probe.best(), predicted)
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
                self.refine::<8, 10>(offset, probe.best(), predicted)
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

    #[inline(always)]
    fn refine<const SIZE: usize, const ROWS: usize>(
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
        let near = if tuning.effort.full_rdo { &SQUARE[..] } else { &CROSS[..] };
        let steps = [(&first[..], 1), (near, 2), (near, 1), (near, 1), (near, 1)];
        // Each plane is filled, and each of the 7x7 places scored, only once it is needed.
        let mut filled = 0u32;
        let mut seen = 0u64;
        let mut best = SubpelMatch { vector: Vector::ZERO, cost: u32::MAX };
        for &(pattern, step) in &steps[..2 + tuning.effort.quarter_rounds] {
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
                let error = match tuning.effort.full_rdo {
                    true => satd_from_mean::<SIZE>(simd, source, pair),
                    false => sad_from_mean::<SIZE>(simd, source, pair),
                };
                let cost = error + tuning.satd_of_bits((vector - predicted_offset).bits());
                best = if cost < best.cost { SubpelMatch { vector, cost } } else { best };
            }
        }
        if !tuning.effort.full_rdo {
            let pair = nearest_halves(best.vector).map(|place| self.planes.at(place));
            best.cost = satd_from_mean::<SIZE>(simd, source, pair)
                + tuning.satd_of_bits((best.vector - predicted_offset).bits());
        }
        SubpelMatch { vector: centre + best.vector, ..best }
    }
}
