use super::{Steps, Target, controlled_coefficients};
use crate::dsp::Simd;
use crate::dsp::mpeg2::idct;
use crate::mpeg2::syntax::Macroblock;

/// Adds the coded blocks to the prediction in `target`; an intra macroblock's replace it.
#[inline(always)]
pub fn add_residual(
    simd: impl Simd,
    mpeg1: bool,
    steps: &Steps,
    record: &Macroblock,
    target: &mut Target<'_>,
) {
    if record.is_intra() {
        blocks::<true, false>(simd, mpeg1, steps, record, target);
    } else {
        blocks::<false, true>(simd, mpeg1, steps, record, target);
    }
}

#[inline(always)]
fn blocks<const INTRA: bool, const ADD: bool>(
    simd: impl Simd,
    mpeg1: bool,
    steps: &Steps,
    record: &Macroblock,
    target: &mut Target<'_>,
) {
    let (steps, field_dct) = (steps.at(record.quantiser_code, INTRA), record.field_dct);
    simd.outlined(
        #[inline(always)]
        move || {
            for number in record.coded_blocks() {
                let (levels, steps) = (&record.blocks[number], &steps[number / 4]);
                let block = controlled_coefficients::<INTRA>(simd, mpeg1, levels, steps);
                idct::inverse::<ADD>(simd, &block, target.block(number, field_dct));
            }
        },
    );
}
