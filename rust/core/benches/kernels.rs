//! Times the main kernels on each tier, over one row of blocks.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use macroblock::dsp::mpeg2::{Block, dequantise, fdct, idct, predict, quantise};
use macroblock::dsp::{Block16x8, Cpu, HalfPel, distortion};
use macroblock::picture::{Window, WindowMut};
use macroblock::with_simd;

const BLOCKS: usize = 44;
const STRIDE: usize = 16 * (BLOCKS + 1);
const DIAGONAL: HalfPel = HalfPel { right: true, down: true };

fn samples(seed: usize) -> Vec<u8> {
    (0..18 * STRIDE).map(|index| ((index + seed).pow(2) % 251) as u8).collect()
}

/// Times `$kernel` with `$x` at each block's left edge.
macro_rules! measure {
    ($criterion:ident, $name:literal, |$simd:ident, $x:pat_param| $kernel:expr) => {
        let mut group = $criterion.benchmark_group($name);
        group.throughput(Throughput::Elements(BLOCKS as u64));
        for cpu in Cpu::all() {
            group.bench_function(cpu.tier().name(), |bencher| {
                bencher.iter(|| {
                    with_simd!(cpu, $simd => for $x in (0..BLOCKS).map(|block| 16 * block) {
                        black_box($kernel);
                    })
                })
            });
        }
        group.finish();
    };
}

fn comparing(criterion: &mut Criterion) {
    let (a, b) = (samples(1), samples(2));
    let (source, reference) = (Window::new(&a, STRIDE), Window::new(&b, STRIDE));
    let blocks: [&[Block16x8]; 2] = [&a, &b].map(|all| all.as_chunks().0.as_chunks().0);
    measure!(criterion, "sad 16x16", |simd, x| {
        distortion::sad16::<16>(simd, source.at(x, 0), reference.at(x + 1, 0))
    });
    measure!(criterion, "half-sample sad 16x16", |simd, x| {
        distortion::half_pel_sad::<16>(simd, source.at(x, 0), reference.at(x, 0), DIAGONAL)
    });
    measure!(criterion, "h264 satd 16x8", |simd, x| {
        distortion::satd_16x8(simd, &blocks[0][x / 16], &blocks[1][x / 16])
    });
}

fn transforming(criterion: &mut Criterion) {
    let (a, b, mut output) = (samples(1), samples(2), samples(3));
    let (source, prediction) = (Window::new(&a, STRIDE), Window::new(&b, STRIDE));
    let block = Block::from_raster(|raster| (90 - 7 * raster as i16) % 40);
    let steps = Block([16 * 8; 64]);
    let reciprocals = quantise::reciprocals(&steps);
    measure!(criterion, "dct", |simd, x| {
        fdct::forward(simd, source.at(x, 0), Some(prediction.at(x, 0)))
    });
    measure!(criterion, "quantise", |simd, _| {
        quantise::quantise(simd, black_box(&block), &reciprocals, 6)
    });
    measure!(criterion, "dequantise", |simd, _| {
        dequantise::dequantise::<false, false>(simd, black_box(&block), &steps)
    });
    measure!(criterion, "idct", |simd, x| {
        idct::inverse::<true>(simd, black_box(&block), WindowMut::new(&mut output[x..], STRIDE))
    });
}

fn predicting(criterion: &mut Criterion) {
    let (samples, mut output, mut other) = (samples(1), samples(2), samples(3));
    let reference = Window::new(&samples, STRIDE);
    measure!(criterion, "predict luma", |simd, x| {
        let target = WindowMut::new(&mut output[x..], STRIDE);
        predict::luma::<16, false>(simd, reference.at(x, 0), DIAGONAL, target)
    });
    measure!(criterion, "predict chroma", |simd, x| {
        let targets =
            [WindowMut::new(&mut output[x..], STRIDE), WindowMut::new(&mut other[x..], STRIDE)];
        predict::chroma::<8, false>(
            simd,
            [reference.at(x, 0), reference.at(x, 8)],
            DIAGONAL,
            targets,
        )
    });
}

criterion_group!(kernels, comparing, transforming, predicting);
criterion_main!(kernels);
