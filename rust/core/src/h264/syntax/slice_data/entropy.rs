//! What the macroblock layer asks of an entropy decoder, and where the levels that it reads go.

use super::neighbours::Neighbours;
use super::partitions::Partition;
use crate::dsp::Simd;
use crate::dsp::h264::residual::Levels;
use crate::h264::syntax::macroblock::{Macroblock, Mv, PCM_GROUPS, group};
use crate::h264::syntax::picture::DataFault;
use crate::h264::syntax::scans::{FIELD_4X4, FIELD_8X8, ZIGZAG_4X4, ZIGZAG_8X8};
use crate::h264::syntax::slice_header::SliceType;

/// CAVLC or CABAC. Each method reads the syntax element of its name (7.3.4 and 7.3.5).
///
/// No method fails. A value that is out of range is left to the caller, and an invalid code notes
/// a fault and gives a harmless value. The parser asks for the fault once for each macroblock.
pub trait EntropyDecoder {
    /// Returns the number of bits read from the RBSP.
    fn position(&self) -> usize;

    /// Notes a fault, unless there is one already.
    fn fail(&mut self, fault: DataFault);

    fn fault(&self) -> Option<DataFault>;

    /// Returns the last position that a macroblock may reach.
    fn end(&self) -> usize;

    /// Returns whether an alignment bit had the wrong value.
    fn has_misaligned(&self) -> bool;

    /// `left` and `top` are the neighbours mbAddrA and mbAddrB.
    fn mb_skip(&mut self, slice_type: SliceType, left: &Macroblock, top: &Macroblock) -> bool;

    fn end_of_slice(&mut self) -> bool;

    /// `field_neighbours` counts the field pairs among those to the left and above.
    fn mb_field_decoding_flag(&mut self, field_neighbours: usize) -> bool;

    fn mb_type(&mut self, slice_type: SliceType, left: &Macroblock, top: &Macroblock) -> u32;

    fn sub_mb_type(&mut self, slice_type: SliceType) -> u32;

    fn pcm_samples(&mut self, samples: &mut [u8]);

    fn transform_size_8x8_flag(&mut self, left: &Macroblock, top: &Macroblock) -> bool;

    /// Returns `rem_intra4x4_pred_mode`, or `None` if the block takes the predicted mode.
    fn remaining_intra_mode(&mut self) -> Option<u8>;

    fn intra_chroma_pred_mode(&mut self, left: &Macroblock, top: &Macroblock) -> u32;

    /// The list has `count` entries, and at least two.
    fn ref_idx<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &Macroblock,
        list: usize,
        partition: &Partition,
        count: u32,
    ) -> u32;

    fn mvd<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        list: usize,
        partition: &Partition,
    ) -> Mv;

    fn coded_block_pattern<const MBAFF: bool>(
        &mut self,
        neighbours: &Neighbours<'_, MBAFF>,
        is_intra: bool,
        has_chroma: bool,
    ) -> u8;

    /// `follows_change` says whether the macroblock before had a delta other than zero.
    fn mb_qp_delta(&mut self, follows_change: bool) -> i32;

    /// Reads the blocks that the macroblock's type and pattern call for, and sets its `coded` bits.
    fn residual<const MBAFF: bool>(
        &mut self,
        simd: impl Simd,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        levels: &mut LevelBuffer,
    );
}

/// Where each level of a block goes in its group of [`Levels`], by its position in the block's scan.
pub type Scan<const SIZE: usize = 16> = [u8; SIZE];

/// The scans of one kind of macroblock. Arrays of four are by the block's number in its group.
pub struct Scans {
    pub luma_dc: Scan,
    pub blocks_4x4: [Scan; 4],
    /// These start after the DC level, and have fifteen places.
    pub ac_blocks: [Scan; 4],
    pub block_8x8: Scan<64>,
    /// CAVLC codes an 8x8 block as four blocks that take its levels in turn (7.4.5.3.2).
    pub quarters_8x8: [Scan; 4],
}

const fn scans(order_4x4: [u8; 16], order_8x8: [u8; 64]) -> Scans {
    let blank = [[0; 16]; 4];
    let mut scans = Scans {
        luma_dc: order_4x4,
        blocks_4x4: blank,
        ac_blocks: blank,
        block_8x8: [0; 64],
        quarters_8x8: blank,
    };
    let mut index = 0;
    while index < 64 {
        let (block, step) = (index % 4, index / 4);
        let (in_4x4, in_8x8) = (order_4x4[step] as usize, order_8x8[index] as usize);
        scans.blocks_4x4[block][step] = Levels::place_4x4(block, in_4x4 / 4, in_4x4 % 4) as u8;
        scans.ac_blocks[block][(step + 15) % 16] = scans.blocks_4x4[block][step];
        scans.block_8x8[index] = Levels::place_8x8(in_8x8 / 8, in_8x8 % 8) as u8;
        scans.quarters_8x8[block][step] = scans.block_8x8[index];
        index += 1;
    }
    scans
}

/// The scans of frame macroblocks, and of field macroblocks.
pub static SCANS: [Scans; 2] = [scans(ZIGZAG_4X4, ZIGZAG_8X8), scans(FIELD_4X4, FIELD_8X8)];

/// The scans of Cb's and of Cr's DC levels, which have four places.
pub static CHROMA_DC_SCANS: [Scan; 2] = [
    [0, 1, 2, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
    [4, 5, 6, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
];

/// The levels of a row of macroblocks. Only the groups that have any take room.
#[derive(Debug, Default)]
pub struct LevelBuffer {
    groups: Vec<Levels>,
    length: usize,
}

impl LevelBuffer {
    /// Empties the buffer, and makes room for so many macroblocks.
    pub fn reset(&mut self, macroblocks: usize) {
        self.length = 0;
        self.groups.resize(macroblocks * group::COUNT, Levels::ZERO);
    }

    #[inline(always)]
    pub fn groups(&self) -> &[Levels] {
        &self.groups[..self.length]
    }

    #[inline(always)]
    pub fn next_index(&self) -> u16 {
        self.length as u16
    }

    /// Returns a cleared group to read levels into.
    #[inline(always)]
    pub fn open(&mut self) -> &mut Levels {
        let levels = &mut self.groups[self.length];
        *levels = Levels::ZERO;
        levels
    }

    /// Keeps the open group as the macroblock's [`group`] if any of its blocks is `coded`.
    #[inline(always)]
    pub fn close(&mut self, current: &mut Macroblock, group: usize, coded: u32) {
        self.length += usize::from(coded != 0);
        current.groups |= u8::from(coded != 0) << group;
    }

    /// Returns room for the samples of a PCM macroblock.
    pub fn open_pcm(&mut self) -> &mut [u8] {
        self.length += PCM_GROUPS;
        bytemuck::cast_slice_mut(&mut self.groups[self.length - PCM_GROUPS..self.length])
    }
}
