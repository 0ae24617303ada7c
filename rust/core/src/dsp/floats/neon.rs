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
