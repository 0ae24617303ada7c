//! Finds a square's vector: whole pixels by the shared searches, then halves and quarters.

use super::predict::nearest_halves;

use crate::dsp::Simd;
use crate::dsp::h264::compare::{sad_from_mean, satd_from_mean};
use crate::dsp::h264::interpolate::half_samples;
use crate::h264::encode::macroblock::Site;
use crate::h264::encode::picture::{Picture, REACH};
use crate::motion::methods::{CROSS, SQUARE, epzs, hexagon};
use crate::motion::{AnyBlock, Block, Block16, Probe, Range, Vector};
use crate::picture::Window;

/// A macroblock that matches this well at a likely vector is not searched further.
const GOOD_SAD: u32 = 512;

/// A vector in quarter pixels, and its SATD with the worth of its bits.
#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub vector: Vector,
    pub cost: u32,
}

/// The whole and half samples around a square, from one pixel before it to one after.
#[derive(Debug, Default)]
#[repr(align(32))]
pub struct Patch([[[u8; 32]; 18]; 4]);

impl Patch {
    /// Fills a plane: bit 0 of `phase` is half a pixel right, and bit 1 half a pixel down.
    /// `from` starts three samples left of and above the square. `ROWS` is its size plus two.
    #[inline(always)]
    fn fill<const ROWS: usize>(&mut self, simd: impl Simd, from: Window<'_>, phase: usize) {
        let rows: &mut [_; ROWS] = self.0[phase].first_chunk_mut().expect("no square is larger");
        for &column in if ROWS > 16 { &[0, 2][..] } else { &[0] } {
            half_samples(simd, from.at(column, 0), (phase & 1 != 0, phase & 2 != 0), rows, column);
        }
    }

    /// The square moved by at most two half pixels each way.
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
    pub site: &'a Site<'a>,
    pub reference: &'a Picture,
    pub range: Range,
    pub patch: &'a mut Patch,
}

#[inline(always)]
fn to_pixels(Vector { x, y }: Vector) -> Vector {
    Vector::new(x.saturating_add(2) >> 2, y.saturating_add(2) >> 2)
}

impl<'a, S: Simd> Searcher<'a, S> {
    /// For the whole macroblock.
    #[inline(always)]
    pub fn whole<const N: usize>(&mut self, predicted: Vector, starts: [Vector; N]) -> Found {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let block = Block16::<_, 16>::new(self.simd, self.source((0, 0)));
                let mut probe = self.probe(block, (0, 0), predicted);
                epzs::search(&mut probe, &starts.map(to_pixels), GOOD_SAD);
                if self.site.tuning.effort.thorough {
                    hexagon::search(&mut probe, &[Vector::ZERO]);
                }
                self.refine::<16, 18>((0, 0), probe.best(), predicted)
            },
        )
    }

    /// For one quadrant, from the vector of the whole.
    #[inline(always)]
    pub fn quadrant(&mut self, quadrant: usize, predicted: Vector, whole: Vector) -> Found {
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
        Window::new(self.site.source.luma.as_flattened().as_flattened(), 16).at(x, y)
    }

    #[inline(always)]
    fn probe<B: Block>(&self, block: B, offset: (usize, usize), predicted: Vector) -> Probe<'a, B> {
        let (x, y) = self.site.corner;
        // A quadrant is predicted as part of its macroblock, so it has the same reach.
        let view = self.reference.searchable(offset, 16 - block.size().0);
        let lambda = self.site.tuning.satd_of_bits(1);
        Probe::new(block, view, (x + REACH, y + REACH), self.range, to_pixels(predicted), lambda)
    }

    #[inline(always)]
    fn refine<const SIZE: usize, const ROWS: usize>(
        &mut self,
        offset: (usize, usize),
        pixels: Vector,
        predicted: Vector,
    ) -> Found {
        let (simd, tuning, source) = (self.simd, self.site.tuning, self.source(offset));
        let corner = (self.site.corner.0 + offset.0, self.site.corner.1 + offset.1);
        let from = self.reference.luma_at(corner, pixels - Vector::new(3, 3));
        let centre = Vector::new(4 * pixels.x, 4 * pixels.y);
        let likely = predicted - centre;
        let first = [(0, 0), (likely.x, likely.y)];
        let near = if tuning.effort.thorough { &SQUARE[..] } else { &CROSS[..] };
        let steps = [(&first[..], 1), (near, 2), (near, 1), (near, 1), (near, 1)];
        // Each plane is filled, and each of the 7x7 places scored, only once it is needed.
        let (mut filled, mut seen) = (0u32, 0u64);
        let mut best = Found { vector: Vector::ZERO, cost: u32::MAX };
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
                    self.patch.fill::<ROWS>(simd, from, missing.trailing_zeros() as usize);
                    missing &= missing - 1;
                }
                let pair = [self.patch.at(a), self.patch.at(b)];
                let error = match tuning.effort.thorough {
                    true => satd_from_mean::<SIZE>(simd, source, pair),
                    false => sad_from_mean::<SIZE>(simd, source, pair),
                };
                let cost = error + tuning.satd_of_bits((vector - likely).bits());
                best = if cost < best.cost { Found { vector, cost } } else { best };
            }
        }
        if !tuning.effort.thorough {
            let pair = nearest_halves(best.vector).map(|place| self.patch.at(place));
            best.cost = satd_from_mean::<SIZE>(simd, source, pair)
                + tuning.satd_of_bits((best.vector - likely).bits());
        }
        Found { vector: centre + best.vector, ..best }
    }
}
