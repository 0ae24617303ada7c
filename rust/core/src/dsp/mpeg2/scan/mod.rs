//! The order in which a block's levels are sent.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use super::Block;
use crate::dsp::Simd;
use crate::dsp::simd::dispatch;

/// The zig-zag or the alternate scan (7.3).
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
            shuffles: [[[crate::dsp::simd::x86::ZERO_BYTE; 32]; 4]; 2],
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

    /// Returns the slot of a place in the order. Both are taken modulo 64, which spares bounds
    /// checks.
    #[inline(always)]
    pub fn slot(&self, place: usize) -> usize {
        usize::from(self.slots[place % 64]) % 64
    }
}

/// Returns a mask in which bit `n` is set if the level at place `n` of the order is not zero.
#[inline(always)]
pub fn nonzero_places(simd: impl Simd, levels: &Block, scan: &Scan) -> u64 {
    dispatch!(simd, [avx2, neon], nonzero_places(levels, scan))
}

/// A block's levels in the order in which they are sent, each saturated to a byte.
pub type OrderedLevels = [i8; 64];

/// Returns the levels in order, and the mask that [`nonzero_places`] gives.
#[inline(always)]
pub fn ordered_levels(simd: impl Simd, levels: &Block, scan: &Scan) -> (OrderedLevels, u64) {
    dispatch!(simd, [avx2, neon], ordered_levels(levels, scan))
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn the_order_and_the_mask_of_levels_equal_their_twins() {
        let scan = Scan::new(from_fn(|raster| (raster * 37 % 64) as u8));
        compare_tiers!(500, |simd, input| {
            let levels = Block(from_fn(|_| (input.within(-1..=1) << input.within(0..=11)) as i16));
            (nonzero_places(simd, &levels, &scan), ordered_levels(simd, &levels, &scan))
        });
    }
}
