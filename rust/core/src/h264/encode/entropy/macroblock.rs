//! The macroblock layer (7.3.5).

use super::cavlc::{BlockKind, write_block};
use crate::bits::BitWriter;
use crate::bits::SyntaxWriter;
use crate::dsp::h264::transform::Levels;
use crate::h264::encode::macroblock::{
    CHROMA_BLOCKS, CodedChroma, CodedLuma, Macroblock, Prediction, QUADRANTS, Samples,
};
use crate::h264::encode::neighbours::{BlockGrid, Neighbours};
use crate::h264::syntax::cavlc_tables::{INTER_PATTERNS, INTRA_PATTERNS};

/// In a P slice the intra types follow this many inter ones (Table 7-13).
const INTER_TYPES: u32 = 5;

/// A macroblock with Intra 16x16 DC prediction and no residual takes at most this many bits.
pub const FLAT_BITS: usize = 13;
/// `mb_type` of I_PCM in an I slice (Table 7-11).
const I_PCM: u32 = 25;

fn write_intra_type(sink: &mut impl SyntaxWriter, in_p_picture: bool, mb_type: u32) {
    sink.write_ue(mb_type + if in_p_picture { INTER_TYPES } else { 0 });
}

/// Writes all that precedes the levels of a macroblock that is neither skipped nor I_PCM.
#[inline(always)]
pub fn write_header(
    sink: &mut impl SyntaxWriter,
    neighbours: &Neighbours,
    in_p_picture: bool,
    luma: &CodedLuma,
    chroma: &CodedChroma,
) {
    let pattern = usize::from(chroma.coded_block_pattern << 4 | luma.coded_block_pattern);
    match &luma.prediction {
        Prediction::Skip(_) | Prediction::Pcm => unreachable!("these have no such header"),
        Prediction::Inter(motion) => {
            sink.write_ue(motion.partition as u32);
            let differences = &motion.differences[..motion.partition.first_quadrants().len()];
            if differences.len() == 4 {
                sink.put(0b1111, 4); // four times sub_mb_type 8x8
            }
            for difference in differences {
                sink.write_se(difference.x.into());
                sink.write_se(difference.y.into());
            }
            sink.write_ue(INTER_PATTERNS[pattern].into());
        }
        Prediction::Intra4x4(modes) => {
            write_intra_type(sink, in_p_picture, 0);
            let grid = neighbours.modes().filled(modes);
            for quadrant in QUADRANTS {
                let mut bits = 0;
                let mut length = 0;
                for block in quadrant {
                    let mode = modes[block];
                    let predicted_mode = grid.predicted_mode(block);
                    let rem_mode = u32::from(mode - u8::from(mode > predicted_mode));
                    let (code, count) = if mode == predicted_mode { (1, 1) } else { (rem_mode, 4) };
                    bits = bits << count | code;
                    length += count;
                }
                sink.put(bits, length);
            }
            sink.write_ue(chroma.mode as u32);
            sink.write_ue(INTRA_PATTERNS[pattern].into());
        }
        Prediction::Intra16x16(mode) => {
            let coded = 4 * u32::from(chroma.coded_block_pattern)
                + if luma.coded_block_pattern == 0 { 0 } else { 12 };
            write_intra_type(sink, in_p_picture, 1 + mode.luma_number() + coded);
            sink.write_ue(chroma.mode as u32);
        }
    }
    if pattern != 0 || matches!(luma.prediction, Prediction::Intra16x16(_)) {
        sink.write_se(0); // mb_qp_delta
    }
}

#[inline(always)]
pub fn write_luma(sink: &mut impl SyntaxWriter, neighbours: &Neighbours, luma: &CodedLuma) {
    let is_intra_16x16 = matches!(luma.prediction, Prediction::Intra16x16(_));
    let mut counts = neighbours.luma_counts();
    if is_intra_16x16 {
        write_block(sink, &luma.dc, BlockKind::All, counts.predicted_total_coeff(0));
    }
    let kind = if is_intra_16x16 { BlockKind::Ac } else { BlockKind::All };
    let mut quadrants = luma.coded_block_pattern;
    while quadrants != 0 {
        let blocks = &QUADRANTS[quadrants.trailing_zeros() as usize % 4];
        write_quadrant(sink, (&luma.blocks, blocks), kind, &mut counts, 0);
        quadrants &= quadrants - 1;
    }
}

#[inline(always)]
pub fn write_chroma(sink: &mut impl SyntaxWriter, neighbours: &Neighbours, chroma: &CodedChroma) {
    for dc in &chroma.dc[..2 * usize::from(chroma.coded_block_pattern >= CodedChroma::DC_ONLY)] {
        write_block(sink, dc, BlockKind::ChromaDc, 0);
    }
    let planes = 2 * usize::from(chroma.coded_block_pattern > CodedChroma::DC_ONLY);
    for (plane, blocks) in CHROMA_BLOCKS[..planes].iter().enumerate() {
        let counts = &mut neighbours.chroma_counts(plane);
        write_quadrant(sink, (&chroma.blocks, blocks), BlockKind::Ac, counts, blocks[0]);
    }
}

/// Writes the four `blocks` of `all`. The grid of counts starts at the block `origin`.
#[inline(always)]
fn write_quadrant(
    sink: &mut impl SyntaxWriter,
    (all, blocks): (&[Levels], &[usize; 4]),
    kind: BlockKind,
    counts: &mut BlockGrid,
    origin: usize,
) {
    // Unrolling this loop would only crowd the instruction cache.
    for &block in std::hint::black_box(&blocks[..]) {
        write_block(sink, &all[block], kind, counts.predicted_total_coeff(block - origin));
        counts.set(block - origin, all[block].nonzero.count_ones() as u8);
    }
}

#[inline(always)]
pub fn write_macroblock(
    sink: &mut impl SyntaxWriter,
    neighbours: &Neighbours,
    in_p_picture: bool,
    Macroblock { luma, chroma }: &Macroblock,
) {
    write_header(sink, neighbours, in_p_picture, luma, chroma);
    write_luma(sink, neighbours, luma);
    write_chroma(sink, neighbours, chroma);
}

/// A macroblock takes fewer bytes than this. It has at most 384 levels of 28 bits, 48 more bits for
/// each of 27 blocks, and a header of under 320 bits.
pub const MAX_BYTES: usize = 2048;

/// The bits of an I_PCM macroblock, with its type and the average alignment.
pub const PCM_BITS: usize = 9 + 4 + 8 * size_of::<Samples>();

/// Writes the source as it is. Returns the position at which the samples had to be aligned.
pub fn write_pcm(bits: &mut BitWriter, in_p_picture: bool, source: &Samples) -> usize {
    write_intra_type(bits, in_p_picture, I_PCM);
    let unaligned = bits.position();
    bits.align();
    let Samples { luma, chroma } = source;
    let luma = luma.as_flattened().as_flattened().iter();
    let plane = |x: usize| chroma.iter().flat_map(move |row| &row[x..x + 8]);
    luma.chain(plane(0)).chain(plane(8)).for_each(|&sample| bits.put(sample.into(), 8));
    unaligned
}
