//! The accuracy test of IEEE 1180-1990 for the inverse DCT, which Annex A asks for.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use macroblock::dsp::Cpu;
use macroblock::dsp::mpeg2::{Block, idct};
use macroblock::picture::WindowMut;
use macroblock::with_simd;

const BLOCKS: usize = 10_000;

type Samples = [f64; 64];

/// The standard's own generator, from `-low` to `high`.
fn random(state: &mut u32, low: i32, high: i32) -> i32 {
    *state = state.wrapping_mul(1_103_515_245).wrapping_add(12345);
    let unit = f64::from(*state & 0x7FFF_FFFE) / f64::from(0x7FFF_FFFF);
    (unit * f64::from(low + high + 1)) as i32 - low
}

/// Multiplies the rows and then the columns by `basis`, and rounds.
fn transform(basis: &Samples, block: &Samples) -> Samples {
    let transposed = |block: &Samples| -> Samples {
        std::array::from_fn(|i| (0..8).map(|k| basis[i / 8 * 8 + k] * block[i % 8 * 8 + k]).sum())
    };
    transposed(&transposed(block)).map(|value| (value + 0.5).floor())
}

/// The kernel adds to a prediction and clamps to a byte. Adding to 0 and to 255 gives back
/// -255 to 255, which is all of the standard's -256 to 255 that can show in a picture.
fn ours(cpu: Cpu, coefficients: &Samples) -> Samples {
    let block = Block::from_raster(|raster| coefficients[raster] as i16);
    let [above, below] = [0, 255].map(|prediction| {
        let mut samples = [prediction; 64];
        with_simd!(cpu, simd => idct::inverse::<true>(simd, &block, WindowMut::new(&mut samples, 8)));
        samples
    });
    std::array::from_fn(|i| f64::from(above[i]) + f64::from(below[i]) - 255.0)
}

#[test]
fn the_transform_meets_every_limit_on_every_tier() {
    let weight = |frequency: usize, place: usize| {
        let scale = if frequency == 0 { FRAC_1_SQRT_2 } else { 1.0 };
        scale / 2.0 * ((2 * place + 1) as f64 * frequency as f64 * PI / 16.0).cos()
    };
    let forward: Samples = std::array::from_fn(|i| weight(i / 8, i % 8));
    let inverse: Samples = std::array::from_fn(|i| weight(i % 8, i / 8));
    for (low, high) in [(256, 255), (5, 5), (300, 300)] {
        for sign in [1, -1] {
            let mut state = 1;
            let pair = |_| {
                let samples =
                    std::array::from_fn(|_| f64::from(sign * random(&mut state, low, high)));
                let coefficients = transform(&forward, &samples).map(|c| c.clamp(-2048.0, 2047.0));
                (coefficients, transform(&inverse, &coefficients).map(|s| s.clamp(-255.0, 255.0)))
            };
            let pairs: Vec<_> = (0..BLOCKS).map(pair).collect();
            for cpu in Cpu::all() {
                let measured = errors(cpu, &pairs);
                println!("-{low} to {high}, sign {sign}, {:?}: {measured:.5?}", cpu.tier());
                assert!(
                    measured
                        .iter()
                        .zip([1.0, 0.06, 0.02, 0.015, 0.0015])
                        .all(|(&error, limit)| error <= limit)
                );
            }
        }
    }
}

/// The peak error; the mean square error at the worst place and overall; the mean error likewise.
fn errors(cpu: Cpu, pairs: &[(Samples, Samples)]) -> [f64; 5] {
    let (mut peak, mut means, mut squares) = (0f64, [0.0; 64], [0.0; 64]);
    for (coefficients, exact) in pairs {
        for (i, value) in ours(cpu, coefficients).into_iter().enumerate() {
            let error = value - exact[i];
            peak = peak.max(error.abs());
            means[i] += error / BLOCKS as f64;
            squares[i] += error * error / BLOCKS as f64;
        }
    }
    let worst = |values: Samples| values.into_iter().map(f64::abs).fold(0.0, f64::max);
    let overall = |values: Samples| (values.iter().sum::<f64>() / 64.0).abs();
    [peak, worst(squares), overall(squares), worst(means), overall(means)]
}

#[test]
fn zeros_give_zeros() {
    Cpu::all().into_iter().for_each(|cpu| assert_eq!(ours(cpu, &[0.0; 64]), [0.0; 64]));
}
