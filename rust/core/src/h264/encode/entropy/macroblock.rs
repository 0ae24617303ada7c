//! The macroblock layer (7.3.5).

use super::Sink;
use super::cavlc::{Span, write_block};
use crate::bits::BitWriter;
use crate::dsp::h264::transform::Levels;
use crate::h264::encode::macroblock::{
    CHROMA_BLOCKS, Chroma, Luma, Prediction, QUADRANTS, Samples, Site,
};
use crate::h264::encode::neighbours::BlockGrid;
use crate::h264::syntax::cavlc_tables::{INTER_PATTERNS, INTRA_PATTERNS};

/// In a P slice the intra types follow this many inter ones (Table 7-13).
const INTER_TYPES: u32 = 5;

fn write_intra_type(sink: &mut impl Sink, site: &Site<'_>, number: u32) {
    sink.unsigned(number + if site.in_p_picture { INTER_TYPES } else { 0 });
}

/// Everything before the coefficients, of a macroblock that is neither skipped nor I_PCM.
#[inline(always)]
pub fn write_header(sink: &mut impl Sink, site: &Site<'_>, luma: &Luma, chroma: &Chroma) {
    let pattern = usize::from(chroma.pattern << 4 | luma.pattern);
    match &luma.prediction {
        Prediction::Skip(_) | Prediction::Pcm => unreachable!("these have no such header"),
        Prediction::Inter(motion) => {
            sink.unsigned(motion.partition as u32);
            let differences = &motion.differences[..motion.partition.count()];
            if differences.len() == 4 {
                sink.put(0b1111, 4); // four times sub_mb_type 8x8
            }
            for difference in differences {
                sink.signed(difference.x.into());
                sink.signed(difference.y.into());
            }
            sink.unsigned(INTER_PATTERNS[pattern].into());
        }
        Prediction::Blocks(modes) => {
            write_intra_type(sink, site, 0);
            let grid = site.neighbours.modes().filled(modes);
            for quadrant in QUADRANTS {
                let (mut bits, mut length) = (0, 0);
                for block in quadrant {
                    let (mode, likely) = (modes[block], grid.likely_mode(block));
                    let other = u32::from(mode - u8::from(mode > likely));
                    let (code, count) = if mode == likely { (1, 1) } else { (other, 4) };
                    (bits, length) = (bits << count | code, length + count);
                }
                sink.put(bits, length);
            }
            sink.unsigned(chroma.mode as u32);
            sink.unsigned(INTRA_PATTERNS[pattern].into());
        }
        Prediction::Whole(mode) => {
            let coded = 4 * u32::from(chroma.pattern) + if luma.pattern == 0 { 0 } else { 12 };
            write_intra_type(sink, site, 1 + mode.luma_number() + coded);
            sink.unsigned(chroma.mode as u32);
        }
    }
    if pattern != 0 || matches!(luma.prediction, Prediction::Whole(_)) {
        sink.signed(0); // mb_qp_delta
    }
}

#[inline(always)]
pub fn write_luma(sink: &mut impl Sink, site: &Site<'_>, luma: &Luma) {
    let whole = matches!(luma.prediction, Prediction::Whole(_));
    let mut counts = site.neighbours.luma_counts();
    if whole {
        write_block(sink, &luma.dc, Span::All, counts.expected_count(0));
    }
    let span = if whole { Span::Ac } else { Span::All };
    let mut quadrants = luma.pattern;
    while quadrants != 0 {
        let blocks = &QUADRANTS[quadrants.trailing_zeros() as usize % 4];
        write_quadrant(sink, (&luma.blocks, blocks), span, &mut counts, 0);
        quadrants &= quadrants - 1;
    }
}

#[inline(always)]
pub fn write_chroma(sink: &mut impl Sink, site: &Site<'_>, chroma: &Chroma) {
    for dc in &chroma.dc[..2 * usize::from(chroma.pattern >= Chroma::DC_ONLY)] {
        write_block(sink, dc, Span::ChromaDc, 0);
    }
    let planes = 2 * usize::from(chroma.pattern > Chroma::DC_ONLY);
    for (plane, blocks) in CHROMA_BLOCKS[..planes].iter().enumerate() {
        let counts = &mut site.neighbours.chroma_counts(plane);
        write_quadrant(sink, (&chroma.blocks, blocks), Span::Ac, counts, blocks[0]);
    }
}

/// Writes four of `all`. The grid of counts starts at the block `origin`.
#[inline(always)]
fn write_quadrant(
    sink: &mut impl Sink,
    (all, blocks): (&[Levels], &[usize; 4]),
    span: Span,
    counts: &mut BlockGrid,
    origin: usize,
) {
    // Unrolling this loop would only crowd the instruction cache.
    for &block in std::hint::black_box(&blocks[..]) {
        write_block(sink, &all[block], span, counts.expected_count(block - origin));
        counts.set(block - origin, all[block].nonzero.count_ones() as u8);
    }
}

#[inline(always)]
pub fn write(sink: &mut impl Sink, site: &Site<'_>, luma: &Luma, chroma: &Chroma) {
    write_header(sink, site, luma, chroma);
    write_luma(sink, site, luma);
    write_chroma(sink, site, chroma);
}

/// More than `write` can give: 384 levels of 28 bits, 48 bits more for each of 27 blocks, and a
/// header of under 320.
pub const MOST_BYTES: usize = 2048;

/// The bits of an I_PCM macroblock, with its type and the average alignment.
pub const PCM_BITS: usize = 9 + 4 + 8 * size_of::<Samples>();

/// Writes the source as it is. Returns the position at which the samples had to be aligned.
pub fn write_pcm(bits: &mut BitWriter, site: &Site<'_>) -> usize {
    write_intra_type(bits, site, 25);
    let unaligned = bits.position();
    bits.align();
    let Samples { luma, chroma } = &site.source;
    let luma = luma.as_flattened().as_flattened().iter();
    let plane = |x: usize| chroma.iter().flat_map(move |row| &row[x..x + 8]);
    luma.chain(plane(0)).chain(plane(8)).for_each(|&sample| bits.put(sample.into(), 8));
    unaligned
}
