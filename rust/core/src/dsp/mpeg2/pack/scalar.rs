use super::PackedMacroblock;
use crate::picture::Window;

#[inline(always)]
pub fn pack<const CHROMA_ROWS: usize>([luma, cb, cr]: [Window<'_>; 3], to: &mut PackedMacroblock) {
    for (y, row) in to.luma.chunks_exact_mut(16).enumerate() {
        row.copy_from_slice(luma.row(y, 16));
    }
    for (plane, from) in to.chroma.iter_mut().zip([cb, cr]) {
        for (y, row) in plane.chunks_exact_mut(8).take(CHROMA_ROWS).enumerate() {
            row.copy_from_slice(from.row(y, 8));
        }
    }
}
