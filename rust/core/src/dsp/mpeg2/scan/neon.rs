use std::arch::aarch64::*;

use bytemuck::cast;

use super::{OrderedLevels, Scan};
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::aarch64::*;

#[inline]
#[target_feature(enable = "neon")]
pub fn nonzero_places(levels: &Block, scan: &Scan) -> u64 {
    ordered_levels(levels, scan).1
}

/// A byte for each level fills four registers, which is as much as one table look-up reads.
#[inline]
#[target_feature(enable = "neon")]
pub fn ordered_levels(levels: &Block, scan: &Scan) -> (OrderedLevels, u64) {
    let bytes = |[low, high]: Words| vqmovn_high_s16(vqmovn_s16(low), high);
    let [a, b, c, d]: [Words; 4] = cast(*levels);
    let by_slot = int8x16x4_t(bytes(a), bytes(b), bytes(c), bytes(d));
    let slots: [uint8x16_t; 4] = cast(scan.slots);
    let run = |n: usize| vqtbl4q_s8(by_slot, slots[n]);
    let ordered = [run(0), run(1), run(2), run(3)];
    let mask = |n: usize| vtstq_s8(ordered[n], ordered[n]);
    (cast(ordered), bits_of_four([mask(0), mask(1), mask(2), mask(3)]))
}
