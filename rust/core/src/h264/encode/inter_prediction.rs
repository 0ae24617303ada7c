//! Motion compensation (8.4.2.2).

use super::macroblock::{Macroblock, displacement};
use super::picture::{Picture, References};
use crate::dsp::h264::interpolate;
use crate::dsp::{Block16x8, Simd};
use crate::motion::Vector;

/// Returns the two half-sample positions whose mean is the sample at a vector. They may be equal.
#[inline(always)]
pub fn nearest_halves(Vector { x, y }: Vector) -> [Vector; 2] {
    let left = x >> 1;
    let right = (x + 1) >> 1;
    let top = y >> 1;
    let bottom = (y + 1) >> 1;
    // A diagonal position uses the pair that avoids both the full sample and the centre one.
    let (first, second) = if (left + top) & 1 != 0 { (left, right) } else { (right, left) };
    [Vector::new(first, top), Vector::new(second, bottom)]
}

#[inline(always)]
fn predict_luma<const ROWS: usize>(
    simd: impl Simd,
    reference: &Picture,
    origin: (usize, usize),
    vector: Vector,
    rows: &mut [[u8; 16]; ROWS],
) {
    let [first, second] = nearest_halves(vector);
    let mut other = [[0; 16]; ROWS];
    for (place, to) in [(first, &mut *rows), (second, &mut other)] {
        let from = reference.luma_at(origin, Vector::new((place.x >> 1) - 2, (place.y >> 1) - 2));
        interpolate::half_samples(simd, from, (place.x & 1 != 0, place.y & 1 != 0), to, 0);
        if first == second {
            return;
        }
    }
    for (sample, other) in rows.as_flattened_mut().iter_mut().zip(other.as_flattened()) {
        *sample = (u16::from(*sample) + u16::from(*other)).div_ceil(2) as u8;
    }
}

#[inline(always)]
pub fn predict_chroma(
    simd: impl Simd,
    reference: &Picture,
    origin: (usize, usize),
    vector: Vector,
) -> Block16x8 {
    let from = reference.chroma_at(origin, Vector::new(vector.x >> 3, vector.y >> 3));
    interpolate::chroma(
        simd,
        from,
        reference.chroma_gap(),
        (vector.x as u8 % 8, vector.y as u8 % 8),
    )
}

/// Fills the samples of the macroblock at `origin`, with a vector for each quadrant.
#[inline(always)]
pub fn predict(
    simd: impl Simd,
    references: References<'_>,
    origin: (usize, usize),
    vectors: [Vector; 4],
    out: &mut Macroblock,
) {
    simd.vectorize(
        #[inline(always)]
        || {
            let is_whole = vectors == [vectors[0]; 4];
            let reference = references.of(vectors[0]);
            if is_whole && displacement(vectors[0]) == Vector::ZERO {
                return reference.load(simd, origin, out);
            }
            let Macroblock { luma, chroma, .. } = out;
            if is_whole {
                let rows: &mut [[u8; 16]; 16] = bytemuck::cast_mut(&mut luma.samples);
                predict_luma(simd, reference, origin, vectors[0], rows);
                chroma.samples = predict_chroma(simd, reference, origin, vectors[0]);
                return;
            }
            let mut half = Block16x8::default();
            let mut both = Block16x8::default();
            for (quadrant, &vector) in vectors.iter().enumerate() {
                let side = quadrant % 2;
                let level = quadrant / 2;
                if side == 0 || vector != vectors[quadrant - 1] {
                    let reference = references.of(vector);
                    let vector = displacement(vector);
                    predict_luma(
                        simd,
                        reference,
                        (origin.0, origin.1 + 8 * level),
                        vector,
                        &mut half,
                    );
                    both = predict_chroma(simd, reference, origin, vector);
                }
                for (to, from) in luma.samples[level].iter_mut().zip(&half) {
                    to[8 * side..][..8].copy_from_slice(&from[8 * side..][..8]);
                }
                for (to, from) in chroma.samples.iter_mut().zip(&both).skip(4 * level).take(4) {
                    for x in [4 * side, 4 * side + 8] {
                        to[x..][..4].copy_from_slice(&from[x..][..4]);
                    }
                }
            }
        },
    );
}
