//! Finds the edges of a macroblock's blocks across which the motion differs (8.7.2.1).

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::Simd;
use crate::dsp::simd::dispatch;

/// The motion of a macroblock, by list.
#[derive(Clone, Copy, Debug)]
pub struct Motion<'a> {
    /// Each 8x8 block has a number for its reference picture, or 0 if it does not use the list.
    pub references: &'a [[u8; 4]; 2],
    /// Each 4x4 block has a vector, which is zero if it does not use the list.
    pub vectors: &'a [[[i16; 2]; 16]; 2],
}

/// Returns two masks with a bit for each 4x4 block, in raster order. The first has the blocks whose
/// motion differs from that of the block to their left, and the second from the block above.
///
/// Vectors differ if they are 4 apart across, or `vertical_limit` apart up or down.
#[inline(always)]
pub fn motion_edges(
    simd: impl Simd,
    [current, left, top]: [Motion<'_>; 3],
    vertical_limit: i16,
) -> [u16; 2] {
    dispatch!(simd, [avx2, neon], motion_edges(current, left, top, vertical_limit))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn edges_equal_their_twins() {
        compare_tiers!(1000, |simd, input| {
            let lists = 1 + input.case % 2;
            let reach = [2, 3, 32767][input.case % 3];
            let mut references = [[[0; 4]; 2]; 3];
            let mut vectors = [[[[0; 2]; 16]; 2]; 3];
            for (macroblock, list) in (0..3 * lists).map(|index| (index % 3, index / 3)) {
                references[macroblock][list] = from_fn(|_| input.within(1..=2) as u8);
                vectors[macroblock][list] = bytemuck::cast(input.words::<32>(-reach..=reach));
            }
            let motions = from_fn(|index| Motion {
                references: &references[index],
                vectors: &vectors[index],
            });
            motion_edges(simd, motions, if input.flag() { 2 } else { 4 })
        });
    }
}
