use std::arch::aarch64::*;

use bytemuck::cast;

use crate::dsp::simd::aarch64::*;
use crate::dsp::{Block4x4, Block16x8};

/// Returns partial SSDs of the low and of the high half of some runs of sixteen samples: every
/// `STEP`th one, from run `first` on.
#[inline]
#[target_feature(enable = "neon")]
fn half_ssds<const COUNT: usize, const STEP: usize>(
    a: &[u8],
    b: &[u8],
    first: usize,
) -> [uint32x4_t; 2] {
    let (a, b) = (a.as_chunks::<16>().0, b.as_chunks::<16>().0);
    let [mut low, mut high] = [vdupq_n_u32(0); 2];
    unrolled!(n < COUNT => {
        let errors = vabdq_u8(cast(a[first + STEP * n]), cast(b[first + STEP * n]));
        low = vpadalq_u16(low, vmull_u8(vget_low_u8(errors), vget_low_u8(errors)));
        high = vpadalq_u16(high, vmull_high_u8(errors, errors));
    });
    [low, high]
}

/// Returns the sum of each of four registers.
#[inline]
#[target_feature(enable = "neon")]
fn totals([a, b]: [uint32x4_t; 2], [c, d]: [uint32x4_t; 2]) -> uint32x4_t {
    vpaddq_u32(vpaddq_u32(a, b), vpaddq_u32(c, d))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn ssd_4x4(a: &Block4x4, b: &Block4x4) -> u32 {
    let [low, high] = half_ssds::<1, 1>(a, b, 0);
    vaddvq_u32(vaddq_u32(low, high))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn ssds_8x8(a: &Block16x8, b: &Block16x8) -> [u32; 2] {
    let [left, right] = half_ssds::<8, 1>(a.as_flattened(), b.as_flattened(), 0);
    [vaddvq_u32(left), vaddvq_u32(right)]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn luma_field_ssds(a: &[u8; 256], b: &[u8; 256]) -> [[u32; 4]; 2] {
    let mut ssds = [[0; 4]; 2];
    unrolled!(parity < 2 => {
        ssds[parity] = cast(totals(half_ssds::<4, 2>(a, b, parity), half_ssds::<4, 2>(a, b, 8 + parity)));
    });
    ssds
}

#[inline]
#[target_feature(enable = "neon")]
pub fn chroma_field_ssds(a: [&[u8; 64]; 2], b: [&[u8; 64]; 2]) -> [[u32; 2]; 2] {
    // A run of sixteen is an even row and an odd one.
    let (cb, cr) = (half_ssds::<4, 1>(a[0], b[0], 0), half_ssds::<4, 1>(a[1], b[1], 0));
    cast(totals([cb[0], cr[0]], [cb[1], cr[1]]))
}

/// Adds the squares of `from - to` to the sums.
#[inline]
#[target_feature(enable = "neon")]
fn add_step(sums: [int32x4_t; 2], from: Words, to: Words) -> [int32x4_t; 2] {
    let add = |half: usize| {
        let step = vsubq_s16(from[half], to[half]);
        vmlal_high_s16(vmlal_s16(sums[half], vget_low_s16(step), vget_low_s16(step)), step, step)
    };
    [add(0), add(1)]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn vertical_ssds(a: &[u8; 256], b: &[u8; 256]) -> [u32; 2] {
    let (a, b) = (a.as_chunks::<16>().0, b.as_chunks::<16>().0);
    let row = |y: usize| difference(cast(a[y]), cast(b[y]));
    let [mut frame, mut field] = [[vdupq_n_s32(0); 2]; 2];
    unrolled!(y < 15 => {
        // Rows 7 and 8 are in different blocks of a frame DCT.
        if y != 7 {
            frame = add_step(frame, row(y), row(y + 1));
        }
        if y < 14 {
            field = add_step(field, row(y), row(y + 2));
        }
    });
    let total = |[low, high]: [int32x4_t; 2]| vaddvq_s32(vaddq_s32(low, high)) as u32;
    [total(frame), total(field)]
}
