use super::{RUN, StillSads};
use crate::picture::Window;

/// Returns the SAD of each 8x8 block in the eight rows from `top`.
#[inline(always)]
fn block_sads<const WIDTH: usize>(windows: [Window<'_>; 3], top: usize) -> [u32; 2 * RUN] {
    let mut columns = [0u16; WIDTH];
    for y in top..top + 8 {
        let [source, a, b] = windows.map(|window| window.row(y, WIDTH));
        for (x, column) in columns.iter_mut().enumerate() {
            *column += (u16::from(a[x]) + u16::from(b[x])).div_ceil(2).abs_diff(source[x].into());
        }
    }
    let mut sads = [0; 2 * RUN];
    for (sad, block) in sads.iter_mut().zip(columns.as_chunks::<8>().0) {
        *sad = block.iter().sum::<u16>().into();
    }
    sads
}

pub fn still_sads(source: [Window<'_>; 3], [a, b]: [[Window<'_>; 3]; 2]) -> StillSads {
    let plane = |index: usize| [source[index], a[index], b[index]];
    let [upper, lower] = [0, 8].map(|top| block_sads::<{ 16 * RUN }>(plane(0), top));
    let [cb, cr] = [1, 2].map(|index| block_sads::<{ 8 * RUN }>(plane(index), 0));
    let mut sads = StillSads::default();
    for index in 0..RUN {
        let (left, right) = (2 * index, 2 * index + 1);
        let blocks = [upper[left], upper[right], lower[left], lower[right]];
        sads.luma[index] = blocks.iter().sum();
        sads.worst_luma[index] = blocks.into_iter().fold(0, u32::max);
        sads.worst_chroma[index] = cb[index].max(cr[index]);
    }
    sads
}
