//! How far a macroblock is from a prediction, for the MPEG-2 encoder.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use super::Simd;
use super::predict::Halves;
use super::simd::dispatch;
use crate::picture::{Window, WindowMut};

/// The SAD of 16 columns by `ROWS` against a half-sample prediction.
#[inline(always)]
pub fn half_sad<const ROWS: usize>(
    simd: impl Simd,
    source: Window<'_>,
    reference: Window<'_>,
    halves: Halves,
) -> u32 {
    dispatch!(simd, [avx2], half_sad::<ROWS>(source, reference, halves))
}

/// The SAD of the even rows of 16x16 samples against the mean of two blocks of eight rows.
#[inline(always)]
pub fn rough_sad(simd: impl Simd, source: &[u8; 256], pair: [Window<'_>; 2]) -> u32 {
    dispatch!(simd, [avx2], rough_sad(source, pair))
}

/// The SADs half a sample left, right, up and down of the block at (1, 1) in `around`.
#[inline(always)]
pub fn cross_sads<const ROWS: usize>(
    simd: impl Simd,
    source: Window<'_>,
    around: Window<'_>,
) -> [u32; 4] {
    dispatch!(simd, [avx2], cross_sads::<ROWS>(source, around))
}

/// The squared error of each quarter of 16x16 samples: in its even rows, then in its odd rows.
#[inline(always)]
pub fn luma_errors(simd: impl Simd, a: &[u8; 256], b: &[u8; 256]) -> [[u32; 4]; 2] {
    dispatch!(simd, [avx2], luma_errors(a, b))
}

/// The squared error of two 8x8 blocks: in their even rows, then in their odd rows.
#[inline(always)]
pub fn chroma_errors(simd: impl Simd, a: [&[u8; 64]; 2], b: [&[u8; 64]; 2]) -> [[u32; 2]; 2] {
    dispatch!(simd, [avx2], chroma_errors(a, b))
}

/// Over the difference of two 16x16 blocks: the squared steps between the rows that a frame DCT
/// puts side by side, then those that a field DCT does.
#[inline(always)]
pub fn roughness(simd: impl Simd, a: &[u8; 256], b: &[u8; 256]) -> [u32; 2] {
    dispatch!(simd, [avx2], roughness(a, b))
}

/// Copies `WIDTH` (8 or 16) by `ROWS` samples, to gather a block for the comparisons.
#[inline(always)]
pub fn copy_block<const WIDTH: usize, const ROWS: usize>(
    simd: impl Simd,
    source: Window<'_>,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2], copy_block::<WIDTH, ROWS>(source, target))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{Cpu, Scalar};
    use crate::random::Random;

    #[inline(always)]
    fn results(simd: impl Simd, a: &[u8], b: &[u8], case: usize) -> Vec<u32> {
        let (source, reference) = (Window::new(a, 16), Window::new(b, 19));
        let halves = Halves { right: case & 1 != 0, down: case & 2 != 0 };
        let whole = [a, b].map(|samples| samples.first_chunk::<256>().unwrap());
        let blocks =
            [a, b].map(|samples| [samples.first_chunk().unwrap(), samples.last_chunk().unwrap()]);
        let mut all = vec![
            half_sad::<16>(simd, source, reference, halves),
            half_sad::<8>(simd, source, reference, halves),
        ];
        all.push(rough_sad(simd, whole[0], [reference, reference.at(1, 2)]));
        all.extend(cross_sads::<16>(simd, source, reference));
        all.extend(cross_sads::<8>(simd, source, reference));
        all.extend(luma_errors(simd, whole[0], whole[1]).as_flattened());
        all.extend(chroma_errors(simd, blocks[0], blocks[1]).as_flattened());
        all.extend(roughness(simd, whole[0], whole[1]));
        let mut copies = [0; 512];
        copy_block::<16, 8>(simd, reference, WindowMut::new(&mut copies[1..], 30));
        copy_block::<8, 16>(simd, reference, WindowMut::new(&mut copies[20..], 30));
        all.extend(copies.map(u32::from));
        all
    }

    #[test]
    fn every_tier_equals_the_scalar_twin() {
        let mut random = Random(8);
        for case in 0..400 {
            let (a, b) = (random.samples(256), random.samples(17 * 19 + 18));
            for cpu in Cpu::all() {
                let got = crate::with_simd!(cpu, simd => results(simd, &a, &b, case));
                assert_eq!(got, results(Scalar, &a, &b, case));
            }
        }
    }
}
