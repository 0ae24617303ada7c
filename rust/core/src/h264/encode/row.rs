//! Codes one row of macroblocks into bits of its own.

use super::analysis::context::MacroblockContext;
use super::analysis::inter::InterCoder;
use super::analysis::intra;
use super::analysis::tuning::Tuning;
use super::entropy::macroblock::{MAX_BYTES, PCM_BITS, write_macroblock, write_pcm};
use super::macroblock::{
    AcceptedSkip, IntraModes, Macroblock, MacroblockInfo, Prediction, Samples,
};
use super::neighbours::{Edge, Neighbours};
use super::picture::{Band, Picture};
use super::wavefront::RowProgress;
use crate::bits::BitWriter;
use crate::bits::SyntaxWriter;
use crate::dsp::Simd;
use crate::motion::{Range, Vector};
use crate::picture::PlaneView;

/// What all the rows of a picture are coded from.
pub struct SliceTask<'a> {
    pub source: [PlaneView<'a>; 3],
    pub columns: usize,
    pub tuning: &'a Tuning,
    /// An I picture has no reference.
    pub reference: Option<Reference<'a>>,
    /// The modes that each macroblock of an I picture may reuse. It is empty when reuse is off.
    pub known_modes: &'a [Option<IntraModes>],
    pub recheck: bool,
    /// Each macroblock adds this many sixteenths of a bit to its row's allowance. A macroblock that
    /// would exceed the allowance is coded with no residual.
    pub bit_budget: u32,
    /// This is false if nothing will read the reconstruction.
    pub keep_picture: bool,
}

pub struct Reference<'a> {
    pub picture: &'a Picture,
    pub infos: &'a [MacroblockInfo],
    /// A vector to try for each macroblock, in quarter samples. It may be empty.
    pub seeds: &'a [Vector],
    pub range: Range,
}

impl Reference<'_> {
    /// Returns the seed, and the last picture's vectors at this place, to its right and below it.
    #[inline(always)]
    fn hints(&self, index: usize, columns: usize) -> [Vector; 4] {
        let last = |at: usize| self.infos.get(at).map_or(Vector::ZERO, |last| last.vectors[0]);
        let seed = self.seeds.get(index).copied().unwrap_or_default();
        [seed, last(index), last(index + 1), last(index + columns)]
    }
}

/// A row's share of the slice data. The skip runs at its ends are left for the slice to write.
#[derive(Debug, Default)]
pub struct RowBits {
    pub bits: BitWriter,
    /// The number of bits in `bits` before its last byte was padded.
    pub length: usize,
    /// The skips before the row's first coded macroblock, if it has one.
    pub leading_skips: Option<u32>,
    pub trailing_skips: u32,
    /// The positions at which `bits` was padded to a byte boundary for I_PCM.
    pub alignments: Vec<usize>,
}

pub struct Row<'a> {
    pub index: usize,
    pub band: Band<'a>,
    pub infos: &'a mut [MacroblockInfo],
    pub output: &'a mut RowBits,
    pub above: Option<&'a RowProgress>,
    pub below: &'a RowProgress,
}

impl Row<'_> {
    #[inline(always)]
    pub fn code(&mut self, simd: impl Simd, task: &SliceTask<'_>) {
        self.output.bits.rewind(0);
        self.output.alignments.clear();
        self.output.leading_skips = None;
        self.output.trailing_skips = 0;
        let mut inter =
            task.reference.as_ref().map(|from| (InterCoder::new(from.picture, from.range), from));
        let mut macroblock = Macroblock::default();
        let [left, top_left, top] = [Edge::ABSENT; 3];
        let mut context = MacroblockContext {
            source: Samples::default(),
            neighbours: Neighbours { left, top_left, top, top_right: self.edge_above(0) },
            origin: (0, 0),
            in_p_picture: inter.is_some(),
            tuning: task.tuning,
        };
        for column in 0..task.columns {
            let index = self.index * task.columns + column;
            context.origin = (16 * column, 16 * self.index);
            context.source.load(simd, &task.source, context.origin);
            let near = &mut context.neighbours;
            near.top_left = near.top;
            near.top = near.top_right;
            near.top_right = self.edge_above(column + 1);

            let mut accepted_skip = AcceptedSkip::default();
            match (&mut inter, task.known_modes.get(index)) {
                (Some((coder, from)), _) => {
                    let hints = || from.hints(index, task.columns);
                    accepted_skip = coder.code(
                        simd,
                        &context,
                        from.infos[index].accepted_skip,
                        hints,
                        &mut macroblock,
                    );
                }
                (None, Some(Some(modes))) => {
                    intra::code_with_modes(simd, &context, modes, task.recheck, &mut macroblock)
                }
                (None, _) => intra::search(simd, &context, &mut macroblock),
            }
            let allowance = (task.bit_budget as usize).saturating_mul(column + 1) / 16;
            if !self.output.write(simd, &context, &mut macroblock, allowance) {
                match &inter {
                    Some((coder, _)) => coder.code_minimal(simd, &context, &mut macroblock),
                    None => intra::code_flat(&context, &mut macroblock),
                }
                self.output.write(simd, &context, &mut macroblock, usize::MAX);
            }

            self.below.publish(column, Edge::bottom_of(&macroblock));
            context.neighbours.left = Edge::right_of(&macroblock);
            self.infos[column] = macroblock.info(accepted_skip);
            if task.keep_picture {
                self.band.store(simd, column, &macroblock);
            }
        }
        self.output.length = self.output.bits.position();
        self.output.bits.align();
    }

    #[inline(always)]
    fn edge_above(&self, column: usize) -> Edge {
        self.above.and_then(|above| above.wait_for_edge(column)).unwrap_or(Edge::ABSENT)
    }
}

impl RowBits {
    /// Writes the macroblock, as I_PCM where that is shorter or the only way. Returns false, with
    /// nothing written, if the row would pass `allowance` bits.
    #[inline(always)]
    fn write(
        &mut self,
        simd: impl Simd,
        context: &MacroblockContext<'_>,
        macroblock: &mut Macroblock,
        allowance: usize,
    ) -> bool {
        if let Prediction::Skip(_) = macroblock.luma.prediction {
            self.trailing_skips += 1;
            return true;
        }
        simd.vectorize(
            #[inline(always)]
            || {
                let before = self.bits.position();
                if context.in_p_picture && self.leading_skips.is_some() {
                    self.bits.write_ue(self.trailing_skips);
                }
                let start = self.bits.position();
                let overflows = macroblock.luma.overflows || macroblock.chroma.overflows;
                if !overflows {
                    self.bits.burst::<MAX_BYTES>(
                        #[inline(always)]
                        |bits| {
                            write_macroblock(
                                bits,
                                &context.neighbours,
                                context.in_p_picture,
                                macroblock,
                            )
                        },
                    );
                }
                let as_pcm = overflows || self.bits.position() > start + PCM_BITS;
                let end = if as_pcm { start + PCM_BITS } else { self.bits.position() };
                if end > allowance {
                    self.bits.rewind(before);
                    return false;
                }
                if as_pcm {
                    self.bits.rewind(start);
                    self.alignments.push(write_pcm(
                        &mut self.bits,
                        context.in_p_picture,
                        &context.source,
                    ));
                    macroblock.set_pcm(&context.source);
                }
                self.leading_skips.get_or_insert(self.trailing_skips);
                self.trailing_skips = 0;
                true
            },
        )
    }
}
