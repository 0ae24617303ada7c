//! A macroblock while it is being coded, and what is remembered of it.
//!
//! Blocks are numbered row by row. Cb and Cr lie side by side, and share one numbering.

use super::entropy::macroblock as syntax;
use super::inter::Motion;
use super::intra::{IntraModes, WholeMode};
use super::neighbours::Neighbours;
use super::tuning::{Cost, Tuning};
use crate::bits::BitCounter;
use crate::dsp::Simd;
use crate::dsp::h264::Half;
use crate::dsp::h264::compare::squared_errors;
use crate::dsp::h264::transform::Levels;
use crate::motion::Vector;

/// The luma blocks of each 8x8 quadrant: together, the order of coding.
pub const QUADRANTS: [[usize; 4]; 4] =
    [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]];
/// The blocks of Cb and of Cr.
pub const CHROMA_BLOCKS: [[usize; 4]; 2] = [QUADRANTS[0], QUADRANTS[1]];

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct Samples {
    pub luma: [Half; 2],
    pub chroma: Half,
}

/// The macroblock to be coded, and all that its coding depends on.
pub struct Site<'a> {
    pub source: Samples,
    pub neighbours: Neighbours,
    /// Its top left luma sample.
    pub corner: (usize, usize),
    pub in_p_picture: bool,
    pub tuning: &'a Tuning,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Prediction {
    Skip(Vector),
    Inter(Motion),
    /// Intra 4x4, with each block's mode.
    Blocks([u8; 16]),
    /// Intra 16x16.
    Whole(WholeMode),
    #[default]
    Pcm,
}

/// One way to code the luma.
#[derive(Clone, Debug, Default)]
#[repr(C, align(32))]
pub struct Luma {
    /// The prediction at first, and what a decoder makes of it once the residual is coded.
    pub samples: [Half; 2],
    pub blocks: [Levels; 16],
    /// The blocks' DC terms, in Intra 16x16.
    pub dc: Levels,
    pub prediction: Prediction,
    /// A bit for each quadrant whose blocks are coded. The levels of the others mean nothing.
    pub pattern: u8,
    /// Whether a level is too large for its code or for the inverse transform.
    pub overflows: bool,
}

/// One way to code the chroma.
#[derive(Clone, Debug, Default)]
#[repr(C, align(32))]
pub struct Chroma {
    pub samples: Half,
    pub blocks: [Levels; 8],
    pub dc: [Levels; 2],
    /// In an intra macroblock.
    pub mode: WholeMode,
    /// 0 for no levels, `DC_ONLY`, or 2 for all.
    pub pattern: u8,
    pub overflows: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Macroblock {
    pub luma: Luma,
    pub chroma: Chroma,
}

/// What the deblocking filter and the next picture need of a macroblock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    /// Of each quadrant, in quarter pixels; zero if it is intra.
    pub vectors: [Vector; 4],
    /// A bit for each luma block with levels.
    pub coded: u16,
    pub kind: Kind,
    pub settled: Settled,
}

/// The squared error of a macroblock's skip when coding it was last found not to pay, and the QP
/// at which that was so.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settled {
    pub error: u32,
    pub qp: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Skipped,
    Inter,
    Intra(IntraModes),
    Pcm,
}

impl Kind {
    #[inline(always)]
    pub fn is_intra(self) -> bool {
        !matches!(self, Self::Skipped | Self::Inter)
    }
}

impl Luma {
    /// Of each quadrant.
    #[inline(always)]
    pub fn squared_errors(&self, simd: impl Simd, site: &Site<'_>) -> [u32; 4] {
        let [a, b] = squared_errors(simd, &site.source.luma[0], &self.samples[0]);
        let [c, d] = squared_errors(simd, &site.source.luma[1], &self.samples[1]);
        [a, b, c, d]
    }

    /// A bit for each block with levels.
    #[inline(always)]
    pub fn coded_blocks(&self) -> u16 {
        if self.pattern == 0 {
            return 0;
        }
        (0..16).fold(0, |mask, block| mask | u16::from(self.blocks[block].nonzero != 0) << block)
    }

    /// Its distortion and bits, with those of the header that it has beside `chroma`.
    #[inline(always)]
    pub fn cost(&self, simd: impl Simd, site: &Site<'_>, chroma: &Chroma) -> Cost {
        if self.overflows {
            return Cost::MAX / 2;
        }
        simd.vectorize(
            #[inline(always)]
            || {
                let mut bits = BitCounter::default();
                syntax::write_header(&mut bits, site, self, chroma);
                syntax::write_luma(&mut bits, site, self);
                site.tuning.cost(self.squared_errors(simd, site).iter().sum(), bits.0)
            },
        )
    }
}

impl Chroma {
    pub const DC_ONLY: u8 = 1;

    /// Weighted: there are few chroma samples, and each covers four of luma.
    #[inline(always)]
    pub fn squared_error(&self, simd: impl Simd, site: &Site<'_>) -> u32 {
        let [cb, cr] = squared_errors(simd, &site.source.chroma, &self.samples);
        (cb + cr) * 3 / 2
    }

    /// Its distortion, and the bits of its levels.
    #[inline(always)]
    pub fn cost(&self, simd: impl Simd, site: &Site<'_>) -> Cost {
        if self.overflows {
            return Cost::MAX / 2;
        }
        simd.vectorize(
            #[inline(always)]
            || {
                let mut bits = BitCounter::default();
                syntax::write_chroma(&mut bits, site, self);
                site.tuning.cost(self.squared_error(simd, site), bits.0)
            },
        )
    }
}

impl Macroblock {
    #[inline(always)]
    pub fn cost(&self, simd: impl Simd, site: &Site<'_>) -> Cost {
        self.luma.cost(simd, site, &self.chroma) + self.chroma.cost(simd, site)
    }

    #[inline(always)]
    pub fn drop_residual(&mut self) {
        (self.luma.pattern, self.chroma.pattern, self.luma.dc.nonzero) = (0, 0, 0);
        (self.luma.overflows, self.chroma.overflows) = (false, false);
    }

    pub fn take_source(&mut self, source: &Samples) {
        self.drop_residual();
        self.luma.prediction = Prediction::Pcm;
        (self.luma.samples, self.chroma.samples) = (source.luma, source.chroma);
    }

    #[inline(always)]
    pub fn summary(&self, settled: Settled) -> Summary {
        let chroma = self.chroma.mode;
        let (kind, vectors) = match self.luma.prediction {
            Prediction::Skip(vector) => (Kind::Skipped, [vector; 4]),
            Prediction::Inter(motion) => (Kind::Inter, motion.vectors),
            Prediction::Blocks(modes) => {
                (Kind::Intra(IntraModes::Blocks(modes, chroma)), Default::default())
            }
            Prediction::Whole(mode) => {
                (Kind::Intra(IntraModes::Whole(mode, chroma)), Default::default())
            }
            Prediction::Pcm => (Kind::Pcm, Default::default()),
        };
        let coded = if kind == Kind::Inter { self.luma.coded_blocks() } else { 0 };
        Summary { vectors, coded, kind, settled }
    }
}
