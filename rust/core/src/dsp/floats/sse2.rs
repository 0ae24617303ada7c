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

/// Returns a bit for each value that passes `limit`. The first value has the lowest bit.
#[inline(always)]
pub fn bits_above(values: [f32; 4], limit: f32) -> u8 {
    // SAFETY: as above.
    unsafe {
        let values = transmute::<[f32; 4], __m128>(values);
        _mm_movemask_ps(_mm_cmpgt_ps(values, _mm_set1_ps(limit))) as u8
    }
}

/// Returns the columns of a square.
#[inline(always)]
pub fn transposed(rows: [[f32; 4]; 4]) -> [[f32; 4]; 4] {
    // SAFETY: as above.
    unsafe {
        let [mut a, mut b, mut c, mut d] = transmute::<[[f32; 4]; 4], [__m128; 4]>(rows);
        _MM_TRANSPOSE4_PS(&mut a, &mut b, &mut c, &mut d);
        transmute::<[__m128; 4], [[f32; 4]; 4]>([a, b, c, d])
    }
}
