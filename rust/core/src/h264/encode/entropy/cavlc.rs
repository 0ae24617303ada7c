//! Writes the macroblock layer (7.3.5) with CAVLC.

use super::cavlc_levels::{BlockKind, write_block};
use crate::bits::SyntaxWriter;
use crate::bits::{BitCounter, BitWriter};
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

/// Writes all that precedes `mb_qp_delta` in a macroblock that is neither skipped nor I_PCM.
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
        Prediction::IntraNxN(modes) => {
            write_intra_type(sink, in_p_picture, 0);
            let grid = neighbours.modes().filled(modes);
            for quadrant in &QUADRANTS {
                let mut bits = 0;
                let mut length = 0;
                // Intra 8x8 is only ever counted here, as an estimate for CABAC.
                for &block in quadrant.iter().take(if luma.transform_8x8 { 1 } else { 4 }) {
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
    Macroblock { luma, chroma, .. }: &Macroblock,
    qp_delta: Option<i32>,
) {
    write_header(sink, neighbours, in_p_picture, luma, chroma);
    if let Some(delta) = qp_delta {
        sink.write_se(delta);
        write_luma(sink, neighbours, luma);
        write_chroma(sink, neighbours, chroma);
    }
}

/// Returns the bits of a macroblock that is neither skipped nor I_PCM, and that keeps the QP.
pub fn macroblock_bits(
    neighbours: &Neighbours,
    in_p_picture: bool,
    macroblock: &Macroblock,
) -> u32 {
    let mut bits = BitCounter(u32::from(in_p_picture));
    let qp_delta = macroblock.has_qp_delta().then_some(0);
    write_macroblock(&mut bits, neighbours, in_p_picture, macroblock, qp_delta);
    bits.0
}

/// A macroblock takes fewer bytes than this. It has at most 384 levels of 28 bits, 48 more bits for
/// each of 27 blocks, and a header of under 320 bits.
pub const MAX_BYTES: usize = 2048;

/// The bits of an I_PCM macroblock, with its type and the average alignment.
pub const PCM_BITS: u32 = 9 + 4 + 8 * size_of::<Samples>() as u32;

pub fn write_pcm(bits: &mut BitWriter, in_p_picture: bool, macroblock: &Macroblock) {
    write_intra_type(bits, in_p_picture, I_PCM);
    bits.align();
    for sample in macroblock.pcm_samples() {
        bits.put(sample.into(), 8);
    }
}
