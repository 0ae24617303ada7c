//! The inverse quantisation of MPEG-2 (7.4) and MPEG-1 (2.4.4).

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;
mod scatter;

pub use scatter::Scatter;

use super::simd::dispatch;
use super::{Block, Simd};

/// The coefficients, saturated to -2048..=2047. No level may be -32768.
///
/// A step is a weight times quantiser_scale; an intra DC term's is 16 times its multiplier. MPEG-1
/// makes the other terms `ODD`, where MPEG-2 has mismatch control.
#[inline(always)]
pub fn dequantise<const INTRA: bool, const ODD: bool>(
    simd: impl Simd,
    levels: &Block,
    steps: &Block,
) -> Block {
    dispatch!(simd, [avx2], dequantise::<INTRA, ODD>(levels, steps))
}

/// Makes the sum of the coefficients odd by changing the last (7.4.4).
#[inline(always)]
pub fn control_mismatch(simd: impl Simd, coefficients: Block) -> Block {
    dispatch!(simd, [avx2], control_mismatch(coefficients))
}

/// Whether any level but the first is not zero.
#[inline(always)]
pub fn has_ac(simd: impl Simd, levels: &Block) -> bool {
    dispatch!(simd, [avx2], has_ac(levels))
}

/// The sum of the squares of all coefficients but the first.
#[inline(always)]
pub fn ac_energy(simd: impl Simd, coefficients: &Block) -> u32 {
    dispatch!(simd, [avx2], ac_energy(coefficients))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::{Cpu, Scalar};
    use crate::random::Random;

    #[inline(always)]
    fn results(simd: impl Simd, levels: &Block, steps: &Block) -> ([Block; 4], u32) {
        let inter = dequantise::<false, false>(simd, levels, steps);
        let blocks = [
            control_mismatch(simd, inter),
            dequantise::<true, false>(simd, levels, steps),
            dequantise::<false, true>(simd, levels, steps),
            dequantise::<true, true>(simd, levels, steps),
        ];
        (blocks, ac_energy(simd, &inter))
    }

    #[test]
    fn every_tier_equals_the_scalar_twin() {
        let mut random = Random(3);
        for _ in 0..5000 {
            let (peak, coarsest) =
                (1 << random.within(0..=11), (255 * 112) >> random.within(0..=14));
            let levels = Block(from_fn(|_| random.within(-peak..=peak) as i16));
            let steps = Block(from_fn(|_| random.within(1..=coarsest) as i16));
            for cpu in Cpu::all() {
                let got = crate::with_simd!(cpu, simd => results(simd, &levels, &steps));
                assert_eq!(got, results(Scalar, &levels, &steps));
            }
        }
    }

    #[test]
    fn every_level_but_the_first_is_ac() {
        for (slot, cpu) in
            (0..64).flat_map(|slot| Cpu::all().into_iter().map(move |cpu| (slot, cpu)))
        {
            let levels = Block(from_fn(|other| -i16::from(other == slot)));
            assert_eq!(crate::with_simd!(cpu, simd => has_ac(simd, &levels)), slot > 0);
        }
    }

    #[test]
    fn coefficients_saturate() {
        let levels = Block(from_fn(|slot| if slot % 2 == 0 { 2047 } else { -2047 }));
        let coefficients = dequantise::<false, false>(Scalar, &levels, &Block([255 * 112; 64]));
        assert_eq!(coefficients.0[..2], [2047, -2048]);
    }
}
