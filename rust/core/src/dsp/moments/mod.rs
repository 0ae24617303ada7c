//! The sums, and the sums of squares, of 8x8 blocks.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use super::Simd;
use super::simd::dispatch;
use crate::picture::Window;

/// For each of four blocks side by side: its sum, and its sum of squares.
#[inline(always)]
pub fn moments(simd: impl Simd, blocks: Window<'_>) -> [[u32; 2]; 4] {
    dispatch!(simd, [avx2], moments(blocks))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Cpu;
    use crate::random::Random;

    #[test]
    fn every_tier_equals_the_scalar_twin() {
        let mut random = Random(1);
        for samples in (0..200).map(|_| random.samples(7 * 37 + 32)).chain([vec![255; 291]]) {
            let blocks = Window::new(&samples, 37);
            for cpu in Cpu::all() {
                let found = crate::with_simd!(cpu, simd => moments(simd, blocks));
                assert_eq!(found, scalar::moments(blocks));
            }
        }
    }
}
