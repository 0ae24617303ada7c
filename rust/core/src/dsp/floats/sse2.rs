use std::arch::x86_64::*;
use std::mem::transmute;

macro_rules! operations {
    ($($name:ident: $instruction:ident),*) => {$(
        #[inline(always)]
        pub fn $name(a: [f32; 4], b: [f32; 4]) -> [f32; 4] {
            // SAFETY: x86-64 always has SSE2, and an `__m128` is four floats. With the safe
            // `bytemuck::cast`, the compiler loads the floats one by one.
            unsafe {
                let (a, b) = (transmute::<[f32; 4], __m128>(a), transmute::<[f32; 4], __m128>(b));
                transmute::<__m128, [f32; 4]>($instruction(a, b))
            }
        }
    )*};
}

operations!(
    add: _mm_add_ps,
    sub: _mm_sub_ps,
    mul: _mm_mul_ps,
    div: _mm_div_ps,
    min: _mm_min_ps,
    max: _mm_max_ps
);
