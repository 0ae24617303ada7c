//! Reads one macroblock into its record (7.3.5), with either entropy coder.

use std::array::from_fn;
use std::hint::black_box;

use super::colocated::FrameMotion;
use super::direct::DirectPredictor;
use super::entropy::{EntropyDecoder, LevelBuffer};
use super::intra_modes;
use super::neighbours::Neighbours;
use super::partitions::{
    DIRECT, FIRST_B_SUB_TYPE, FIRST_B_TYPE, HALVES_8X16, HALVES_16X8, INTER_TYPES, Lists,
    P_8X8_REF0, Partition, SUB_TYPES, WHOLE, sub_partitions,
};
use super::vectors::predict;
use crate::dsp::Simd;
use crate::h264::syntax::macroblock::{
    Macroblock, MacroblockKind, Mv, ReferenceId, SubPartitions, coded,
};
use crate::h264::syntax::picture::{CodedPicture, DataFault, Slice};
use crate::h264::syntax::slice_header::SliceType;

/// `I_PCM` among the intra values of `mb_type` (Table 7-11).
const PCM_TYPE: u32 = 25;

static BLANK: Macroblock = Macroblock::LOST;

/// The state of one slice while its macroblocks are read.
pub struct MacroblockReader<'a, E> {
    pub entropy: E,
    pub slice: &'a Slice,
    /// The slice's index in its picture.
    pub index: u16,
    pub slice_type: SliceType,
    /// Bit `n` is set once a macroblock has been predicted from slot `n`.
    pub used_slots: u32,
    direct: DirectPredictor<'a>,
    qp: u8,
    /// Whether the macroblock before had an `mb_qp_delta` other than zero.
    qp_has_changed: bool,
    has_chroma: bool,
    direct_8x8_inference: bool,
}

/// Where a macroblock is in its frame. A field's rows alternate with those of the other field.
#[derive(Clone, Copy)]
pub struct Position {
    pub column: usize,
    pub row: usize,
}

#[inline(always)]
fn has_no_motion(macroblock: &Macroblock) -> bool {
    macroblock.is_uniform
        & (macroblock.vectors[0][0].packed() | macroblock.vectors[1][0].packed() == 0)
}

impl<'a, E: EntropyDecoder> MacroblockReader<'a, E> {
    #[inline(always)]
    pub fn new(
        entropy: E,
        picture: &'a CodedPicture,
        index: usize,
        motions: &[Option<&'a FrameMotion>],
    ) -> Self {
        let slice = &picture.slices[index];
        Self {
            entropy,
            slice,
            index: index as u16,
            slice_type: slice.header.kind(),
            used_slots: 0,
            direct: DirectPredictor::new(picture, slice, motions),
            qp: slice.header.qp(&slice.pps).clamp(0, 51) as u8,
            qp_has_changed: false,
            has_chroma: picture.sps.has_chroma(),
            direct_8x8_inference: picture.sps.direct_8x8_inference_flag,
        }
    }

    /// Reads whether the next macroblock is skipped.
    #[inline(always)]
    pub fn is_skipped<const MBAFF: bool>(&mut self, neighbours: &Neighbours<'_, MBAFF>) -> bool {
        self.slice_type != SliceType::I
            && self.entropy.mb_skip(self.slice_type, neighbours.left, neighbours.top)
    }

    #[inline(always)]
    fn start(&self, current: &mut Macroblock, kind: MacroblockKind, is_field: bool) {
        // Hiding the blank record makes this eight aligned copies. Otherwise the compiler builds
        // it piece by piece on the stack, and the copy from there has to wait for those stores.
        *current = *black_box(&BLANK);
        current.kind = kind;
        current.is_field = is_field;
        current.slice = self.index;
        current.qp = self.qp;
    }

    /// Infers a skipped macroblock.
    #[inline(always)]
    pub fn skip<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        position: Position,
    ) {
        self.start(current, MacroblockKind::Skip, neighbours.is_field);
        self.qp_has_changed = false;
        if self.slice_type == SliceType::B {
            current.direct_blocks = 0xF;
            self.predict_directly(neighbours, current, position);
            current.is_still = has_no_motion(current);
            return;
        }
        let mv = neighbours.skip_vector(current);
        let reference = self.slice.reference(0, 0, neighbours.field_parity()).id;
        self.used_slots |= 1 << (reference.slot() % 32);
        current.is_uniform = true;
        current.is_still = mv == Mv::ZERO;
        current.ref_idx[0] = [0; 4];
        current.references[0] = [reference; 4];
        current.vectors[0] = [mv; 16];
    }

    #[inline(always)]
    fn predict_directly<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        position: Position,
    ) {
        self.direct.predict(neighbours, current, position.column, position.row);
        let slot_bit = |id: ReferenceId| u32::from(id != ReferenceId::NONE) << (id.slot() % 32);
        // All direct blocks of a macroblock share their reference in list 1.
        let last_direct = current.direct_blocks.max(1).ilog2() as usize % 4;
        self.used_slots |=
            slot_bit(current.references[1][last_direct]) | slot_bit(current.references[0][0]);
        if !current.is_uniform {
            for quadrant in 1..4 {
                self.used_slots |= slot_bit(current.references[0][quadrant]);
            }
        }
    }

    /// Reads `macroblock_layer()`.
    #[inline(always)]
    pub fn read<const MBAFF: bool>(
        &mut self,
        simd: impl Simd,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        position: Position,
        levels: &mut LevelBuffer,
    ) {
        self.start(current, MacroblockKind::Lost, neighbours.is_field);
        current.first_group = levels.next_index();
        let mb_type = self.entropy.mb_type(self.slice_type, neighbours.left, neighbours.top);
        let (first_inter_type, inter_types) = match self.slice_type {
            SliceType::P => (0, 5),
            SliceType::B => (FIRST_B_TYPE, 23),
            _ => (0, 0),
        };
        let mut may_choose_8x8 = false;
        match mb_type.checked_sub(inter_types) {
            None => {
                may_choose_8x8 =
                    self.read_inter(neighbours, current, position, first_inter_type + mb_type);
            }
            Some(intra_type @ ..PCM_TYPE) => self.read_intra(neighbours, current, intra_type as u8),
            Some(PCM_TYPE) => return self.read_pcm(current, levels),
            Some(_) => return self.entropy.fail(DataFault::MacroblockType),
        }

        if current.kind != MacroblockKind::Intra16x16 {
            let pattern =
                self.entropy.coded_block_pattern(neighbours, current.is_intra(), self.has_chroma);
            current.coded_block_pattern = pattern;
            if pattern == 0 {
                self.qp_has_changed = false;
                current.is_still = has_no_motion(current);
                return;
            }
            if may_choose_8x8 & (pattern & 0xF != 0) & self.slice.pps.transform_8x8_mode_flag {
                current.transform_size_8x8 =
                    self.entropy.transform_size_8x8_flag(neighbours.left, neighbours.top);
            }
        }
        let delta = self.entropy.mb_qp_delta(self.qp_has_changed);
        if !(-26..=25).contains(&delta) {
            return self.entropy.fail(DataFault::QpDelta);
        }
        self.qp_has_changed = delta != 0;
        self.qp = ((i32::from(self.qp) + delta + 52) as u32 % 52) as u8;
        current.qp = self.qp;
        self.entropy.residual(simd, neighbours, current, levels);
    }

    #[cold]
    fn read_pcm(&mut self, current: &mut Macroblock, levels: &mut LevelBuffer) {
        let samples = levels.open_pcm();
        samples.fill(128);
        self.entropy.pcm_samples(&mut samples[..if self.has_chroma { 384 } else { 256 }]);
        // To its neighbours, every block counts as fully coded (9.2.1 and 9.3.3.1.1.9).
        current.kind = MacroblockKind::Pcm;
        current.coded_block_pattern = 0x2F;
        current.coded = coded::ALL;
        current.qp = 0;
        if !self.slice.pps.entropy_coding_mode_flag {
            current.entropy_context.fill(16);
        }
        self.qp_has_changed = false;
    }

    /// Reads the prediction of an intra macroblock whose type is that of Table 7-11.
    #[inline(always)]
    fn read_intra<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        intra_type: u8,
    ) {
        let pps = &self.slice.pps;
        current.intra_neighbours = neighbours.for_intra_prediction(pps.constrained_intra_pred_flag);
        if let Some(index) = intra_type.checked_sub(1) {
            let chroma_pattern = if self.has_chroma { index / 4 % 3 } else { 0 };
            current.kind = MacroblockKind::Intra16x16;
            current.intra_16x16_mode = index % 4;
            current.coded_block_pattern = chroma_pattern << 4 | if index >= 12 { 0xF } else { 0 };
        } else {
            let is_8x8 = pps.transform_8x8_mode_flag
                && self.entropy.transform_size_8x8_flag(neighbours.left, neighbours.top);
            current.kind = if is_8x8 { MacroblockKind::Intra8x8 } else { MacroblockKind::Intra4x4 };
            current.transform_size_8x8 = is_8x8;
            intra_modes::read(
                &mut self.entropy,
                neighbours,
                current,
                pps.constrained_intra_pred_flag,
            );
        }
        if self.has_chroma {
            let mode = self.entropy.intra_chroma_pred_mode(neighbours.left, neighbours.top);
            current.intra_chroma_mode = mode.min(4) as u8;
        }
        if !intra_modes::are_valid(current) {
            self.entropy.fail(DataFault::IntraMode);
        }
    }

    /// Reads the motion of an inter macroblock whose type indexes [`INTER_TYPES`]. Returns whether
    /// its partitions are large enough for the 8x8 transform.
    #[inline(always)]
    fn read_inter<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        position: Position,
        inter_type: u32,
    ) -> bool {
        let (kind, lists) = INTER_TYPES[inter_type as usize];
        current.kind = kind;
        if kind == MacroblockKind::Inter16x16 {
            current.is_uniform = true;
            self.read_motion(neighbours, current, &[(lists[0], &[WHOLE])], true);
            return true;
        }

        let mut parts: [(Lists, &[Partition]); 4] = [(DIRECT, &[]); 4];
        let mut count = 4;
        let mut may_choose_8x8 = true;
        match kind {
            MacroblockKind::Direct => current.direct_blocks = 0xF,
            MacroblockKind::Inter8x8 => {
                for (quadrant, part) in parts.iter_mut().enumerate() {
                    let (shape, lists) = self.read_sub_type();
                    *part = (lists, sub_partitions(quadrant, shape));
                    current.sub_partitions[quadrant] = shape;
                    current.direct_blocks |= u8::from(lists == DIRECT) << quadrant;
                    may_choose_8x8 &= shape == SubPartitions::One8x8;
                }
            }
            _ => {
                let halves =
                    if kind == MacroblockKind::Inter16x8 { &HALVES_16X8 } else { &HALVES_8X16 };
                parts[0] = (lists[0], &halves[..1]);
                parts[1] = (lists[1], &halves[1..]);
                count = 2;
            }
        }
        if current.direct_blocks != 0 {
            self.predict_directly(neighbours, current, position);
            may_choose_8x8 &= self.direct_8x8_inference;
        }
        if current.direct_blocks != 0xF {
            self.read_motion(neighbours, current, &parts[..count], inter_type != P_8X8_REF0);
        }
        may_choose_8x8
    }

    #[inline(always)]
    fn read_sub_type(&mut self) -> (SubPartitions, Lists) {
        let (p_types, b_types) = SUB_TYPES.split_at(FIRST_B_SUB_TYPE as usize);
        let types = if self.slice_type == SliceType::B { b_types } else { p_types };
        let sub_type = self.entropy.sub_mb_type(self.slice_type);
        types.get(sub_type as usize).copied().unwrap_or_else(|| {
            self.entropy.fail(DataFault::SubMacroblockType);
            SUB_TYPES[0]
        })
    }

    /// Reads every reference index, and then every vector (7.3.5.1 and 7.3.5.2). Each part has the
    /// lists that it uses, and the partitions that share its reference indices.
    #[inline(always)]
    fn read_motion<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        parts: &[(Lists, &[Partition])],
        has_indices: bool,
    ) {
        let field_parity = neighbours.field_parity();
        let list_count = if self.slice_type == SliceType::B { 2 } else { 1 };
        for list in 0..list_count {
            let count = (self.slice.lists[list].len() as u32) << u32::from(field_parity.is_some());
            for &(lists, partitions) in parts {
                let (true, [partition, ..]) = (lists >> list & 1 == 1, partitions) else {
                    continue;
                };
                let mut ref_idx = 0;
                if count > 1 && has_indices {
                    ref_idx = self.entropy.ref_idx(neighbours, current, list, partition, count);
                    if ref_idx >= count {
                        self.entropy.fail(DataFault::ReferenceIndex);
                        ref_idx = 0;
                    }
                }
                let reference = self.slice.reference(list, ref_idx as usize, field_parity).id;
                self.used_slots |= 1 << (reference.slot() % 32);
                let covered: u32 = bytemuck::cast(partition.quadrants);
                let set = |all: u32, value: u8| {
                    (all & !covered) | (u32::from_ne_bytes([value; 4]) & covered)
                };
                current.ref_idx[list] =
                    bytemuck::cast(set(bytemuck::cast(current.ref_idx[list]), ref_idx as u8));
                current.references[list] =
                    bytemuck::cast(set(bytemuck::cast(current.references[list]), reference.0));
            }
        }
        for list in 0..list_count {
            for &(lists, partitions) in parts {
                if lists >> list & 1 == 0 {
                    continue;
                }
                for partition in partitions {
                    self.read_vector(neighbours, current, list, partition);
                }
            }
        }
    }

    #[inline(always)]
    fn read_vector<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        list: usize,
        partition: &Partition,
    ) {
        let ref_idx = current.ref_idx[list][usize::from(partition.quadrant) % 4];
        let candidates = neighbours.candidates(current, list, partition);
        let predicted = predict(candidates, ref_idx, partition.preferred);
        let difference = self.entropy.mvd(neighbours, current, list, partition);
        let x = predicted.x.wrapping_add(difference.x);
        let mv = Mv { x, y: predicted.y.wrapping_add(difference.y) }.packed();
        // The record starts with zero vectors, and each block is set once.
        let vectors: &mut [u32; 16] = bytemuck::cast_mut(&mut current.vectors[list]);
        *vectors =
            from_fn(|block| vectors[block] | (mv & i32::from(partition.covers[block]) as u32));
    }
}
