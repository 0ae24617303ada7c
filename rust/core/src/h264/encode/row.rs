//! Codes one row of macroblocks into bits of its own.

use super::entropy::{Sink, macroblock as syntax};
use super::inter::InterCoder;
use super::intra::{self, IntraModes};
use super::macroblock::{Macroblock, Prediction, Samples, Settled, Site, Summary};
use super::neighbours::{Edge, Neighbours};
use super::picture::{Band, Picture};
use super::slice::Handover;
use super::tuning::Tuning;
use crate::bits::BitWriter;
use crate::dsp::Simd;
use crate::motion::{Range, Vector};
use crate::picture::PlaneView;

/// No flat intra macroblock is longer.
pub const FLAT_BITS: usize = 13;

/// What all the rows of a picture are coded from.
pub struct Task<'a> {
    pub source: [PlaneView<'a>; 3],
    pub columns: usize,
    pub tuning: &'a Tuning,
    /// `None` for an I picture.
    pub reference: Option<Reference<'a>>,
    /// The modes that each macroblock of an I picture may reuse; or nothing.
    pub known_modes: &'a [Option<IntraModes>],
    pub recheck: bool,
    /// The bits that each macroblock adds to its row's allowance, in sixteenths. One that would
    /// overdraw it is left bare.
    pub ration: u32,
    /// False if nothing can ever read the reconstruction.
    pub keep_picture: bool,
}

pub struct Reference<'a> {
    pub picture: &'a Picture,
    pub summaries: &'a [Summary],
    /// A vector to try for each macroblock, in quarter pixels; or nothing.
    pub seeds: &'a [Vector],
    pub range: Range,
}

impl Reference<'_> {
    /// The seed, and the last picture's vectors here and where this one has none yet.
    #[inline(always)]
    fn hints(&self, index: usize, columns: usize) -> [Vector; 4] {
        let last = |at: usize| self.summaries.get(at).map_or(Vector::ZERO, |last| last.vectors[0]);
        let seed = self.seeds.get(index).copied().unwrap_or_default();
        [seed, last(index), last(index + 1), last(index + columns)]
    }
}

/// A row's share of the slice data. The skip runs at its ends are left for the slice to write.
#[derive(Debug, Default)]
pub struct RowBits {
    pub bits: BitWriter,
    /// Of `bits`, before its last byte was padded.
    pub length: usize,
    /// Before its first coded macroblock, if it has one.
    pub leading_skips: Option<u32>,
    pub trailing_skips: u32,
    /// Where `bits` was padded to a byte boundary, for I_PCM.
    pub alignments: Vec<usize>,
}

pub struct Row<'a> {
    pub index: usize,
    pub band: Band<'a>,
    pub summaries: &'a mut [Summary],
    pub output: &'a mut RowBits,
    pub above: Option<&'a Handover>,
    pub below: &'a Handover,
}

impl Row<'_> {
    #[inline(always)]
    pub fn code(&mut self, simd: impl Simd, task: &Task<'_>) {
        self.output.bits.rewind(0);
        self.output.alignments.clear();
        (self.output.leading_skips, self.output.trailing_skips) = (None, 0);
        let mut inter =
            task.reference.as_ref().map(|from| (InterCoder::new(from.picture, from.range), from));
        let mut macroblock = Macroblock::default();
        let [left, top_left, top] = [Edge::ABSENT; 3];
        let mut site = Site {
            source: Samples::default(),
            neighbours: Neighbours { left, top_left, top, top_right: self.edge_above(0) },
            corner: (0, 0),
            in_p_picture: inter.is_some(),
            tuning: task.tuning,
        };
        for column in 0..task.columns {
            let index = self.index * task.columns + column;
            site.corner = (16 * column, 16 * self.index);
            site.source.load(simd, &task.source, site.corner);
            let near = &mut site.neighbours;
            (near.top_left, near.top) = (near.top, near.top_right);
            near.top_right = self.edge_above(column + 1);

            let mut settled = Settled::default();
            match (&mut inter, task.known_modes.get(index)) {
                (Some((coder, from)), _) => {
                    let hints = || from.hints(index, task.columns);
                    settled = coder.code(
                        simd,
                        &site,
                        from.summaries[index].settled,
                        hints,
                        &mut macroblock,
                    );
                }
                (None, Some(Some(modes))) => {
                    intra::code_as_before(simd, &site, modes, task.recheck, &mut macroblock)
                }
                (None, _) => intra::search(simd, &site, &mut macroblock),
            }
            let allowance = (task.ration as usize).saturating_mul(column + 1) / 16;
            if !self.output.write(simd, &site, &mut macroblock, allowance) {
                match &inter {
                    Some((coder, _)) => coder.code_bare(simd, &site, &mut macroblock),
                    None => intra::code_flat(&site, &mut macroblock),
                }
                self.output.write(simd, &site, &mut macroblock, usize::MAX);
            }

            self.below.give(column, Edge::bottom_of(&macroblock));
            site.neighbours.left = Edge::right_of(&macroblock);
            self.summaries[column] = macroblock.summary(settled);
            if task.keep_picture {
                self.band.store(simd, column, &macroblock);
            }
        }
        self.output.length = self.output.bits.position();
        self.output.bits.align();
    }

    #[inline(always)]
    fn edge_above(&self, column: usize) -> Edge {
        self.above.and_then(|above| above.take(column)).unwrap_or(Edge::ABSENT)
    }
}

impl RowBits {
    /// Writes the macroblock, as I_PCM where that is shorter or the only way. Returns false, with
    /// nothing written, if the row would pass `allowance` bits.
    #[inline(always)]
    fn write(
        &mut self,
        simd: impl Simd,
        site: &Site<'_>,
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
                if site.in_p_picture && self.leading_skips.is_some() {
                    self.bits.unsigned(self.trailing_skips);
                }
                let start = self.bits.position();
                let overflows = macroblock.luma.overflows || macroblock.chroma.overflows;
                if !overflows {
                    self.bits.burst::<{ syntax::MOST_BYTES }>(
                        #[inline(always)]
                        |bits| syntax::write(bits, site, &macroblock.luma, &macroblock.chroma),
                    );
                }
                let raw = overflows || self.bits.position() > start + syntax::PCM_BITS;
                if allowance < if raw { start + syntax::PCM_BITS } else { self.bits.position() } {
                    self.bits.rewind(before);
                    return false;
                }
                if raw {
                    self.bits.rewind(start);
                    self.alignments.push(syntax::write_pcm(&mut self.bits, site));
                    macroblock.take_source(&site.source);
                }
                self.leading_skips.get_or_insert(self.trailing_skips);
                self.trailing_skips = 0;
                true
            },
        )
    }
}
