//! Sums of absolute differences.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use super::Simd;
use super::simd::dispatch;
use crate::picture::Window;

/// Over 16 columns and an even number of rows.
#[inline(always)]
pub fn sad16<const ROWS: usize>(simd: impl Simd, a: Window<'_>, b: Window<'_>) -> u32 {
    dispatch!(simd, [avx2], sad16::<ROWS>(a, b))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Cpu;
    use crate::random::Random;

    #[test]
    fn every_tier_equals_the_scalar_twin() {
        let mut random = Random(1);
        for _ in 0..200 {
            let (a, b) = (random.samples(15 * 21 + 16), random.samples(256));
            let (a, b) = (Window::new(&a, 21), Window::new(&b, 16));
            for cpu in Cpu::all() {
                let sum = crate::with_simd!(cpu, simd => sad16::<16>(simd, a, b));
                assert_eq!(sum, scalar::sad16::<16>(a, b));
            }
        }
    }
}
