//! Chooses each macroblock's QP, and how much finer than the P pictures an IDR picture is.
//!
//! An error in a macroblock lasts until that macroblock is coded again, so the longer it lasts,
//! the finer its quantiser should be. With no look-ahead, its past stands for its future.

use crate::dsp::Simd;
use crate::dsp::statistics::moments;
use crate::h264::encode::macroblock::{
    AcceptedSkip, History, MacroblockInfo, MacroblockKind, Samples,
};
use crate::h264::reconstruct::scaling::MAX_QP;
use crate::motion::Vector;
use crate::picture::Window;

/// Offsets to a QP are counted in sixteenths of a step.
const STEP: i32 = 16;
/// Until pictures have shown otherwise, a macroblock is taken to last for about 32 of them.
pub const FIRST_RENEWAL: u16 = 2000;
/// A macroblock that has come to rest for this many pictures is coded once more, this much finer.
/// That clears what a moving object left behind, which no single picture would pay to mend.
const REFINEMENT_DELAY: u8 = 3;
const REFINEMENT_OFFSET: i32 = -4 * STEP;
/// What moves in a scene that is mostly still is what the viewer looks at.
const MOVING_OFFSET: i32 = -STEP / 2;

/// Returns four times the logarithm to base 2, approximated by straight lines between the powers.
#[inline(always)]
fn quarter_octaves(value: u32) -> i32 {
    // The bits of a float hold its exponent, plus 127, above its mantissa.
    ((value.max(1) as f32).to_bits() >> 21) as i32 - 4 * 127
}

/// Returns how far below the P pictures' QP a macroblock of an IDR picture belongs.
///
/// At the same QP an IDR picture is sharper than a P picture, whose skips let errors stand. So where
/// nothing is copied for long the gap is negative, or the IDR picture would stand out.
#[inline(always)]
fn idr_gap(history: &History, gop: u32) -> i32 {
    let lifetime = quarter_octaves(1 << 16) - quarter_octaves(history.renewal.into());
    let by_lifetime = 3 * STEP * lifetime / 4 - 8 * STEP;
    let by_gop = 3 * STEP * quarter_octaves(gop.min(64)) / 8;
    by_lifetime.clamp(-by_gop / 4, by_gop)
}

/// Returns how far below the P pictures' QP the next IDR picture's QP belongs.
pub fn idr_qp_gap(previous: &[MacroblockInfo], gop: u32) -> i8 {
    let sum: i32 = previous.iter().map(|info| idr_gap(&info.history, gop)).sum();
    (sum / previous.len() as i32 + STEP / 2).div_euclid(STEP) as i8
}

/// Returns the sum of the squared differences of the luma samples from their mean.
#[inline(always)]
pub fn energy(simd: impl Simd, source: &Samples) -> u32 {
    let parts = moments(simd, Window::new(source.luma.as_flattened().as_flattened(), 32));
    let sum: u32 = parts.iter().map(|[sum, _]| sum).sum();
    let squares: u32 = parts.iter().map(|[_, squares]| squares).sum();
    squares - sum * sum / 256
}

/// Returns an offset that favours flat areas, where errors show most, over textured ones.
#[inline(always)]
fn texture_offset(energy: u32) -> i32 {
    // The offset is 0 at a standard deviation of 8 levels, and moves 3/8 of a step for each octave.
    const NEUTRAL_ENERGY: u32 = 1 << 14;
    let octaves = quarter_octaves(energy) - quarter_octaves(NEUTRAL_ENERGY);
    (3 * octaves / 2).clamp(-3 * STEP, STEP)
}

/// How the macroblocks of one picture get their QPs.
#[derive(Clone, Copy, Debug)]
pub struct QpPolicy {
    pub picture_qp: u8,
    /// An IDR picture has the result of [`idr_qp_gap`] here.
    pub idr_gap: Option<i8>,
    pub gop: u32,
    /// Without this, every macroblock has the picture's QP.
    pub is_adaptive: bool,
    pub is_mostly_still: bool,
}

impl QpPolicy {
    /// Returns the QP of macroblock `index`. `last_coded` is the QP that its row last wrote.
    #[inline(always)]
    pub fn qp(
        &self,
        simd: impl Simd,
        source: &Samples,
        index: usize,
        last_coded: Option<u8>,
        history: &mut History,
    ) -> u8 {
        history.is_refined = false;
        if !self.is_adaptive {
            return self.picture_qp;
        }
        if history.still_frames == 0 || self.idr_gap.is_some() {
            history.texture_offset = texture_offset(energy(simd, source)) as i8;
        }
        let mut offset = i32::from(history.texture_offset);
        // Groups of macroblocks take turns at refinement, which spreads its bits over four pictures.
        let turn = (index / 4 % 4) as u8;
        if let Some(mean_gap) = self.idr_gap {
            offset += STEP * i32::from(mean_gap) - idr_gap(history, self.gop);
        } else if history.still_frames == REFINEMENT_DELAY + turn {
            offset += REFINEMENT_OFFSET;
            history.is_refined = true;
        } else if history.still_frames == 0 && self.is_mostly_still {
            offset += MOVING_OFFSET;
        }
        let qp = i32::from(self.picture_qp) + (offset + STEP / 2).div_euclid(STEP);
        let qp = qp.clamp(0, MAX_QP.into()) as u8;
        // A change of one step is not worth its bits.
        last_coded.filter(|last| last.abs_diff(qp) <= 1).unwrap_or(qp)
    }

    /// Adds how a macroblock was coded to its history.
    #[inline(always)]
    pub fn learn(&self, info: &mut MacroblockInfo) {
        let history = &mut info.history;
        if self.idr_gap.is_some() {
            history.accepted_skip = AcceptedSkip::default();
            // It is too fresh to need refinement.
            history.still_frames = u8::MAX;
            return;
        }
        let stays = info.vectors == [Vector::ZERO; 4] && !info.kind.is_intra();
        let is_still = stays && (info.coded == 0 || history.is_refined);
        history.still_frames = if is_still { history.still_frames.saturating_add(1) } else { 0 };
        // This share is in 256ths. Motion alone wears a macroblock out, as interpolation blurs it.
        let renewed = match info.kind {
            _ if is_still => 0,
            MacroblockKind::Skipped | MacroblockKind::Inter if info.coded == 0 => 16,
            MacroblockKind::Inter => 40 + 8 * info.coded.count_ones(),
            _ => 255,
        };
        history.renewal = (u32::from(history.renewal) * 15 / 16 + 16 * renewed) as u16;
    }
}
