//! Direct prediction in B slices, which infers motion from the neighbours or from the co-located
//! macroblock of the first picture in list 1 (8.4.1.2).

use std::array::from_fn;

use super::colocated::{CORNERS, ColocatedBlock, FrameMotion, MotionRow};
use super::neighbours::Neighbours;
use super::partitions::{Preferred, WHOLE};
use super::vectors::predict;
use crate::h264::syntax::macroblock::{
    Macroblock, Mv, ReferenceId, SubPartitions, first_block_of, quadrant_of,
};
use crate::h264::syntax::picture::{CodedPicture, MAX_SLOTS, Slice, distance_scale};
use crate::h264::syntax::slice_header::{MAX_REFERENCES, Structure};

/// A scale of one, in 256ths, gives the vectors of a long-term reference: `mvCol` and zero.
const UNSCALED: i16 = 256;

/// What direct prediction needs to know of one slice.
pub struct DirectPredictor<'a> {
    slice: &'a Slice,
    structure: Structure,
    /// This is `direct_8x8_inference_flag`.
    uses_corners: bool,
    motion: Option<&'a FrameMotion>,
    /// The field of the co-located frame that a frame macroblock uses: the one nearer in time.
    nearer_parity: usize,
    /// For each slot of the co-located frame's references, and each parity, this has the index of
    /// that picture in the slice's list 0. Only temporal prediction fills it in.
    list0_indices: [[u8; 2]; MAX_SLOTS],
    /// `DistScaleFactor` by `ref_idx`: for MBAFF top fields, for bottom fields, and for the rest.
    scales: [[i16; MAX_REFERENCES]; 3],
}

/// The co-located macroblock, or the two that a field macroblock covers (Table 8-8).
#[derive(Clone, Copy)]
enum Colocated<'a> {
    Missing,
    OneToOne(&'a MotionRow),
    FrameToField([&'a MotionRow; 2]),
    /// The current frame macroblock covers the upper (0) or the lower (1) half of the field's.
    FieldToFrame(&'a MotionRow, usize),
}

impl Colocated<'_> {
    /// Returns the motion that all blocks have, if that is known without looking at each.
    #[inline(always)]
    fn uniform_motion(self, column: usize) -> Option<ColocatedBlock> {
        match self {
            Self::OneToOne(row) => row.is_uniform(column).then(|| row.block(column, 0)),
            _ => None,
        }
    }

    #[inline(always)]
    fn block(self, column: usize, block: usize) -> ColocatedBlock {
        let (x, is_lower) = (block % 4, block / 8 % 2);
        match self {
            Self::OneToOne(row) => row.block(column, block),
            Self::FrameToField(rows) => rows[is_lower].block(column, 8 * is_lower + x),
            Self::FieldToFrame(row, half) => row.block(column, 8 * half + 4 * is_lower + x),
            Self::Missing => ColocatedBlock::INTRA,
        }
    }
}

impl<'a> DirectPredictor<'a> {
    /// `motions` has the motion of each slot of the current frame's references.
    pub fn new(
        picture: &CodedPicture,
        slice: &'a Slice,
        motions: &[Option<&'a FrameMotion>],
    ) -> Self {
        let mut predictor = Self {
            slice,
            structure: picture.structure,
            uses_corners: picture.sps.direct_8x8_inference_flag,
            motion: None,
            nearer_parity: 0,
            list0_indices: [[0; 2]; MAX_SLOTS],
            scales: [[UNSCALED; MAX_REFERENCES]; 3],
        };
        if let Some(first) = slice.lists[1].first() {
            let [top, bottom] = first.field_orders.map(|order| order.abs_diff(picture.order(None)));
            predictor.nearer_parity = usize::from(top >= bottom);
            predictor.motion = motions.get(first.id.slot()).copied().flatten();
            if !slice.header.direct_spatial_mv_pred_flag {
                predictor.prepare_temporal(picture);
            }
        }
        predictor
    }

    fn prepare_temporal(&mut self, picture: &CodedPicture) {
        let list0 = &self.slice.lists[0];
        let slot_frames = self.motion.map_or(&[][..], |motion| &motion.slot_frames);
        for (indices, &frame) in self.list0_indices.iter_mut().zip(slot_frames) {
            *indices = from_fn(|parity| {
                let wanted = [Structure::Frame, Structure::field(parity)];
                let mut entries = list0.iter();
                let found = entries.position(|entry| {
                    entry.frame == frame && wanted.contains(&entry.id.structure())
                });
                found.unwrap_or(0) as u8
            });
        }
        let field_parities: &[_] =
            if picture.is_mbaff() { &[None, Some(0), Some(1)] } else { &[None] };
        for &field_parity in field_parities {
            let second = self.slice.reference(1, 0, field_parity);
            let count = list0.len() << usize::from(field_parity.is_some());
            for ref_idx in 0..count {
                let first = self.slice.reference(0, ref_idx, field_parity);
                let scale = distance_scale(picture.order(field_parity), first.order, second.order);
                if let Some(scale) = scale.filter(|_| !first.is_long_term) {
                    self.scales[field_parity.unwrap_or(2)][ref_idx] = scale as i16;
                }
            }
        }
    }

    /// Finds the co-located macroblock of the one at `column` and `row` of the frame.
    #[inline(always)]
    fn colocated(&self, column: usize, row: usize, is_field: bool) -> Option<Colocated<'a>> {
        let motion = self.motion?;
        let pair = row & !1;
        // A second field may have its own first field as the co-located picture. So it must not
        // wait for the rows of any other field than the one that list 1 names.
        let own_row = if self.structure.is_field() && motion.has_field_pictures {
            motion.row(pair + self.slice.lists[1][0].id.structure().parity())?
        } else {
            motion.row(row)?
        };
        Some(match (is_field, motion.has_field_pictures || own_row.is_field(column)) {
            (true, false) => Colocated::FrameToField([motion.row(pair)?, motion.row(pair + 1)?]),
            (false, true) => {
                Colocated::FieldToFrame(motion.row(pair + self.nearer_parity)?, row % 2)
            }
            _ => Colocated::OneToOne(own_row),
        })
    }

    /// Gives direct motion to the 8x8 blocks in `current.direct_blocks`. `row` counts the frame's.
    #[inline(always)]
    pub fn predict<const MBAFF: bool>(
        &self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        column: usize,
        row: usize,
    ) {
        if self.slice.header.direct_spatial_mv_pred_flag {
            self.predict_spatially(neighbours, current, column, row);
        } else {
            self.predict_temporally(current, column, row, neighbours.field_parity());
        }
    }

    /// Applies 8.4.1.2.2.
    #[inline(always)]
    fn predict_spatially<const MBAFF: bool>(
        &self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        column: usize,
        row: usize,
    ) {
        let mut ref_idx = [0; 2];
        let mut vectors = [Mv::ZERO; 2];
        for list in 0..2 {
            let [a, b, c] = neighbours.candidates(current, list, &WHOLE);
            // As unsigned numbers, the negative indices are the largest. That gives MinPositive.
            let lowest = (a.ref_idx as u8).min(b.ref_idx as u8).min(c.ref_idx as u8) as i8;
            ref_idx[list] = lowest.max(-1);
            if lowest >= 0 {
                vectors[list] = predict([a, b, c], lowest, Preferred::None);
            }
        }
        if ref_idx == [-1; 2] {
            ref_idx = [0; 2];
        }
        let reference_of = |list: usize| match usize::try_from(ref_idx[list]) {
            Ok(index) => self.slice.reference(list, index, neighbours.field_parity()).id,
            Err(_) => ReferenceId::NONE,
        };
        let references = [reference_of(0), reference_of(1)];

        // A block whose co-located block is stationary has no motion from the first references.
        let stationary_vector =
            |list: usize| if ref_idx[list] == 0 { Mv::ZERO } else { vectors[list] };
        let stationary_vectors = [stationary_vector(0), stationary_vector(1)];
        let mut stationary = 0;
        if stationary_vectors != vectors && !self.slice.lists[1][0].is_long_term {
            stationary = self.stationary_blocks(column, row, neighbours.is_field);
        }

        if current.direct_blocks == 0xF && (stationary == 0 || stationary == u16::MAX) {
            let vectors = if stationary == 0 { vectors } else { stationary_vectors };
            fill_macroblock(current, BlockMotion { ref_idx, references, vectors });
            return;
        }
        self.fill_blocks(
            current,
            #[inline(always)]
            |block| {
                let vectors =
                    if stationary >> block & 1 == 0 { vectors } else { stationary_vectors };
                BlockMotion { ref_idx, references, vectors }
            },
        );
    }

    /// Returns `colZeroFlag` of each 4x4 block, as a mask.
    #[inline(always)]
    fn stationary_blocks(&self, column: usize, row: usize, is_field: bool) -> u16 {
        let colocated = self.colocated(column, row, is_field).unwrap_or(Colocated::Missing);
        if let Some(whole) = colocated.uniform_motion(column) {
            return if whole.is_stationary() { u16::MAX } else { 0 };
        }
        let mut mask = 0;
        if self.uses_corners {
            for (quadrant, corner) in CORNERS.into_iter().enumerate() {
                let flag = u16::from(colocated.block(column, corner).is_stationary());
                mask |= (flag * 0x33) << first_block_of(quadrant);
            }
        } else {
            for block in 0..16 {
                mask |= u16::from(colocated.block(column, block).is_stationary()) << block;
            }
        }
        mask
    }

    /// Applies 8.4.1.2.3.
    #[inline(always)]
    fn predict_temporally(
        &self,
        current: &mut Macroblock,
        column: usize,
        row: usize,
        field_parity: Option<usize>,
    ) {
        let colocated = self.colocated(column, row, current.is_field).unwrap_or(Colocated::Missing);
        if current.direct_blocks == 0xF
            && let Some(whole) = colocated.uniform_motion(column)
        {
            return fill_macroblock(current, self.scaled(whole, field_parity));
        }
        self.fill_blocks(
            current,
            #[inline(always)]
            |block| {
                let mut motion = colocated.block(column, block);
                match colocated {
                    Colocated::FrameToField(_) => motion.mv.y /= 2,
                    Colocated::FieldToFrame(..) => motion.mv.y = motion.mv.y.wrapping_mul(2),
                    _ => {}
                }
                self.scaled(motion, field_parity)
            },
        );
    }

    /// Splits a co-located block's vector at the current picture's place in time.
    #[inline(always)]
    fn scaled(&self, colocated: ColocatedBlock, field_parity: Option<usize>) -> BlockMotion {
        let ColocatedBlock { mv, ref_idx, reference } = colocated;
        // This is MapColToList0.
        let mut index = 0;
        if ref_idx >= 0 {
            let own_parity = field_parity.unwrap_or(self.structure.parity());
            let structure = reference.structure();
            let parity = if structure.is_field() { structure.parity() } else { own_parity };
            index = usize::from(self.list0_indices[reference.slot() % MAX_SLOTS][parity]);
            if field_parity.is_some() {
                index = 2 * index + usize::from(parity != own_parity);
            }
        }
        let scale = i32::from(self.scales[field_parity.unwrap_or(2)][index]);
        let scaled = |length: i16| ((scale * i32::from(length) + 128) >> 8) as i16;
        let forward = Mv { x: scaled(mv.x), y: scaled(mv.y) };
        let backward = Mv { x: forward.x.wrapping_sub(mv.x), y: forward.y.wrapping_sub(mv.y) };
        BlockMotion {
            ref_idx: [index as i8, 0],
            references: [
                self.slice.reference(0, index, field_parity).id,
                self.slice.reference(1, 0, field_parity).id,
            ],
            vectors: [forward, backward],
        }
    }

    /// Stores the motion of each 4x4 block in the direct 8x8 blocks.
    #[inline(always)]
    fn fill_blocks(&self, current: &mut Macroblock, motion_of: impl Fn(usize) -> BlockMotion) {
        for (quadrant, corner) in CORNERS.into_iter().enumerate() {
            if current.direct_blocks >> quadrant & 1 == 0 {
                continue;
            }
            let first = first_block_of(quadrant);
            let motion = motion_of(corner);
            for list in 0..2 {
                current.ref_idx[list][quadrant] = motion.ref_idx[list];
                current.references[list][quadrant] = motion.references[list];
                current.vectors[list][first..][..2].fill(motion.vectors[list]);
                current.vectors[list][first + 4..][..2].fill(motion.vectors[list]);
            }
        }
        if self.uses_corners {
            return;
        }
        std::hint::cold_path();
        for block in (0..16).filter(|&block| current.direct_blocks >> quadrant_of(block) & 1 == 1) {
            [current.vectors[0][block], current.vectors[1][block]] = motion_of(block).vectors;
            current.sub_partitions[quadrant_of(block)] = SubPartitions::Four4x4;
        }
    }
}

#[inline(always)]
fn fill_macroblock(current: &mut Macroblock, motion: BlockMotion) {
    current.is_uniform = true;
    for list in 0..2 {
        current.ref_idx[list] = [motion.ref_idx[list]; 4];
        current.references[list] = [motion.references[list]; 4];
        current.vectors[list] = [motion.vectors[list]; 16];
    }
}

/// The motion of one block, by list.
struct BlockMotion {
    ref_idx: [i8; 2],
    references: [ReferenceId; 2],
    vectors: [Mv; 2],
}
