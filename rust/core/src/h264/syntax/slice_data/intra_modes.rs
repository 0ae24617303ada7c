//! Predicts the modes of Intra 4x4 and 8x8 blocks (8.3.1.1 and 8.3.2.1), and checks that every
//! intra mode has the neighbours that it needs.

use super::entropy::EntropyDecoder;
use super::neighbours::Neighbours;
use crate::dsp::h264::intra::DC;
use crate::h264::syntax::macroblock::{BLOCK_ORDER, Macroblock, MacroblockKind, neighbour};

/// This stands for a neighbour that forces the DC mode. As the lowest value, it wins the minimum.
const FORCES_DC: i8 = -1;

/// Reads the modes of an Intra 4x4 or 8x8 macroblock.
#[inline(always)]
pub fn read<const MBAFF: bool>(
    entropy: &mut impl EntropyDecoder,
    neighbours: &Neighbours<'_, MBAFF>,
    current: &mut Macroblock,
    is_constrained: bool,
) {
    let mode_of = |other: &Macroblock, block: usize| match other.kind {
        MacroblockKind::Intra4x4 | MacroblockKind::Intra8x8 => other.intra_modes[block % 16] as i8,
        MacroblockKind::Intra16x16 | MacroblockKind::Pcm => DC as i8,
        MacroblockKind::Unavailable => FORCES_DC,
        _ if is_constrained => FORCES_DC,
        _ => DC as i8,
    };
    // These hold the mode of the block last read in each row, and in each column.
    let mut left: [i8; 4] = std::array::from_fn(|row| {
        let (other, y) = neighbours.left_at(4 * row, 16);
        mode_of(other, y | 3)
    });
    let mut top = [12, 13, 14, 15].map(|block| mode_of(neighbours.top, block));

    let is_8x8 = current.transform_size_8x8;
    for &block in BLOCK_ORDER.iter().step_by(if is_8x8 { 4 } else { 1 }) {
        let block = usize::from(block) % 16;
        let (row, column) = (block / 4, block % 4);
        let predicted = u8::try_from(left[row].min(top[column])).unwrap_or(DC);
        let mode = match entropy.remaining_intra_mode() {
            Some(remaining) => remaining + u8::from(remaining >= predicted),
            None => predicted,
        };
        left[row] = mode as i8;
        top[column] = mode as i8;
        current.intra_modes[block] = mode;
        if is_8x8 {
            for step in [1, 4, 5] {
                current.intra_modes[(block + step) % 16] = mode;
            }
        }
    }
}

const LEFT: u8 = neighbour::LEFT;
const TOP: u8 = neighbour::TOP;
const AROUND: u8 = LEFT | TOP | neighbour::TOP_LEFT;

/// The neighbours that each mode needs: of a 4x4 or 8x8 block, of a 16x16 block, and of chroma.
const BLOCK_NEEDS: [u8; 9] = [TOP, LEFT, 0, TOP, AROUND, AROUND, AROUND, TOP, LEFT];
const LUMA_NEEDS: [u8; 4] = [TOP, LEFT, 0, AROUND];
const CHROMA_NEEDS: [u8; 4] = [0, LEFT, TOP, AROUND];

/// Returns whether the modes of an intra macroblock are in range, and have their neighbours.
#[inline(always)]
pub fn are_valid(macroblock: &Macroblock) -> bool {
    let available = macroblock.intra_neighbours;
    let Some(&chroma_needs) = CHROMA_NEEDS.get(usize::from(macroblock.intra_chroma_mode)) else {
        return false;
    };
    if available & AROUND == AROUND {
        return true;
    }
    let has = |available: u8, needs: u8| available & needs == needs;
    if macroblock.kind == MacroblockKind::Intra16x16 {
        return has(available, chroma_needs | LUMA_NEEDS[usize::from(macroblock.intra_16x16_mode)]);
    }
    // Only the blocks of the first row and the first column can lack a neighbour.
    let blocks: &[usize] =
        if macroblock.transform_size_8x8 { &[0, 2, 8] } else { &[0, 1, 2, 3, 4, 8, 12] };
    has(available, chroma_needs)
        && blocks.iter().all(|&block| {
            let needs = BLOCK_NEEDS[usize::from(macroblock.intra_modes[block])];
            has(neighbour::of_block(available, block, 1), needs)
        })
}
