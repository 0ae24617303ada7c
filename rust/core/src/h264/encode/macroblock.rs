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
    /// The vector of each quadrant.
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
        MIN_BITS[self.partition as usize] + vector_bits
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Prediction {
    Skip(Vector),
    Inter(Motion),
    /// It holds each block's Intra4x4PredMode.
    Intra4x4([u8; 16]),
    Intra16x16(Intra16x16Mode),
    #[default]
    Pcm,
}

/// One way to code a macroblock's luma.
#[derive(Clone, Debug, Default)]
#[repr(C, align(32))]
pub struct CodedLuma {
    /// These hold the prediction at first, and the reconstruction once the residual is coded.
    pub samples: [Block16x8; 2],
    pub blocks: [Levels; 16],
    /// Intra16x16DCLevel.
    pub dc: Levels,
    pub prediction: Prediction,
    /// CodedBlockPatternLuma has a bit for each coded quadrant. The others' levels are undefined.
    pub coded_block_pattern: u8,
    /// Whether a level is too large for its code or for the inverse transform.
    pub overflows: bool,
}

impl CodedLuma {
    /// Returns a mask with a bit for each block that has levels.
    #[inline(always)]
    pub fn coded_blocks(&self) -> u16 {
        if self.coded_block_pattern == 0 {
            return 0;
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
}

impl Macroblock {
    #[inline(always)]
    pub fn drop_residual(&mut self) {
        self.luma.coded_block_pattern = 0;
        self.luma.dc.nonzero = 0;
        self.luma.overflows = false;
        self.chroma.coded_block_pattern = 0;
        self.chroma.overflows = false;
    }

    /// Makes this an I_PCM macroblock that holds `source`.
    pub fn set_pcm(&mut self, source: &Samples) {
        self.drop_residual();
        self.luma.prediction = Prediction::Pcm;
        self.luma.samples = source.luma;
        self.chroma.samples = source.chroma;
    }

    #[inline(always)]
    pub fn info(&self, accepted_skip: AcceptedSkip) -> MacroblockInfo {
        let chroma = self.chroma.mode;
        let intra = |modes| (MacroblockKind::Intra(modes), [Vector::ZERO; 4]);
        let (kind, vectors) = match self.luma.prediction {
            Prediction::Skip(vector) => (MacroblockKind::Skipped, [vector; 4]),
            Prediction::Inter(motion) => (MacroblockKind::Inter, motion.vectors),
            Prediction::Intra4x4(modes) => intra(IntraModes::Intra4x4(modes, chroma)),
            Prediction::Intra16x16(mode) => intra(IntraModes::Intra16x16(mode, chroma)),
            Prediction::Pcm => (MacroblockKind::Pcm, [Vector::ZERO; 4]),
        };
        let coded = if kind == MacroblockKind::Inter { self.luma.coded_blocks() } else { 0 };
        MacroblockInfo { vectors, coded, kind, accepted_skip }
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
    pub accepted_skip: AcceptedSkip,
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
    Intra16x16(Intra16x16Mode, Intra16x16Mode),
}
