//! The macroblock that is being decided, and the rate-distortion cost of a way to code it.

use super::levels::{chroma_level_bits, luma_level_bits};
use super::tuning::{Cost, Tuning};
use crate::bits::BitCounter;
use crate::dsp::distortion::{satd_16x8, ssds_8x8};
use crate::dsp::{Block16x8, Simd};
use crate::h264::encode::entropy::cavlc::{write_header, write_luma};
use crate::h264::encode::macroblock::{CodedChroma, CodedLuma, Macroblock, Samples};
use crate::h264::encode::neighbours::Neighbours;

/// The cost of levels that no stream may hold. Two such costs can be added without overflow.
const ILLEGAL: Cost = Cost::MAX / 2;

/// The macroblock to be coded, and all that its coding depends on.
pub struct MacroblockContext<'a> {
    pub source: Samples,
    pub neighbours: Neighbours,
    /// The position of its top left luma sample.
    pub origin: (usize, usize),
    pub in_p_picture: bool,
    pub tuning: &'a Tuning,
}

impl MacroblockContext<'_> {
    /// Returns the squared error of each quadrant.
    #[inline(always)]
    pub fn luma_errors(&self, simd: impl Simd, luma: &CodedLuma) -> [u32; 4] {
        let upper = ssds_8x8(simd, &self.source.luma[0], &luma.samples[0]);
        let lower = ssds_8x8(simd, &self.source.luma[1], &luma.samples[1]);
        [upper[0], upper[1], lower[0], lower[1]]
    }

    #[inline(always)]
    pub fn luma_satd(&self, simd: impl Simd, [upper, lower]: &[Block16x8; 2]) -> u32 {
        satd_16x8(simd, &self.source.luma[0], upper) + satd_16x8(simd, &self.source.luma[1], lower)
    }

    /// Returns the weighted squared error. A limit on it keeps every cost within 32 bits.
    #[inline(always)]
    pub fn chroma_error(&self, simd: impl Simd, chroma: &CodedChroma) -> u32 {
        let [cb, cr] = ssds_8x8(simd, &self.source.chroma, &chroma.samples);
        (cb + cr).min(1 << 22) * self.tuning.chroma_weight / 8
    }

    /// Returns the squared error of the luma and the weighted one of the chroma, together.
    #[inline(always)]
    pub fn error(&self, simd: impl Simd, Macroblock { luma, chroma, .. }: &Macroblock) -> u32 {
        self.luma_errors(simd, luma).iter().sum::<u32>() + self.chroma_error(simd, chroma)
    }

    /// Returns the cost of the luma and of the macroblock header, which depends on `chroma` too.
    #[inline(always)]
    pub fn luma_cost(&self, simd: impl Simd, luma: &CodedLuma, chroma: &CodedChroma) -> Cost {
        if luma.overflows {
            return ILLEGAL;
        }
        simd.vectorize(
            #[inline(always)]
            || {
                let mut bits = BitCounter::default();
                write_header(&mut bits, &self.neighbours, self.in_p_picture, luma, chroma);
                if self.tuning.cabac {
                    bits.0 += luma_level_bits(luma);
                } else {
                    write_luma(&mut bits, &self.neighbours, luma);
                }
                self.tuning.cost(self.luma_errors(simd, luma).iter().sum(), bits.0)
            },
        )
    }

    /// Returns the cost of the chroma's distortion and levels.
    #[inline(always)]
    pub fn chroma_cost(&self, simd: impl Simd, chroma: &CodedChroma) -> Cost {
        if chroma.overflows {
            return ILLEGAL;
        }
        simd.vectorize(
            #[inline(always)]
            || self.tuning.cost(self.chroma_error(simd, chroma), chroma_level_bits(chroma)),
        )
    }

    #[inline(always)]
    pub fn cost(&self, simd: impl Simd, Macroblock { luma, chroma, .. }: &Macroblock) -> Cost {
        self.luma_cost(simd, luma, chroma) + self.chroma_cost(simd, chroma)
    }
}
