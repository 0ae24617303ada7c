use std::arch::aarch64::*;

use bytemuck::cast;

use super::{LUMA_GAIN, Matrix, SUM_BITS, scalar};
use crate::dsp::simd::aarch64::halves;

/// Returns R, G and B of eight pixels.
#[inline]
#[target_feature(enable = "neon")]
fn colours([luma, cb, cr]: [uint8x8_t; 3], matrix: Matrix) -> [uint8x8_t; 3] {
    let luma = vsubq_s16(cast(vshll_n_u8::<7>(luma)), vdupq_n_s16(16 << 7));
    let grey = vqrdmulhq_n_s16(luma, LUMA_GAIN);
    // Flipping the top bit takes 128 from the sample.
    let centred = |chroma| vshll_n_s8::<8>(cast(veor_u8(chroma, vdup_n_u8(128))));
    let (cb, cr) = (centred(cb), centred(cr));
    let green = vaddq_s16(
        vqrdmulhq_n_s16(cb, matrix.green_from_cb),
        vqrdmulhq_n_s16(cr, matrix.green_from_cr),
    );
    // A sum that saturates is far above 255, and would be clamped anyway.
    let lit = |colour| vqrshrun_n_s16::<SUM_BITS>(vqaddq_s16(grey, colour));
    [
        lit(vqrdmulhq_n_s16(cr, matrix.red_from_cr)),
        lit(green),
        lit(vqrdmulhq_n_s16(cb, matrix.blue_from_cb)),
    ]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn convert_row(rows: [&[u8]; 3], matrix: Matrix, rgb: &mut [u8]) {
    let [luma, cb, cr] = rows.map(|row| row.as_chunks::<16>());
    let (groups, rest) = rgb.as_chunks_mut::<48>();
    for (((out, &luma), &cb), &cr) in groups.iter_mut().zip(luma.0).zip(cb.0).zip(cr.0) {
        let [luma, cb, cr] = [halves(cast(luma)), halves(cast(cb)), halves(cast(cr))];
        let low = colours([luma[0], cb[0], cr[0]], matrix);
        let high = colours([luma[1], cb[1], cr[1]], matrix);
        let plane = |colour: usize| vcombine_u8(low[colour], high[colour]);
        // SAFETY: the store interleaves three registers into 48 bytes, which `out` has.
        unsafe { vst3q_u8(out.as_mut_ptr(), uint8x16x3_t(plane(0), plane(1), plane(2))) };
    }
    scalar::convert_row([luma.1, cb.1, cr.1], matrix, rest);
}
