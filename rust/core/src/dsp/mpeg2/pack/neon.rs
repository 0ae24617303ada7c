use bytemuck::cast;

use super::PackedMacroblock;
use crate::dsp::simd::aarch64::{Rows, unrolled};
use crate::picture::Window;

#[inline]
#[target_feature(enable = "neon")]
pub fn pack<const CHROMA_ROWS: usize>([luma, cb, cr]: [Window<'_>; 3], to: &mut PackedMacroblock) {
    let (from, rows) = (Rows::new(luma, 16, 16), to.luma.as_chunks_mut::<16>().0);
    unrolled!(y < 16 => { rows[y] = cast(from.load16(0, y)) });
    for (plane, from) in to.chroma.iter_mut().zip([cb, cr]) {
        let (from, rows) = (Rows::new(from, 8, CHROMA_ROWS), plane.as_chunks_mut::<8>().0);
        unrolled!(y < CHROMA_ROWS => { rows[y] = cast(from.load8(0, y)) });
    }
}
