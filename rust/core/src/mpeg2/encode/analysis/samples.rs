//! One macroblock's samples, packed so that they stay in a few cache lines.

use crate::dsp::distortion::sad16;
use crate::dsp::distortion::{chroma_field_ssds, luma_field_ssds};
use crate::dsp::mpeg2::pack::PackedMacroblock;
use crate::dsp::mpeg2::predict::copy_block;
use crate::dsp::{Block16x8, Simd};
use crate::mpeg2::reconstruct::{Part, Target};
use crate::picture::{Chroma, Window};

/// Returns a target that writes into a packed macroblock.
pub(crate) fn target_in(packed: &mut PackedMacroblock, chroma: Chroma) -> Target<'_> {
    let PackedMacroblock { luma, chroma: [cb, cr] } = packed;
    Target::new([luma, cb, cr], [16, 8], chroma, 0)
}

/// A macroblock's samples: luma in rows of 16, and Cb and Cr in rows of 8.
#[derive(Clone, Copy)]
pub(crate) struct Samples<'a> {
    pub luma: &'a [u8; 256],
    chroma: [&'a [u8; 128]; 2],
    format: Chroma,
}

impl<'a> Samples<'a> {
    #[inline(always)]
    pub fn new(packed: &'a PackedMacroblock, format: Chroma) -> Self {
        Self { luma: &packed.luma, chroma: packed.chroma.each_ref(), format }
    }

    /// Borrows the samples of `target`, which must come from [`target_in`].
    #[inline(always)]
    pub fn of(target: &'a Target<'_>) -> Self {
        let [luma, cb, cr] = target.planes();
        let (Some(luma), Some(cb), Some(cr)) =
            (luma.first_chunk(), cb.first_chunk(), cr.first_chunk())
        else {
            unreachable!("the target is not a macroblock's storage")
        };
        Self { luma, chroma: [cb, cr], format: target.chroma }
    }

    #[inline(always)]
    pub fn windows(self) -> [Window<'a>; 3] {
        [Window::new(self.luma, 16), Window::new(self.chroma[0], 8), Window::new(self.chroma[1], 8)]
    }

    #[inline(always)]
    pub fn luma_halves(self) -> &'a [Block16x8; 2] {
        bytemuck::cast_ref(self.luma)
    }

    /// Returns the lines of block `number` (6.1.3).
    #[inline(always)]
    pub fn block(self, number: usize, field_dct: bool) -> Window<'a> {
        let (samples, width, x): (&[u8], _, _) = if number < 4 {
            (self.luma, 16, 8 * (number % 2))
        } else {
            (self.chroma[number % 2], 8, 0)
        };
        let lower = number / 2 % 2;
        let alternate = field_dct & ((number < 4) | (self.format == Chroma::Yuv422));
        let (line, apart) = if alternate { (lower, 2) } else { (8 * lower, 1) };
        Window::new(&samples[line * width + x..], apart * width)
    }

    /// Returns the mean, over the 8x8 blocks of the chroma, of their SAD from `other`.
    #[inline(always)]
    pub fn chroma_sad(self, simd: impl Simd, other: Self) -> u32 {
        let mut sum = 0;
        for (own, other) in self.chroma.into_iter().zip(other.chroma) {
            let [own, other] = [Window::new(own, 16), Window::new(other, 16)];
            sum += match self.format {
                Chroma::Yuv420 => sad16::<4>(simd, own, other),
                Chroma::Yuv422 => sad16::<8>(simd, own, other) / 2,
            };
        }
        sum / 2
    }

    /// Returns the squared error of each block against `other`.
    #[inline(always)]
    pub fn errors(self, simd: impl Simd, other: Self, field_dct: bool) -> [u32; 8] {
        let is_tall = self.format == Chroma::Yuv422;
        let upper = chroma_field_ssds(simd, self.chroma_blocks(0), other.chroma_blocks(0));
        let lower = if is_tall {
            chroma_field_ssds(simd, self.chroma_blocks(1), other.chroma_blocks(1))
        } else {
            [[0; 2]; 2]
        };
        let chroma = bytemuck::cast([upper[0], lower[0], upper[1], lower[1]]);
        let luma = luma_field_ssds(simd, self.luma, other.luma);
        bytemuck::cast([by_block(luma, field_dct), by_block(chroma, field_dct & is_tall)])
    }

    #[inline(always)]
    fn chroma_blocks(self, half: usize) -> [&'a [u8; 64]; 2] {
        [&self.chroma[0].as_chunks().0[half], &self.chroma[1].as_chunks().0[half]]
    }
}

/// Returns each block's error, from the errors in the even and the odd rows of two upper and two
/// lower blocks.
#[inline(always)]
fn by_block([even, odd]: [[u32; 4]; 2], field_dct: bool) -> [u32; 4] {
    if field_dct {
        [even[0] + even[2], even[1] + even[3], odd[0] + odd[2], odd[1] + odd[3]]
    } else {
        [even[0] + odd[0], even[1] + odd[1], even[2] + odd[2], even[3] + odd[3]]
    }
}

/// Copies a macroblock to the target's cursor.
#[inline(always)]
pub(crate) fn copy_macroblock(
    simd: impl Simd,
    [y, cb, cr]: [Window<'_>; 3],
    target: &mut Target<'_>,
) {
    let format = target.chroma;
    let [y_target, cb_target, cr_target] = target.part(Part::Whole);
    copy_block::<16, 16>(simd, y, y_target);
    for (source, target) in [(cb, cb_target), (cr, cr_target)] {
        match format {
            Chroma::Yuv420 => copy_block::<8, 8>(simd, source, target),
            Chroma::Yuv422 => copy_block::<8, 16>(simd, source, target),
        }
    }
}
