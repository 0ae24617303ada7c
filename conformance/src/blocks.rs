//! Random levels for a block.

use macroblock::dsp::mpeg2::Block;
use macroblock::mpeg2::syntax::{LEVEL_CODES, PictureCoding};

use crate::Dice;

/// The most that a block's coefficients add up to, without an intra block's DC term. So nothing
/// saturates, and the transform stays within the -384 to 383 where Annex A bounds its error.
const INTRA_BUDGET: i32 = 500;
const NON_INTRA_BUDGET: i32 = 1400;

/// Returns a DC term whose difference from `predictor` is of any size.
pub fn dc_term(coding: &PictureCoding, predictor: i32, dice: &mut Dice) -> i32 {
    let most = (256 << coding.intra_dc_precision) - 1;
    let magnitude = if dice.one_in(12) { 0 } else { dice.magnitude(most) };
    (predictor + dice.signed(magnitude)).clamp(0, most)
}

/// Returns a block that usually has up to `usual` levels. `steps` are the weights times the scale.
/// An intra block's DC term is left at zero.
pub fn levels(
    coding: &PictureCoding,
    steps: &Block,
    intra: bool,
    usual: usize,
    dice: &mut Dice,
) -> Block {
    let most = if intra { INTRA_BUDGET } else { NON_INTRA_BUDGET };
    let mut budget = most >> dice.below(3);
    let is_full = dice.one_in(400 / usual);
    let mut block = Block::ZERO;
    let mut next = usize::from(intra);
    for _ in 0..if is_full { 64 } else { dice.below(usual + 1) } {
        let (run, magnitude) = if is_full { (0, 1) } else { run_and_magnitude(coding, dice) };
        let slot = coding.scan().slot(next + run);
        let step = i32::from(steps.0[slot]);
        let coefficient = (2 * magnitude + i32::from(!intra)) * step / 32;
        // Decoders disagree on how MPEG-1 makes a zero odd.
        if next + run < 64 && coefficient <= budget && (coefficient > 0 || !coding.mpeg1) {
            block.0[slot] = dice.signed(magnitude) as i16;
            next = next + run + 1;
            budget -= coefficient;
        }
    }
    if !intra && next == 0 {
        block.0[0] = dice.signed(if steps.0[0] < 11 { 8 } else { 1 }) as i16;
    }
    block
}

fn run_and_magnitude(coding: &PictureCoding, dice: &mut Dice) -> (usize, i32) {
    let largest = if coding.mpeg1 { 255 } else { 2047 };
    match dice.below(12) {
        0 => (dice.below(64), dice.magnitude(7)),
        1 => (dice.below(3), dice.magnitude(largest)),
        2 => (dice.below(3), dice.pick(&[127, 128, largest])),
        // Both tables have codes for the same pairs.
        _ => {
            let runs = LEVEL_CODES[0].by_run.iter().enumerate();
            let pairs = runs
                .flat_map(|(run, codes)| (1..=codes.len() as i32).map(move |level| (run, level)));
            dice.pick(&pairs.collect::<Vec<_>>())
        }
    }
}
