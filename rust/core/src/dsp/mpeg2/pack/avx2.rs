use std::arch::x86_64::*;

use bytemuck::{cast, cast_mut};

use super::PackedMacroblock;
use crate::dsp::simd::x86::Rows;
use crate::picture::Window;

/// Stores whole registers, since a wider load would have to wait for narrower stores.
#[inline]
#[target_feature(enable = "avx2")]
pub fn pack<const CHROMA_ROWS: usize>([luma, cb, cr]: [Window<'_>; 3], to: &mut PackedMacroblock) {
    let mut rows = Rows::new(luma, 16, 16);
    for group in cast_mut::<_, [[u8; 64]; 4]>(&mut to.luma) {
        rows = rows.opaque();
        *group = cast([rows.load16x2(0, 0), rows.load16x2(0, 2)]);
        rows = rows.skip_rows(4);
    }
    for (plane, from) in to.chroma.iter_mut().zip([cb, cr]) {
        let mut rows = Rows::new(from, 8, CHROMA_ROWS);
        for group in &mut cast_mut::<_, [[u8; 32]; 4]>(plane)[..CHROMA_ROWS / 4] {
            rows = rows.opaque();
            let pair = |y: usize| _mm_unpacklo_epi64(rows.load8(0, y), rows.load8(0, y + 1));
            *group = cast(_mm256_set_m128i(pair(2), pair(0)));
            rows = rows.skip_rows(4);
        }
    }
}
