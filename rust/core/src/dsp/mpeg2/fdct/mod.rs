//! The 8x8 forward DCT. Its coefficients are eight times those of the standard.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod scalar;

use super::Block;
use crate::dsp::Simd;
use crate::dsp::simd::dispatch;
use crate::picture::Window;

/// Each frequency's basis function at the first four samples, times 2^15. The other four mirror
/// them, with the opposite sign at odd frequencies.
const BASIS: [[i16; 4]; 8] = [
    [11585, 11585, 11585, 11585],
    [16069, 13623, 9102, 3196],
    [15137, 6270, -6270, -15137],
    [13623, -3196, -16069, -9102],
    [11585, -11585, -11585, 11585],
    [9102, -16069, 3196, 13623],
    [6270, -15137, 15137, -6270],
    [3196, -9102, 13623, -16069],
];
/// Columns come first, and keep four bits of fraction.
const COLUMN_SHIFT: i32 = 11;

/// Returns the transform of `source`, less `prediction` if there is one.
#[inline(always)]
pub fn forward(simd: impl Simd, source: Window<'_>, prediction: Option<Window<'_>>) -> Block {
    // One row of zeros, over and over, saves a second copy of the kernel.
    let prediction = prediction.unwrap_or(Window::new(&[0; 8], 0));
    dispatch!(simd, [avx2, neon], forward(source, prediction))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::dsp::harness::compare_tiers;

    fn basis(frequency: usize, position: usize) -> f64 {
        let scale = if frequency == 0 { 0.125f64.sqrt() } else { 0.5 };
        scale * ((2 * position + 1) as f64 * frequency as f64 * PI / 16.0).cos()
    }

    #[test]
    fn the_transform_equals_its_twin_and_is_close_to_the_definition() {
        compare_tiers!(300, |simd, input| {
            let (source, prediction): ([u8; 64], [u8; 64]) = (input.samples(), input.samples());
            let block = forward(simd, Window::new(&source, 8), Some(Window::new(&prediction, 8)));
            for (v, u) in (0..64).map(|raster| (raster / 8, raster % 8)) {
                let residual = |i: usize| f64::from(source[i]) - f64::from(prediction[i]);
                let exact: f64 =
                    (0..64).map(|i| residual(i) * basis(v, i / 8) * basis(u, i % 8)).sum();
                assert!((f64::from(block.at(v, u)) / 8.0 - exact).abs() < 0.4);
            }
            block
        });
    }
}
