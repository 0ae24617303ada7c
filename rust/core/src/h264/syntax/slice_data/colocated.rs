//! The motion that a reference frame keeps for direct prediction in later B pictures (8.4.1.2.1).

use std::sync::OnceLock;

use crate::h264::syntax::macroblock::{Macroblock, Mv, ReferenceId, first_block_of, quadrant_of};
use crate::h264::syntax::sps::Sps;

/// The 4x4 block at the outer corner of each 8x8 block.
pub const CORNERS: [usize; 4] = [0, 3, 12, 15];

/// The motion of one frame. Its rows are those of the frame: two fields' rows alternate, and an
/// MBAFF pair is in two rows. A reader on another thread waits for the row that it needs.
#[derive(Debug)]
pub struct FrameMotion {
    /// The number in coding order of the frame in each slot of this frame's references.
    pub slot_frames: Vec<u64>,
    /// Whether the frame was coded as two field pictures.
    pub has_field_pictures: bool,
    /// Whether blocks other than the corners can be asked for.
    keeps_every_vector: bool,
    rows: Box<[OnceLock<MotionRow>]>,
}

/// The motion of a row of macroblocks. A row that was never decoded is empty.
#[derive(Debug, Default)]
pub struct MotionRow {
    macroblocks: Vec<MacroblockMotion>,
    /// This has all vectors of each macroblock, if the frame keeps them.
    every_vector: Vec<[Mv; 16]>,
}

/// Each 8x8 block has its motion from list 0, or from list 1 if it does not use list 0.
#[derive(Clone, Copy, Debug)]
struct MacroblockMotion {
    corner_vectors: [Mv; 4],
    references: [ReferenceId; 4],
    ref_idx: [i8; 4],
    is_field: bool,
    /// Whether every block has the same motion, or none.
    is_uniform: bool,
}

/// The motion of a co-located block: `mvCol`, `refIdxCol` and the picture that it names.
#[derive(Clone, Copy)]
pub struct ColocatedBlock {
    pub mv: Mv,
    pub ref_idx: i8,
    pub reference: ReferenceId,
}

impl ColocatedBlock {
    pub const INTRA: Self = Self { mv: Mv::ZERO, ref_idx: -1, reference: ReferenceId::NONE };

    /// Returns whether the block hardly moved from its first reference (8.4.1.2.2).
    #[inline(always)]
    pub fn is_stationary(self) -> bool {
        (self.ref_idx == 0) & (-1..=1).contains(&self.mv.x) & (-1..=1).contains(&self.mv.y)
    }
}

impl FrameMotion {
    pub fn new(sps: &Sps, slot_frames: Vec<u64>, has_field_pictures: bool) -> Self {
        Self {
            slot_frames,
            has_field_pictures,
            keeps_every_vector: !(sps.frame_mbs_only_flag && sps.direct_8x8_inference_flag),
            rows: (0..sps.height_in_mbs()).map(|_| OnceLock::new()).collect(),
        }
    }

    /// Keeps the motion of one row of the frame.
    #[inline(always)]
    pub(super) fn keep_row<'a>(
        &self,
        row: usize,
        macroblocks: impl ExactSizeIterator<Item = &'a Macroblock> + Clone,
    ) {
        let mut kept = MotionRow::default();
        kept.macroblocks.extend(macroblocks.clone().map(MacroblockMotion::of));
        if self.keeps_every_vector {
            kept.every_vector.extend(macroblocks.map(every_vector_of));
        }
        // Each row is parsed once, so the place is empty.
        let _ = self.rows[row].set(kept);
    }

    /// Leaves the rows that were never decoded empty, so that nobody waits for them.
    pub fn finish(&self) {
        for row in &self.rows {
            row.get_or_init(MotionRow::default);
        }
    }

    /// Returns a row, and waits for it if another thread has not parsed it yet.
    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> Option<&MotionRow> {
        self.rows.get(row).map(OnceLock::wait)
    }
}

impl MacroblockMotion {
    #[inline(always)]
    fn of(macroblock: &Macroblock) -> Self {
        let Macroblock { references, ref_idx, vectors, is_field, .. } = macroblock;
        let mut motion = Self {
            corner_vectors: [vectors[0][0], vectors[0][3], vectors[0][12], vectors[0][15]],
            references: references[0],
            ref_idx: ref_idx[0],
            is_field: *is_field,
            is_uniform: macroblock.is_uniform | macroblock.is_intra(),
        };
        if references[1] != [ReferenceId::NONE; 4] {
            for quadrant in (0..4).filter(|&quadrant| ref_idx[0][quadrant] < 0) {
                motion.corner_vectors[quadrant] = vectors[1][CORNERS[quadrant]];
                motion.references[quadrant] = references[1][quadrant];
                motion.ref_idx[quadrant] = ref_idx[1][quadrant];
            }
        }
        motion
    }
}

#[inline(always)]
fn every_vector_of(macroblock: &Macroblock) -> [Mv; 16] {
    let mut vectors = macroblock.vectors[0];
    if macroblock.references[1] != [ReferenceId::NONE; 4] {
        for quadrant in (0..4).filter(|&quadrant| macroblock.ref_idx[0][quadrant] < 0) {
            for block in [0, 1, 4, 5].map(|step| first_block_of(quadrant) + step) {
                vectors[block] = macroblock.vectors[1][block];
            }
        }
    }
    vectors
}

impl MotionRow {
    #[inline(always)]
    pub(super) fn is_field(&self, column: usize) -> bool {
        self.macroblocks.get(column).is_some_and(|macroblock| macroblock.is_field)
    }

    #[inline(always)]
    pub(super) fn is_uniform(&self, column: usize) -> bool {
        self.macroblocks.get(column).is_some_and(|macroblock| macroblock.is_uniform)
    }

    /// Returns the motion of a 4x4 block. It must be a corner unless the frame keeps every vector.
    #[inline(always)]
    pub(super) fn block(&self, column: usize, block: usize) -> ColocatedBlock {
        let Some(macroblock) = self.macroblocks.get(column) else { return ColocatedBlock::INTRA };
        let quadrant = quadrant_of(block);
        let mv = match self.every_vector.get(column) {
            Some(vectors) => vectors[block % 16],
            None => macroblock.corner_vectors[quadrant],
        };
        let (ref_idx, reference) = (macroblock.ref_idx[quadrant], macroblock.references[quadrant]);
        ColocatedBlock { mv, ref_idx, reference }
    }
}
