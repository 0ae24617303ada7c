//! The 8x8 inverse DCT of MPEG-1/2, with the rounding of FFmpeg's default transform.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use std::borrow::Borrow;

use super::simd::dispatch;
use super::{Block, Simd};
use crate::picture::WindowMut;

/// The weights for cos(k pi / 16). Frequency 0 takes that of k = 4.
const W: [i16; 8] = [16383, 22725, 21407, 19266, 16383, 12873, 8867, 4520];
const ROW_BIAS: i32 = 1024;
const ROW_SHIFT: i32 = 11;
/// Added to the first row's results, where it comes to a bias of 524256 in every column's sum.
const COLUMN_BIAS: i32 = 32;
const COLUMN_SHIFT: i32 = 20;

/// Writes the transform to an 8x8 block, or with `ADD` adds it to the prediction there.
///
/// A loop that passes the block by value has its own copy of the kernel, which is then inlined.
#[inline(always)]
pub fn inverse<const ADD: bool>(
    simd: impl Simd,
    coefficients: impl Borrow<Block>,
    target: WindowMut<'_>,
) {
    dispatch!(simd, [avx2], inverse::<ADD>(coefficients, target))
}

/// The one sample that a lone DC coefficient gives, unless mismatch control could roughen it.
#[inline(always)]
pub fn flat(dc: i32) -> Option<u8> {
    /// The most that a last coefficient of 1 adds to a column's sum.
    const ROUGHNESS: i32 = 11 * W[1] as i32;
    if !(0..2040 + 4).contains(&dc) {
        return None;
    }
    let sum = (8 * dc + COLUMN_BIAS) * i32::from(W[0]);
    let (least, most) = ((sum - ROUGHNESS) >> COLUMN_SHIFT, (sum + ROUGHNESS) >> COLUMN_SHIFT);
    (least == most).then_some(least as u8)
}

/// Sets all of an 8x8 block.
#[inline(always)]
pub fn fill(simd: impl Simd, sample: u8, target: WindowMut<'_>) {
    dispatch!(simd, [avx2], fill(sample, target))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Cpu;
    use crate::random::Random;

    fn random_block(random: &mut Random) -> Block {
        let mut block = Block::ZERO;
        let (count, peak) = (1 << random.within(0..=7), (1 << random.within(1..=11)) - 1);
        let extreme = random.within(0..=3) == 0;
        for _ in 0..count {
            let value = random.within(-peak..=peak);
            let value = if extreme { value.signum() * peak } else { value };
            block.0[random.within(0..=63) as usize] = value as i16;
        }
        block
    }

    #[test]
    fn a_flat_block_is_what_the_transform_gives() {
        let flat_ones = (-2048..4096).filter_map(|dc| Some((dc, flat(dc)?)));
        assert!((0..=255).all(|sample| flat(8 * i32::from(sample)) == Some(sample)));
        for ((dc, sample), last) in flat_ones.flat_map(|case| [(case, 0), (case, 1)]) {
            let (mut block, mut wanted) = (Block::ZERO, [7; 8 * 9]);
            (block.0[0], block.0[63]) = (dc as i16, last);
            scalar::inverse::<false>(block, WindowMut::new(&mut wanted, 9));
            for cpu in Cpu::all() {
                let mut got = [7; 8 * 9];
                crate::with_simd!(cpu, simd => fill(simd, sample, WindowMut::new(&mut got, 9)));
                assert_eq!(got, wanted, "{dc} {last}");
            }
        }
    }

    #[test]
    fn every_tier_equals_the_scalar_twin_and_stays_in_its_block() {
        let mut random = Random(2);
        for _ in 0..5000 {
            let (block, before) = (random_block(&mut random), random.samples(10 * 13));
            let (mut put, mut added) = (before.clone(), before.clone());
            scalar::inverse::<false>(block, WindowMut::new(&mut put[14..], 13));
            scalar::inverse::<true>(block, WindowMut::new(&mut added[14..], 13));
            for cpu in Cpu::all() {
                let mut got = [before.clone(), before.clone()];
                crate::with_simd!(cpu, simd => {
                    inverse::<false>(simd, block, WindowMut::new(&mut got[0][14..], 13));
                    inverse::<true>(simd, block, WindowMut::new(&mut got[1][14..], 13));
                });
                assert_eq!(got, [put.clone(), added.clone()], "{cpu:?} {block:?}");
            }
        }
    }
}
