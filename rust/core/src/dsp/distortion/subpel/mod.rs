//! SADs against a prediction that is interpolated on the way, and never stored.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use crate::dsp::simd::dispatch;
use crate::dsp::{HalfPel, Simd};
use crate::picture::Window;

/// Returns the SAD of 16 columns by `ROWS` against MPEG-2's half-sample prediction.
#[inline(always)]
pub fn half_pel_sad<const ROWS: usize>(
    simd: impl Simd,
    source: Window<'_>,
    reference: Window<'_>,
    half_pel: HalfPel,
) -> u32 {
    dispatch!(simd, [avx2, neon], half_pel_sad::<ROWS>(source, reference, half_pel))
}

/// Returns the SADs half a sample left, right, up and down of the block at (1, 1) in `around`.
#[inline(always)]
pub fn half_pel_cross_sads<const ROWS: usize>(
    simd: impl Simd,
    source: Window<'_>,
    around: Window<'_>,
) -> [u32; 4] {
    dispatch!(simd, [avx2, neon], half_pel_cross_sads::<ROWS>(source, around))
}

/// Returns the SAD of a square of 8 or 16 samples from the mean of two others.
#[inline(always)]
pub fn sad_from_mean<const SIZE: usize>(
    simd: impl Simd,
    source: Window<'_>,
    pair: [Window<'_>; 2],
) -> u32 {
    dispatch!(simd, [avx2, neon], sad_from_mean::<SIZE>(source, pair))
}

/// Returns the SAD of the even rows of 16x16 samples from the mean of two blocks of eight rows.
#[inline(always)]
pub fn even_rows_sad_from_mean(simd: impl Simd, source: &[u8; 256], pair: [Window<'_>; 2]) -> u32 {
    dispatch!(simd, [avx2, neon], even_rows_sad_from_mean(source, pair))
}

/// Returns the SAD of `source` from `reference` moved right and down by `quarters` of a sample,
/// each below 4. It reads one more column or row of `reference` where the move is not zero.
#[inline(always)]
pub fn bilinear_sad(
    simd: impl Simd,
    source: Window<'_>,
    reference: Window<'_>,
    size: (usize, usize),
    quarters: (u8, u8),
) -> u32 {
    dispatch!(simd, [avx2, neon], bilinear_sad(source, reference, size, quarters))
}

/// Returns the four blocks around a fractional position, each with its weight in sixteenths.
#[inline(always)]
fn corners(reference: Window<'_>, (right, down): (u8, u8)) -> [(Window<'_>, u8); 4] {
    let (x, y) = (usize::from(right > 0), usize::from(down > 0));
    [
        (reference, (4 - right) * (4 - down)),
        (reference.at(x, 0), right * (4 - down)),
        (reference.at(0, y), (4 - right) * down),
        (reference.at(x, y), right * down),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::compare_tiers;

    #[test]
    fn half_sample_sads_equal_their_twins() {
        compare_tiers!(400, |simd, input| {
            let (source, around) = (input.plane(16, 16), input.plane(18, 18));
            let (source, around) = (source.window(), around.window());
            let half_pel = HalfPel { right: input.flag(), down: input.flag() };
            (
                half_pel_sad::<16>(simd, source, around.at(1, 1), half_pel),
                half_pel_sad::<8>(simd, source, around.at(1, 9), half_pel),
                half_pel_cross_sads::<16>(simd, source, around),
                half_pel_cross_sads::<8>(simd, source, around.at(0, 8)),
            )
        });
    }

    #[test]
    fn sads_from_a_mean_equal_their_twins() {
        compare_tiers!(400, |simd, input| {
            let planes = [(); 3].map(|()| input.plane(16, 16));
            let [source, pair @ ..] = planes.each_ref().map(|plane| plane.window());
            (
                sad_from_mean::<16>(simd, source, pair),
                sad_from_mean::<8>(simd, source, pair),
                even_rows_sad_from_mean(simd, &input.samples(), pair),
            )
        });
    }

    #[test]
    fn bilinear_sads_of_every_width_and_position_equal_their_twin() {
        compare_tiers!(44 * 16, |simd, input| {
            let (width, height) = (1 + input.case / 16, 5);
            let (right, down) = (input.case % 4, input.case / 4 % 4);
            let source = input.plane(width, height);
            let reference = input.plane(width + right.min(1), height + down.min(1));
            let quarters = (right as u8, down as u8);
            bilinear_sad(simd, source.window(), reference.window(), (width, height), quarters)
        });
    }
}
