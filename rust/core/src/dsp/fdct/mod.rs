//! The 8x8 forward DCT. Its coefficients are eight times those of the standard.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use super::simd::dispatch;
use super::{Block, Simd};
use crate::picture::Window;

/// By frequency, the basis function at the first four samples, times 2^15. The other four mirror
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

/// The transform of `source`, less `prediction` if there is one.
#[inline(always)]
pub fn forward(simd: impl Simd, source: Window<'_>, prediction: Option<Window<'_>>) -> Block {
    // One row of zeros, over and over, saves a second copy of the kernel.
    let prediction = prediction.unwrap_or(Window::new(&[0; 8], 0));
    dispatch!(simd, [avx2], forward(source, prediction))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::dsp::Cpu;
    use crate::random::Random;

    #[test]
    fn every_tier_equals_the_scalar_twin_and_is_close_to_the_definition() {
        let basis = |k: usize, n: usize| {
            ((2 * n + 1) as f64 * k as f64 * PI / 16.0).cos()
                * if k == 0 { 0.125f64.sqrt() } else { 0.5 }
        };
        let mut random = Random(6);
        for case in 0..300 {
            let (a, b) = if case == 0 {
                (vec![0; 64], vec![255; 64])
            } else {
                (random.samples(64), random.samples(64))
            };
            let (source, prediction) = (Window::new(&a, 8), Window::new(&b, 8));
            let wanted = scalar::forward(source, prediction);
            for (v, u) in (0..64).map(|raster| (raster / 8, raster % 8)) {
                let term = |i: usize| {
                    (f64::from(a[i]) - f64::from(b[i])) * basis(v, i / 8) * basis(u, i % 8)
                };
                assert!(
                    (f64::from(wanted.at(v, u)) / 8.0 - (0..64).map(term).sum::<f64>()).abs() < 0.4
                );
            }
            for cpu in Cpu::all() {
                assert_eq!(
                    crate::with_simd!(cpu, simd => forward(simd, source, Some(prediction))),
                    wanted
                );
            }
        }
    }
}
