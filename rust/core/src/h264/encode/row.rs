//! Decides and codes one row of macroblocks.

use super::analysis::adaptive::QpPolicy;
use super::analysis::context::MacroblockContext;
use super::analysis::inter::InterCoder;
use super::analysis::intra;
use super::analysis::tuning::Tuning;
use super::entropy::cavlc::{PCM_BITS, macroblock_bits};
use super::macroblock::{IntraModes, Macroblock, MacroblockInfo, Prediction, Samples};
use super::neighbours::{Edge, Neighbours};
use super::picture::{Band, References};
use super::wavefront::{RowOutput, RowProgress};
use crate::dsp::{Simd, prefetch};
use crate::motion::{Range, Vector};
use crate::picture::PlaneView;

/// What all the rows of a picture are coded from.
pub struct SliceTask<'a> {
    pub source: [PlaneView<'a>; 3],
    pub columns: usize,
    /// The tuning for each QP.
    pub tunings: &'a [Tuning],
    pub policy: QpPolicy,
    /// An I picture has no references.
    pub references: Option<References<'a>>,
    /// The macroblocks of the picture before.
    pub previous: &'a [MacroblockInfo],
    /// A vector to try for each macroblock, in quarter samples. It may be empty.
    pub seeds: &'a [Vector],
    pub range: Range,
    /// The modes that each macroblock of an I picture may reuse. It is empty when reuse is off.
    pub known_modes: &'a [Option<IntraModes>],
    pub recheck: bool,
    /// Each macroblock adds this many bits to its row's allowance. A macroblock that would exceed
    /// the allowance is coded with no residual.
    pub bit_budget: Option<f64>,
    /// This is false if nothing will read the reconstruction.
    pub keep_picture: bool,
}

impl SliceTask<'_> {
    /// Returns the seed, and the last picture's vectors at this place, to its right and below it.
    #[inline(always)]
    fn hints(&self, index: usize) -> [Vector; 4] {
        let last = |at: usize| self.previous.get(at).map_or(Vector::ZERO, |info| info.vector(0));
        let seed = self.seeds.get(index).copied().unwrap_or_default();
        [seed, last(index), last(index + 1), last(index + self.columns)]
    }
}

pub struct Row<'a> {
    pub index: usize,
    pub band: Band<'a>,
    pub infos: &'a mut [MacroblockInfo],
    pub above: Option<&'a RowProgress>,
    pub below: &'a RowProgress,
}

impl Row<'_> {
    #[inline(always)]
    pub fn code(&mut self, simd: impl Simd, task: &SliceTask<'_>, mut output: RowOutput<'_>) {
        let mut inter = task.references.map(|references| InterCoder::new(references, task.range));
        let mut macroblock = Macroblock::default();
        let [left, top_left, top, top_right] = [Edge::ABSENT; 4];
        let mut context = MacroblockContext {
            source: Samples::default(),
            neighbours: Neighbours { left, top_left, top, top_right },
            origin: (0, 0),
            in_p_picture: inter.is_some(),
            tuning: &task.tunings[0],
        };
        self.read_edge_above(0, &mut context.neighbours.top_right);
        let mut allowance = 0.0;
        let mut last_coded_qp = None;
        // The source of the next row is one run of memory in each plane. Every macroblock of this
        // row prefetches its share of that.
        let next_row = |plane: usize, size: usize| {
            let plane = task.source[plane].at(0, 0);
            plane.samples().as_ptr().addr() + size * (self.index + 1) * plane.stride()
        };
        let [next_luma, next_cb, next_cr] = [next_row(0, 16), next_row(1, 8), next_row(2, 8)];
        for column in 0..task.columns {
            let index = self.index * task.columns + column;
            context.origin = (16 * column, 16 * self.index);
            prefetch::<4>(simd, next_luma + 256 * column);
            prefetch::<1>(simd, next_cb + 64 * column);
            prefetch::<1>(simd, next_cr + 64 * column);
            context.source.load(simd, &task.source, context.origin);
            let neighbours = &mut context.neighbours;
            neighbours.top_left = neighbours.top;
            neighbours.top = neighbours.top_right;
            self.read_edge_above(column + 1, &mut neighbours.top_right);

            let info = &mut self.infos[column];
            let history = &mut info.history;
            *history = task.previous[index].history;
            let qp = task.policy.qp(simd, &context.source, index, last_coded_qp, history);
            context.tuning = &task.tunings[usize::from(qp)];
            match (&mut inter, task.known_modes.get(index)) {
                (Some(coder), _) => {
                    let is_accepted = coder.accept_skip(simd, &context, history, &mut macroblock);
                    if !is_accepted || coder.may_have_ghost(simd, &context, history) {
                        if column > 0 {
                            self.band.read_right_samples(column - 1, &mut context.neighbours.left);
                        }
                        let hints = (!is_accepted).then(|| task.hints(index));
                        coder.search(simd, &context, hints, history, &mut macroblock);
                    }
                }
                (None, Some(Some(modes))) => {
                    intra::code_with_modes(simd, &context, modes, task.recheck, &mut macroblock)
                }
                (None, _) => intra::search(simd, &context, &mut macroblock),
            }
            macroblock.qp = qp;
            if !macroblock.is_skipped() {
                use_pcm_if_needed(&context, &mut macroblock);
            }
            if let Some(budget) = task.bit_budget {
                allowance += budget;
                if f64::from(bits_of(&context, &macroblock)) > allowance {
                    match &inter {
                        Some(coder) => coder.code_minimal(simd, &context, &mut macroblock),
                        None => intra::code_flat(&context, &mut macroblock),
                    }
                }
                allowance -= f64::from(bits_of(&context, &macroblock));
            }
            if macroblock.has_qp_delta() {
                last_coded_qp = Some(qp);
            }

            self.below.publish(column, Edge::bottom_of(&macroblock));
            output.push(simd, &context.neighbours, &macroblock);
            context.neighbours.left = Edge::right_of(&macroblock);
            if inter.is_none() {
                context.neighbours.left.take_right_samples(&macroblock);
            }
            macroblock.describe(info);
            task.policy.learn(info);
            if task.keep_picture {
                self.band.store(simd, column, &macroblock);
            }
        }
        output.finish(simd);
    }

    #[inline(always)]
    fn read_edge_above(&self, column: usize, edge: &mut Edge) {
        if let Some(above) = self.above {
            above.read_edge(column, edge);
        }
    }
}

/// Returns the bits that the macroblock takes with CAVLC, which CABAC seldom exceeds.
#[inline(never)]
fn bits_of(context: &MacroblockContext<'_>, macroblock: &Macroblock) -> u32 {
    match macroblock.luma.prediction {
        Prediction::Skip(_) => 0,
        Prediction::Pcm => PCM_BITS,
        _ => macroblock_bits(&context.neighbours, context.in_p_picture, macroblock),
    }
}

/// Stores the source as I_PCM where that is shorter, or where the levels cannot be coded.
#[inline(always)]
fn use_pcm_if_needed(context: &MacroblockContext<'_>, macroblock: &mut Macroblock) {
    // From this QP on, the energy of a residual keeps so few levels well below the size of I_PCM.
    const SAFE_QP: u8 = 12;
    const SAFE_LEVEL_COUNT: u32 = 200;
    // No macroblock may take over 3200 bits (A.3.1), and for CABAC the count is only an estimate.
    let max_bits = if context.tuning.cabac { PCM_BITS * 7 / 8 } else { PCM_BITS };
    let may_be_long = macroblock.qp < SAFE_QP || macroblock.level_count() > SAFE_LEVEL_COUNT;
    if macroblock.luma.overflows
        || macroblock.chroma.overflows
        || may_be_long && bits_of(context, macroblock) > max_bits
    {
        // Below the High profile, no I_PCM sample may be 0 (A.2.1).
        macroblock.set_pcm(&context.source, u8::from(!context.tuning.cabac));
    }
}
