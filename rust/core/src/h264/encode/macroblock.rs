//! The record of one coded macroblock, and the part of it that outlives its coding.
//!
//! The 4x4 blocks are numbered in raster order. Cb and Cr lie side by side and share one numbering.

use crate::dsp::Block16x8;
use crate::dsp::h264::transform::Levels;
use crate::motion::Vector;

/// The luma blocks of each 8x8 quadrant. Read in turn, they give the order of coding.
pub const QUADRANTS: [[usize; 4]; 4] =
    [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]];
/// The blocks of Cb and of Cr.
pub const CHROMA_BLOCKS: [[usize; 4]; 2] = [QUADRANTS[0], QUADRANTS[1]];

/// In place of a vector, this means the same place in the long-term reference, whose `ref_idx_l0`
/// is 1. It lies far from any real vector, so the deblocking filter sees it as other motion.
pub const BACKGROUND: Vector = Vector::new(8192, 0);

/// Returns the vector that a quadrant has in its own reference.
#[inline(always)]
pub fn displacement(vector: Vector) -> Vector {
    if vector == BACKGROUND { Vector::ZERO } else { vector }
}

/// The samples of one macroblock.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct Samples {
    pub luma: [Block16x8; 2],
    pub chroma: Block16x8,
}

/// A mode of Intra 16x16 or of chroma prediction, numbered as `intra_chroma_pred_mode` is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Intra16x16Mode {
    #[default]
    Dc,
    Horizontal,
    Vertical,
    Plane,
}

impl Intra16x16Mode {
    /// Returns Intra16x16PredMode, which numbers the modes differently (Table 8-4).
    #[inline(always)]
    pub fn luma_number(self) -> u32 {
        [2, 1, 0, 3][self as usize]
    }

    /// Returns the length of the mode's `intra_chroma_pred_mode` code.
    #[inline(always)]
    pub fn chroma_bits(self) -> u32 {
        [1, 3, 3, 5][self as usize]
    }
}

/// The partitioning of an inter macroblock, numbered as `mb_type` is (Table 7-13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    P16x16,
    P16x8,
    P8x16,
    P8x8,
}

impl Partition {
    /// Returns the partition that each quadrant belongs to.
    #[inline(always)]
    pub fn of_quadrants(self) -> [usize; 4] {
        [[0; 4], [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 2, 3]][self as usize]
    }

    /// Returns the first quadrant of each partition.
    #[inline(always)]
    pub fn first_quadrants(self) -> &'static [usize] {
        [&[0][..], &[0, 2], &[0, 1], &[0, 1, 2, 3]][self as usize]
    }
}

/// The motion of an inter macroblock, in quarter samples.
#[derive(Clone, Copy, Debug)]
pub struct Motion {
    pub partition: Partition,
    /// The vector of each quadrant, or `BACKGROUND`.
    pub vectors: [Vector; 4],
    /// `mvd_l0`: each partition's vector minus its prediction.
    pub differences: [Vector; 4],
}

impl Motion {
    /// Returns the bits that the macroblock type and the vectors take.
    #[inline(always)]
    pub fn bits(&self) -> u32 {
        // These are the lengths when every difference is zero.
        const MIN_BITS: [u32; 4] = [3, 7, 7, 17];
        let vector_bits: u32 = self.differences.iter().map(|difference| difference.bits()).sum();
        const REF_IDX_BITS: u32 = 3;
        let reference_bits = if self.vectors.contains(&BACKGROUND) { REF_IDX_BITS } else { 0 };
        MIN_BITS[self.partition as usize] + vector_bits + reference_bits
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Prediction {
    Skip(Vector),
    Inter(Motion),
    /// Intra 4x4 or Intra 8x8, with the mode that covers each 4x4 block.
    IntraNxN([u8; 16]),
    Intra16x16(Intra16x16Mode),
    #[default]
    Pcm,
}

impl Prediction {
    #[inline(always)]
    pub fn is_intra(&self) -> bool {
        !matches!(self, Self::Skip(_) | Self::Inter(_))
    }
}

/// One way to code a macroblock's luma.
#[derive(Clone, Debug, Default)]
#[repr(C, align(32))]
pub struct CodedLuma {
    /// These hold the prediction at first, and the reconstruction once the residual is coded.
    pub samples: [Block16x8; 2],
    /// With the 8x8 transform, a quadrant's four blocks hold its levels in scan order, 16 each.
    pub blocks: [Levels; 16],
    pub transform_8x8: bool,
    /// Intra16x16DCLevel.
    pub dc: Levels,
    pub prediction: Prediction,
    /// CodedBlockPatternLuma has a bit for each coded quadrant. The others' levels are undefined.
    pub coded_block_pattern: u8,
    /// Whether a level is too large for its code or for the inverse transform.
    pub overflows: bool,
}

impl CodedLuma {
    /// Returns `transform_size_8x8_flag` as a decoder infers it: an inter macroblock states it only
    /// if it has luma levels.
    #[inline(always)]
    pub fn has_transform_8x8(&self) -> bool {
        self.transform_8x8 && (self.coded_block_pattern != 0 || self.prediction.is_intra())
    }

    /// Returns a mask with a bit for each 4x4 block that lies in a transform block with levels.
    #[inline(always)]
    pub fn coded_blocks(&self) -> u16 {
        let pattern = u16::from(self.coded_block_pattern);
        if pattern == 0 {
            return 0;
        }
        if self.transform_8x8 {
            // Each quadrant's bit moves to its first block, and 0x33 spreads it over all four.
            return (pattern & 1 | (pattern & 2) << 1 | (pattern & 4) << 6 | (pattern & 8) << 7)
                * 0x33;
        }
        (0..16).fold(0, |mask, block| mask | u16::from(self.blocks[block].nonzero != 0) << block)
    }
}

/// One way to code a macroblock's chroma.
#[derive(Clone, Debug, Default)]
#[repr(C, align(32))]
pub struct CodedChroma {
    pub samples: Block16x8,
    pub blocks: [Levels; 8],
    pub dc: [Levels; 2],
    /// Only an intra macroblock has a mode.
    pub mode: Intra16x16Mode,
    /// CodedBlockPatternChroma is 0 for no levels, 1 for DC levels only, and 2 for all.
    pub coded_block_pattern: u8,
    pub overflows: bool,
}

impl CodedChroma {
    pub const DC_ONLY: u8 = 1;
}

#[derive(Clone, Debug, Default)]
pub struct Macroblock {
    pub luma: CodedLuma,
    pub chroma: CodedChroma,
    pub qp: u8,
}

impl Macroblock {
    #[inline(always)]
    pub fn is_skipped(&self) -> bool {
        matches!(self.luma.prediction, Prediction::Skip(_))
    }

    /// Tells whether `mb_qp_delta` and a residual follow the macroblock's header.
    #[inline(always)]
    pub fn has_qp_delta(&self) -> bool {
        self.luma.coded_block_pattern | self.chroma.coded_block_pattern != 0
            || matches!(self.luma.prediction, Prediction::Intra16x16(_))
    }

    /// Returns the number of levels that are not zero, apart from the separate DC levels.
    #[inline(always)]
    pub fn level_count(&self) -> u32 {
        let count =
            |blocks: &[Levels]| blocks.iter().map(|levels| levels.nonzero.count_ones()).sum();
        let has_chroma = self.chroma.coded_block_pattern > CodedChroma::DC_ONLY;
        let luma: u32 =
            if self.luma.coded_block_pattern != 0 { count(&self.luma.blocks) } else { 0 };
        luma + if has_chroma { count(&self.chroma.blocks) } else { 0 }
    }

    /// Returns the samples in the order in which I_PCM stores them: Y, then Cb, then Cr.
    pub fn pcm_samples(&self) -> impl Iterator<Item = u8> {
        let luma = self.luma.samples.as_flattened().as_flattened().iter();
        let plane = |x: usize| self.chroma.samples.iter().flat_map(move |row| &row[x..x + 8]);
        luma.chain(plane(0)).chain(plane(8)).copied()
    }

    #[inline(always)]
    pub fn drop_residual(&mut self) {
        self.luma.coded_block_pattern = 0;
        self.luma.dc.nonzero = 0;
        self.luma.transform_8x8 = false;
        self.luma.overflows = false;
        self.chroma.coded_block_pattern = 0;
        self.chroma.overflows = false;
    }

    /// Makes this an I_PCM macroblock that holds `source`, with no sample below `min_sample`.
    pub fn set_pcm(&mut self, source: &Samples, min_sample: u8) {
        self.drop_residual();
        self.luma.prediction = Prediction::Pcm;
        let limited = |block: Block16x8| block.map(|row| row.map(|sample| sample.max(min_sample)));
        self.luma.samples = source.luma.map(limited);
        self.chroma.samples = limited(source.chroma);
    }

    #[inline(always)]
    pub fn describe(&self, info: &mut MacroblockInfo) {
        if let Prediction::Skip(vector) = self.luma.prediction {
            info.vectors = [vector; 4];
            info.coded = 0;
            info.kind = MacroblockKind::Skipped;
            info.transform_8x8 = false;
            info.is_uniform = true;
            return;
        }
        let chroma = self.chroma.mode;
        let intra = |modes| (MacroblockKind::Intra(modes), [Vector::ZERO; 4]);
        let (kind, vectors) = match self.luma.prediction {
            Prediction::Skip(vector) => (MacroblockKind::Skipped, [vector; 4]),
            Prediction::Inter(motion) => (MacroblockKind::Inter, motion.vectors),
            Prediction::IntraNxN(modes) if self.luma.transform_8x8 => {
                intra(IntraModes::Intra8x8(modes, chroma))
            }
            Prediction::IntraNxN(modes) => intra(IntraModes::Intra4x4(modes, chroma)),
            Prediction::Intra16x16(mode) => intra(IntraModes::Intra16x16(mode, chroma)),
            Prediction::Pcm => (MacroblockKind::Pcm, [Vector::ZERO; 4]),
        };
        info.vectors = vectors;
        info.coded = if kind.is_intra() { 0 } else { self.luma.coded_blocks() };
        info.kind = kind;
        info.transform_8x8 = self.luma.has_transform_8x8();
        info.is_uniform = !kind.is_intra() && info.coded == 0 && vectors == [vectors[0]; 4];
    }
}

/// What the deblocking filter and the next picture need to know of a macroblock.
#[derive(Clone, Copy, Debug, Default)]
pub struct MacroblockInfo {
    /// The vector of each quadrant, in quarter samples. An intra macroblock has zeros.
    pub vectors: [Vector; 4],
    /// A mask with a bit for each luma block that has levels.
    pub coded: u16,
    pub kind: MacroblockKind,
    pub transform_8x8: bool,
    /// Whether it has one vector and no luma levels, so that no edge inside it is filtered.
    pub is_uniform: bool,
    pub history: History,
}

impl MacroblockInfo {
    /// Returns a quadrant's vector into its own reference.
    #[inline(always)]
    pub fn vector(&self, quadrant: usize) -> Vector {
        displacement(self.vectors[quadrant])
    }
}

/// What the pictures so far have shown of one place in the picture.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    pub accepted_skip: AcceptedSkip,
    /// The mean share of the macroblock that each P picture codes anew, in 65536ths.
    pub renewal: u16,
    /// The cost of its best whole-sample vector when it was last searched.
    pub search_cost: u16,
    /// The number of pictures for which it has neither moved nor changed.
    pub still_frames: u8,
    /// What its texture adds to its QP, in sixteenths.
    pub texture_offset: i8,
    /// Whether the latest picture gave it a finer QP because it had come to rest.
    pub is_refined: bool,
}

/// The squared error and the QP at which skipping a macroblock last proved cheaper than coding it.
#[derive(Clone, Copy, Debug, Default)]
pub struct AcceptedSkip {
    pub error: u32,
    pub qp: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MacroblockKind {
    #[default]
    Skipped,
    Inter,
    Intra(IntraModes),
    Pcm,
}

impl MacroblockKind {
    #[inline(always)]
    pub fn is_intra(self) -> bool {
        !matches!(self, Self::Skipped | Self::Inter)
    }
}

/// An intra macroblock's block size with its luma modes, and then its chroma mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IntraModes {
    Intra4x4([u8; 16], Intra16x16Mode),
    Intra8x8([u8; 16], Intra16x16Mode),
    Intra16x16(Intra16x16Mode, Intra16x16Mode),
}
