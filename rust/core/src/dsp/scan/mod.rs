//! The order in which a block's levels are sent.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use super::simd::dispatch;
use super::{Block, Simd};

#[derive(Debug)]
pub struct Scan {
    /// The slot in a [`Block`] of each place in the order.
    pub slots: [u8; 64],
    /// For each half of the order and each run of 16 slots, the byte shuffle that gathers it.
    #[cfg(target_arch = "x86_64")]
    shuffles: [[[u8; 32]; 4]; 2],
}

impl Scan {
    /// `places[8 * row + column]` is that coefficient's place in the order.
    pub const fn new(places: [u8; 64]) -> Self {
        let mut scan = Self {
            slots: [0; 64],
            #[cfg(target_arch = "x86_64")]
            shuffles: [[[0x80; 32]; 4]; 2],
        };
        let mut raster = 0;
        while raster < 64 {
            let (place, slot) = (places[raster] as usize, Block::slot(raster));
            scan.slots[place] = slot as u8;
            #[cfg(target_arch = "x86_64")]
            {
                scan.shuffles[place / 32][slot / 16][place % 32] = slot as u8 % 16;
            }
            raster += 1;
        }
        scan
    }

    #[inline(always)]
    pub fn slot(&self, place: usize) -> usize {
        usize::from(self.slots[place % 64]) % 64
    }
}

/// Bit `n` is set if the level at place `n` of the order is not zero.
#[inline(always)]
pub fn nonzero_places(simd: impl Simd, levels: &Block, scan: &Scan) -> u64 {
    dispatch!(simd, [avx2], nonzero_places(levels, scan))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::Cpu;
    use crate::random::Random;

    #[test]
    fn every_tier_equals_the_scalar_twin() {
        let mut random = Random(5);
        let scan = Scan::new(from_fn(|raster| (raster * 37 % 64) as u8));
        for _ in 0..500 {
            let levels =
                Block(from_fn(|_| (random.within(-1..=1) << random.within(0..=11)) as i16));
            for cpu in Cpu::all() {
                let got = crate::with_simd!(cpu, simd => nonzero_places(simd, &levels, &scan));
                assert_eq!(got, scalar::nonzero_places(&levels, &scan));
            }
        }
    }
}
