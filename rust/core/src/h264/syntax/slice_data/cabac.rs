//! The binarizations and contexts of CABAC's syntax elements, but for the residual (9.3.2, 9.3.3.1).

use super::arithmetic::{ArithmeticDecoder, Contexts, initial_contexts};
use super::cabac_residual;
use super::entropy::{EntropyDecoder, LevelBuffer};
use super::neighbours::{Neighbours, Place};
use super::partitions::Partition;
use crate::dsp::Simd;
use crate::h264::syntax::coder::stop_bit_position;
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind, Mv, quadrant_of};
use crate::h264::syntax::picture::{DataFault, Slice};
use crate::h264::syntax::slice_header::{MAX_REFERENCES, SliceType};

/// Table 9-34: `ctxIdxOffset` of each syntax element.
pub mod context {
    pub const MB_TYPE_I: usize = 3;
    pub const MB_SKIP_P: usize = 11;
    pub const MB_TYPE_P: usize = 14;
    pub const MB_TYPE_P_SUFFIX: usize = 17;
    pub const SUB_MB_TYPE_P: usize = 21;
    pub const MB_SKIP_B: usize = 24;
    pub const MB_TYPE_B: usize = 27;
    pub const MB_TYPE_B_SUFFIX: usize = 32;
    pub const SUB_MB_TYPE_B: usize = 36;
    pub const MVD_X: usize = 40;
    pub const MVD_Y: usize = 47;
    pub const REF_IDX: usize = 54;
    pub const MB_QP_DELTA: usize = 60;
    pub const INTRA_CHROMA_PRED_MODE: usize = 64;
    pub const PREV_INTRA_PRED_MODE: usize = 68;
    pub const REM_INTRA_PRED_MODE: usize = 69;
    pub const MB_FIELD_DECODING: usize = 70;
    pub const CODED_BLOCK_PATTERN_LUMA: usize = 73;
    pub const CODED_BLOCK_PATTERN_CHROMA: usize = 77;
    pub const TRANSFORM_SIZE_8X8: usize = 399;
}

/// Contexts only ask whether a sum of differences exceeds 32, even after MBAFF halves them.
const MAX_KEPT_DIFFERENCE: u32 = 66;

/// The CABAC decoder of one slice.
pub struct Cabac<'a> {
    engine: ArithmeticDecoder<'a>,
    states: Contexts,
    end: usize,
    fault: Option<DataFault>,
    has_misaligned: bool,
}

/// Counts the neighbours that meet a condition.
#[inline(always)]
fn count(left: &Macroblock, top: &Macroblock, condition: impl Fn(&Macroblock) -> bool) -> usize {
    usize::from(condition(left)) + usize::from(condition(top))
}

impl<'a> Cabac<'a> {
    #[inline(always)]
    pub fn new(slice: &'a Slice) -> Self {
        let header = &slice.header;
        let table = if header.kind() == SliceType::I { 0 } else { header.cabac_init_idc + 1 };
        let engine = ArithmeticDecoder::new(&slice.rbsp, slice.data_position.div_ceil(8));
        let alignment_bits = (1 << (slice.data_position.wrapping_neg() % 8)) - 1;
        let last_header_byte = slice.rbsp.get(slice.data_position / 8).copied().unwrap_or(0);
        Self {
            engine,
            states: initial_contexts(table as usize, header.qp(&slice.pps).clamp(0, 51) as u8),
            // The stop bit is the last bit of the arithmetic code (9.3.3.2.4).
            end: stop_bit_position(&slice.rbsp) + 1,
            fault: (!engine.has_valid_start()).then_some(DataFault::CabacStart),
            has_misaligned: last_header_byte & alignment_bits != alignment_bits,
        }
    }

    #[inline(always)]
    fn bin(&mut self, context: usize) -> bool {
        self.engine.decision(&mut self.states[context % 512])
    }

    #[inline(always)]
    fn bit(&mut self, context: usize) -> u32 {
        self.bin(context).into()
    }

    /// Reads the rest of an intra `mb_type` that is not `I_NxN` (Table 9-36). The contexts are
    /// those of its bins for the luma pattern, the chroma pattern and the prediction mode.
    #[inline(always)]
    fn intra_16x16_or_pcm(
        &mut self,
        [luma, chroma, chroma_ac, mode_high, mode_low]: [usize; 5],
    ) -> u32 {
        if self.engine.terminate() {
            return 25;
        }
        let mut mb_type = 1 + 12 * self.bit(luma);
        if self.bin(chroma) {
            mb_type += 4 + 4 * self.bit(chroma_ac);
        }
        mb_type += 2 * self.bit(mode_high);
        mb_type + self.bit(mode_low)
    }

    /// Reads the prefix of `mb_type` in a P slice (Table 9-37). `None` stands for an intra type.
    #[inline(always)]
    fn p_type(&mut self) -> Option<u32> {
        if self.bin(context::MB_TYPE_P) {
            return None;
        }
        let is_halved = self.bit(context::MB_TYPE_P + 1);
        let last = self.bit(context::MB_TYPE_P + 2 + is_halved as usize);
        Some([[0, 3], [2, 1]][is_halved as usize][last as usize])
    }

    /// Reads the prefix of `mb_type` in a B slice (Table 9-37). `None` stands for an intra type.
    #[inline(always)]
    fn b_type(&mut self, left: &Macroblock, top: &Macroblock) -> Option<u32> {
        use MacroblockKind::{Direct, Skip, Unavailable};
        const LATER_BINS: usize = context::MB_TYPE_B + 5;
        let increment =
            count(left, top, |other| !matches!(other.kind, Skip | Direct | Unavailable));
        if !self.bin(context::MB_TYPE_B + increment) {
            return Some(0);
        }
        if !self.bin(context::MB_TYPE_B + 3) {
            return Some(1 + self.bit(LATER_BINS));
        }
        let mut bins = self.bit(context::MB_TYPE_B + 4);
        for _ in 0..3 {
            bins = 2 * bins + self.bit(LATER_BINS);
        }
        match bins {
            0..=7 => Some(bins + 3),
            13 => None,
            14 => Some(11),
            15 => Some(22),
            _ => Some(2 * bins + self.bit(LATER_BINS) - 4),
        }
    }

    /// Reads one component of a vector difference. `sum` is that of the neighbours' magnitudes.
    #[inline(always)]
    fn mvd_component(&mut self, first_context: usize, sum: u32) -> i32 {
        if !self.bin(first_context + usize::from(sum > 2) + usize::from(sum > 32)) {
            return 0;
        }
        let mut engine = self.engine;
        let states = &mut self.states[first_context..][..7];
        let mut magnitude = 1;
        while magnitude < 9 && engine.decision(&mut states[(magnitude as usize + 2).min(6)]) {
            magnitude += 1;
        }
        if magnitude == 9 {
            match engine.exp_golomb(3) {
                Some(suffix) if suffix <= 32768 - 9 => magnitude += suffix,
                _ => self.fail(DataFault::VectorDifference),
            }
        }
        let difference = engine.signed(magnitude as i32);
        self.engine = engine;
        difference
    }
}

/// Returns the magnitudes of the vector differences at a place, on the current macroblock's scale.
#[inline(always)]
fn kept_differences<const MBAFF: bool>(
    neighbours: &Neighbours<'_, MBAFF>,
    current: &Macroblock,
    list: usize,
    place: Place,
) -> [u32; 2] {
    let (owner, block) = neighbours.locate(current, place);
    let kept: &[[[u8; 2]; 16]; 2] = bytemuck::cast_ref(&owner.entropy_context);
    let [x, y] = kept[list][block];
    let y = match (MBAFF && owner.is_field != neighbours.is_field, neighbours.is_field) {
        (true, true) => y / 2,
        (true, false) => y * 2,
        (false, _) => y,
    };
    [x.into(), y.into()]
}

impl EntropyDecoder for Cabac<'_> {
    #[inline(always)]
    fn position(&self) -> usize {
        self.engine.position()
    }

    #[inline(always)]
    fn fail(&mut self, fault: DataFault) {
        std::hint::cold_path();
        self.fault.get_or_insert(fault);
    }

    #[inline(always)]
    fn fault(&self) -> Option<DataFault> {
        self.fault
    }

    #[inline(always)]
    fn end(&self) -> usize {
        self.end
    }

    fn has_misaligned(&self) -> bool {
        self.has_misaligned
    }

    #[inline(always)]
    fn mb_skip(&mut self, slice_type: SliceType, left: &Macroblock, top: &Macroblock) -> bool {
        use MacroblockKind::{Skip, Unavailable};
        let first =
            if slice_type == SliceType::B { context::MB_SKIP_B } else { context::MB_SKIP_P };
        self.bin(first + count(left, top, |other| !matches!(other.kind, Skip | Unavailable)))
    }

    #[inline(always)]
    fn end_of_slice(&mut self) -> bool {
        self.engine.terminate()
    }

    #[inline(always)]
    fn mb_field_decoding_flag(&mut self, field_neighbours: usize) -> bool {
        self.bin(context::MB_FIELD_DECODING + field_neighbours)
    }

    #[inline(always)]
    fn mb_type(&mut self, slice_type: SliceType, left: &Macroblock, top: &Macroblock) -> u32 {
        use MacroblockKind::{Intra4x4, Intra8x8, Unavailable};
        let suffix =
            |first: usize| (first, [first + 1, first + 2, first + 2, first + 3, first + 3]);
        let (first_intra_type, (first_context, contexts)) = match slice_type {
            SliceType::P => match self.p_type() {
                Some(mb_type) => return mb_type,
                None => (5, suffix(context::MB_TYPE_P_SUFFIX)),
            },
            SliceType::B => match self.b_type(left, top) {
                Some(mb_type) => return mb_type,
                None => (23, suffix(context::MB_TYPE_B_SUFFIX)),
            },
            _ => {
                const FIRST: usize = context::MB_TYPE_I;
                let increment = count(left, top, |other| {
                    !matches!(other.kind, Intra4x4 | Intra8x8 | Unavailable)
                });
                (0, (FIRST + increment, [FIRST + 3, FIRST + 4, FIRST + 5, FIRST + 6, FIRST + 7]))
            }
        };
        if !self.bin(first_context) {
            return first_intra_type;
        }
        first_intra_type + self.intra_16x16_or_pcm(contexts)
    }

    /// Follows Table 9-38.
    #[inline(always)]
    fn sub_mb_type(&mut self, slice_type: SliceType) -> u32 {
        const P: usize = context::SUB_MB_TYPE_P;
        const B: usize = context::SUB_MB_TYPE_B;
        if slice_type == SliceType::P {
            if self.bin(P) {
                return 0;
            }
            return if self.bin(P + 1) { 3 - self.bit(P + 2) } else { 1 };
        }
        if !self.bin(B) {
            return 0;
        }
        if !self.bin(B + 1) {
            return 1 + self.bit(B + 3);
        }
        let mut first = 3;
        if self.bin(B + 2) {
            if self.bin(B + 3) {
                return 11 + self.bit(B + 3);
            }
            first = 7;
        }
        let high = self.bit(B + 3);
        first + 2 * high + self.bit(B + 3)
    }

    fn pcm_samples(&mut self, samples: &mut [u8]) {
        let data = self.engine.data();
        let start = self.position().div_ceil(8);
        match data.get(start..start + samples.len()) {
            Some(bytes) => samples.copy_from_slice(bytes),
            None => self.fail(DataFault::Truncated),
        }
        self.engine = ArithmeticDecoder::new(data, start + samples.len());
        if !self.engine.has_valid_start() {
            self.fail(DataFault::CabacStart);
        }
    }

    #[inline(always)]
    fn transform_size_8x8_flag(&mut self, left: &Macroblock, top: &Macroblock) -> bool {
        self.bin(context::TRANSFORM_SIZE_8X8 + count(left, top, |other| other.transform_size_8x8))
    }

    #[inline(always)]
    fn remaining_intra_mode(&mut self) -> Option<u8> {
        if self.bin(context::PREV_INTRA_PRED_MODE) {
            return None;
        }
        let mut mode = 0;
        for bit in 0..3 {
            mode |= u8::from(self.bin(context::REM_INTRA_PRED_MODE)) << bit;
        }
        Some(mode)
    }

    #[inline(always)]
    fn intra_chroma_pred_mode(&mut self, left: &Macroblock, top: &Macroblock) -> u32 {
        const FIRST: usize = context::INTRA_CHROMA_PRED_MODE;
        if !self.bin(FIRST + count(left, top, |other| other.intra_chroma_mode != 0)) {
            return 0;
        }
        if self.bin(FIRST + 3) { 2 + self.bit(FIRST + 3) } else { 1 }
    }

    #[inline(always)]
    fn ref_idx<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &Macroblock,
        list: usize,
        partition: &Partition,
        _count: u32,
    ) -> u32 {
        let names_later_reference = |place: Place| {
            let (owner, block) = neighbours.locate(current, place);
            let quadrant = quadrant_of(block);
            // To a frame macroblock, both fields of the first frame are the first reference.
            let last_of_first = i8::from(MBAFF && owner.is_field && !neighbours.is_field);
            let is_direct = owner.direct_blocks >> quadrant & 1 == 1;
            usize::from((owner.ref_idx[list][quadrant] > last_of_first) & !is_direct)
        };
        let mut increment =
            names_later_reference(partition.a) + 2 * names_later_reference(partition.b);
        let mut ref_idx = 0;
        while ref_idx < MAX_REFERENCES as u32 && self.bin(context::REF_IDX + increment) {
            increment = if ref_idx == 0 { 4 } else { 5 };
            ref_idx += 1;
        }
        ref_idx
    }

    #[inline(always)]
    fn mvd<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        list: usize,
        partition: &Partition,
    ) -> Mv {
        let left = kept_differences(neighbours, current, list, partition.a);
        let top = kept_differences(neighbours, current, list, partition.b);
        let x = self.mvd_component(context::MVD_X, left[0] + top[0]);
        let y = self.mvd_component(context::MVD_Y, left[1] + top[1]);

        let magnitude = |difference: i32| difference.unsigned_abs().min(MAX_KEPT_DIFFERENCE) as u8;
        let both = i16::from_ne_bytes([magnitude(x), magnitude(y)]);
        let kept: &mut [[i16; 16]; 2] = bytemuck::cast_mut(&mut current.entropy_context);
        for (block, covers) in kept[list].iter_mut().zip(partition.covers) {
            *block |= both & covers;
        }
        Mv { x: x as i16, y: y as i16 }
    }

    /// Follows 9.3.3.1.1.4: a context counts the neighbouring 8x8 blocks that have no levels.
    #[inline(always)]
    fn coded_block_pattern<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        _is_intra: bool,
        has_chroma: bool,
    ) -> u8 {
        const LUMA: usize = context::CODED_BLOCK_PATTERN_LUMA;
        const CHROMA: usize = context::CODED_BLOCK_PATTERN_CHROMA;
        let is_coded_left_of = |y: usize| {
            let (left, y) = neighbours.left_at(y, 16);
            left.coded_block_pattern >> (y / 8 * 2 + 1) & 1
        };
        let top = neighbours.top.coded_block_pattern;
        let luma_context = |left: u8, top: u8| LUMA + usize::from(3 - left - 2 * top);
        let first = u8::from(self.bin(luma_context(is_coded_left_of(0), top >> 2 & 1)));
        let second = u8::from(self.bin(luma_context(first, top >> 3 & 1)));
        let third = u8::from(self.bin(luma_context(is_coded_left_of(8), first)));
        let fourth = u8::from(self.bin(luma_context(third, second)));
        let luma = first | second << 1 | third << 2 | fourth << 3;

        let (left, top) = (neighbours.left.coded_block_pattern >> 4, top >> 4);
        let increment = |least: u8| usize::from(left >= least) + 2 * usize::from(top >= least);
        if !has_chroma || !self.bin(CHROMA + increment(1)) {
            return luma;
        }
        luma | (1 + u8::from(self.bin(CHROMA + 4 + increment(2)))) << 4
    }

    #[inline(always)]
    fn mb_qp_delta(&mut self, follows_change: bool) -> i32 {
        let mut increment = usize::from(follows_change);
        let mut code_number = 0;
        // Code number 53 is past the range of the delta, so that the caller refuses it.
        while code_number < 53 && self.bin(context::MB_QP_DELTA + increment) {
            increment = if code_number == 0 { 2 } else { 3 };
            code_number += 1;
        }
        let magnitude = (code_number + 1) / 2;
        if code_number % 2 == 1 { magnitude } else { -magnitude }
    }

    #[inline(always)]
    fn residual<const MBAFF: bool>(
        &mut self,
        simd: impl Simd,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        levels: &mut LevelBuffer,
    ) {
        let around = cabac_residual::CodedNeighbours::new(neighbours, current.is_intra());
        if !cabac_residual::read(simd, &mut self.engine, &mut self.states, around, current, levels)
        {
            self.fail(DataFault::Coefficients);
        }
    }
}
