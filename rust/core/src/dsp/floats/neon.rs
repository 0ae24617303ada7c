use std::arch::aarch64::*;

use bytemuck::cast;

macro_rules! operations {
    ($($name:ident: $operation:expr),*) => {$(
        #[inline(always)]
        pub fn $name(a: [f32; 4], b: [f32; 4]) -> [f32; 4] {
            // SAFETY: this file is compiled only where the whole crate may use NEON.
            cast(unsafe { $operation(cast(a), cast(b)) })
        }
    )*};
}

// NEON's own minimum and maximum treat NaN and signed zeros differently from the other tiers.
operations!(
    add: vaddq_f32,
    sub: vsubq_f32,
    mul: vmulq_f32,
    div: vdivq_f32,
    min: |a, b| vbslq_f32(vcltq_f32(a, b), a, b),
    max: |a, b| vbslq_f32(vcgtq_f32(a, b), a, b)
);

/// Returns a bit for each value that passes `limit`. The first value has the lowest bit.
#[inline(always)]
pub fn bits_above(values: [f32; 4], limit: f32) -> u8 {
    // SAFETY: as above.
    unsafe {
        let is_above = vcgtq_f32(cast(values), vdupq_n_f32(limit));
        vaddvq_u32(vandq_u32(is_above, cast([1u32, 2, 4, 8]))) as u8
    }
}

/// Returns the columns of a square.
#[inline(always)]
pub fn transposed(rows: [[f32; 4]; 4]) -> [[f32; 4]; 4] {
    // SAFETY: as above. The load deals sixteen floats, which `rows` has, to four registers in turn.
    cast(unsafe { vld4q_f32(rows.as_ptr().cast()) })
}
