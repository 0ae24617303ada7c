use std::arch::aarch64::*;

use bytemuck::cast;

use super::Scan;
use crate::dsp::mpeg2::Block;
use crate::dsp::simd::aarch64::*;

/// A byte for each level fills four registers, which is as much as one table look-up reads.
#[inline]
#[target_feature(enable = "neon")]
pub fn nonzero_places(levels: &Block, scan: &Scan) -> u64 {
    let [a, b, c, d]: [Words; 4] = cast(*levels);
    let by_slot = uint8x16x4_t(is_nonzero(a), is_nonzero(b), is_nonzero(c), is_nonzero(d));
    let slots: [uint8x16_t; 4] = cast(scan.slots);
    let in_order = |n: usize| vqtbl4q_u8(by_slot, slots[n]);
    bits_of_four([in_order(0), in_order(1), in_order(2), in_order(3)])
}
