//! Writes macroblocks with CABAC: their binarisations (9.3.2) and their contexts (9.3.3.1).

use super::cabac_engine::{BinWriter, Engine};
use crate::dsp::Simd;
use crate::dsp::h264::transform::Levels;
use crate::h264::encode::macroblock::{
    BACKGROUND, CHROMA_BLOCKS, CodedChroma, Macroblock, Motion, Partition, Prediction, QUADRANTS,
};
use crate::h264::encode::neighbours::Neighbours;
use crate::h264::syntax::cabac_tables::{LAST_SIGNIFICANT_8X8, SIGNIFICANT_8X8};
use crate::h264::syntax::slice_data::cabac::context::*;
use crate::h264::syntax::slice_data::cabac_residual::{
    CHROMA_AC, CHROMA_DC, Category, LUMA_4X4, LUMA_8X8, LUMA_AC, LUMA_DC,
};

/// A kind of residual block: its contexts, and the scan positions of its first and last coefficients.
struct BlockKind {
    contexts: Category,
    positions: [u32; 2],
}

impl BlockKind {
    const LUMA_DC: Self = Self { contexts: LUMA_DC, positions: [0, 15] };
    const LUMA_AC: Self = Self { contexts: LUMA_AC, positions: [1, 15] };
    const LUMA_4X4: Self = Self { contexts: LUMA_4X4, positions: [0, 15] };
    const LUMA_8X8: Self = Self { contexts: LUMA_8X8, positions: [0, 63] };
    const CHROMA_DC: Self = Self { contexts: CHROMA_DC, positions: [0, 3] };
    const CHROMA_AC: Self = Self { contexts: CHROMA_AC, positions: [1, 15] };
}

// `Conditions::coded` has the luma blocks from bit 0, and then these.
const FIRST_CHROMA_BIT: usize = 16;
const LUMA_DC_BIT: usize = 24;
const CHROMA_DC_BIT: usize = 25;

/// What a macroblock contributes to its neighbours' contexts. The default is a skipped one's.
#[derive(Clone, Copy, Debug, Default)]
struct Conditions {
    is_absent: bool,
    is_not_skipped: bool,
    is_16x16_or_pcm: bool,
    has_chroma_mode: bool,
    transform_8x8: bool,
    luma_pattern: u8,
    chroma_pattern: u8,
    /// A bit for each quadrant whose `ref_idx_l0` is 1.
    background: u8,
    /// The magnitudes of each quadrant's `mvd_l0`, limited to what tells contexts apart.
    differences: [[u8; 2]; 4],
    /// A bit for each block's `coded_block_flag`.
    coded: u32,
}

impl Conditions {
    fn absent() -> Self {
        Self { is_absent: true, luma_pattern: 15, ..Self::default() }
    }

    #[inline(always)]
    fn of(Macroblock { luma, chroma, .. }: &Macroblock) -> Self {
        let mut own = Self { is_not_skipped: true, ..Self::default() };
        if let Prediction::Pcm = luma.prediction {
            return Self {
                is_16x16_or_pcm: true,
                luma_pattern: 15,
                chroma_pattern: 2,
                coded: !0,
                ..own
            };
        }
        own.is_16x16_or_pcm = matches!(luma.prediction, Prediction::Intra16x16(_));
        own.has_chroma_mode = luma.prediction.is_intra() && chroma.mode as u8 != 0;
        own.transform_8x8 = luma.has_transform_8x8();
        own.luma_pattern = luma.coded_block_pattern;
        own.chroma_pattern = chroma.coded_block_pattern;
        own.coded = luma.coded_blocks().into();
        own.coded |= u32::from(own.is_16x16_or_pcm && luma.dc.nonzero != 0) << LUMA_DC_BIT;
        if own.chroma_pattern >= CodedChroma::DC_ONLY {
            for (plane, dc) in chroma.dc.iter().enumerate() {
                own.coded |= u32::from(dc.nonzero != 0) << (CHROMA_DC_BIT + plane);
            }
        }
        if own.chroma_pattern > CodedChroma::DC_ONLY {
            for (block, levels) in chroma.blocks.iter().enumerate() {
                own.coded |= u32::from(levels.nonzero != 0) << (FIRST_CHROMA_BIT + block);
            }
        }
        if let Prediction::Inter(motion) = &luma.prediction {
            for (quadrant, partition) in motion.partition.of_quadrants().into_iter().enumerate() {
                let difference = motion.differences[partition];
                let magnitude = |component: i16| component.unsigned_abs().min(33) as u8;
                own.differences[quadrant] = [magnitude(difference.x), magnitude(difference.y)];
                own.background |= u8::from(motion.vectors[quadrant] == BACKGROUND) << quadrant;
            }
        }
        own
    }
}

/// Writes the macroblocks of a slice that covers the picture.
#[derive(Debug)]
pub struct CabacWriter {
    engine: Engine,
    /// The latest macroblock of each column, after an absent one that lies left of the picture.
    row: Vec<Conditions>,
    column: usize,
    /// Whether a macroblock has been written whose `end_of_slice_flag` has not.
    owes_end_flag: bool,
    had_qp_delta: bool,
    reference_count: usize,
}

impl CabacWriter {
    pub fn new(columns: usize) -> Self {
        Self {
            engine: Engine::new(),
            row: vec![Conditions::absent(); columns + 1],
            column: 0,
            owes_end_flag: false,
            had_qp_delta: false,
            reference_count: 0,
        }
    }

    /// Starts a slice after its aligned `header`. An I slice has a `reference_count` of 0.
    pub fn start(&mut self, header: &[u8], cabac_init_idc: u32, qp: u8, reference_count: usize) {
        self.engine.start(header, (reference_count > 0).then_some(cabac_init_idc), qp);
        self.row.fill(Conditions::absent());
        self.column = 0;
        self.owes_end_flag = false;
        self.had_qp_delta = false;
        self.reference_count = reference_count;
    }

    /// Returns the neighbours to the left and above, and puts `own` in the place of the latter.
    #[inline(always)]
    fn advance(&mut self, own: Conditions) -> [Conditions; 2] {
        let left = self.row[self.column];
        self.column += 1;
        let top = std::mem::replace(&mut self.row[self.column], own);
        if self.column + 1 == self.row.len() {
            self.column = 0;
        }
        [left, top]
    }

    #[inline(always)]
    pub fn skip(&mut self) {
        let [left, top] = self.advance(Conditions::default());
        let owes_end_flag = std::mem::replace(&mut self.owes_end_flag, true);
        self.had_qp_delta = false;
        self.engine.write(
            #[inline(always)]
            |bins| {
                if owes_end_flag {
                    bins.continue_slice();
                }
                bins.decision(skip_context(&left, &top), true);
            },
        );
    }

    /// Writes a macroblock that is not skipped. It has a `qp_delta` if it has a residual.
    #[inline(always)]
    pub fn write(
        &mut self,
        simd: impl Simd,
        neighbours: &Neighbours,
        macroblock: &Macroblock,
        qp_delta: Option<i32>,
    ) {
        let own = Conditions::of(macroblock);
        let [left, top] = self.advance(own);
        let layer = Layer { macroblock, own, left, top, reference_count: self.reference_count };
        let owes_end_flag = std::mem::replace(&mut self.owes_end_flag, true);
        let had_qp_delta = std::mem::replace(&mut self.had_qp_delta, qp_delta.unwrap_or(0) != 0);
        self.engine.write(
            #[inline(always)]
            |bins| {
                if owes_end_flag {
                    bins.continue_slice();
                }
                layer.write_header(bins, neighbours);
                if let Some(delta) = qp_delta {
                    write_qp_delta(bins, delta, had_qp_delta);
                }
            },
        );
        if let Prediction::Pcm = macroblock.luma.prediction {
            self.engine.terminate();
            self.engine.bytes.extend(macroblock.pcm_samples());
        } else if qp_delta.is_some() {
            layer.write_residual(simd, &mut self.engine);
        }
    }

    /// Ends the slice, and returns its RBSP.
    pub fn finish(&mut self, macroblocks: usize) -> &[u8] {
        self.engine.terminate();
        // A picture may have 96 bins for each macroblock and 32 for every three bytes (7.4.2.10).
        // Each `cabac_zero_word` that makes up a shortfall becomes three bytes in the NAL unit.
        let excess_bins = self.engine.bin_count.saturating_sub(96 * macroblocks as u64);
        let min_bytes = (3 * excess_bins).div_ceil(32) as usize;
        let bytes = &mut self.engine.bytes;
        let zero_words = min_bytes.saturating_sub(bytes.len()).div_ceil(3);
        bytes.resize(bytes.len() + 2 * zero_words, 0);
        bytes
    }
}

#[inline(always)]
fn skip_context(left: &Conditions, top: &Conditions) -> usize {
    MB_SKIP_P + usize::from(left.is_not_skipped) + usize::from(top.is_not_skipped)
}

/// One macroblock_layer (7.3.5), with all that selects its contexts.
struct Layer<'a> {
    macroblock: &'a Macroblock,
    own: Conditions,
    left: Conditions,
    top: Conditions,
    reference_count: usize,
}

impl Layer<'_> {
    /// Counts the neighbouring macroblocks that meet a condition.
    #[inline(always)]
    fn count(&self, condition: impl Fn(&Conditions) -> bool) -> usize {
        usize::from(condition(&self.left)) + usize::from(condition(&self.top))
    }

    /// Returns the quadrants to the left of and above a quadrant, each with its macroblock.
    #[inline(always)]
    fn around(&self, quadrant: usize) -> [(&Conditions, usize); 2] {
        let left = if quadrant & 1 == 0 { &self.left } else { &self.own };
        let top = if quadrant & 2 == 0 { &self.top } else { &self.own };
        [(left, (quadrant ^ 1) % 4), (top, (quadrant ^ 2) % 4)]
    }

    /// Returns ctxIdxInc for a syntax element whose contexts depend on one bit of each quadrant.
    #[inline(always)]
    fn quadrant_context(&self, quadrant: usize, mask: impl Fn(&Conditions) -> u8) -> usize {
        let [(left, a), (top, b)] = self.around(quadrant);
        usize::from((mask(left) >> a & 1) + 2 * (mask(top) >> b & 1))
    }

    #[inline(always)]
    fn write_header(&self, bins: &mut BinWriter<'_>, neighbours: &Neighbours) {
        let Macroblock { luma, chroma, .. } = self.macroblock;
        if self.reference_count > 0 {
            bins.decision(skip_context(&self.left, &self.top), false);
            bins.decision(MB_TYPE_P, luma.prediction.is_intra());
        }
        let transform_context = TRANSFORM_SIZE_8X8 + self.count(|side| side.transform_8x8);
        if let Prediction::Inter(motion) = &luma.prediction {
            self.write_motion(bins, motion);
        } else {
            self.write_intra_type(bins);
            match &luma.prediction {
                Prediction::Pcm => return,
                Prediction::IntraNxN(modes) => {
                    bins.decision(transform_context, luma.transform_8x8);
                    write_intra_modes(bins, neighbours, modes, luma.transform_8x8);
                }
                _ => {}
            }
            let mut context = INTRA_CHROMA_PRED_MODE + self.count(|side| side.has_chroma_mode);
            for bin in 0..(chroma.mode as u8 + 1).min(3) {
                bins.decision(context, bin < chroma.mode as u8);
                context = INTRA_CHROMA_PRED_MODE + 3;
            }
        }
        if !self.own.is_16x16_or_pcm {
            self.write_coded_block_pattern(bins);
            if !luma.prediction.is_intra() && luma.coded_block_pattern != 0 {
                bins.decision(transform_context, luma.transform_8x8);
            }
        }
    }

    /// Writes an intra `mb_type` (Table 9-36), but for the bin that terminates I_PCM.
    #[inline(always)]
    fn write_intra_type(&self, bins: &mut BinWriter<'_>) {
        let [first, luma, chroma_dc, chroma_ac, mode_high, mode_low] = if self.reference_count > 0 {
            [0, 1, 2, 2, 3, 3].map(|increment| MB_TYPE_P_SUFFIX + increment)
        } else {
            let first = self.count(|side| side.is_16x16_or_pcm);
            [first, 3, 4, 5, 6, 7].map(|increment| MB_TYPE_I + increment)
        };
        bins.decision(first, self.own.is_16x16_or_pcm);
        let Prediction::Intra16x16(mode) = self.macroblock.luma.prediction else { return };
        bins.continue_slice();
        bins.decision(luma, self.own.luma_pattern != 0);
        bins.decision(chroma_dc, self.own.chroma_pattern != 0);
        if self.own.chroma_pattern != 0 {
            bins.decision(chroma_ac, self.own.chroma_pattern == 2);
        }
        bins.decision(mode_high, mode.luma_number() & 2 != 0);
        bins.decision(mode_low, mode.luma_number() & 1 != 0);
    }

    /// Writes the rest of an inter `mb_type` (Table 9-37), the references and the vectors.
    #[inline(always)]
    fn write_motion(&self, bins: &mut BinWriter<'_>, motion: &Motion) {
        let has_halves = matches!(motion.partition, Partition::P16x8 | Partition::P8x16);
        bins.decision(MB_TYPE_P + 1, has_halves);
        let last_bin = matches!(motion.partition, Partition::P16x8 | Partition::P8x8);
        bins.decision(MB_TYPE_P + 2 + usize::from(has_halves), last_bin);
        let quadrants = motion.partition.first_quadrants();
        if motion.partition == Partition::P8x8 {
            for _ in quadrants {
                bins.decision(SUB_MB_TYPE_P, true);
            }
        }
        if self.reference_count > 1 {
            for &quadrant in quadrants {
                let is_background = self.own.background >> quadrant & 1 != 0;
                let increment = self.quadrant_context(quadrant, |side| side.background);
                bins.decision(REF_IDX + increment, is_background);
                if is_background {
                    bins.decision(REF_IDX + 4, false);
                }
            }
        }
        for (&quadrant, difference) in quadrants.iter().zip(motion.differences) {
            let [(left, a), (top, b)] = self.around(quadrant);
            for (axis, component) in [difference.x, difference.y].into_iter().enumerate() {
                let nearby = left.differences[a][axis] + top.differences[b][axis];
                write_vector_difference(bins, [MVD_X, MVD_Y][axis], nearby, component);
            }
        }
    }

    #[inline(always)]
    fn write_coded_block_pattern(&self, bins: &mut BinWriter<'_>) {
        for quadrant in 0..4 {
            let increment = self.quadrant_context(quadrant, |side| !side.luma_pattern);
            bins.decision(
                CODED_BLOCK_PATTERN_LUMA + increment,
                self.own.luma_pattern >> quadrant & 1 != 0,
            );
        }
        for bin in 0..(self.own.chroma_pattern + 1).min(2) {
            let exceeds = |side: &Conditions| usize::from(side.chroma_pattern > bin);
            let increment = 4 * usize::from(bin) + exceeds(&self.left) + 2 * exceeds(&self.top);
            bins.decision(CODED_BLOCK_PATTERN_CHROMA + increment, self.own.chroma_pattern > bin);
        }
    }

    #[inline(always)]
    fn write_residual(&self, simd: impl Simd, engine: &mut Engine) {
        let Macroblock { luma, chroma, .. } = self.macroblock;
        // To an intra macroblock, the blocks outside the picture count as coded.
        let flags = |side: &Conditions| {
            if side.is_absent && luma.prediction.is_intra() { !0 } else { side.coded }
        };
        let (own, left, top) = (self.own.coded, flags(&self.left), flags(&self.top));
        // These masks give each block the flag of the block to its left, and of the one above it.
        // Luma has rows of four blocks. Chroma has two such rows, in which Cr follows Cb.
        let left_flags = (own << 1 & 0xAA_EEEE) | (left >> 3 & 0x1111) | (left >> 1 & 0x55_0000);
        let top_flags = (own << 4 & 0xF0_FFF0) | (top >> 12 & 0xF) | (top >> 4 & 0xF_0000);
        let dc_bits = !0 << LUMA_DC_BIT;
        let [left_flags, top_flags] = [left_flags | left & dc_bits, top_flags | top & dc_bits];
        let increment =
            |bit: usize| ((left_flags >> bit & 1) + 2 * (top_flags >> bit & 1)) as usize;

        let mut kind = &BlockKind::LUMA_4X4;
        if self.own.is_16x16_or_pcm {
            write_4x4(simd, engine, &BlockKind::LUMA_DC, increment(LUMA_DC_BIT), &luma.dc);
            kind = &BlockKind::LUMA_AC;
        }
        for (quadrant, blocks) in QUADRANTS.iter().enumerate() {
            if luma.coded_block_pattern >> quadrant & 1 == 0 {
                continue;
            }
            if luma.transform_8x8 {
                write_8x8(simd, engine, blocks.map(|block| &luma.blocks[block]));
                continue;
            }
            for &block in blocks {
                write_4x4(simd, engine, kind, increment(block), &luma.blocks[block]);
            }
        }
        if chroma.coded_block_pattern >= CodedChroma::DC_ONLY {
            for (plane, dc) in chroma.dc.iter().enumerate() {
                write_4x4(
                    simd,
                    engine,
                    &BlockKind::CHROMA_DC,
                    increment(CHROMA_DC_BIT + plane),
                    dc,
                );
            }
        }
        if chroma.coded_block_pattern > CodedChroma::DC_ONLY {
            for &block in CHROMA_BLOCKS.as_flattened() {
                let increment = increment(FIRST_CHROMA_BIT + block);
                write_4x4(simd, engine, &BlockKind::CHROMA_AC, increment, &chroma.blocks[block]);
            }
        }
    }
}

#[inline(always)]
fn write_intra_modes(
    bins: &mut BinWriter<'_>,
    neighbours: &Neighbours,
    modes: &[u8; 16],
    is_8x8: bool,
) {
    let grid = neighbours.modes().filled(modes);
    for &block in QUADRANTS.as_flattened().iter().step_by(if is_8x8 { 4 } else { 1 }) {
        let (mode, predicted) = (modes[block], grid.predicted_mode(block));
        bins.decision(PREV_INTRA_PRED_MODE, mode == predicted);
        if mode != predicted {
            let rem_mode = mode - u8::from(mode > predicted);
            for bit in 0..3 {
                bins.decision(REM_INTRA_PRED_MODE, rem_mode >> bit & 1 != 0);
            }
        }
    }
}

/// Writes one component of `mvd_l0`. `nearby` is the sum of its magnitudes in the two neighbours.
#[inline(always)]
fn write_vector_difference(bins: &mut BinWriter<'_>, offset: usize, nearby: u8, value: i16) {
    const PREFIX_LENGTH: usize = 9;
    let magnitude = usize::from(value.unsigned_abs());
    bins.decision(offset + usize::from(nearby > 2) + usize::from(nearby > 32), magnitude != 0);
    if magnitude == 0 {
        return;
    }
    for bin in 1..(magnitude + 1).min(PREFIX_LENGTH) {
        bins.decision(offset + (bin + 2).min(6), bin < magnitude);
    }
    if magnitude >= PREFIX_LENGTH {
        bins.exp_golomb((magnitude - PREFIX_LENGTH) as u32, 3);
    }
    bins.bypass(u32::from(value < 0), 1);
}

#[inline(always)]
fn write_qp_delta(bins: &mut BinWriter<'_>, delta: i32, had_qp_delta: bool) {
    let code_number = 2 * delta.unsigned_abs() as usize - usize::from(delta > 0);
    for bin in 0..code_number + 1 {
        let increment = if bin == 0 { usize::from(had_qp_delta) } else { (bin + 1).min(3) };
        bins.decision(MB_QP_DELTA + increment, bin < code_number);
    }
}

#[inline(always)]
fn write_4x4(
    simd: impl Simd,
    engine: &mut Engine,
    kind: &BlockKind,
    flag_increment: usize,
    levels: &Levels,
) {
    simd.outlined(
        #[inline(always)]
        move || {
            engine.write(
                #[inline(always)]
                |bins| {
                    bins.decision(
                        kind.contexts.coded_block_flag + flag_increment,
                        levels.nonzero != 0,
                    );
                    if levels.nonzero != 0 {
                        let nonzero = levels.nonzero.into();
                        write_significance_map(bins, kind, nonzero, |index| [index; 2]);
                        write_levels(bins, kind, nonzero, |position| levels.values[position % 16]);
                    }
                },
            )
        },
    );
}

#[inline(always)]
fn write_8x8(simd: impl Simd, engine: &mut Engine, parts: [&Levels; 4]) {
    simd.outlined(
        #[inline(always)]
        move || {
            let nonzero = parts.iter().rfold(0, |mask, part| mask << 16 | u64::from(part.nonzero));
            let increments = |index: usize| {
                [SIGNIFICANT_8X8[0][index % 64].into(), LAST_SIGNIFICANT_8X8[index % 64].into()]
            };
            let level = |position: usize| parts[position / 16 % 4].values[position % 16];
            engine.write(
                #[inline(always)]
                |bins| {
                    write_significance_map(bins, &BlockKind::LUMA_8X8, nonzero, increments);
                    write_levels(bins, &BlockKind::LUMA_8X8, nonzero, level);
                },
            )
        },
    );
}

/// Writes where a block's levels lie. `increments` gives ctxIdxInc of `significant_coeff_flag` and
/// of `last_significant_coeff_flag` for a coefficient's index.
#[inline(always)]
fn write_significance_map(
    bins: &mut BinWriter<'_>,
    kind: &BlockKind,
    nonzero: u64,
    increments: impl Fn(usize) -> [usize; 2],
) {
    let [first, last] = kind.positions;
    let mut rest = nonzero >> first;
    // A block that reaches its last coefficient needs no flags for it.
    for index in 0..(last - first) as usize {
        let [significant_increment, last_increment] = increments(index);
        let is_significant = rest & 1 != 0;
        rest >>= 1;
        bins.decision(kind.contexts.significant[0] + significant_increment, is_significant);
        if is_significant {
            bins.decision(kind.contexts.last[0] + last_increment, rest == 0);
            if rest == 0 {
                return;
            }
        }
    }
}

/// Writes `coeff_abs_level_minus1` and the sign of each level, from the last to the first.
#[inline(always)]
fn write_levels(
    bins: &mut BinWriter<'_>,
    kind: &BlockKind,
    mut nonzero: u64,
    level_at: impl Fn(usize) -> i16,
) {
    const PREFIX_LENGTH: u32 = 14;
    // These are ctxIdxInc of the first bin and of the others (9.3.3.1.3). Chroma DC has a lower
    // limit on the second, which its four levels cannot pass.
    let mut first_increment = 1;
    let mut later_increment = 5;
    while let Some(position) = nonzero.checked_ilog2() {
        nonzero ^= 1 << position;
        let level = level_at(position as usize);
        let excess = u32::from(level.unsigned_abs()) - 1;
        bins.decision(kind.contexts.level + first_increment, excess != 0);
        if excess == 0 {
            first_increment += usize::from((1..4).contains(&first_increment));
        } else {
            for bin in 1..(excess + 1).min(PREFIX_LENGTH) {
                bins.decision(kind.contexts.level + later_increment, bin < excess);
            }
            if excess >= PREFIX_LENGTH {
                bins.exp_golomb(excess - PREFIX_LENGTH, 0);
            }
            first_increment = 0;
            later_increment = (later_increment + 1).min(9);
        }
        bins.bypass(u32::from(level < 0), 1);
    }
}
